//! The checks on offsets and types that only a running program can be given.

use std::ops::Range;

use crate::code::{TypeId, Types};
use crate::error::{Trap, fault};
use crate::heap::{Heap, Object};

#[inline]
pub(super) fn element_offset(index: i64, length: usize, stride: usize) -> Result<usize, Trap> {
    if index as u64 >= length as u64 {
        fault!("index {index} is out of range for a vector of length {length}");
    }
    Ok(index as usize * stride)
}

/// The length of a weak vector, and the words in each element.
#[inline]
pub(super) fn measure(heap: &Heap, vector: u64) -> Result<(usize, usize), Trap> {
    let object = heap.follow(vector)?;
    let stride = heap.shapes[object.ty.index()].len();
    Ok((if stride == 1 { object.words.len() } else { object.words.len() / stride }, stride))
}

#[inline]
pub(super) fn words_at(offset: u64, count: u16, size: usize) -> Result<Range<usize>, Trap> {
    if offset.saturating_add(count.into()) > size as u64 {
        fault!("offset {} is out of range for a value of {size} words", offset as i64);
    }
    Ok(offset as usize..offset as usize + usize::from(count))
}

/// Words within one structure or one element of a vector, with their real types.
#[inline]
pub(super) fn words_in<'a>(
    heap: &'a Heap,
    object: &Object,
    offset: u64,
    count: u16,
) -> Result<(Range<usize>, &'a [TypeId]), Trap> {
    let range = words_at(offset, count, object.words.len())?;
    let shape = &heap.shapes[object.ty.index()];
    let within = range.start.checked_rem(shape.len()).unwrap_or(0);
    Ok((range, &shape[words_at(within as u64, count, shape.len())?]))
}

/// Checks that `words`, known to be of the types `from`, may be put where the types are `to`.
#[inline]
pub(super) fn check_transfer(
    heap: &Heap,
    types: &Types,
    to: &[TypeId],
    from: &[TypeId],
    words: &[u64],
) -> Result<(), Trap> {
    for ((&to, &from), &word) in to.iter().zip(from).zip(words) {
        if to != from {
            check_word(heap, types, to, from, word)?;
        }
    }
    Ok(())
}

fn check_word(heap: &Heap, types: &Types, to: TypeId, from: TypeId, word: u64) -> Result<(), Trap> {
    if !to.is_reference_word() || !from.is_reference_word() {
        Err(wrong_type(types, to, from))
    } else if types.includes(to, from) || heap.admits(types, to, word) {
        Ok(())
    } else {
        Err(wrong_type(types, to, heap.entry(word).ty))
    }
}

#[cold]
pub(super) fn wrong_type(types: &Types, expected: TypeId, actual: TypeId) -> Trap {
    Trap::new(format_args!("type error: expected {}, but found {}", types.show(expected), types.show(actual)))
}
