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
    let Some(object) = vector.as_object().filter(|_| vector.vector_length().is_some()) else { return false };
    let header = object.header();
    if header.kind() == Kind::Foreign || length > header.length() {
        return false;
    }
    // The collector will not see the rest, so it must hold no pointers. C expects a zero after a string.
    let blank = if header.kind() == Kind::Vector { NIL } else { Value::fixnum(0) };
    (length..header.length()).all(|index| set_element(vector, index, blank).is_ok())
        // SAFETY: the kind is the same, and the length is no more than it was.
        && unsafe { object.replace_header(header, Header::new(header.kind(), header.class(), length)) }
}
