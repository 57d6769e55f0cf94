//! Signals, and waits that they can end.
//!
//! A handler only notes its signal. The main thread acts on it at its next safepoint or wait. Handlers
//! do not restart system calls, so a blocking call fails with `EINTR`: call [`Vm::poll`], then try again.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI32, AtomicPtr, AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::Instant;

use crate::memory::lock;
use crate::memory::world::Mutator;
use crate::{Error, Event, Result, Root, Value, Vm};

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

static ACTIONS: Mutex<[Action; HIGHEST as usize]> = Mutex::new([const { Action::Default }; HIGHEST as usize]);
/// Bit `n - 1` is set while signal `n` waits for its action.
static PENDING: AtomicU64 = AtomicU64::new(0);
static MAIN: AtomicPtr<Mutator> = AtomicPtr::new(std::ptr::null_mut());
/// An eventfd that is readable while a signal may be pending.
static WAKE: AtomicI32 = AtomicI32::new(-1);

/// Sets what a signal does, and returns what it did.
pub fn set_action(signal: i32, action: Action) -> io::Result<Action> {
    if !(1..=HIGHEST).contains(&signal) {
        return Err(io::Error::from_raw_os_error(libc::EINVAL));
    }
    let mut actions = lock(&ACTIONS);
    // SAFETY: all zeros is a valid `sigaction`, and `post` is async-signal-safe.
    let status = unsafe {
        let mut request: libc::sigaction = std::mem::zeroed();
        request.sa_sigaction = match action {
            Action::Default => libc::SIG_DFL,
            Action::Ignore => libc::SIG_IGN,
            _ if [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE].contains(&signal) => {
                // Returning from a real fault repeats it, so the second one must end the process.
                request.sa_flags = libc::SA_RESETHAND;
                post as *const () as usize
            }
            _ => post as *const () as usize,
        };
        libc::sigaction(signal, &request, std::ptr::null_mut())
    };
    if status != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(std::mem::replace(&mut actions[signal as usize - 1], action))
}

/// Makes the main thread act as if `signal` had arrived. Any thread or signal handler may call this.
pub extern "C" fn post(signal: i32) {
    PENDING.fetch_or(1 << ((signal - 1) & (HIGHEST - 1)), SeqCst);
    // SAFETY: `MAIN` is cleared before its thread's state goes away. `write` is async-signal-safe and
    // reads eight bytes, and `errno` is put back for the code that was interrupted.
    unsafe {
        if let Some(main) = MAIN.load(SeqCst).as_ref() {
            main.request_attention();
        }
        let errno = *libc::__errno_location();
        libc::write(WAKE.load(SeqCst), (&1_u64 as *const u64).cast(), 8);
        *libc::__errno_location() = errno;
    }
}

/// Makes the calling thread signal an error about mapped memory at its next safepoint. It is for a
/// SIGBUS handler that has made the faulting page readable, and says whether this is a Lisp thread.
pub fn post_memory_fault() -> bool {
    let post = |vm: &Vm| {
        vm.memory_fault.store(true, SeqCst);
        vm.mutator.request_attention();
    };
    Vm::with_current(post).is_some()
}

/// Keeps asynchronous signals from the calling thread, so that they interrupt the main one.
pub fn block_in_this_thread() {
    // SAFETY: the set is initialised before use, and only this thread's mask changes.
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        libc::sigfillset(&mut set);
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE] {
            libc::sigdelset(&mut set, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
    }
}

