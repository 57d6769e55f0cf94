//! From bytes to values.
//!
//! Invariant: a pointer that shares its bytes with numbers in a union is never read. It may be no pointer at
//! all, and whoever can write those numbers could make up any address.

use super::{as_float, elements, from_word, pointee_for, read_bits};
use crate::scratch::Buffer;
use crate::{Field, Kind, Type, Value};

impl Type {
    /// The value of this type at the start of `bytes`, if it has a size and they hold that much.
    pub fn read(&self, bytes: &[u8]) -> Option<Value> {
        Some(decode(self, bytes.get(..self.size()?)?))
    }
}

/// Reads a value of type `ty` from `bytes`, which has its size and the elements of any flexible array.
pub(crate) fn decode(ty: &Type, bytes: &[u8]) -> Value {
    decode_shared(ty, bytes, Some(0)).unwrap_or_default()
}

/// As [`decode`], where a union shares the first `shared` bytes with numbers. With `None`, every pointer is read.
/// What cannot be converted gives `None`, and is left out of its struct.
pub(crate) fn decode_shared(ty: &Type, bytes: &[u8], shared: Option<usize>) -> Option<Value> {
    let from = |offset: usize| shared.map(|shared| shared.saturating_sub(offset));
    Some(match ty.kind() {
        Kind::Struct(layout) => {
            let member = |field: &Field| {
                if let Some(size) = field.ty.plain_number_size() {
                    return Some((
                        field.name.clone(),
                        number(&field.ty, bytes.get(field.offset..)?.get(..size)?),
                    ));
                }
                let span = match field.ty.is_flexible() {
                    // Only bytes beyond the struct's own show that the array's length is known.
                    true if bytes.len() > layout.size && layout.flexible_member()?.0.name == field.name => {
                        field.offset..bytes.len()
                    }
                    true => return None,
                    false => field.span(),
                };
                let shared = from(field.offset).map(|outer| outer.max(field.ty.details().shared_bytes));
                Some((field.name.clone(), decode_shared(&field.ty, bytes.get(span)?, shared)?))
            };
            let mut members = Vec::with_capacity(layout.fields.len());
            members.extend(layout.fields.iter().filter_map(member));
            Value::Struct(members)
        }
        Kind::Array { of, .. } if of.is_char() => Value::Bytes(until_nul(bytes).to_vec()),
        Kind::Array { of, .. } if of.element().is_char() => Value::List(each(of, bytes).collect()),
        Kind::Array { of, .. } if of.element().is_integer() || of.element().is_float() => {
            decode_elements(of, bytes)
        }
        Kind::Array { of, .. } => {
            let size = of.size()?.max(1);
            let items = bytes.chunks_exact(size).enumerate();
            let items = items.map(|(index, bytes)| decode_shared(of, bytes, from(index * size)));
            Value::List(items.collect::<Option<_>>()?)
        }
        Kind::Opaque { .. } | Kind::Void | Kind::Function(_) => return None,
        Kind::Pointer { .. } if shared > Some(0) => return None,
        _ if let Some(bits) = ty.bit_field() => read_bits(ty, bits, bytes),
        _ => number(ty, bytes),
    })
}

#[inline]
fn number(ty: &Type, bytes: &[u8]) -> Value {
    let word = match *bytes {
        [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        _ => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    from_word(ty, word)
}

/// Reads a row whose length a caller chose. One of `char` or `void` is a string with all of its bytes.
pub(crate) fn decode_row(of: &Type, bytes: &[u8]) -> Value {
    match of.kind() {
        Kind::Void => Value::Bytes(bytes.to_vec()),
        _ if of.is_char() => Value::Bytes(bytes.to_vec()),
        _ => decode(&of.clone().array(0), bytes),
    }
}

pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or(bytes)
}

fn each(element: &Type, bytes: &[u8]) -> impl Iterator<Item = Value> {
    bytes.chunks_exact(element.size().unwrap_or(1).max(1)).map(|bytes| decode(element, bytes))
}

fn read_all<Number, const SIZE: usize>(bytes: &[u8], read: impl Fn([u8; SIZE]) -> Number) -> Vec<Number> {
    bytes.as_chunks().0.iter().map(|number| read(*number)).collect()
}

pub(crate) fn decode_floats(element: &Type, bytes: &[u8]) -> Value {
    Value::Floats(match element.kind() {
        Kind::Double => read_all(bytes, f64::from_le_bytes),
        Kind::Float => read_all(bytes, |number| f32::from_le_bytes(number).into()),
        _ => each(element, bytes).filter_map(|number| as_float(&number)).collect(),
    })
}

/// Reads a row of `of`: a vector if it holds numbers, and a list if not, or if one is beyond `i64`.
pub(crate) fn decode_elements(of: &Type, bytes: &[u8]) -> Value {
    let element = of.element();
    match element.kind() {
        _ if element.is_float() => return decode_floats(element, bytes),
        Kind::Int { size: 8, signed: true } => return Value::Ints(read_all(bytes, i64::from_le_bytes)),
        Kind::Int { size: 4, signed: true } => {
            return Value::Ints(read_all(bytes, |number| i32::from_le_bytes(number).into()));
        }
        _ => {}
    }
    let as_int = |value| if let Value::Int(number) = value { Some(number) } else { None };
    let ints = element.is_integer().then(|| each(element, bytes).map(as_int).collect::<Option<_>>());
    ints.flatten().map_or_else(|| Value::List(each(of, bytes).collect()), Value::Ints)
}

/// Updates `value`, which was copied to `buffer` for a pointer to `to`, with what C left there.
pub(crate) fn write_back(to: &Type, buffer: &Buffer, value: &mut Value) {
    let to = &pointee_for(to, value);
    let Some((element, count)) = elements(to, value) else { return };
    let bytes = &buffer.bytes()[..count * element.size().unwrap_or(0)];
    let mut new = match value {
        Value::Bytes(text) => return text.copy_from_slice(bytes),
        Value::Struct(_) if matches!(element.kind(), Kind::Struct(it) if it.flexible_member().is_some()) => {
            decode(element, buffer.bytes())
        }
        Value::Struct(_) => decode(element, bytes),
        Value::List(_) => Value::List(each(element, bytes).collect()),
        _ => decode_elements(element, bytes),
    };
    keep_precision(element, value, &mut new);
    *value = new;
}

/// A number that only went through C's `float` and back was not written, and keeps its precision.
fn keep_precision(ty: &Type, old: &Value, new: &mut Value) {
    let keep = |old: f64, new: &mut f64| {
        *new = if f64::from(old as f32).to_bits() == new.to_bits() { old } else { *new };
    };
    match (ty.element().kind(), old, new) {
        (Kind::Float, Value::Floats(old), Value::Floats(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep(*old, new));
        }
        (Kind::Float, Value::Ints(old), Value::Floats(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep(*old as f64, new));
        }
        (Kind::Float, old, Value::Float(new)) => keep(as_float(old).unwrap_or(*new), new),
        (_, Value::List(old), Value::List(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep_precision(ty, old, new));
        }
        (Kind::Struct(layout), Value::Struct(old), Value::Struct(new)) => {
            for (name, old) in old {
                if let Some(field) = layout
                    .member(name)
                    .filter(|it| !it.ty.is_integer() && !matches!(it.ty.kind(), Kind::Double))
                    && let Some((_, new)) = new.iter_mut().find(|(name, _)| *name == field.name)
                {
                    keep_precision(&field.ty, old, new);
                }
            }
        }
        _ => {}
    }
}
