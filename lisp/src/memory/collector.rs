//! Marking, and the decision to collect.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::blocks::{BLOCK_SIZE, Bitmap, CELL_SIZES, CONS_CELLS, HEAP, Heap, Use};
use super::lock;
use super::native::operations_of;
use super::object::Object;
use super::root::ROOTS;
use super::value::CONS_TAG;
use super::vectors::ForeignBody;
use crate::{Error, ErrorKind, Kind, NIL, Result, T, UNBOUND, Value, ValueVec, Vm};

/// How many collections have run. A thread that sees it change drops what it had cached.
pub(crate) static COLLECTIONS: AtomicUsize = AtomicUsize::new(0);
static STRESS: AtomicBool = AtomicBool::new(false);
static PAUSES: Mutex<(Duration, Duration)> = Mutex::new((Duration::ZERO, Duration::ZERO));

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
    pub total_pause: Duration,
    pub longest_pause: Duration,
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

struct Marker<'heap> {
    heap: &'heap Heap,
    marks: Vec<Bitmap>,
    pending: Vec<Value>,
}

impl Marker<'_> {
    /// Marks an object in the heap, and says whether it was unmarked.
    #[inline(always)]
    fn mark(&mut self, value: Value) -> bool {
        let offset = value.bits().wrapping_sub(self.heap.base);
        !value.is_immediate()
            && self.marks.get_mut(offset / BLOCK_SIZE).is_some_and(|marks| marks.set(offset))
    }

    fn is_marked(&self, address: usize) -> bool {
        let offset = address.wrapping_sub(self.heap.base);
        self.marks.get(offset / BLOCK_SIZE).is_none_or(|marks| marks.get(offset))
    }

    #[inline(always)]
    fn visit(&mut self, value: Value) {
        if self.mark(value) {
            self.pending.push(value);
        }
    }

    /// Treats each word in `range` as a possible pointer to, or into, an object.
    fn visit_conservatively(&mut self, range: Range<usize>) {
        for address in (range.start.next_multiple_of(8)..range.end).step_by(8) {
            // SAFETY: the range is memory of a stopped thread, which published it.
            let word = unsafe { (address as *const usize).read_volatile() };
            if let Some(value) = object_containing(self.heap, word) {
                self.visit(value);
            }
        }
    }

    fn drain(&mut self) {
        while let Some(mut value) = self.pending.pop() {
            while let (Some(cons), None) = (value.as_cons(), value.with_header()) {
                self.visit(cons.car());
                value = if self.mark(cons.cdr()) { cons.cdr() } else { Value::fixnum(0) };
            }
            if let Some(object) = value.with_header() {
                self.visit_contents(object, value.bits() & !15);
            }
        }
    }

    fn visit_contents(&mut self, object: Object, address: usize) {
        // SAFETY: each arm reads the layout that the kind in the header stands for.
        unsafe {
            match object.header().kind() {
                Kind::Record | Kind::Symbol | Kind::Cons | Kind::Vector | Kind::Closure | Kind::Macro => {
                    object.slots().iter().for_each(|slot| self.visit(slot.get()));
                }
                Kind::Foreign => self.visit((*object.body::<ForeignBody>()).owner),
                Kind::Native => (operations_of(object).trace)(address, &mut |value| self.visit(value)),
                _ => {}
            }
        }
    }
}

/// The object that `address` points into, if it is one that has not been found dead.
fn object_containing(heap: &Heap, address: usize) -> Option<Value> {
    let offset = address.wrapping_sub(heap.base);
    let index = offset / BLOCK_SIZE;
    let block = heap.blocks.get(index)?;
    let start = match block.usage {
        Use::Free => return None,
        Use::Large(_) => heap.address_of(index),
        Use::Inside(first) => heap.address_of(first),
        Use::Cells(size_index) => {
            let size = CELL_SIZES[size_index];
            let cell = offset % BLOCK_SIZE / size * size;
            if cell + size > BLOCK_SIZE || !(block.swept || block.survivors.get(cell)) {
                return None;
            }
            if size_index == CONS_CELLS {
                // SAFETY: the cell is a cons, or two zeros, which are a cons too.
                return Some(unsafe { Value::from_bits(heap.address_of(index) + cell + CONS_TAG) });
            }
            heap.address_of(index) + cell
        }
    };
    // SAFETY: the cell starts with a header, or with zero if it is unused.
    let object = unsafe { Object::at(start) };
    (object.header().kind() != Kind::Immediate).then(|| object.value())
}