pub(crate) fn become_main(vm: &Vm) {
    // SAFETY: eventfd takes no pointer, and the old descriptor, if any, is this module's own.
    unsafe { libc::close(WAKE.swap(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK), SeqCst)) };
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
                Action::Lisp(semaphore) if crate::threads::post_if_semaphore(semaphore.get()) => Ok(()),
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

    /// A descriptor that becomes readable when a signal needs this thread, for a wait of your own. When
    /// it does, call [`Vm::acknowledge_wake`].
    pub fn wake_descriptor(&self) -> Option<RawFd> {
        Some(WAKE.load(SeqCst)).filter(|&descriptor| descriptor >= 0 && self.takes_signals())
    }

    /// Empties the [`Vm::wake_descriptor`], and runs what is pending.
    pub fn acknowledge_wake(&self) -> Result<()> {
        if let Some(descriptor) = self.wake_descriptor() {
            let mut count = 0_u64;
            // SAFETY: the descriptor is this module's eventfd, and `read` writes eight bytes.
            unsafe { libc::read(descriptor, (&raw mut count).cast(), 8) };
        }
        self.poll()
    }

    /// Waits for an event on one of `descriptors`, and returns how many have one: 0 at the `deadline`.
    /// Signal actions and collections run meanwhile, so hold no lock that Lisp code may want.
    pub fn wait_for(&self, descriptors: &mut [libc::pollfd], deadline: Option<Instant>) -> Result<usize> {
        loop {
            if let Some(ready) = self.wait_once(descriptors, deadline)? {
                return Ok(ready);
            }
        }
    }

    /// As [`Vm::wait_for`], but returns `None` after a signal, whose action may have changed things.
    pub fn wait_once(
        &self,
        descriptors: &mut [libc::pollfd],
        deadline: Option<Instant>,
    ) -> Result<Option<usize>> {
        let mut all = smallvec::SmallVec::<[libc::pollfd; 4]>::from_slice(descriptors);
        all.push(libc::pollfd { fd: self.wake_descriptor().unwrap_or(-1), events: libc::POLLIN, revents: 0 });
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let timeout =
            left.map(|it| libc::timespec { tv_sec: it.as_secs() as _, tv_nsec: it.subsec_nanos().into() });
        let timeout = timeout.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        let outcome = self.blocking(|| {
            // SAFETY: the array has this many entries, and the timeout is null or outlives the call.
            let count = unsafe { libc::ppoll(all.as_mut_ptr(), all.len() as _, timeout, std::ptr::null()) };
            usize::try_from(count).map_err(|_| io::Error::last_os_error())
        });
        let woken = all.pop().is_some_and(|wake| wake.revents != 0);
        descriptors.copy_from_slice(&all);
        match outcome {
            Ok(ready) if !woken => Ok(Some(ready)),
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                Err(Error::message(format!("cannot wait for input: {error}")))
            }
            _ => self.acknowledge_wake().map(|()| None),
        }
    }

    /// Sleeps if `word` holds `expected`, until [`wake_waiters`] or a signal. It may also return for no reason.
    pub(crate) fn wait_on(&self, word: &AtomicU32, expected: u32) -> Result<()> {
        // A signal that comes just before the system call does not interrupt it.
        let recheck = libc::timespec { tv_sec: 0, tv_nsec: 20_000_000 };
        let timeout = if self.takes_signals() { &raw const recheck } else { std::ptr::null() };
        let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word outlives the call, and the timeout is null or does too.
        self.blocking(|| unsafe {
            libc::syscall(libc::SYS_futex, word.as_ptr(), operation, expected, timeout)
        });
        self.poll()
    }

    /// Forks the process. The child, which gets 0, has this thread alone, as its main thread.
    pub fn fork(&self) -> io::Result<i32> {
        self.announce(Event::BeforeFork);
        let child = self.fork_stopped()?;
        if child == 0 {
            PENDING.store(0, SeqCst);
            FORKS.fetch_add(1, SeqCst);
            if !self.is_main() {
                // SAFETY: the set is initialised before use, and only this thread's mask changes.
                unsafe {
                    let mut none: libc::sigset_t = std::mem::zeroed();
                    libc::sigemptyset(&mut none);
                    libc::pthread_sigmask(libc::SIG_SETMASK, &none, std::ptr::null_mut());
                }
            }
            become_main(self);
            self.announce(Event::ForkedChild);
        }
        Ok(child)
    }
}

/// Wakes every thread that is in [`Vm::wait_on`] for `word`.
pub(crate) fn wake_waiters(word: &AtomicU32) {
    // SAFETY: the kernel uses the word's address only as a key.
    unsafe {
        libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG, i32::MAX)
    };
}

static FORKS: AtomicU64 = AtomicU64::new(0);

/// How many forks lie between the first process and this one. State that depends on other threads, such
/// as a lock's holder or a pool, keeps this number and starts afresh when it changes.
pub fn fork_generation() -> u64 {
    FORKS.load(SeqCst)
}
