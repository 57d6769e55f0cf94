//! Mark bits, which lie beside the heap and not in it.

use super::blocks::BLOCK_SIZE;

const GRANULE: usize = 16;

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
    fn set(&mut self, offset: usize) -> bool {
        let (word, bit) = (&mut self.0[offset % BLOCK_SIZE / GRANULE / 64], 1 << (offset / GRANULE % 64));
        let was_clear = *word & bit == 0;
        *word |= bit;
        was_clear
    }

    /// The offsets of the set bits, ascending.
    pub fn offsets(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().enumerate().flat_map(|(index, mut word)| {
            std::iter::from_fn(move || {
                let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
                word &= word - 1;
                Some((index * 64 + bit) * GRANULE)
            })
        })
    }
}

/// The marks of a whole heap, addressed by offsets from its start.
#[derive(Default)]
pub(super) struct Marks {
    bitmaps: Vec<Bitmap>,
    counts: Vec<u16>,
}

impl Marks {
    pub const EMPTY: Marks = Marks { bitmaps: Vec::new(), counts: Vec::new() };

    pub fn clear(&mut self) {
        self.bitmaps.clear();
        self.counts.clear();
    }

    pub fn covered(&self) -> usize {
        self.counts.len()
    }

    pub fn cover(&mut self, blocks: usize) {
        self.bitmaps.resize(blocks, Bitmap::default());
        self.counts.resize(blocks, 0);
    }

    /// Sets a mark, and says whether it was clear. What lies beyond the covered blocks is never marked.
    #[inline(always)]
    pub fn set(&mut self, offset: usize) -> bool {
        let block = offset / BLOCK_SIZE;
        let was_clear = self.bitmaps.get_mut(block).is_some_and(|bitmap| bitmap.set(offset));
        if was_clear {
            self.counts[block] += 1;
        }
        was_clear
    }

    pub fn get(&self, offset: usize) -> bool {
        self.bitmaps.get(offset / BLOCK_SIZE).is_some_and(|bitmap| bitmap.get(offset))
    }

    pub fn of_block(&self, block: usize) -> Bitmap {
        self.bitmaps.get(block).copied().unwrap_or_default()
    }

    pub fn count(&self, block: usize) -> usize {
        self.counts.get(block).map_or(0, |&count| count.into())
    }

    /// Marks each of `cells` in a block that is not among `except`.
    pub fn add(&mut self, block: usize, cells: &Bitmap, except: &Bitmap) {
        let words = self.bitmaps[block].0.iter_mut().zip(cells.0.iter().zip(except.0));
        let counts = words.map(|(word, (cells, except))| {
            *word |= cells & !except;
            word.count_ones() as u16
        });
        self.counts[block] = counts.sum();
    }
}

impl Bitmap {
    /// Every cell of a block that is cut into cells of `size`.
    pub const fn of_cells(size: usize) -> Bitmap {
        let (mut words, mut offset) = ([0; BLOCK_SIZE / GRANULE / 64], 0);
        while offset + size <= BLOCK_SIZE {
            words[offset / GRANULE / 64] |= 1 << (offset / GRANULE % 64);
            offset += size;
        }
        Bitmap(words)
    }
}
