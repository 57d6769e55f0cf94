//! A lock that is held while a stream waits.
//!
//! Unlike a `Mutex`, its holder may take it again (a signal handler may use the stream that it
//! interrupted), waiting for it can be interrupted, and the child of a fork finds it free.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crate::signals::fork_generation;
use crate::{Result, Vm};

const HAS_WAITERS: u32 = 1;
/// A signal that is posted without interrupting the wait is acted on this soon.
const LONGEST_WAIT: libc::timespec = libc::timespec { tv_sec: 0, tv_nsec: 50_000_000 };

pub(super) struct Turn {
    /// 0 if free, or else the holder's fork generation, plus one, above the `HAS_WAITERS` bit.
    state: AtomicU32,
    holder: AtomicUsize,
}

/// Ends the turn when dropped, unless it was taken by a thread that had it already.
pub(super) struct TurnGuard<'a>(Option<&'a Turn>);

impl Turn {
    pub const fn new() -> Turn {
        Turn { state: AtomicU32::new(0), holder: AtomicUsize::new(0) }
    }

    pub fn take(&self, vm: &Vm) -> Result<TurnGuard<'_>> {
        let thread = std::ptr::from_ref(vm) as usize;
        let mut waited = 0;
        loop {
            let held = (fork_generation() as u32 + 1) << 1;
            let state = self.state.load(Relaxed);
            if state & !HAS_WAITERS != held {
                if self.state.compare_exchange(state, held | waited, Acquire, Relaxed).is_ok() {
                    self.holder.store(thread, Relaxed);
                    return Ok(TurnGuard(Some(self)));
                }
            } else if self.holder.load(Relaxed) == thread {
                return Ok(TurnGuard(None));
            } else if self.state.compare_exchange(state, held | HAS_WAITERS, Relaxed, Relaxed).is_ok() {
                waited = HAS_WAITERS;
                vm.blocking(|| self.futex(libc::FUTEX_WAIT, held | HAS_WAITERS));
                vm.poll()?;
            }
        }
    }

    fn futex(&self, operation: i32, value: u32) {
        let operation = operation | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word and the timeout outlive the call, and the kernel only reads them.
        unsafe { libc::syscall(libc::SYS_futex, self.state.as_ptr(), operation, value, &LONGEST_WAIT) };
    }
}

impl Drop for TurnGuard<'_> {
    fn drop(&mut self) {
        if let Some(turn) = self.0 {
            turn.holder.store(0, Relaxed);
            if turn.state.swap(0, Release) & HAS_WAITERS != 0 {
                turn.futex(libc::FUTEX_WAKE, 1);
            }
        }
    }
}
