//! Tells the supervisor which driver code ended the worker.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicI32, Ordering};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::socket::MsgFlags;

/// Starts the one message that is sent from a signal handler. A signal's number and a name follow.
pub const DYING: u8 = 0xff;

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
