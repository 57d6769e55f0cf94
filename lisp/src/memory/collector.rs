//! When to collect, and how much at a time.
//!
//! A cycle stops the world twice, briefly: to read the roots, and to sort the blocks. In between, the
//! threads that allocate each mark for a short slice, while the others run on.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, TryLockError};
use std::time::{Duration, Instant};

use super::blocks::{BLOCK_SIZE, HEAP};
use super::lock;
use super::marker::{MARKING, Marker, object_containing};
use super::native::operations_of;
use super::object::Object;
use super::pauses::PAUSES;
use crate::{Error, ErrorKind, Result, Value, ValueVec, Vm};

const SLICE: Duration = Duration::from_micros(250);

/// Counts the starts and ends of cycles. A thread that sees it change drops what it had cached.
pub(super) static PHASES: AtomicUsize = AtomicUsize::new(0);
static COLLECTIONS: AtomicUsize = AtomicUsize::new(0);
static STRESS: AtomicBool = AtomicBool::new(false);
/// The cycle under way. Its lock is never held across a safepoint.
static CYCLE: Mutex<Option<Marker>> = Mutex::new(None);

/// The state of the heap.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HeapStatistics {
    /// Bytes that the last collection found alive.
    pub live: usize,
    /// Bytes handed out since.
    pub allocated: usize,
    /// Bytes in all blocks, free or not.
    pub size: usize,
    /// The most bytes that may be alive.
    pub limit: usize,
    pub collections: usize,
    /// How often the collector has held a thread up. One collection takes many short pauses.
    pub pauses: usize,
    pub total_pause: Duration,
    pub longest_pause: Duration,
    /// The 99.9th percentile of the pauses.
    pub rare_pause: Duration,
}

pub(crate) fn initialize(limit: usize) -> std::io::Result<()> {
    lock(&HEAP).reserve_address_space(limit)?;
    super::object::initialize_fixed_symbols();
    Ok(())
}

/// Makes every safepoint that follows an allocation collect, to expose a missing root at once.
pub(crate) fn set_stress(on: bool) {
    STRESS.store(on, Ordering::Relaxed);
}

/// Starts a cycle, in place of any that is under way. The world must be stopped.
fn start_cycle(ranges: &[Range<usize>]) {
    *lock(&CYCLE) = Some(Marker::start(&mut lock(&HEAP), ranges));
    MARKING.store(true, Ordering::SeqCst);
    PHASES.fetch_add(1, Ordering::SeqCst);
}

/// Marks until `deadline`, and ends the cycle if nothing is left. The world must be stopped.
fn try_to_end_cycle(deadline: Option<Instant>) {
    let Some(marker) = lock(&CYCLE).take_if(|marker| marker.advance(deadline)) else { return };
    MARKING.store(false, Ordering::SeqCst);
    let mut heap = lock(&HEAP);
    heap.end_cycle(marker.marks);
    crate::data::source::retain(|form| heap.survived(form.bits()));
    let (alive, dead): (Vec<_>, Vec<_>) = heap.natives.iter().partition(|&&address| heap.survived(address));
    heap.natives = alive;
    for address in dead {
        // SAFETY: the list holds native objects, each once, and nothing refers to this one.
        unsafe { (operations_of(Object::at(address)).drop)(address) };
    }
    heap.release_surplus();
    COLLECTIONS.fetch_add(1, Ordering::SeqCst);
    PHASES.fetch_add(1, Ordering::SeqCst);
}

fn collect_all(ranges: &[Range<usize>]) {
    start_cycle(ranges);
    try_to_end_cycle(None);
}

/// Now and then it leaves a cycle open until the next safepoint, so that the write barrier is tried too.
fn collect_under_stress(ranges: &[Range<usize>]) {
    try_to_end_cycle(None);
    start_cycle(ranges);
    if !COLLECTIONS.load(Ordering::Relaxed).is_multiple_of(7) {
        try_to_end_cycle(None);
    }
}

fn timed(work: impl FnOnce(Instant)) {
    let start = Instant::now();
    work(start + SLICE);
    lock(&PAUSES).record(start.elapsed());
}

impl Vm {
    pub(super) fn note_allocation(&self, over_budget: bool) {
        if over_budget || STRESS.load(Ordering::Relaxed) {
            self.ask_for_collection();
        }
    }

