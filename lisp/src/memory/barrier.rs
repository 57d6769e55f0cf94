//! The write barrier, and what it notes for the collector.
//!
//! A minor collection looks only at young objects, so it must be told of each old place that may point to
//! one. The heap is divided into cards, and the first store into a card lists it. Cards that hold
//! nothing old start out as listed, so stores into young objects seldom leave the fast path.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use super::lock;
use super::region::Region;
use super::value::FixedSymbols;
use crate::{NIL, Value, Vm};

pub(crate) const CARD_SHIFT: usize = 9;
const CARD_SIZE: usize = 1 << CARD_SHIFT;
/// So many notes ask for a collection, since they are its work.
const MOST_NOTES: usize = 1024;

/// Set from the start of a major cycle to its end. It changes only while the world is stopped.
pub(crate) static MARKING: AtomicBool = AtomicBool::new(false);
/// The address of the card table, and its length less one. A card's byte is zero until it is listed.
pub(crate) static CARDS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
static HEAP_RANGE: OnceLock<Range<usize>> = OnceLock::new();

pub(super) struct Notes {
    /// The addresses of the listed cards.
    pub cards: Vec<usize>,
    /// Objects that a table outside the heap has taken since the last collection.
    pub remembered: Vec<Value>,
    /// What stores have overwritten while a major cycle is marking.
    pub overwritten: Vec<Value>,
}

pub(super) static NOTES: Mutex<Notes> =
    Mutex::new(Notes { cards: Vec::new(), remembered: Vec::new(), overwritten: Vec::new() });

impl Notes {
    pub fn is_long(&self) -> bool {
        if MARKING.load(Relaxed) {
            self.overwritten.len() >= MOST_NOTES
        } else {
            self.cards.len() >= MOST_NOTES
        }
    }

    pub fn card_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.cards.iter().map(|&start| start..start + CARD_SIZE)
    }

    /// Every object is old now.
    pub fn clear(&mut self) {
        self.cards.drain(..).for_each(|start| card(start).store(0, Relaxed));
        self.remembered.clear();
    }
}

pub(super) fn initialize(heap: Range<usize>) -> std::io::Result<()> {
    let count = (heap.len() >> CARD_SHIFT).next_power_of_two();
    let table = std::mem::ManuallyDrop::new(Region::map(count, count)?);
    CARDS[0].store(table.start, Relaxed);
    CARDS[1].store(count - 1, Relaxed);
    HEAP_RANGE.get_or_init(|| heap);
    Ok(())
}

#[inline(always)]
fn card(address: usize) -> &'static AtomicU8 {
    // SAFETY: the table is mapped before any object exists, is never unmapped, and the mask keeps the index in it.
    unsafe {
        &*((CARDS[0].load(Relaxed) + (address >> CARD_SHIFT & CARDS[1].load(Relaxed))) as *const AtomicU8)
    }
}

/// Sets whether stores pass without a note in the whole cards of `range`, which lies within one block.
pub(super) fn exempt(range: Range<usize>, is_exempt: bool) {
    let start = range.start.next_multiple_of(CARD_SIZE);
    // SAFETY: a block's cards lie side by side in the table, and no other thread stores into these.
    unsafe { card(start).as_ptr().write_bytes(is_exempt.into(), range.end.saturating_sub(start) / CARD_SIZE) }
}

/// Whether it is one of the symbols outside the heap, such as `nil` and `t`.
#[inline(always)]
fn is_fixed(value: Value) -> bool {
    value.bits().wrapping_sub(NIL.bits()) < size_of::<FixedSymbols>()
}

/// Call before storing `new` into the slot at `address`.
#[inline(always)]
pub(super) fn before_store(address: usize, new: Value) {
    if MARKING.load(Relaxed) || (!new.is_immediate() && card(address).load(Relaxed) == 0 && !is_fixed(new)) {
        // SAFETY: the caller's slot is at this address.
        unsafe { note_store(address) }
    }
}

/// The barrier's slow path.
///
/// # Safety
/// `address` must be that of a slot, or of one of the thread's special bindings.
#[cold]
pub(crate) unsafe extern "C" fn note_store(address: usize) {
    // SAFETY: the caller's promise.
    let old = unsafe { (*(address as *const super::value::Slot)).get() };
    let is_marking = MARKING.load(Relaxed);
    // A major cycle makes everything old, and what is outside the heap is a root.
    let matters = match is_marking {
        true => !old.is_immediate() && !is_fixed(old),
        false => HEAP_RANGE.get().is_some_and(|heap| heap.contains(&address)),
    };
    if !matters {
        return;
    }
    let mut notes = lock(&NOTES);
    if is_marking {
        notes.overwritten.push(old);
    } else if card(address).swap(1, Relaxed) == 0 {
        notes.cards.push(address & !(CARD_SIZE - 1));
    }
    if notes.is_long() {
        Vm::with_current(Vm::ask_for_collection);
    }
}

/// Keeps `value` through the next minor collection, which does not look at the global tables or into old
/// native objects. Call it for what one of those takes.
pub(crate) fn remember(value: Value) {
    lock(&NOTES).remembered.push(value);
}
