//! Memory that stays at one address from call to call, for C that keeps a pointer to it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{PoisonError, RwLock};

use crate::convert;
use crate::scratch::{ALIGNMENT, Mapping};
use crate::{Out, Pointer, Type};

/// The end of each live block, by its start. It is how a pointer into one has a known length.
static BLOCKS: RwLock<BTreeMap<usize, usize>> = RwLock::new(BTreeMap::new());

/// Zeroed memory of some type. It ends just before pages that cannot be written, so an overrun harms nothing else.
pub struct Block {
    _mapping: Mapping,
    bytes: Range<usize>,
    element: Type,
}

impl Block {
    /// Room for one `ty`, or for `count` as [`Out::count`] describes, if that takes at most `limit` bytes.
    pub fn new(ty: &Type, count: Option<usize>, limit: usize) -> Result<Self, String> {
        let ty = ty.defined().mutable();
        let count = count.or(ty.is_char().then_some(1));
        let size = Out { index: 0, count }.size(&ty.clone().pointer())?;
        convert::check_size(size)?;
        if size > limit {
            return Err(format!(
                "{size} bytes is more than the {limit} that are left; free some memory first"
            ));
        }
        // The zeros after it end any text.
        let room = (size + 1).next_multiple_of(ty.alignment().max(ALIGNMENT));
        let mapping = Mapping::new(room)?;
        let bytes = mapping.end() - room..mapping.end() - room + size;
        BLOCKS.write().unwrap_or_else(PoisonError::into_inner).insert(bytes.start, bytes.end);
        // As in C, an array stands for a pointer to its first element.
        let element = if count.is_none() { ty.clone().decayed().pointee().cloned() } else { None };
        let element = element.filter(|_| ty.pointee().is_none()).unwrap_or(ty);
        Ok(Self { _mapping: mapping, bytes, element })
    }

    pub fn pointer(&self) -> Pointer {
        Pointer { address: self.bytes.start, to: Some(self.element.clone()) }
    }

    pub fn addresses(&self) -> Range<usize> {
        self.bytes.clone()
    }

    /// The bytes from `address` to the end of the block that it points into, if there is one.
    pub fn room_at(address: usize) -> Option<usize> {
        let blocks = BLOCKS.read().unwrap_or_else(PoisonError::into_inner);
        blocks.range(..=address).next_back()?.1.checked_sub(address)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        BLOCKS.write().unwrap_or_else(PoisonError::into_inner).remove(&self.bytes.start);
    }
}
