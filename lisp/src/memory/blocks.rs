//! The heap as a row of blocks, each free, cut into cells of one size, or part of one large object.
//!
//! Sweeping is lazy: a block's dead cells are zeroed when a thread takes it to allocate from.

use std::ops::Range;
use std::sync::Mutex;

use super::region::{self, Region};

pub(super) const BLOCK_SIZE: usize = 32 << 10;
const GRANULE: usize = 16;

/// Cell sizes. The first is for conses, which have no header and so need blocks of their own.
pub(super) const CELL_SIZES: [usize; 28] = [
    16, 16, 32, 48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 512, 640, 768, 1024, 1360, 1632,
    2048, 2720, 3264, 4096, 5456, 8192, 16384,
];
pub(super) const CONS_CELLS: usize = 0;

/// The least allocation between two collections.
const LEAST_BUDGET: usize = 4 << 20;

/// One bit for each granule of a block, set at the start of a cell.
#[derive(Clone, Copy, Default)]
pub(super) struct Bitmap([u64; BLOCK_SIZE / GRANULE / 64]);

impl Bitmap {
    #[inline(always)]
    pub fn get(&self, offset: usize) -> bool {
        self.0[offset % BLOCK_SIZE / GRANULE / 64] >> (offset / GRANULE % 64) & 1 != 0
    }

    /// Sets the bit, and says whether it was clear.
    #[inline(always)]
    pub fn set(&mut self, offset: usize) -> bool {
        let (word, bit) = (&mut self.0[offset % BLOCK_SIZE / GRANULE / 64], 1 << (offset / GRANULE % 64));
        let was_clear = *word & bit == 0;
        *word |= bit;
        was_clear
    }

    fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The offsets of the set bits, ascending.
    pub fn offsets(&self) -> impl Iterator<Item = usize> {
        self.0.into_iter().enumerate().flat_map(|(index, mut word)| {
            std::iter::from_fn(move || {
                let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
                word &= word - 1;
                Some((index * 64 + bit) * GRANULE)
            })
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    Free,
    /// Cells of the size with this index.
    Cells(usize),
    /// The first of this many blocks that hold one object.
    Large(usize),
    /// A later block of the large object that starts in this block.
    Inside(usize),
}

pub(super) struct Block {
    pub usage: Use,
    /// Whether a thread took it since the last collection, so that every cell is zero or an object.
    pub swept: bool,
    /// Whether it may hold anything but zeros.
    dirty: bool,
    /// The cells that the last collection found alive.
    pub survivors: Bitmap,
}

pub(super) struct Heap {
    region: Option<Region>,
    pub base: usize,
    pub blocks: Vec<Block>,
    /// Runs of free blocks, the lowest last.
    free: Vec<Range<usize>>,
    /// For each cell size, the blocks with room.
    recyclable: [Vec<usize>; CELL_SIZES.len()],
    /// The addresses of the objects that need dropping.
    pub natives: Vec<usize>,
    pub limit: usize,
    pub live: usize,
    pub allocated: usize,
    budget: usize,
}

pub(super) static HEAP: Mutex<Heap> = Mutex::new(Heap {
    region: None,
    base: 0,
    blocks: Vec::new(),
    free: Vec::new(),
    recyclable: [const { Vec::new() }; CELL_SIZES.len()],
    natives: Vec::new(),
    limit: 0,
    live: 0,
    allocated: 0,
    budget: LEAST_BUDGET,
});

/// Memory that a thread may allocate from, once it has zeroed what is not in use.
pub(super) struct Taken {
    pub start: usize,
    pub survivors: Bitmap,
    pub dirty: bool,
}

impl Heap {
    /// Reserves far more than `limit`, which is enforced only at safepoints.
    pub fn reserve_address_space(&mut self, limit: usize) -> std::io::Result<()> {
        let wanted = limit.saturating_mul(4).clamp(64 << 30, 1 << 44).min(region::address_space_share(2));
        let region = Region::map(wanted, 16 << 20)?;
        self.base = region.start.next_multiple_of(2 * BLOCK_SIZE);
        self.limit = limit.min(region.size / 3);
        self.region = Some(region);
        Ok(())
    }

    pub fn wants_collection(&self) -> bool {
        self.allocated >= self.budget
    }

    pub fn address_of(&self, block: usize) -> usize {
        self.base + block * BLOCK_SIZE
    }

    pub fn take_cells(&mut self, size_index: usize) -> Taken {
        let index = self.recyclable[size_index].pop().unwrap_or_else(|| self.take_free(1));
        let start = self.address_of(index);
        let block = &mut self.blocks[index];
        self.allocated += BLOCK_SIZE - block.survivors.count() * CELL_SIZES[size_index];
        block.usage = Use::Cells(size_index);
        block.swept = true;
        Taken { start, survivors: block.survivors, dirty: std::mem::replace(&mut block.dirty, true) }
    }

    pub fn take_large(&mut self, size: usize) -> Taken {
        let count = size.div_ceil(BLOCK_SIZE);
        let first = self.take_free(count);
        let mut dirty = false;
        for block in &mut self.blocks[first..first + count] {
            block.usage = Use::Inside(first);
            dirty |= std::mem::replace(&mut block.dirty, true);
        }
        self.blocks[first].usage = Use::Large(count);
        self.allocated += count * BLOCK_SIZE;
        Taken { start: self.address_of(first), survivors: Bitmap::default(), dirty }
    }

    fn take_free(&mut self, count: usize) -> usize {
        if let Some(position) = self.free.iter().rposition(|run| run.len() >= count) {
            let first = self.free[position].start;
            self.free[position].start += count;
            if self.free[position].is_empty() {
                self.free.remove(position);
            }
            return first;
        }
        let first = self.blocks.len();
        if self.address_of(first + count) > self.region.as_ref().map_or(0, Region::end) {
            eprintln!("out of address space for the Lisp heap; raise `ulimit -v`, or lower the heap limit");
            std::process::exit(1);
        }
        let unused = || Block { usage: Use::Free, swept: false, dirty: false, survivors: Bitmap::default() };
        self.blocks.resize_with(first + count, unused);
        first
    }

    /// Sorts the blocks by what `marks` says is alive in them.
    pub fn reclaim(&mut self, marks: &[Bitmap]) {
        self.recyclable.iter_mut().for_each(Vec::clear);
        self.live = 0;
        for (index, block) in self.blocks.iter_mut().enumerate().rev() {
            block.survivors = marks[index];
            block.swept = false;
            let live = match block.usage {
                Use::Free => 0,
                Use::Cells(size_index) => marks[index].count() * CELL_SIZES[size_index],
                Use::Large(_) => usize::from(marks[index].get(0)) * BLOCK_SIZE,
                Use::Inside(first) => usize::from(marks[first].get(0)) * BLOCK_SIZE,
            };
            match block.usage {
                _ if live == 0 => block.usage = Use::Free,
                Use::Cells(size_index) if live <= BLOCK_SIZE * 7 / 8 - CELL_SIZES[size_index] / 2 => {
                    self.recyclable[size_index].push(index);
                }
                _ => {}
            }
            self.live += live;
        }
        self.allocated = 0;
        let room = self.limit.saturating_sub(self.live).max(self.limit / 16);
        self.budget = self.live.max(LEAST_BUDGET).min(room);
        self.list_free_blocks();
    }

    /// Joins free blocks into runs, and gives back to the kernel those that the next cycles will not need.
    fn list_free_blocks(&mut self) {
        self.free.clear();
        let mut kept = 0;
        let mut surplus: Vec<Range<usize>> = Vec::new();
        let extend = |runs: &mut Vec<Range<usize>>, index: usize| match runs.last_mut() {
            Some(run) if run.end == index => run.end += 1,
            _ => runs.push(index..index + 1),
        };
        for (index, block) in self.blocks.iter().enumerate().filter(|(_, block)| block.usage == Use::Free) {
            extend(&mut self.free, index);
            kept += BLOCK_SIZE;
            if block.dirty && kept > 4 * self.budget {
                extend(&mut surplus, index);
            }
        }
        self.free.reverse();
        for run in surplus {
            // SAFETY: the blocks are free, and in the heap's region.
            if unsafe { region::release(self.address_of(run.start), run.len() * BLOCK_SIZE) } {
                self.blocks[run].iter_mut().for_each(|block| block.dirty = false);
            }
        }
    }
}
