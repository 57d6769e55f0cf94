//! Waits that a signal can end, and that hold up no collection.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};

use super::wake;
use crate::{Error, Result, Vm};

impl Vm {
    /// A descriptor that becomes readable when a signal needs this thread, for a wait of your own. When
    /// it does, call [`Vm::acknowledge_wake`].
    pub fn wake_descriptor(&self) -> Option<RawFd> {
        wake::number().filter(|_| self.takes_signals())
    }

    /// Empties the [`Vm::wake_descriptor`], and runs what is pending.
    pub fn acknowledge_wake(&self) -> Result<()> {
        if self.takes_signals() {
            wake::silence();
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
        let timeout = left.map(timespec);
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
        let recheck = self.takes_signals().then_some(Duration::from_millis(20));
        self.blocking(|| sleep_while(word, expected, recheck));
        self.poll()
    }
}

fn timespec(time: Duration) -> libc::timespec {
    libc::timespec { tv_sec: time.as_secs() as _, tv_nsec: time.subsec_nanos().into() }
}

/// Sleeps if `word` holds `expected`, until [`wake_waiters`], a signal or the `timeout`.
pub(super) fn sleep_while(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let (operation, timeout) = (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG, timeout.map(timespec));
    let timeout = timeout.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: the word outlives the call, and the timeout is null or does too.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, expected, timeout) };
}

/// Wakes every thread that is in [`Vm::wait_on`] for `word`.
pub(crate) fn wake_waiters(word: &AtomicU32) {
    // SAFETY: the kernel uses the word's address only as a key.
    unsafe {
        libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG, i32::MAX)
    };
}
