//! Bit vectors, and logic on them a word at a time.

use std::cell::Cell;

use super::elements::{element, index_from, set_element};
use crate::{Class, Error, ErrorKind, FromLisp, Result, Value, Vm, builtin};

const BIT_VECTOR_EXPECTED: ErrorKind = ErrorKind { code: 73, summary: "not a bit vector" };

#[derive(Clone, Copy)]
struct Bits {
    value: Value,
    words: &'static [Cell<u64>],
}

impl FromLisp for Bits {
    fn from_lisp(value: Value) -> Result<Bits> {
        let words = value.as_bit_words().ok_or_else(|| Error::expected(BIT_VECTOR_EXPECTED, value))?;
        Ok(Bits { value, words })
    }
}

/// Whether OBJECT is a bit vector.
///
///     (list (bit-vector-p #*10) (bit-vector-p #(1 0))) => (t nil)
#[builtin("bit-vector-p")]
fn bit_vector_p(object: Value) -> bool {
    object.as_bit_words().is_some()
}

/// Returns the bit of BITS at INDEX. It is a place for `setf`.
///
///     (bit #*010 1) => 1
#[builtin("bit", "sbit")]
fn bit(vm: &Vm, bits: Bits, index: i64) -> Result<Value> {
    element(vm, bits.value, index_from(index))
}

/// Stores the lowest bit of VALUE in BITS at INDEX, and returns that bit.
///
///     (let ((b (copy-seq #*00))) (setbit b 1 1) b) => #*01
#[builtin("setbit")]
fn setbit(bits: Bits, index: i64, value: i64) -> Result<Value> {
    let bit = Value::fixnum(value & 1);
    set_element(bits.value, index_from(index), bit).map(|()| bit)
}

fn combine(vm: &Vm, a: Bits, b: Bits, result: Option<Bits>, operation: fn(u64, u64) -> u64) -> Result<Value> {
    let length = a.value.vector_length().unwrap_or(0);
    let result = result.map_or_else(|| vm.make_vector(Class::BIT_VECTOR, length)?.to(), Ok)?;
    if [b, result].iter().any(|bits| bits.value.vector_length() != Some(length)) {
        return Err(Error::new(ErrorKind::ARRAY_INDEX).because("the bit vectors differ in length"));
    }
    for (word, (a, b)) in result.words.iter().zip(a.words.iter().zip(b.words)) {
        word.set(operation(a.get(), b.get()));
    }
    if let (Some(last), used @ 1..) = (result.words.last(), length % 64) {
        last.set(last.get() & ((1 << used) - 1));
    }
    Ok(result.value)
}

/// Returns RESULT, or a new bit vector, with a 1 where both BITS1 and BITS2 have a 1.
///
///     (bit-and #*1100 #*1010) => #*1000
#[builtin("bit-and")]
fn bit_and(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| a & b)
}

/// Returns RESULT, or a new bit vector, with a 1 where BITS1 or BITS2 has a 1.
///
///     (bit-ior #*1100 #*1010) => #*1110
#[builtin("bit-ior")]
fn bit_ior(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| a | b)
}

/// Returns RESULT, or a new bit vector, with a 1 where BITS1 and BITS2 differ.
///
///     (bit-xor #*1100 #*1010) => #*0110
#[builtin("bit-xor")]
fn bit_xor(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| a ^ b)
}

/// Returns RESULT, or a new bit vector, with a 1 where BITS1 and BITS2 agree.
///
///     (bit-eqv #*1100 #*1010) => #*1001
#[builtin("bit-eqv")]
fn bit_eqv(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| !(a ^ b))
}

/// Returns RESULT, or a new bit vector, with a 1 where BITS1 or BITS2 has a 0.
///
///     (bit-nand #*1100 #*1010) => #*0111
#[builtin("bit-nand")]
fn bit_nand(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| !(a & b))
}

/// Returns RESULT, or a new bit vector, with a 1 where both BITS1 and BITS2 have a 0.
///
///     (bit-nor #*1100 #*1010) => #*0001
#[builtin("bit-nor")]
fn bit_nor(vm: &Vm, bits1: Bits, bits2: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits1, bits2, result, |a, b| !(a | b))
}

/// Returns RESULT, or a new bit vector, with a 1 where BITS has a 0.
///
///     (bit-not #*1100) => #*0011
#[builtin("bit-not")]
fn bit_not(vm: &Vm, bits: Bits, result: Option<Bits>) -> Result<Value> {
    combine(vm, bits, bits, result, |a, _| !a)
}
