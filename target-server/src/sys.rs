//! The daemon's `unsafe`: running driver code, reporting its crashes, and a few bare system calls.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering};
use std::time::Duration;

use foreign::{CallError, Function, Value, Variable, Want};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::time::{ClockId, clock_gettime};

use crate::control::DYING;

/// Has `malloc` keep a few freed megabytes, since fresh pages for each large vector cost more than the call.
pub fn keep_freed_memory() {
    // SAFETY: mallopt takes no pointer, and changes only when malloc talks to the kernel.
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 4 << 20);
        nix::libc::mallopt(nix::libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

thread_local! {
    /// The name of the driver code that this thread is in, for the crash handler.
    static RUNNING: Cell<*const str> = const { Cell::new("") };
}
static SUPERVISOR: AtomicI32 = AtomicI32::new(-1);
static WORKER_PID: AtomicI32 = AtomicI32::new(0);

/// Runs `body`, and blames `name` if it ends the process.
pub fn blaming<T>(name: &str, body: impl FnOnce() -> T) -> T {
    /// Nothing unwinds out of an `extern "C"` function. So a C++ exception ends the process here, before
    /// it has closed a connection or lost the name.
    extern "C" fn contain<T, Body: FnOnce() -> T>(body: Body) -> T {
        body()
    }
    let outer = RUNNING.replace(name);
    let outcome = contain(body);
    RUNNING.set(outer);
    outcome
}

// Nobody can vouch for a C function that a host names. The worker is the process set aside for that:
// whatever the code does to it, the supervisor is untouched and starts another.

pub fn call(function: &Function, arguments: &mut [Value], want: Want) -> Result<Value, CallError> {
    // SAFETY: types are checked by `foreign`; the rest is the admitted host's word, contained as above.
    blaming(function.name(), || unsafe { function.call(arguments, want) })
}

/// Whether integers and floats each fill their own [`Registers`] in order, and a callee ignores the rest.
pub const HAS_REGISTER_CALLS: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// Arguments as the bits of their registers. An integer is extended to 64 bits, and a `float` is in the low half.
#[derive(Default)]
pub struct Registers {
    pub integers: [u64; 6],
    pub floats: [u64; 8],
}

/// Calls a function whose arguments are all in `registers`, and gives the register of its result.
#[inline]
pub fn call_in_registers(function: &Function, registers: &Registers, gives_float: bool) -> u64 {
    type Code<R> = unsafe extern "C-unwind" fn(
        u64,
        u64,
        u64,
        u64,
        u64,
        u64,
        f64,
        f64,
        f64,
        f64,
        f64,
        f64,
        f64,
        f64,
    ) -> R;
    let [a, b, c, d, e, f] = registers.integers;
    let [s, t, u, v, w, x, y, z] = registers.floats.map(f64::from_bits);
    // SAFETY: in both calling conventions, a callee that is not variadic finds its numbers in these registers.
    // `Direct` has checked the signature; the rest is the admitted host's word, contained as above.
    blaming(function.name(), || unsafe {
        if gives_float {
            let code = std::mem::transmute::<usize, Code<f64>>(function.address());
            code(a, b, c, d, e, f, s, t, u, v, w, x, y, z).to_bits()
        } else {
            let code = std::mem::transmute::<usize, Code<u64>>(function.address());
            code(a, b, c, d, e, f, s, t, u, v, w, x, y, z)
        }
    })
}

pub fn read(variable: &Variable) -> Result<Value, CallError> {
    // SAFETY: the pointers in it are the driver's own, contained as above.
    blaming(variable.name(), || unsafe { variable.read() })
}

pub fn write(variable: &Variable, value: &Value) -> Result<(), CallError> {
    // SAFETY: the type is checked by `foreign`; the rest is the admitted host's word, contained as above.
    blaming(variable.name(), || unsafe { variable.write(value) })
}

/// Has a thread that faults or calls `exit` first tell the supervisor what it was running.
pub fn report_crashes_to(supervisor: BorrowedFd<'static>) -> nix::Result<()> {
    use Signal::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
    SUPERVISOR.store(supervisor.as_raw_fd(), Ordering::SeqCst);
    WORKER_PID.store(std::process::id() as i32, Ordering::SeqCst);
    // Rust gives each thread an alternate stack, so this also works when a driver overflows its own.
    let flags = SaFlags::SA_ONSTACK | SaFlags::SA_RESETHAND;
    let action = SigAction::new(SigHandler::Handler(on_fault), flags, SigSet::empty());
    for signal in [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, SIGSYS] {
        // SAFETY: the handler makes only async-signal-safe calls.
        unsafe { sigaction(signal, &action) }?;
    }
    // SAFETY: the handler lives as long as the program.
    unsafe { libc::atexit(on_exit) };
    Ok(())
}

extern "C" fn on_fault(signal: libc::c_int) {
    report_dying(signal as u8);
    // SAFETY: async-signal-safe. The default action is back, and takes the signal when this returns.
    unsafe { libc::raise(signal) };
}

extern "C" fn on_exit() {
    report_dying(0);
}

fn report_dying(signal: u8) {
    // A process that a driver forked has our handlers too.
    if std::process::id() as i32 != WORKER_PID.load(Ordering::SeqCst) {
        return;
    }
    // SAFETY: `blaming` keeps the name alive for as long as it is set.
    let name = unsafe { &*RUNNING.get() }.as_bytes();
    let mut message = [0; 256];
    let length = name.len().min(message.len() - 2);
    message[..2].copy_from_slice(&[DYING, signal]);
    message[2..2 + length].copy_from_slice(&name[..length]);
    let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
    _ = nix::sys::socket::send(SUPERVISOR.load(Ordering::SeqCst), &message[..2 + length], flags);
}

/// Restores a signal's default action, and says whether our parent had it ignored.
pub fn restore_default(signal: Signal) -> bool {
    let action = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    // SAFETY: no handler is installed, and the old one is only compared.
    unsafe { sigaction(signal, &action) }.is_ok_and(|old| matches!(old.handler(), SigHandler::SigIgn))
}

/// Puts the calling thread under `SCHED_FIFO`. Threads and processes that it starts do not inherit that.
pub fn set_fifo(level: u8) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: level.into() };
    // SAFETY: the parameters outlive the call. On Linux, 0 names the calling thread.
    let status =
        unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Receives one datagram, and the descriptor that came with it.
