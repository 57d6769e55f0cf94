//! The heap as a row of blocks, each free, cut into cells of one size, or part of one large object.
//!
//! Sweeping is lazy: a block's dead cells are zeroed when a thread takes it to allocate from.

use std::ops::Range;
use std::sync::Mutex;

use super::barrier;
use super::marks::{Bitmap, Marks};
use super::region::{self, Region};

pub(super) const BLOCK_SIZE: usize = 32 << 10;

/// Cell sizes. The first is for conses, which have no header and so need blocks of their own.
pub(super) const CELL_SIZES: [usize; 28] = [
    16, 16, 32, 48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 512, 640, 768, 1024, 1360, 1632,
    2048, 2720, 3264, 4096, 5456, 8192, 16384,
];
pub(super) const CONS_CELLS: usize = 0;

/// The least growth of the old objects between two major cycles.
const LEAST_GROWTH: usize = 3 << 20;
/// A major cycle comes sooner once this many times what it would mark has been allocated, since it then
/// costs little beside that work.
const CHEAP_CYCLE: usize = 2;
/// The allocation for each thread between two minor collections. It shrinks when much survives.
const NURSERY: Range<usize> = (512 << 10)..(1536 << 10);
/// The allocation between two slices of marking.
const SLICE_BUDGET: usize = 64 << 10;
/// The most blocks that one collection gives back to the kernel, since that lengthens its pause.
const MOST_RELEASED: usize = 16;
/// The most blocks whose marks one minor collection clears for the next major cycle.
const MOST_PREPARED: usize = 512;
/// About what the library takes. It is all alive, so the first collection waits until it is loaded.
const LIBRARY: usize = 1280 << 10;

static CELL_PATTERNS: [Bitmap; CELL_SIZES.len()] = {
    let (mut patterns, mut index) = ([Bitmap::of_cells(BLOCK_SIZE); CELL_SIZES.len()], 0);
    while index < patterns.len() {
        patterns[index] = Bitmap::of_cells(CELL_SIZES[index]);
        index += 1;
    }
    patterns
};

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
}

pub(super) struct Heap {
    region: Option<Region>,
    pub base: usize,
    pub blocks: Vec<Block>,
    /// The cells that the last collection found alive.
    pub survivors: Marks,
    /// The next cycle's marks, all clear.
    spare: Marks,
    /// The blocks that threads have taken since the last collection, which hold all young objects.
    taken: Vec<usize>,
    /// While a major cycle is under way, how many of those were taken before it.
    taken_before_cycle: Option<usize>,
    /// Runs of free blocks, the lowest last.
    free: Vec<Range<usize>>,
    /// For each cell size, the blocks with room.
    recyclable: [Vec<usize>; CELL_SIZES.len()],
    /// The addresses of the objects that need dropping.
    pub natives: Vec<usize>,
    pub young_natives: Vec<usize>,
    pub limit: usize,
    /// The bytes of old objects.
    pub live: usize,
    /// What `live` may grow to before the next major cycle.
    major_at: usize,
    /// The bytes that the last major cycle found alive.
    pub reached: usize,
    /// The bytes allocated between that cycle and the last collection.
    turnover: usize,
    nursery: usize,
    pub allocated: usize,
    /// The allocation at which the collector next has work to do.
    budget: usize,
    /// How far that has been put off while another thread was marking.
    postponed: usize,
}

