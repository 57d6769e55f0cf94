//! The stack of values that the open scopes of one thread hold.
//!
//! The collector reads it as a root. That is what lets [`scoped`](crate::scoped) code put a value anywhere.

use std::cell::Cell;
use std::ops::Range;

use super::region::Region;
use crate::{Error, ErrorKind, Result, Value, Vm};

pub(crate) struct Kept {
    start: *mut Value,
    next: Cell<*mut Value>,
    /// Past this the next safepoint fails. The other half of the region is for the work until then.
    limit: *mut Value,
    end: *mut Value,
}

impl Kept {
    pub fn new(region: &Region) -> Kept {
        let [start, limit, end] = [0, region.size / 2, region.size].map(|at| (region.start + at) as _);
        Kept { start, next: Cell::new(start), limit, end }
    }

    pub fn range(&self) -> Range<usize> {
        self.start as usize..self.next.get() as usize
    }

    /// Runs `work`, and then lets go of all that it kept.
    #[inline(always)]
    pub fn releasing<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        let before = self.next.get();
        let output = work();
        self.next.set(before);
        output
    }

    pub fn check(&self) -> Result<()> {
        if self.next.get() <= self.limit {
            return Ok(());
        }
        let most = (self.limit as usize - self.start as usize) / size_of::<Value>();
        Err(Error::new(ErrorKind::NO_MEMORY)
            .because(format!("one call of a builtin can use at most {most} objects; look for circular data")))
    }
}

impl Vm {
    /// Keeps `value` alive until the innermost scope ends, in a place that may be given another meanwhile.
    #[inline(always)]
    pub(crate) fn keep_in_place(&self, value: Value) -> *const Cell<Value> {
        let place = self.kept.next.get();
        if place >= self.kept.limit {
            self.keep_past_limit();
        }
        // SAFETY: the place is in the region, which outlives this `Vm`.
        unsafe { place.write(value) };
        self.kept.next.set(place.wrapping_add(1));
        place.cast()
    }

    #[cold]
    fn keep_past_limit(&self) {
        if self.kept.next.get() == self.kept.end {
            eprintln!("out of memory: a builtin's endless loop needs Vm::poll and Vm::scope");
            std::process::exit(1);
        }
        self.mutator.request_attention();
    }
}