/// Collects. Every thread must be stopped, with its stacks in `ranges`.
fn collect(ranges: &[Range<usize>]) {
    let mut heap = lock(&HEAP);
    let natives = std::mem::take(&mut heap.natives);
    let mut marker =
        Marker { heap: &heap, marks: vec![Bitmap::default(); heap.blocks.len()], pending: Vec::new() };
    ranges.iter().for_each(|range| marker.visit_conservatively(range.clone()));
    [NIL, T, UNBOUND].iter().flat_map(|symbol| symbol.slots()).for_each(|slot| marker.visit(slot.get()));
    lock(&ROOTS).values.iter().for_each(|&value| marker.visit(value));
    crate::data::trace_tables(&mut |value| marker.visit(value));
    marker.drain();

    crate::data::source::retain(|form| marker.is_marked(form.bits()));
    let (alive, dead): (Vec<_>, Vec<_>) = natives.into_iter().partition(|&address| marker.is_marked(address));
    for address in dead {
        // SAFETY: the list holds native objects, each once, and nothing refers to this one.
        unsafe { (operations_of(Object::at(address)).drop)(address) };
    }
    let marks = marker.marks;
    heap.natives = alive;
    heap.reclaim(&marks);
    COLLECTIONS.fetch_add(1, Ordering::SeqCst);
}

impl Vm {
    pub(super) fn note_allocation(&self, over_budget: bool) {
        if over_budget || STRESS.load(Ordering::Relaxed) {
            self.wants_collection.set(true);
            self.mutator.request_attention();
        }
    }

    /// Collects garbage now.
    pub fn collect_garbage(&self) {
        self.collect_if(|| true);
    }

    fn collect_if(&self, still_needed: impl FnOnce() -> bool) {
        let start = Instant::now();
        self.stop_the_world(|ranges| {
            if still_needed() {
                collect(ranges);
                let mut pauses = lock(&PAUSES);
                *pauses = (pauses.0 + start.elapsed(), pauses.1.max(start.elapsed()));
            }
        });
    }

    /// The collection that allocation asked for. Fails when what is alive exceeds the limit.
    pub(crate) fn collect_at_safepoint(&self) -> Result<()> {
        self.collect_if(|| STRESS.load(Ordering::Relaxed) || lock(&HEAP).wants_collection());
        let heap = self.heap_statistics();
        if heap.live > heap.limit { Err(heap_exhausted(heap.limit)) } else { Ok(()) }
    }

    /// Fails unless `bytes` more would stay within the heap limit. Call it before building something
    /// whose size a user chose. Near the limit it collects.
    #[inline]
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        if bytes < BLOCK_SIZE { Ok(()) } else { self.reserve_large(bytes) }
    }

    fn reserve_large(&self, bytes: usize) -> Result<()> {
        let fits = |heap: HeapStatistics| (heap.live + heap.allocated).saturating_add(bytes) <= heap.limit;
        let heap = self.heap_statistics();
        if !fits(heap) && bytes <= heap.limit {
            self.collect_garbage();
        }
        if fits(heap) || fits(self.heap_statistics()) { Ok(()) } else { Err(heap_exhausted(heap.limit)) }
    }

    pub fn heap_statistics(&self) -> HeapStatistics {
        let (total_pause, longest_pause) = *lock(&PAUSES);
        let heap = lock(&HEAP);
        HeapStatistics {
            live: heap.live,
            allocated: heap.allocated,
            size: heap.blocks.len() * BLOCK_SIZE,
            limit: heap.limit,
            collections: COLLECTIONS.load(Ordering::Relaxed),
            total_pause,
            longest_pause,
        }
    }

    /// Every live object that `wanted` accepts. `wanted` runs while the world is stopped.
    pub fn find_objects(&self, wanted: impl Fn(Value) -> bool) -> Result<ValueVec<'_>> {
        let mut found = Vec::new();
        self.stop_the_world(|ranges| {
            collect(ranges);
            let heap = lock(&HEAP);
            let cells = heap.blocks.iter().enumerate().flat_map(|(index, block)| {
                let start = heap.address_of(index);
                block.survivors.offsets().map(move |offset| start + offset)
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