    pub(super) fn ask_for_collection(&self) {
        self.wants_collection.set(true);
        self.mutator.request_attention();
    }

    /// Collects all garbage now, in one pause.
    pub fn collect_garbage(&self) {
        timed(|_| self.stop_the_world(collect_all));
    }

    /// The work that allocation asked for. Fails when what is alive exceeds the limit.
    pub(crate) fn collect_at_safepoint(&self) -> Result<()> {
        let before = COLLECTIONS.load(Ordering::Relaxed);
        if STRESS.load(Ordering::Relaxed) {
            self.stop_the_world(collect_under_stress);
        } else if MARKING.load(Ordering::Relaxed) {
            timed(|deadline| self.mark_slice(deadline));
        } else if lock(&HEAP).wants_collection() {
            timed(|_| {
                self.stop_the_world(|ranges| {
                    if !MARKING.load(Ordering::Relaxed) && before == COLLECTIONS.load(Ordering::Relaxed) {
                        start_cycle(ranges);
                    }
                });
            });
        }
        let heap = lock(&HEAP);
        if heap.wants_collection() {
            self.ask_for_collection();
        }
        let is_full = before != COLLECTIONS.load(Ordering::Relaxed) && heap.live > heap.limit;
        if is_full { Err(heap_exhausted(heap.limit)) } else { Ok(()) }
    }

    fn mark_slice(&self, deadline: Instant) {
        let mut cycle = match CYCLE.try_lock() {
            Ok(cycle) => cycle,
            // Another thread is marking. This one runs on, unless allocation is outrunning them both.
            Err(TryLockError::WouldBlock) if !lock(&HEAP).is_far_behind() => {
                return lock(&HEAP).postpone_slice();
            }
            Err(_) => lock(&CYCLE),
        };
        let is_done = cycle.as_mut().is_some_and(|marker| marker.advance(Some(deadline)));
        drop(cycle);
        lock(&HEAP).note_slice();
        if is_done {
            self.stop_the_world(|_| try_to_end_cycle(Some(Instant::now() + SLICE / 2)));
        }
    }

    /// Fails unless `bytes` more would stay within the heap limit. Call it before building something
    /// whose size a user chose. Near the limit it collects.
    #[inline]
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        if bytes < BLOCK_SIZE { Ok(()) } else { self.reserve_large(bytes) }
    }

    fn reserve_large(&self, bytes: usize) -> Result<()> {
        let room = || {
            let heap = lock(&HEAP);
            (heap.limit.saturating_sub(heap.live + heap.allocated), heap.limit)
        };
        let (free, limit) = room();
        if bytes > free && bytes <= limit {
            self.collect_garbage();
        }
        if bytes <= free || bytes <= room().0 { Ok(()) } else { Err(heap_exhausted(limit)) }
    }

    pub fn heap_statistics(&self) -> HeapStatistics {
        let (heap, pauses) = (lock(&HEAP), lock(&PAUSES));
        HeapStatistics {
            live: heap.live,
            allocated: heap.allocated,
            size: heap.blocks.len() * BLOCK_SIZE,
            limit: heap.limit,
            collections: COLLECTIONS.load(Ordering::Relaxed),
            pauses: pauses.count(),
            total_pause: pauses.total,
            longest_pause: pauses.longest,
            rare_pause: pauses.percentile(0.999),
        }
    }

    /// Every live object that `wanted` accepts. `wanted` runs while the world is stopped.
    pub fn find_objects(&self, wanted: impl Fn(Value) -> bool) -> Result<ValueVec<'_>> {
        let mut found = Vec::new();
        self.stop_the_world(|ranges| {
            collect_all(ranges);
            let heap = lock(&HEAP);
            let cells = (0..heap.blocks.len()).flat_map(|index| {
                let start = heap.address_of(index);
                heap.survivors.of_block(index).offsets().map(move |offset| start + offset)
            });
            let objects = cells.filter_map(|address| object_containing(&heap, address));
            found.extend(objects.filter(|&object| wanted(object)).map(crate::Root::new));
        });
        let mut objects = ValueVec::new(self);
        found.iter().try_for_each(|root| objects.push(root.get()))?;
        Ok(objects)
    }
}

fn heap_exhausted(limit: usize) -> Error {
    Error::new(ErrorKind::NO_MEMORY)
        .because(format!("the heap is limited to {} MiB; keep less data, or raise --heap-limit", limit >> 20))
}
