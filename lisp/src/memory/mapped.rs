//! Finding out that an access to mapped memory went past the end of its file.
//!
//! The thread that faults is told by its handler. The handler puts zeros in the file's place, which other
//! threads would read with no fault. So each notes what it touches, and asks at its next safepoint.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use smallvec::SmallVec;
use unixio::map::{self, Moment};

use crate::{Error, Result, Vm};

type Access = (Moment, Range<usize>);

#[derive(Default)]
pub(crate) struct MappedAccesses {
    has_faulted: AtomicBool,
    since_safepoint: RefCell<SmallVec<[Access; 2]>>,
}

/// Makes the calling thread signal an error about mapped memory at its next safepoint. It is for a
/// SIGBUS handler that has made the faulting page readable, and says whether this is a Lisp thread.
pub fn post_memory_fault() -> bool {
    let post = |vm: &Vm| {
        vm.mapped.has_faulted.store(true, SeqCst);
        vm.mutator.request_attention();
    };
    Vm::with_current(post).is_some()
}

/// Call this before touching `addresses`, if they may be part of a mapped file. If the file turns out not to
/// reach that far, this thread's next safepoint is an error. A foreign string calls it by itself.
#[inline]
pub fn expect_memory_fault(addresses: Range<usize>) {
    if super::world::has_several_threads() || map::has_zeros() {
        Vm::with_current(|vm| note_access(vm, addresses));
    }
}

#[inline(never)]
fn note_access(vm: &Vm, addresses: Range<usize>) {
    let mut noted = vm.mapped.since_safepoint.borrow_mut();
    let goes_on = |run: &Range<usize>| (run.start..=run.end).contains(&addresses.start);
    match noted.iter_mut().rev().take(4).find(|(_, run)| goes_on(run)) {
        Some((_, run)) => run.end = run.end.max(addresses.end),
        None => {
            noted.push((Moment::now(), addresses));
            vm.mutator.request_attention();
        }
    }
}

impl MappedAccesses {
    pub fn check(&self) -> Result<()> {
        let mut noted = self.since_safepoint.borrow_mut();
        let saw_zeros = noted.drain(..).any(|(moment, addresses)| moment.saw_zeros(addresses));
        let has_faulted = self.has_faulted.load(SeqCst) && self.has_faulted.swap(false, SeqCst);
        if !has_faulted && !saw_zeros {
            return Ok(());
        }
        map::uncover();
        Err(Error::message("the mapped file is shorter than its map, or its device is gone; map it again"))
    }
}
