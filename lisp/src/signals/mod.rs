//! What signals do.
//!
//! A handler only notes its signal. The main thread acts on it at its next safepoint or wait. Handlers
//! do not restart system calls, so a blocking call fails with `EINTR`: call [`Vm::poll`], then try again.
#![allow(unsafe_code)]

mod fork;
mod termination;
mod waiting;
mod wake;

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};

pub use self::fork::fork_generation;
pub use self::termination::before_termination;
pub(crate) use self::waiting::wake_waiters;
use crate::memory::lock;
pub use crate::memory::mapped::{expect_memory_fault, post_memory_fault};
use crate::memory::world::Mutator;
use crate::{Event, Kind, Result, Root, Value, Vm, sym};

/// What to do about a signal.
#[derive(Clone, Debug)]
pub enum Action {
    Default,
    Ignore,
    /// Call this Lisp function with the signal's number and 0, or post this semaphore.
    Lisp(Root),
    /// Call this with the signal's number.
    Native(fn(&Vm, i32) -> Result<()>),
}

const HIGHEST: i32 = 64;
const FAULTS: [i32; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];

static ACTIONS: Mutex<[Action; HIGHEST as usize]> = Mutex::new([const { Action::Default }; HIGHEST as usize]);
/// Bit `n - 1` is set while signal `n` waits for its action.
static PENDING: AtomicU64 = AtomicU64::new(0);
static MAIN: AtomicPtr<Mutator> = AtomicPtr::new(std::ptr::null_mut());

/// Sets what a signal does, and returns what it did.
pub fn set_action(signal: i32, action: Action) -> io::Result<Action> {
    if !(1..=HIGHEST).contains(&signal) {
        return Err(io::Error::from_raw_os_error(libc::EINVAL));
    }
    let mut actions = lock(&ACTIONS);
    let handler = match action {
        Action::Default => (termination::default_handler(signal), 0),
        Action::Ignore => (libc::SIG_IGN, 0),
        // Returning from a real fault repeats it, so the second one must end the process.
        _ => (post as *const () as usize, if FAULTS.contains(&signal) { libc::SA_RESETHAND } else { 0 }),
    };
    swap_handler(signal, Some(handler))?;
    Ok(std::mem::replace(&mut actions[signal as usize - 1], action))
}

/// Returns a signal's handler, and sets a `new` one with its flags.
fn swap_handler(signal: i32, new: Option<(libc::sighandler_t, i32)>) -> io::Result<libc::sighandler_t> {
    // SAFETY: all zeros is a valid `sigaction`, and this module's handlers are async-signal-safe.
    unsafe {
        let mut old: libc::sigaction = std::mem::zeroed();
        let new = new.map(|(sa_sigaction, sa_flags)| libc::sigaction { sa_sigaction, sa_flags, ..old });
        match libc::sigaction(signal, new.as_ref().map_or(std::ptr::null(), std::ptr::from_ref), &mut old) {
            0 => Ok(old.sa_sigaction),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Makes the main thread act as if `signal` had arrived. Any thread or signal handler may call this.
pub extern "C" fn post(signal: i32) {
    PENDING.fetch_or(1 << ((signal - 1) & (HIGHEST - 1)), SeqCst);
    alert_main();
}

fn alert_main() {
    // SAFETY: `MAIN` is cleared before its thread's state goes away. `errno` is this thread's, and is put
    // back for the code that was interrupted.
    unsafe {
        if let Some(main) = MAIN.load(SeqCst).as_ref() {
            main.request_attention();
        }
        let errno = *libc::__errno_location();
        wake::ring();
        *libc::__errno_location() = errno;
    }
}

/// Keeps asynchronous signals from the calling thread, so that they interrupt the main one.
pub fn block_in_this_thread() {
    let faults: u64 = FAULTS.iter().map(|signal| 1 << (signal - 1)).sum();
    unixio::signal::change_mask(libc::SIG_BLOCK, !faults).ok();
}

pub(crate) fn become_main(vm: &Vm) {
    wake::renew();
    MAIN.store((&raw const vm.mutator).cast_mut(), SeqCst);
}

pub(crate) fn resign(vm: &Vm) {
    if vm.is_main() {
        MAIN.store(std::ptr::null_mut(), SeqCst);
    }
}

impl Vm {
    /// Whether this is the thread that runs signal handlers.
    pub fn is_main(&self) -> bool {
        std::ptr::eq(MAIN.load(SeqCst), &self.mutator)
    }

    fn takes_signals(&self) -> bool {
        self.is_main() && self.interrupts_held.get() == 0
    }

    /// Whether this thread's next safepoint will act on `signal`.
    pub fn signal_is_pending(&self, signal: i32) -> bool {
        self.takes_signals() && PENDING.load(SeqCst) >> ((signal - 1) & (HIGHEST - 1)) & 1 != 0
    }

    /// Runs the actions of the pending signals. A signal's action is not entered again while it runs,
    /// except SIGINT's, which may open a prompt.
    pub(crate) fn run_signal_actions(&self) -> Result<()> {
        // The program would have got no further, had the signal ended it at once.
        while termination::has_begun() {
            self.blocking(std::thread::park);
        }
        while self.takes_signals() {
            let ready = PENDING.load(SeqCst) & !self.signals_in_progress.get();
            if ready == 0 {
                break;
            }
            let index = ready.trailing_zeros();
            PENDING.fetch_and(!(1 << index), SeqCst);
            let (signal, before) = (index as i32 + 1, self.signals_in_progress.get());
            self.signals_in_progress.set(before | u64::from(signal != libc::SIGINT) << index);
            if signal == libc::SIGINT {
                self.announce(Event::Interrupt);
            }
            let action = lock(&ACTIONS)[index as usize].clone();
            let outcome = match action {
                Action::Lisp(semaphore) if semaphore.get().kind() == Kind::Native => {
                    self.call_library(sym!("sys:sema-post"), &[semaphore.get()]).map(drop)
                }
                Action::Lisp(function) => {
                    self.call(function.get(), &[Value::fixnum(signal.into()), Value::fixnum(0)]).map(drop)
                }
                Action::Native(function) => function(self, signal),
                Action::Default | Action::Ignore => Ok(()),
            };
            self.signals_in_progress.set(before);
            // Others may still be pending when this one leaves by a throw.
            outcome.inspect_err(|_| self.mutator.request_attention())?;
        }
        Ok(())
    }

    /// Holds signal actions off until `work` returns.
    pub fn without_interrupts<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        self.interrupts_held.set(self.interrupts_held.get() + 1);
        let output = work();
        self.interrupts_held.set(self.interrupts_held.get() - 1);
        if PENDING.load(SeqCst) != 0 {
            self.mutator.request_attention();
        }
        output
    }
}
