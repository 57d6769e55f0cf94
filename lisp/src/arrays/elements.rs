//! Reading and storing one element of any kind of vector, with its bounds and type checked.

use crate::{Error, ErrorKind, Kind, Result, Value, Vm};

/// An index from Lisp. A negative one becomes one that is out of every range.
#[inline(always)]
pub(crate) fn index_from(index: i64) -> usize {
    usize::try_from(index).unwrap_or(usize::MAX)
}

#[cold]
pub(crate) fn out_of_range(index: usize, length: usize) -> Error {
    Error::new(ErrorKind::ARRAY_INDEX).because(match index {
        usize::MAX => "the index is negative".into(),
        _ => format!("the index is {index}, and must be below {length}"),
    })
}

#[cold]
fn no_element(vector: Value, index: usize) -> Error {
    match vector.vector_length() {
        Some(length) => out_of_range(index, length),
        None => Error::expected(ErrorKind::VECTOR_EXPECTED, vector),
    }
}

#[inline]
pub(crate) fn element(vm: &Vm, vector: Value, index: usize) -> Result<Value> {
    let read = || match vector.kind() {
        Kind::Vector => Some(vector.as_vector()?.get(index)?.get()),
        Kind::Floats => Some(Value::float(vector.as_floats()?.get(index)?.get())),
        Kind::Integers => Some(vm.integer(vector.as_integers()?.get(index)?.get())),
        Kind::Bits if index < vector.vector_length()? => {
            Some(Value::fixnum((vector.as_bit_words()?.get(index / 64)?.get() >> (index % 64) & 1) as i64))
        }
        _ => Some(Value::fixnum(
            (*vector.as_string()?.bytes_in(index..index.saturating_add(1)).first()?).into(),
        )),
    };
    read().ok_or_else(|| no_element(vector, index))
}

/// The low 64 bits of an integer, so that an unsigned word from C can be stored too.
#[inline]
pub(crate) fn word_from(value: Value) -> Result<i64> {
    value.to::<i64>().or_else(|error| value.to::<u64>().map(|word| word as i64).map_err(|_| error))
}

/// Stores `value`, converted: a float is rounded for an integer vector, and strings and bit vectors keep the
/// low bits.
#[inline]
pub(crate) fn set_element(vector: Value, index: usize, value: Value) -> Result<()> {
    let missing = || no_element(vector, index);
    if let Some(slots) = vector.as_vector() {
        slots.get(index).ok_or_else(missing)?.set(value);
    } else if let Some(floats) = vector.as_floats() {
        floats.get(index).ok_or_else(missing)?.set(value.to()?);
    } else if let Some(string) = vector.as_string() {
        string
            .cells_in(index..index.saturating_add(1))?
            .first()
            .ok_or_else(missing)?
            .set(word_from(value)? as u8);
    } else if let Some(integers) = vector.as_integers() {
        let cell = integers.get(index).ok_or_else(missing)?;
        cell.set(value.as_float().map_or_else(|| word_from(value), |number| Ok(number.round() as i64))?);
    } else {
        let words = vector.as_bit_words().filter(|_| Some(index) < vector.vector_length());
        let word = words.and_then(|words| words.get(index / 64)).ok_or_else(missing)?;
        let (bit, shift) = (word_from(value)? as u64 & 1, index % 64);
        word.set(word.get() & !(1 << shift) | bit << shift);
    }
    Ok(())
}
