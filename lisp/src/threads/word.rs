//! A word that threads can wait on. Everything that blocks here is built on one, so that a signal can
//! end any wait, and a fork leaves no hidden lock held.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::signals::wake_waiters;
use crate::{Result, Vm};

#[derive(Default)]
pub(super) struct Word {
    value: AtomicU32,
    waiters: AtomicU32,
}

impl Word {
    pub fn get(&self) -> u32 {
        self.value.load(SeqCst)
    }

    /// Replaces the value if `change` gives a new one, and says whether it did. It wakes no one.
    pub fn try_change(&self, change: impl FnMut(u32) -> Option<u32>) -> bool {
        self.value.fetch_update(SeqCst, SeqCst, change).is_ok()
    }

    /// As `try_change`, and wakes the waiters.
    pub fn announce(&self, change: impl FnMut(u32) -> Option<u32>) -> bool {
        let changed = self.try_change(change);
        if changed && self.waiters.load(SeqCst) > 0 {
            wake_waiters(&self.value);
        }
        changed
    }

    /// Waits until `change` gives a new value, and stores it.
    pub fn wait_to_change(&self, vm: &Vm, mut change: impl FnMut(u32) -> Option<u32>) -> Result<()> {
        while let Err(seen) = self.value.fetch_update(SeqCst, SeqCst, &mut change) {
            self.waiters.fetch_add(1, SeqCst);
            let outcome = vm.wait_on(&self.value, seen);
            self.waiters.fetch_sub(1, SeqCst);
            outcome?;
        }
        Ok(())
    }
}
