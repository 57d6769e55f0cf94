//! Sending and blocking signals, and threads that stay out of their way.
#![allow(unsafe_code)]

use std::io;

use crate::{check, error};

pub fn send(process: i32, signal: i32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::kill(process, signal) }).map(drop)
}

/// The set that has signal `n` if `bits` has bit `n - 1`.
fn set_of(bits: u64) -> libc::sigset_t {
    // SAFETY: the set is emptied before use, and a number that it cannot hold is refused.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&raw mut set);
        for index in (0..64).filter(|index| bits >> index & 1 != 0) {
            libc::sigaddset(&raw mut set, index + 1);
        }
        set
    }
}

/// Changes the calling thread's mask, and returns the old one. Bit `n - 1` stands for signal `n`.
pub fn change_mask(how: i32, bits: u64) -> io::Result<u64> {
    let mut old = set_of(0);
    // SAFETY: both sets are initialised.
    unsafe {
        match libc::pthread_sigmask(how, &set_of(bits), &raw mut old) {
            0 => Ok((0..64).filter(|&index| libc::sigismember(&old, index + 1) == 1).map(|it| 1 << it).sum()),
            errno => Err(error(errno)),
        }
    }
}

/// Starts a thread that blocks signals from its first instruction, so that they still interrupt the main thread.
pub fn spawn_deaf(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    // A fault that is blocked ends the process, whatever its handler.
    let faults = [libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV].map(|signal| 1 << (signal - 1));
    let mask = change_mask(libc::SIG_SETMASK, !faults.iter().sum::<u64>())?;
    let started = std::thread::Builder::new().name(name.into()).spawn(work);
    change_mask(libc::SIG_SETMASK, mask)?;
    started.map(drop)
}