pub fn receive(socket: RawFd, bytes: &mut [u8], flags: MsgFlags) -> nix::Result<(usize, Option<OwnedFd>)> {
    let (mut space, mut slices) = (nix::cmsg_space!(RawFd), [IoSliceMut::new(bytes)]);
    let message = recvmsg::<()>(socket, &mut slices, Some(&mut space), flags | MsgFlags::MSG_CMSG_CLOEXEC)?;
    let mut descriptor = None;
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(numbers) = control {
            // SAFETY: the kernel has just opened these for us, and nothing else owns them.
            descriptor =
                numbers.into_iter().map(|number| unsafe { OwnedFd::from_raw_fd(number) }).next_back();
        }
    }
    Ok((message.bytes, descriptor))
}

/// The time since boot, which is the same in both processes.
pub fn monotonic() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default()
}

/// When the lease was last renewed: one word that both processes map, so a renewal costs no message.
pub struct Heartbeat(&'static AtomicU64);

impl Heartbeat {
    pub fn create() -> io::Result<(Self, File)> {
        let file = File::from(memfd_create(c"heartbeat", MFdFlags::MFD_CLOEXEC)?);
        file.set_len(size_of::<AtomicU64>() as u64)?;
        Ok((Self::map(&file)?, file))
    }

    pub fn map(file: &File) -> io::Result<Self> {
        let (length, access) = (NonZeroUsize::MIN, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE);
        // SAFETY: a new mapping of a whole, aligned page that is never unmapped, and used only atomically.
        Ok(Self(unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, file, 0)?.cast().as_ref() }))
    }

    pub fn beat(&self) {
        self.0.store(monotonic().as_nanos() as u64, Ordering::Release);
    }

    pub fn last(&self) -> Duration {
        Duration::from_nanos(self.0.load(Ordering::Acquire))
    }
}
