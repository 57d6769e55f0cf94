//! Forking a process that has Lisp threads.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::{PENDING, become_main};
use crate::{Event, Vm};

impl Vm {
    /// Forks the process. The child, which gets 0, has this thread alone, as its main thread.
    pub fn fork(&self) -> io::Result<i32> {
        self.announce(Event::BeforeFork);
        let child = self.fork_stopped()?;
        if child == 0 {
            PENDING.store(0, SeqCst);
            FORKS.fetch_add(1, SeqCst);
            if !self.is_main() {
                unixio::signal::change_mask(libc::SIG_SETMASK, 0).ok();
            }
            become_main(self);
            self.announce(Event::ForkedChild);
        }
        Ok(child)
    }
}

static FORKS: AtomicU64 = AtomicU64::new(0);

/// How many forks lie between the first process and this one. State that depends on other threads, such
/// as a lock's holder or a pool, keeps this number and starts afresh when it changes.
pub fn fork_generation() -> u64 {
    FORKS.load(SeqCst)
}
