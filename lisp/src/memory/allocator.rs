//! Per-thread allocation: a pointer bump through zeroed holes. It never collects; it only asks for a
//! collection at the next safepoint.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::blocks::{BLOCK_SIZE, CELL_SIZES, CONS_CELLS, HEAP};
use super::{barrier, lock};
use crate::Vm;

/// The index into `CELL_SIZES` for an object of up to this many granules.
static SIZE_INDEX: [u8; 1025] = {
    let mut table = [0; 1025];
    let (mut granules, mut index) = (0, 1);
    while granules < table.len() {
        if granules * 16 > CELL_SIZES[index] {
            index += 1;
        }
        table[granules] = index as u8;
        granules += 1;
    }
    table
};

#[derive(Default)]
#[repr(C)]
pub(crate) struct Hole {
    pub next: Cell<usize>,
    pub end: Cell<usize>,
}

#[derive(Default)]
#[repr(C)]
pub(crate) struct Allocator {
    /// For each cell size, the hole being filled.
    pub current: [Hole; CELL_SIZES.len()],
    /// For each cell size, the other holes of the same block.
    waiting: RefCell<[Vec<Range<usize>>; CELL_SIZES.len()]>,
}

impl Allocator {
    /// Forgets its holes, which a collection has taken back.
    pub fn reset(&self) {
        for hole in &self.current {
            hole.next.set(0);
            hole.end.set(0);
        }
        self.waiting.borrow_mut().iter_mut().for_each(Vec::clear);
    }
}

impl Vm {
    #[inline(always)]
    pub(super) fn allocate_cons(&self) -> usize {
        self.allocate_cell(CONS_CELLS, 16)
    }

    /// Zeroed memory, aligned to 16, for an object with a header.
    #[inline(always)]
    pub(super) fn allocate(&self, size: usize) -> usize {
        match SIZE_INDEX.get(size.div_ceil(16)) {
            Some(&index) => self.allocate_cell(index as usize, CELL_SIZES[index as usize]),
            None => self.allocate_large(size),
        }
    }

    #[inline(always)]
    fn allocate_cell(&self, size_index: usize, size: usize) -> usize {
        let hole = &self.allocator.current[size_index];
        if hole.next.get() == hole.end.get() {
            self.find_hole(size_index);
        }
        hole.next.replace(hole.next.get() + size)
    }

    #[cold]
    #[inline(never)]
    fn find_hole(&self, size_index: usize) {
        let holes = &mut self.allocator.waiting.borrow_mut()[size_index];
        let hole = loop {
            match holes.pop() {
                Some(hole) => break hole,
                None => self.sweep_block(size_index, holes),
            }
        };
        self.allocator.current[size_index].next.set(hole.start);
        self.allocator.current[size_index].end.set(hole.end);
    }

    /// Takes a block, and zeroes and lists the gaps between its survivors.
    fn sweep_block(&self, size_index: usize, holes: &mut Vec<Range<usize>>) {
        let mut heap = lock(&HEAP);
        let taken = heap.take_cells(size_index);
        self.note_allocation(heap.wants_collection());
        drop(heap);
        let size = CELL_SIZES[size_index];
        let mut start = 0;
        for end in taken.survivors.offsets().chain([BLOCK_SIZE / size * size]) {
            if end > start {
                holes.push(taken.start + start..taken.start + end);
                barrier::exempt(taken.start + start..taken.start + end, true);
                if taken.dirty {
                    // SAFETY: the cells are dead, and this thread alone has the block.
                    unsafe { std::ptr::write_bytes((taken.start + start) as *mut u8, 0, end - start) };
                }
            }
            start = end + size;
        }
        holes.reverse();
    }

    #[cold]
    fn allocate_large(&self, size: usize) -> usize {
        let mut heap = lock(&HEAP);
        let taken = heap.take_large(size);
        self.note_allocation(heap.wants_collection());
        drop(heap);
        if taken.dirty {
            // SAFETY: the blocks were free, and this thread alone has them.
            unsafe { std::ptr::write_bytes(taken.start as *mut u8, 0, size) };
        }
        taken.start
    }
}
