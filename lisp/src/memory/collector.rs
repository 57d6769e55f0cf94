//! When to collect, and how much at a time.
//!
//! Most collections are minor: one short pause that looks at the young objects alone. When the old ones
//! have grown enough, a major cycle stops the world twice, briefly: to read the roots, and to sort the
//! blocks. In between, the threads that allocate each mark for a short slice, while the others run on.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, TryLockError};
use std::time::{Duration, Instant};

use super::barrier::{MARKING, NOTES};
use super::blocks::{BLOCK_SIZE, HEAP, Heap};
use super::lock;
use super::marker::{Marker, object_containing};
use super::native::operations_of;
use super::object::Object;
use super::pauses::PAUSES;
use super::tables::WeakTable;
use crate::{Error, ErrorKind, Result, Value, ValueVec, Vm};

const SLICE: Duration = Duration::from_micros(250);

/// Counts minor collections, and the starts and ends of major cycles. A thread that sees it change drops what it had cached.
pub(super) static PHASES: AtomicUsize = AtomicUsize::new(0);
static COLLECTIONS: AtomicUsize = AtomicUsize::new(0);
static MAJOR_CYCLES: AtomicUsize = AtomicUsize::new(0);
/// The threads that have allocated since the last minor collection.
static ALLOCATING: AtomicUsize = AtomicUsize::new(0);
static STRESS: AtomicBool = AtomicBool::new(false);
/// The cycle under way. Its lock is never held across a safepoint.
static CYCLE: Mutex<Option<Marker>> = Mutex::new(None);

/// The state of the heap.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HeapStatistics {
    /// Bytes that have survived a collection. It is exact after [`Vm::collect_garbage`].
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

/// Makes [`Vm::reserve`] and every safepoint that follows an allocation collect, to expose a missing root at once.
pub(crate) fn set_stress(on: bool) {
    STRESS.store(on, Ordering::Relaxed);
}

/// Under stress, collects once for the whole of `work`, which would otherwise take thousands of collections.
pub(crate) fn stressing_once<Output>(vm: &Vm, work: impl FnOnce() -> Output) -> Output {
    if !STRESS.swap(false, Ordering::Relaxed) {
        return work();
    }
    vm.collect_garbage();
    let output = work();
    set_stress(true);
    vm.ask_for_collection();
    output
}

/// Starts a cycle, in place of any that is under way. The world must be stopped.
pub(super) fn start_cycle(ranges: &[Range<usize>]) {
    *lock(&CYCLE) = Some(Marker::major(&mut lock(&HEAP), ranges));
    MARKING.store(true, Ordering::SeqCst);
    PHASES.fetch_add(1, Ordering::SeqCst);
}

/// Marks until `deadline`, and ends the cycle if nothing is left. The world must be stopped.
pub(super) fn try_to_end_cycle(deadline: Option<Instant>) {
    let Some(marker) = lock(&CYCLE).take_if(|marker| marker.advance(deadline)) else { return };
    MARKING.store(false, Ordering::SeqCst);
    let mut heap = lock(&HEAP);
    heap.end_cycle(marker.marks);
    inventory::iter::<WeakTable>().for_each(|table| (table.retain)(&|value| heap.survived(value.bits())));
    let old_natives = std::mem::take(&mut heap.natives);
    heap.young_natives.extend(old_natives);
    MAJOR_CYCLES.fetch_add(1, Ordering::SeqCst);
    finish_collection(&mut heap);
}

/// The world must be stopped, and no major cycle under way.
pub(super) fn collect_young(ranges: &[Range<usize>]) {
    let mut heap = lock(&HEAP);
    let old_bytes = heap.old_bytes_among_young();
    let marks = Marker::minor(&mut heap, ranges);
    heap.end_minor(marks, old_bytes);
    inventory::iter::<WeakTable>()
        .for_each(|table| (table.retain_young)(&|value| heap.survived(value.bits())));
    finish_collection(&mut heap);
}

fn finish_collection(heap: &mut Heap) {
    lock(&NOTES).clear();
    for address in std::mem::take(&mut heap.young_natives) {
        match heap.survived(address) {
            true => heap.natives.push(address),
            // SAFETY: the lists hold native objects, each once, and nothing refers to this one.
            false => unsafe { (operations_of(Object::at(address)).drop)(address) },
        }
    }
    // Only now, since it zeroes blocks that held the native objects which were just dropped.
    heap.release_surplus();
    COLLECTIONS.fetch_add(1, Ordering::SeqCst);
    PHASES.fetch_add(1, Ordering::SeqCst);
}

fn collect_all(ranges: &[Range<usize>]) {
    start_cycle(ranges);
    try_to_end_cycle(None);
}

/// Mostly minor collections. Now and then a major cycle is left open until the next safepoint, so that both
/// halves of the write barrier are tried.
fn collect_under_stress(ranges: &[Range<usize>]) {
    match COLLECTIONS.load(Ordering::Relaxed) % 7 {
        _ if MARKING.load(Ordering::Relaxed) => try_to_end_cycle(None),
        0 => start_cycle(ranges),
        3 => collect_all(ranges),
        _ => collect_young(ranges),
    }
}

/// What is due once the nursery is full. The world must be stopped.
fn collect_as_due(ranges: &[Range<usize>]) {
    if lock(&HEAP).wants_major_cycle() {
        return start_cycle(ranges);
    }
    let old = lock(&HEAP).live;
    collect_young(ranges);
    let (threads, stack_bytes) = (ALLOCATING.swap(0, Ordering::Relaxed), ranges.iter().map(Range::len).sum());
    let mut heap = lock(&HEAP);
    let promoted = heap.live - old;
    heap.adapt_nursery(promoted, threads, stack_bytes);
}

fn timed(work: impl FnOnce(Instant)) {
    let start = Instant::now();
    work(start + SLICE);
    lock(&PAUSES).record(start.elapsed());
}

impl Vm {
    pub(super) fn note_allocation(&self, over_budget: bool) {
        if !self.has_allocated.replace(true) {
            ALLOCATING.fetch_add(1, Ordering::Relaxed);
        }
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
        let (phase, cycles) = (PHASES.load(Ordering::Relaxed), MAJOR_CYCLES.load(Ordering::Relaxed));
        let is_due = lock(&NOTES).is_long();
        if STRESS.load(Ordering::Relaxed) {
            self.stop_the_world(collect_under_stress);
        } else if MARKING.load(Ordering::Relaxed) {
            timed(|deadline| self.mark_slice(deadline));
        } else if is_due || lock(&HEAP).wants_collection() {
            timed(|_| {
                self.stop_the_world(|ranges| {
                    if phase == PHASES.load(Ordering::Relaxed) {
                        collect_as_due(ranges);
                    }
                });
            });
        }
        let heap = lock(&HEAP);
        if heap.wants_collection() {
            self.ask_for_collection();
        }
        let is_full = cycles != MAJOR_CYCLES.load(Ordering::Relaxed) && heap.reached > heap.limit;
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
        if bytes < BLOCK_SIZE && !STRESS.load(Ordering::Relaxed) { Ok(()) } else { self.make_room(bytes) }
    }

    fn make_room(&self, bytes: usize) -> Result<()> {
        // A test's vectors are small and its heap is empty, so it would never see this collect.
        if STRESS.load(Ordering::Relaxed) {
            self.stop_the_world(collect_under_stress);
        }
        if bytes < BLOCK_SIZE {
            return Ok(());
        }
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
            let objects = cells.filter_map(|address| object_containing(&heap, &heap.survivors, address));
            found.extend(
                objects.filter(|&object| !object.is_private() && wanted(object)).map(crate::Root::new),
            );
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