pub(super) static HEAP: Mutex<Heap> = Mutex::new(Heap {
    region: None,
    base: 0,
    blocks: Vec::new(),
    survivors: Marks::EMPTY,
    spare: Marks::EMPTY,
    taken: Vec::new(),
    taken_before_cycle: None,
    free: Vec::new(),
    recyclable: [const { Vec::new() }; CELL_SIZES.len()],
    natives: Vec::new(),
    young_natives: Vec::new(),
    limit: 0,
    live: 0,
    allocated: 0,
    major_at: LEAST_GROWTH,
    reached: 0,
    turnover: 0,
    nursery: NURSERY.end,
    budget: LIBRARY + NURSERY.end,
    postponed: 0,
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
        region.populate(LIBRARY);
        self.base = region.start.next_multiple_of(2 * BLOCK_SIZE);
        self.limit = limit.min(region.size / 3);
        let range = region.start..region.end();
        self.region = Some(region);
        barrier::initialize(range)
    }

    pub fn wants_collection(&self) -> bool {
        self.allocated >= self.budget
    }

    pub fn wants_major_cycle(&self) -> bool {
        let is_worthwhile = self.live >= self.reached + (self.reached / 10).max(LEAST_GROWTH / 3);
        self.live >= self.major_at || is_worthwhile && self.turnover >= CHEAP_CYCLE * self.live
    }

    pub fn address_of(&self, block: usize) -> usize {
        self.base + block * BLOCK_SIZE
    }

    pub fn take_cells(&mut self, size_index: usize) -> Taken {
        let index = self.recyclable[size_index].pop().unwrap_or_else(|| self.take_free(1));
        let start = self.address_of(index);
        self.taken.push(index);
        let (block, survivors) = (&mut self.blocks[index], self.survivors.of_block(index));
        self.allocated += BLOCK_SIZE - self.survivors.count(index) * CELL_SIZES[size_index];
        block.usage = Use::Cells(size_index);
        block.swept = true;
        Taken { start, survivors, dirty: std::mem::replace(&mut block.dirty, true) }
    }

    pub fn take_large(&mut self, size: usize) -> Taken {
        let count = size.div_ceil(BLOCK_SIZE);
        let first = self.take_free(count);
        self.taken.push(first);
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
        let unused = || Block { usage: Use::Free, swept: false, dirty: false };
        self.blocks.resize_with(first + count, unused);
        first
    }

    pub fn start_cycle(&mut self) -> Marks {
        self.taken_before_cycle = Some(self.taken.len());
        (self.budget, self.postponed) = (self.allocated, 0);
        let mut marks = std::mem::take(&mut self.spare);
        marks.cover(self.blocks.len());
        marks
    }

    pub fn note_slice(&mut self) {
        if self.taken_before_cycle.is_some() {
            self.budget = (self.budget + SLICE_BUDGET).min(self.allocated + SLICE_BUDGET);
        }
    }

    pub fn postpone_slice(&mut self) {
        self.postponed += SLICE_BUDGET;
        self.note_slice();
    }

    pub fn is_far_behind(&self) -> bool {
        self.postponed > self.live.max(LEAST_GROWTH) / 2
    }

    pub fn survived(&self, address: usize) -> bool {
        self.survivors.get(address.wrapping_sub(self.base))
    }

    /// The bytes of a block that are marked.
    fn marked_bytes(&self, marks: &Marks, index: usize) -> usize {
        match self.blocks[index].usage {
            Use::Free => 0,
            Use::Cells(size_index) => marks.count(index) * CELL_SIZES[size_index],
            Use::Large(_) => marks.count(index) * BLOCK_SIZE,
            Use::Inside(first) => marks.count(first) * BLOCK_SIZE,
        }
    }

    /// Ends a minor collection. `old_bytes` is what [`Heap::old_bytes_among_young`] gave before it.
    pub fn end_minor(&mut self, marks: Marks, old_bytes: usize) {
        self.live = self.live
            + self.young_blocks().map(|index| self.marked_bytes(&marks, index)).sum::<usize>()
            - old_bytes;
        for index in self.young_blocks().rev().collect::<Vec<_>>() {
            self.sort_block(&marks, index);
        }
        self.free.sort_by_key(|run| std::cmp::Reverse(run.start));
        self.free.dedup_by(|lower, higher| {
            (lower.end == higher.start).then(|| higher.start = lower.start).is_some()
        });
        self.spare.cover(self.blocks.len().min(self.spare.covered() + MOST_PREPARED));
        self.turnover += self.allocated;
        self.end_collection(marks);
    }

    /// The bytes of the old objects that share blocks with young ones.
    pub fn old_bytes_among_young(&self) -> usize {
        self.young_blocks().map(|index| self.marked_bytes(&self.survivors, index)).sum()
    }

    fn young_blocks(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.taken.iter().flat_map(|&index| {
            index..index + if let Use::Large(count) = self.blocks[index].usage { count } else { 1 }
        })
    }

    /// Ends a major cycle. It keeps what `marks` has, and what was allocated meanwhile.
    pub fn end_cycle(&mut self, mut marks: Marks) {
        marks.cover(self.blocks.len());
        let reached: usize = (0..self.blocks.len()).map(|index| self.marked_bytes(&marks, index)).sum();
        for &index in &self.taken[self.taken_before_cycle.take().unwrap_or(0)..] {
            match self.blocks[index].usage {
                Use::Cells(size_index) => {
                    marks.add(index, &CELL_PATTERNS[size_index], &self.survivors.of_block(index))
                }
                _ => marks.add(index, &Bitmap::of_cells(BLOCK_SIZE), &Bitmap::default()),
            }
        }
        self.recyclable.iter_mut().for_each(Vec::clear);
        self.free.clear();
        self.live = (0..self.blocks.len()).rev().map(|index| self.sort_block(&marks, index)).sum();
        (self.reached, self.turnover) = (reached, 0);
        let room = self.limit.saturating_sub(reached).max(self.limit / 16);
        self.major_at = reached + (reached / 2).max(LEAST_GROWTH).min(room);
        self.spare = std::mem::take(&mut self.survivors);
        self.spare.clear();
        self.end_collection(marks);
    }

    /// Lists a block as free or as having room, and gives the bytes that are in use.
    fn sort_block(&mut self, marks: &Marks, index: usize) -> usize {
        let (used, block) = (self.marked_bytes(marks, index), &mut self.blocks[index]);
        match (block.usage, self.free.last_mut()) {
            (_, Some(run)) if used == 0 && run.start == index + 1 => run.start = index,
            _ if used == 0 => self.free.push(index..index + 1),
            (Use::Cells(size), _) if used + CELL_SIZES[size] / 2 <= BLOCK_SIZE * 3 / 4 => {
                self.recyclable[size].push(index)
            }
            _ => {}
        }
        block.usage = if used == 0 { Use::Free } else { block.usage };
        block.swept = false;
        used
    }

    fn end_collection(&mut self, marks: Marks) {
        for index in self.taken.drain(..) {
            let start = self.base + index * BLOCK_SIZE;
            barrier::exempt(start..start + BLOCK_SIZE, false);
        }
        self.survivors = marks;
        self.allocated = 0;
        self.budget = self.nursery;
    }

    /// Sizes the nursery by the bytes that survived the last minor collection, and by the threads that filled it.
    pub fn adapt_nursery(&mut self, promoted: usize, threads: usize, stack_bytes: usize) {
        // Stopping several threads costs far more than stopping one, so it is done less often.
        let most = NURSERY.end * if threads > 1 { 6 * threads } else { 1 };
        self.nursery =
            if promoted < NURSERY.start / 4 { self.nursery + self.nursery / 4 } else { self.nursery / 2 }
                .clamp(NURSERY.start, most);
        // Every collection reads the stacks whole, so a deep recursion must make it rare.
        self.budget = self.nursery.max(4 * stack_bytes).min(self.limit / 4);
        // A cycle that starts now has the empty nursery for what is allocated while it marks.
        if self.wants_major_cycle() {
            self.budget = SLICE_BUDGET;
        }
    }

    /// Gives back to the kernel some of the free blocks that the next cycles will not need.
    pub fn release_surplus(&mut self) {
        let free = self.free.iter().rev().flat_map(Range::clone);
        let surplus = free
            .skip((self.nursery + self.major_at.saturating_sub(self.live)) / BLOCK_SIZE)
            .filter(|&index| self.blocks[index].dirty);
        let surplus: Vec<_> = surplus.take(MOST_RELEASED).collect();
        for run in surplus.chunk_by(|lower, higher| lower + 1 == *higher) {
            // SAFETY: the blocks are free, and in the heap's region.
            if unsafe { region::release(self.address_of(run[0]), run.len() * BLOCK_SIZE) } {
                run.iter().for_each(|&index| self.blocks[index].dirty = false);
            }
        }
    }
}
