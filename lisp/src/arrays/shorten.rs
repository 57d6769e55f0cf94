//! Cutting a vector short in place, as `delete` does in EusLisp.
#![allow(unsafe_code)]

use super::array::Array;
use super::elements::set_element;
use crate::memory::object::Header;
use crate::{Kind, NIL, Value};

/// Cuts a vector, or an array with a fill pointer, down to `length` elements. Says whether it could.
pub(crate) fn shorten(vector: Value, length: usize) -> bool {
    if let Some(array) = Array::of(vector) {
        return array.fill_pointer().inspect(|_| array.set_fill_pointer(length)).is_ok();
    }
    let (Some(object), Some(old_length)) = (vector.as_object(), vector.vector_length()) else { return false };
    let header = object.header();
    if header.kind() == Kind::Foreign || length > old_length {
        return false;
    }
    // The collector will not see the rest, so it must hold no pointers. C expects a zero after a string.
    let blank = if header.kind() == Kind::Vector { NIL } else { Value::fixnum(0) };
    if (length..old_length).any(|index| set_element(vector, index, blank).is_err()) {
        return false;
    }
    // SAFETY: the kind is the same, and the length is no more than the cell was made for.
    unsafe { object.set_header(Header::new(header.kind(), header.class(), length)) };
    true
}
