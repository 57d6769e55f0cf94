//! Keeps the child of a fork from disturbing its parent's connections.
//!
//! This is the crate's only `unsafe`.
#![allow(unsafe_code)]

use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering};

static FORKS: AtomicU64 = AtomicU64::new(0);
/// One bit for each descriptor to close in a child. A lock could be held by another thread at the fork.
static PRIVATE: [AtomicU64; 16384] = [const { AtomicU64::new(0) }; 16384];
static PRIVATE_WORDS: AtomicU64 = AtomicU64::new(0);

/// A number that changes in the child of a fork. Cheaper than asking for the process id.
pub fn fork_count() -> u64 {
    static REGISTER: Once = Once::new();
    // SAFETY: the handler lives as long as the program, and makes only async-signal-safe calls.
    REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(after_fork_in_child)) });
    FORKS.load(Ordering::Relaxed)
}

extern "C" fn after_fork_in_child() {
    FORKS.fetch_add(1, Ordering::Relaxed);
    let words = PRIVATE_WORDS.load(Ordering::Relaxed) as usize;
    // SAFETY: the path is a terminated string.
    let null = unsafe { libc::open(c"/dev/null".as_ptr(), libc::O_RDWR | libc::O_CLOEXEC) };
    if null < 0 {
        return;
    }
    for (index, word) in PRIVATE[..words].iter().enumerate() {
        let bits = word.swap(0, Ordering::Relaxed);
        for bit in (0..64).filter(|bit| bits >> bit & 1 == 1) {
            // SAFETY: the number belongs to a live `Private`. It stays open, on /dev/null, so that its
            // owner can still close it.
            unsafe { libc::dup3(null, index as i32 * 64 + bit, libc::O_CLOEXEC) };
        }
    }
    // SAFETY: opened above, and known to nothing else.
    unsafe { libc::close(null) };
}

/// A descriptor that the child of a fork does not keep, so that the peer sees the parent's end.
pub struct Private<T: AsFd>(T);

impl<T: AsFd> Private<T> {
    pub fn new(owner: T) -> Self {
        fork_count();
        let number = owner.as_fd().as_raw_fd() as usize;
        if let Some(word) = PRIVATE.get(number / 64) {
            PRIVATE_WORDS.fetch_max(number as u64 / 64 + 1, Ordering::SeqCst);
            word.fetch_or(1 << (number % 64), Ordering::SeqCst);
        }
        Self(owner)
    }
}

impl<T: AsFd> Drop for Private<T> {
    fn drop(&mut self) {
        let number = self.0.as_fd().as_raw_fd() as usize;
        if let Some(word) = PRIVATE.get(number / 64) {
            word.fetch_and(!(1 << (number % 64)), Ordering::SeqCst);
        }
    }
}

impl<T: AsFd> Deref for Private<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: AsFd> AsFd for Private<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
