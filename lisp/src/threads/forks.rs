//! What locks need to know after a fork: only the thread that forked is left, so only its holds count.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::locks::identity;
use crate::Event;
use crate::memory::lock;
use crate::signals::fork_generation;

/// How many holds a thread has on each reader-writer lock, by its address.
type Holds = BTreeMap<usize, u32>;

thread_local! {
    static HOLDS: RefCell<Holds> = const { RefCell::new(Holds::new()) };
}

/// The thread that made this process by forking, and its holds at the time.
static SURVIVOR: Mutex<(usize, Holds)> = Mutex::new((0, Holds::new()));

crate::listener!(|vm, event| {
    if event == Event::ForkedChild {
        *lock(&SURVIVOR) = (identity(vm), HOLDS.with_borrow(Holds::clone));
    }
});

pub(super) fn is_survivor(thread: usize) -> bool {
    lock(&SURVIVOR).0 == thread
}

pub(super) fn holds_of_survivor(address: usize) -> u32 {
    lock(&SURVIVOR).1.get(&address).copied().unwrap_or(0)
}

/// Notes that the calling thread took or released the reader-writer lock at `address`.
pub(super) fn count_hold(address: usize, change: i32) {
    HOLDS.with_borrow_mut(|holds| {
        let count = holds.remove(&address).unwrap_or(0).saturating_add_signed(change);
        if count > 0 {
            holds.insert(address, count);
        }
    });
}

/// The fork generation in which a lock was last used.
pub(super) struct Generation(AtomicU64);

impl Default for Generation {
    fn default() -> Generation {
        Generation(fork_generation().into())
    }
}

impl Generation {
    /// Runs `repair` at the first use in a new process. Other threads that use the lock wait for it.
    pub fn once_after_fork(&self, repair: impl FnOnce()) {
        static REPAIRING: Mutex<()> = Mutex::new(());
        let is_stale = || self.0.load(Ordering::Acquire) != fork_generation();
        if is_stale() {
            let _turn = lock(&REPAIRING);
            if is_stale() {
                repair();
                self.0.store(fork_generation(), Ordering::Release);
            }
        }
    }
}
