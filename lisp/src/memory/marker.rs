//! Marking.
//!
//! Marks stay set after a collection, and a marked object is *old*. A minor collection marks on from there,
//! and so visits only young objects. A major cycle starts afresh, in slices between which Lisp runs. It marks
//! what was reachable when it began: the roots are read then, once, the barrier hands it each value that
//! a store overwrites, and all that is allocated meanwhile counts as alive.

use std::ops::Range;
use std::time::Instant;

use super::barrier::NOTES;
use super::blocks::{BLOCK_SIZE, CELL_SIZES, CONS_CELLS, Heap, Use};
use super::lock;
use super::marks::Marks;
use super::native::operations_of;
use super::object::Object;
use super::root::ROOTS;
use super::tables::StrongTable;
use super::value::CONS_TAG;
use super::vectors::ForeignBody;
use crate::{Kind, NIL, T, UNBOUND, Value};

/// How many values are visited between two looks at the clock.
const BATCH: usize = 512;

pub(super) struct Marker {
    base: usize,
    pub marks: Marks,
    pending: Vec<Value>,
    /// Long vectors, each with the number of its elements that are still to visit.
    unfinished: Vec<(Value, usize)>,
}

impl Marker {
    /// Starts a major cycle. Every thread must be stopped, with its stacks in `ranges`.
    pub fn major(heap: &mut Heap, ranges: &[Range<usize>]) -> Marker {
        let mut marker = Marker::new(heap.base, heap.start_cycle());
        lock(&NOTES).overwritten.clear();
        words(ranges.iter().cloned())
            .filter_map(|word| object_containing(heap, &heap.survivors, word))
            .for_each(|it| marker.visit(it));
        marker.visit_fixed_roots();
        inventory::iter::<StrongTable>().for_each(|table| table.0(&mut |value| marker.visit(value)));
        marker
    }

    /// Marks the young objects that are alive. Every thread must be stopped, with its stacks in `ranges`.
    pub fn minor(heap: &mut Heap, ranges: &[Range<usize>]) -> Marks {
        let mut marker = Marker::new(heap.base, std::mem::take(&mut heap.survivors));
        marker.marks.cover(heap.blocks.len());
        let notes = lock(&NOTES);
        for word in words(ranges.iter().cloned()) {
            object_containing(heap, &marker.marks, word).into_iter().for_each(|value| marker.visit(value));
        }
        for address in notes.card_ranges().flat_map(|card| card.step_by(8)) {
            // A value that points to an object points into its first sixteen bytes.
            let (word, size) = (word_at(address), heap.blocks.len() * BLOCK_SIZE);
            let offset = word.wrapping_sub(heap.base);
            if offset >= size || marker.marks.get(offset) {
                continue;
            }
            // A dead young object that shares the card must not keep anything alive.
            let is_marked = |value: Value| marker.marks.get(value.bits() - heap.base);
            let young = object_containing(heap, &marker.marks, word).filter(|&it| !is_marked(it));
            let held =
                young.filter(|_| object_containing(heap, &marker.marks, address).is_some_and(is_marked));
            held.into_iter().for_each(|value| marker.visit(value));
        }
        notes.remembered.iter().for_each(|&value| marker.visit(value));
        drop(notes);
        marker.visit_fixed_roots();
        marker.advance(None);
        marker.marks
    }

    fn new(base: usize, marks: Marks) -> Marker {
        Marker { base, marks, pending: Vec::new(), unfinished: Vec::new() }
    }

    fn visit_fixed_roots(&mut self) {
        [NIL, T, UNBOUND].iter().flat_map(|symbol| symbol.slots()).for_each(|slot| self.visit(slot.get()));
        lock(&ROOTS).values.iter().for_each(|&value| self.visit(value));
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
        let overwritten = std::mem::take(&mut lock(&NOTES).overwritten);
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

/// Every word in `ranges`, each of which may be a pointer to or into an object.
fn words(ranges: impl Iterator<Item = Range<usize>>) -> impl Iterator<Item = usize> {
    ranges.flat_map(|range| (range.start.next_multiple_of(8)..range.end).step_by(8)).map(word_at)
}

fn word_at(address: usize) -> usize {
    // SAFETY: each address is in a card of the heap, or in memory that a stopped thread published.
    unsafe { (address as *const usize).read_volatile() }
}

/// The object that `address` points into, if it is one that has not been found dead.
#[inline]
pub(super) fn object_containing(heap: &Heap, survivors: &Marks, address: usize) -> Option<Value> {
    let offset = address.wrapping_sub(heap.base);
    let index = offset / BLOCK_SIZE;
    let block = heap.blocks.get(index)?;
    let start = match block.usage {
        Use::Free => return None,
        Use::Large(_) => heap.address_of(index),
        Use::Inside(first) => heap.address_of(first),
        Use::Cells(size_index) => {
            let size = CELL_SIZES[size_index];
            let cell = ((offset % BLOCK_SIZE) as u32 / size as u32) as usize * size;
            if cell + size > BLOCK_SIZE || !(block.swept || survivors.get(index * BLOCK_SIZE + cell)) {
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
