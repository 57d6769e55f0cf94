//! Marking, in slices between which Lisp runs.
//!
//! It marks what was reachable when the cycle began. The roots are read then, once. From then on every
//! store hands the value that it overwrites to the marker, and all that is allocated counts as alive.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::blocks::{BLOCK_SIZE, CELL_SIZES, CONS_CELLS, Heap, Use};
use super::lock;
use super::marks::Marks;
use super::native::operations_of;
use super::object::Object;
use super::root::ROOTS;
use super::value::CONS_TAG;
use super::vectors::ForeignBody;
use crate::{Kind, NIL, T, UNBOUND, Value, Vm};

/// Set from the start of a cycle to its end. It changes only while the world is stopped.
pub(crate) static MARKING: AtomicBool = AtomicBool::new(false);
static OVERWRITTEN: Mutex<Vec<Value>> = Mutex::new(Vec::new());

/// How many values are visited between two looks at the clock.
const BATCH: usize = 512;

/// The write barrier's slow path.
#[cold]
pub(crate) extern "C" fn note_overwritten(old: Value) {
    if old.is_immediate() || old.is_nil() {
        return;
    }
    let mut overwritten = lock(&OVERWRITTEN);
    overwritten.push(old);
    // A program that stores and never allocates must also bring the cycle to its end.
    if overwritten.len() >= 2 * BATCH {
        Vm::with_current(Vm::ask_for_collection);
    }
}

pub(super) struct Marker {
    base: usize,
    pub marks: Marks,
    pending: Vec<Value>,
    /// Long vectors, each with the number of its elements that are still to visit.
    unfinished: Vec<(Value, usize)>,
}

impl Marker {
    /// Starts from the roots. Every thread must be stopped, with its stacks in `ranges`.
    pub fn start(heap: &mut Heap, ranges: &[Range<usize>]) -> Marker {
        let mut marker = Marker {
            base: heap.base,
            marks: heap.start_cycle(),
            pending: Vec::new(),
            unfinished: Vec::new(),
        };
        lock(&OVERWRITTEN).clear();
        for address in ranges.iter().flat_map(|range| (range.start.next_multiple_of(8)..range.end).step_by(8))
        {
            // SAFETY: the range is memory of a stopped thread, which published it.
            let word = unsafe { (address as *const usize).read_volatile() };
            object_containing(heap, word).into_iter().for_each(|value| marker.visit(value));
        }
        [NIL, T, UNBOUND].iter().flat_map(|symbol| symbol.slots()).for_each(|slot| marker.visit(slot.get()));
        lock(&ROOTS).values.iter().for_each(|&value| marker.visit(value));
        crate::data::trace_tables(&mut |value| marker.visit(value));
        marker
    }

    /// Marks an object in the heap, and says whether it was unmarked.
    #[inline(always)]
    fn mark(&mut self, value: Value) -> bool {
        !value.is_immediate() && self.marks.set(value.bits().wrapping_sub(self.base))
    }

    #[inline(always)]
    fn visit(&mut self, value: Value) {
        if self.mark(value) {
            self.pending.push(value);
        }
    }

    /// Marks until `deadline`, and says whether nothing is left.
    pub fn advance(&mut self, deadline: Option<Instant>) -> bool {
        let overwritten = std::mem::take(&mut *lock(&OVERWRITTEN));
        overwritten.into_iter().for_each(|value| self.visit(value));
        while !self.pending.is_empty() || !self.unfinished.is_empty() {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return false;
            }
            self.mark_batch();
        }
        true
    }

    fn mark_batch(&mut self) {
        let mut work = 0;
        while work < BATCH {
            let Some(mut value) = self.pending.pop() else {
                if let Some((vector, left)) = self.unfinished.pop() {
                    self.visit_elements(vector, left);
                }
                return;
            };
            while let (Some(cons), None) = (value.as_cons(), value.with_header()) {
                let (car, cdr) = (cons.car(), cons.cdr());
                self.visit(car);
                work += 1;
                value = if self.mark(cdr) { cdr } else { Value::fixnum(0) };
                if work >= BATCH {
                    return self.pending.push(value);
                }
            }
            if let Some(object) = value.with_header() {
                work += self.visit_contents(object);
            }
        }
    }

    /// Visits some of the first `left` elements, from the last.
    fn visit_elements(&mut self, vector: Value, left: usize) {
        let first = left.saturating_sub(BATCH);
        self.unfinished.extend((first > 0).then_some((vector, first)));
        vector
            .as_vector()
            .into_iter()
            .flat_map(|all| all.iter().take(left).skip(first))
            .for_each(|slot| self.visit(slot.get()));
    }

    /// Returns a measure of the work that it took.
    fn visit_contents(&mut self, object: Object) -> usize {
        let length = object.header().length();
        // SAFETY: each arm reads the layout that the kind in the header stands for.
        unsafe {
            match object.header().kind() {
                Kind::Vector if length > BATCH => self.unfinished.push((object.value(), length)),
                Kind::Record | Kind::Symbol | Kind::Cons | Kind::Vector | Kind::Closure | Kind::Macro => {
                    object.slots().iter().for_each(|slot| self.visit(slot.get()));
                    return 1 + length;
                }
                Kind::Foreign => self.visit((*object.body::<ForeignBody>()).owner),
                Kind::Native => {
                    (operations_of(object).trace)(object.value().bits() & !15, &mut |value| self.visit(value))
                }
                _ => {}
            }
        }
        1
    }
}

/// The object that `address` points into, if it is one that has not been found dead.
pub(super) fn object_containing(heap: &Heap, address: usize) -> Option<Value> {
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
            if cell + size > BLOCK_SIZE || !(block.swept || heap.survivors.get(index * BLOCK_SIZE + cell)) {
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
