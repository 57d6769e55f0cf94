//! How one thread stops the others. `tests/interleavings.rs` checks this very file under `loom`.
//!
//! A thread is *safe* while it is parked or blocking: it has published its stacks and touches no Lisp
//! object that they do not reach. Going safe and back takes no lock. The thread writes `safe` and then
//! reads `stopping`; the stopper does the reverse, so one of them always sees the other.

use std::sync::atomic::Ordering::SeqCst;

use super::{AtomicBool, Mutex, back_off, lock, wait_out_short_stop};

pub(super) trait Stoppable {
    fn safe(&self) -> &AtomicBool;

    /// Makes the thread's next safepoint look at [`World::is_stopping`].
    fn request_attention(&self);
}

pub(super) struct World<Thread> {
    /// A stopper holds this lock for the whole stop, and others wait on it.
    pub threads: Mutex<Vec<Thread>>,
    pub stopping: AtomicBool,
}

impl<Thread: Stoppable> World<Thread> {
    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(SeqCst)
    }

    #[inline]
    pub fn become_safe(&self, safe: &AtomicBool) {
        safe.store(true, SeqCst);
    }

    /// Returns once the thread may touch objects again.
    #[inline]
    pub fn resume(&self, safe: &AtomicBool) {
        safe.store(false, SeqCst);
        while self.is_stopping() {
            safe.store(true, SeqCst);
            wait_out_short_stop(&self.stopping);
            if self.is_stopping() {
                drop(lock(&self.threads));
            }
            safe.store(false, SeqCst);
        }
    }

    /// Runs `work` while every thread is safe. The caller must be safe itself.
    pub fn stop<Output>(&self, work: impl FnOnce(&mut Vec<Thread>) -> Output) -> Output {
        wait_out_short_stop(&self.stopping);
        let mut threads = lock(&self.threads);
        self.stopping.store(true, SeqCst);
        threads.iter().for_each(Thread::request_attention);
        for thread in threads.iter() {
            let mut tries = 0_u32;
            while !thread.safe().load(SeqCst) {
                tries = tries.saturating_add(1);
                back_off(tries);
            }
        }
        let output = work(&mut threads);
        self.stopping.store(false, SeqCst);
        output
    }
}
