//! The ring's protocol on plain words. `tests/interleavings.rs` checks this very file under `loom`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{AtomicU64, fence};

#[derive(Clone, Copy)]
pub(super) struct Slots<'a> {
    /// The number of the latest sample. The first is 1.
    pub count: &'a AtomicU64,
    /// Each slot's stamp, and then its elements.
    pub words: &'a [AtomicU64],
    pub length: usize,
    pub capacity: u64,
}

impl Slots<'_> {
    /// The stamp and the elements of the slot that holds sample `number`.
    fn slot(&self, number: u64) -> (&AtomicU64, &[AtomicU64]) {
        let start = (number % self.capacity) as usize * (self.length + 1);
        (&self.words[start], &self.words[start + 1..][..self.length])
    }

    pub fn count(&self) -> u64 {
        let count = self.count.load(Relaxed);
        fence(Acquire);
        count
    }

    pub fn write(&self, sample: impl Iterator<Item = u64>) -> u64 {
        let number = self.count().wrapping_add(1);
        let (stamp, elements) = self.slot(number);
        // A reader that finds its sample gone must then find the count of the one before this.
        stamp.store(0, Release);
        fence(Release);
        elements.iter().zip(sample).for_each(|(element, bits)| element.store(bits, Relaxed));
        stamp.store(number, Release);
        self.count.store(number, Release);
        number
    }

    /// Copies sample `number`, and says whether it was there throughout.
    fn copy(&self, number: u64, sample: &mut [u64]) -> bool {
        let (stamp, elements) = self.slot(number);
        if stamp.load(Relaxed) != number {
            return false;
        }
        fence(Acquire);
        sample.iter_mut().zip(elements).for_each(|(bits, element)| *bits = element.load(Relaxed));
        fence(Acquire);
        stamp.load(Relaxed) == number
    }

    pub fn next(&self, seen: u64, sample: &mut [u64]) -> Option<u64> {
        let count = self.count();
        let before_oldest = seen.max(count.saturating_sub(self.capacity));
        (before_oldest..count).map(|number| number + 1).find(|&number| self.copy(number, sample))
    }

    pub fn latest(&self, sample: &mut [u64]) -> Option<u64> {
        let mut count = self.count();
        while count != 0 && !self.copy(count, sample) {
            fence(Acquire);
            // Only a newer sample can have spoiled this one, unless the file is damaged.
            count = Some(self.count()).filter(|&newer| newer != count)?;
        }
        Some(count).filter(|&count| count != 0)
    }
}
