//! General vectors and integer vectors.

use super::elements::{element, index_from, set_element, word_from};
use crate::{Error, ErrorKind, Kind, Result, Value, Vm, builtin};

/// Returns a new vector of ELEMENTS.
///
///     (vector 'a (+ 1 2)) => #(a 3)
#[builtin("vector")]
fn vector(vm: &Vm, elements: &[Value]) -> Value {
    vm.vector(elements)
}

/// Returns a new vector of 64-bit INTEGERS.
///
///     (integer-vector 1 2) => #i(1 2)
#[builtin("integer-vector")]
fn integer_vector(vm: &Vm, integers: &[Value]) -> Result<Value> {
    Ok(vm.integer_vector(&integers.iter().map(|&integer| word_from(integer)).collect::<Result<Vec<_>>>()?))
}

/// Whether OBJECT is a vector of any kind, such as a string. An array is not one, even with one dimension.
///
///     (list (vectorp "a") (vectorp (make-array '(1)))) => (t nil)
#[builtin("vectorp")]
fn vectorp(object: Value) -> bool {
    object.vector_length().is_some()
}

/// Whether OBJECT is an integer vector.
///
///     (list (integer-vector-p #i(1)) (integer-vector-p #(1))) => (t nil)
#[builtin("integer-vector-p")]
fn integer_vector_p(object: Value) -> bool {
    object.kind() == Kind::Integers
}

/// Returns the number of elements of VECTOR, which may be of any kind.
///
///     (list (vector-length #(a b)) (string-length "abc")) => (2 3)
#[builtin(
    "vector-length",
    "string-length",
    "float-vector-length",
    "integer-vector-length",
    "bit-vector-length"
)]
fn vector_length(vector: Value) -> Result<usize> {
    vector.vector_length().ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, vector))
}

fn general(vector: Value) -> Result<Value> {
    match vector.kind() {
        Kind::Vector => Ok(vector),
        _ => Err(Error::expected(ErrorKind::VECTOR_EXPECTED, vector).because("aref takes the other kinds")),
    }
}

/// Returns the element at INDEX of VECTOR, which is a vector of any objects. It is a place for `setf`.
///
///     (svref #(a b) 1) => b
#[builtin("svref")]
fn svref(vm: &Vm, vector: Value, index: i64) -> Result<Value> {
    element(vm, general(vector)?, index_from(index))
}

/// Stores VALUE at INDEX of VECTOR, which is a vector of any objects, and returns VALUE.
///
///     (let ((v (vector 1 2))) (svset v 1 'b) v) => #(1 b)
#[builtin("svset")]
fn svset(vector: Value, index: i64, value: Value) -> Result<Value> {
    set_element(general(vector)?, index_from(index), value).map(|()| value)
}
