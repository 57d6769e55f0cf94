//! Checked conversion between values and the bytes of C types. Nothing here follows a pointer.

mod decode;
mod encode;
mod overlap;

pub(crate) use decode::{
    decode, decode_elements, decode_floats, decode_row, decode_shared, until_nul, write_back,
};
pub(crate) use encode::Encoder;

use crate::names::position;
use crate::{BitField, Kind, MAX_VALUE_BYTES, Pointer, Type, Value};

/// Why a value does not fit.
pub(crate) type Misfit = String;

pub(crate) fn check_size(len: usize) -> Result<(), Misfit> {
    if len > MAX_VALUE_BYTES {
        return Err(format!("{len} bytes is more than the limit of {MAX_VALUE_BYTES}"));
    }
    Ok(())
}

pub(crate) fn size_of(ty: &Type) -> Result<usize, Misfit> {
    ty.size().ok_or_else(|| format!("{ty} cannot be converted: it is {}", ty.why_unsized()))
}

#[cold]
fn mismatch(ty: &Type, value: &Value) -> Misfit {
    format!("expected {ty}, got {}", value.describe())
}

/// A number or a pointer as a machine word, extended to 64 bits by its sign.
pub(crate) fn to_word(ty: &Type, value: &Value) -> Result<u64, Misfit> {
    let integer = match *value {
        Value::Int(number) => Some(i128::from(number)),
        Value::UInt(number) => Some(i128::from(number)),
        _ => None,
    };
    let in_range = |number: i128, low: i128, high: i128| {
        if (low..=high).contains(&number) {
            Ok(number as u64)
        } else {
            Err(format!("{number} does not fit {ty}, which holds {low} to {high}"))
        }
    };
    match (ty.kind(), value, integer) {
        (Kind::Bool, _, Some(number)) => in_range(number, 0, 1),
        (Kind::Bool, Value::Void, _) => Ok(0),
        (&Kind::Int { size, signed } | &Kind::Enum { size, signed, .. }, _, Some(number)) => {
            let span = 1i128 << (size.clamp(1, 8) * 8);
            if signed { in_range(number, -span / 2, span / 2 - 1) } else { in_range(number, 0, span - 1) }
        }
        (Kind::Enum { enumerators, .. }, Value::Bytes(name), _) => {
            let name = String::from_utf8_lossy(name);
            let names = enumerators.iter().map(|(name, _)| name.as_str());
            let index =
                position(names, &name).map_err(|known| format!("{ty} has no {name:?}; it has {known}"))?;
            Ok(enumerators[index].1 as u64)
        }
        (Kind::Double, Value::Float(number), _) => Ok(number.to_bits()),
        (Kind::Double, _, Some(number)) => Ok((number as f64).to_bits()),
        (Kind::Float, &Value::Float(number), _) => {
            if number.is_finite() && (number as f32).is_infinite() {
                return Err(format!("{number:e} does not fit {ty}, which holds up to {:e}", f32::MAX));
            }
            Ok((number as f32).to_bits().into())
        }
        (Kind::Float, _, Some(number)) => Ok((number as f32).to_bits().into()),
        (Kind::Pointer { to, .. }, Value::Pointer(pointer), _) if pointer.fits(to) => {
            Ok(pointer.address as u64)
        }
        (Kind::Pointer { .. }, Value::Void, _) | (Kind::Pointer { .. }, _, Some(0)) => Ok(0),
        _ => Err(mismatch(ty, value)),
    }
}

/// The inverse of [`to_word`]. Bits beyond the type's size are ignored.
pub(crate) fn from_word(ty: &Type, word: u64) -> Value {
    match *ty.kind() {
        Kind::Bool => Value::Int((word as u8 != 0).into()),
        Kind::Int { size, signed } | Kind::Enum { size, signed, .. } => {
            let spare = 64 - size.clamp(1, 8) * 8;
            if signed {
                Value::Int((word << spare) as i64 >> spare)
            } else {
                let number = word << spare >> spare;
                i64::try_from(number).map_or(Value::UInt(number), Value::Int)
            }
        }
        Kind::Float => Value::Float(f32::from_bits(word as u32).into()),
        Kind::Double => Value::Float(f64::from_bits(word)),
        Kind::Pointer { ref to, .. } if word != 0 => {
            Value::Pointer(Pointer { address: word as usize, to: Some(to.clone()) })
        }
        _ => Value::Void,
    }
}

fn is_signed(ty: &Type) -> bool {
    matches!(ty.kind(), Kind::Int { signed: true, .. } | Kind::Enum { signed: true, .. })
}

/// The bytes that a bit-field has a part of, as one number.
fn bit_window(bytes: &[u8]) -> u128 {
    bytes.iter().take(9).rev().fold(0, |window, &byte| window << 8 | u128::from(byte))
}

fn read_bits(ty: &Type, bits: BitField, bytes: &[u8]) -> Value {
    let (word, spare) = ((bit_window(bytes) >> bits.shift) as u64, 64 - bits.width);
    from_word(
        ty,
        if is_signed(ty) { ((word << spare) as i64 >> spare) as u64 } else { word << spare >> spare },
    )
}

/// Stores `word`, which fits the field's base type, and leaves the bits around the field as they are.
fn write_bits(ty: &Type, bits: BitField, word: u64, out: &mut [u8]) -> Result<(), Misfit> {
    let BitField { shift, width } = bits;
    let span = 1i128 << width;
    let (number, low) = if is_signed(ty) { ((word as i64).into(), -span / 2) } else { (word.into(), 0) };
    if !(low..low + span).contains(&number) {
        return Err(format!("{number} does not fit {ty}:{width}, which holds {low} to {}", low + span - 1));
    }
    let mask = (span as u128 - 1) << shift;
    let window = bit_window(out) & !mask | u128::from(word) << shift & mask;
    out.iter_mut().zip(window.to_le_bytes()).for_each(|(to, from)| *to = from);
    Ok(())
}

pub(crate) fn as_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(number) => Some(number as f64),
        Value::UInt(number) => Some(number as f64),
        Value::Float(number) => Some(number),
        _ => None,
    }
}

/// Whether a pointer to `value` needs memory to point to.
pub(crate) fn is_aggregate(value: &Value) -> bool {
    matches!(value, Value::Bytes(_) | Value::Ints(_) | Value::Floats(_) | Value::Struct(_) | Value::List(_))
}

/// `to`, unless that is `void`: then the elements that the value has when there is no signature.
fn pointee_for(to: &Type, value: &Value) -> Type {
    match (to.kind(), value) {
        (Kind::Void, Value::Bytes(_)) => Type::int(1, false),
        (Kind::Void, Value::Ints(_)) => Type::int(4, true),
        (Kind::Void, Value::Floats(_)) => Kind::Float.into(),
        (Kind::Opaque { .. }, _) => to.defined(),
        _ => to.clone(),
    }
}

/// A parameter's type, with a `void *` replaced by a pointer to what `value` gives it.
pub(crate) fn as_passed(ty: &Type, value: &Value) -> Type {
    match (ty.pointee(), value) {
        (Some(to), Value::Pointer(Pointer { to: Some(real), .. })) if *to.kind() == Kind::Void => {
            real.clone().pointer()
        }
        (Some(to), _) if *to.kind() == Kind::Void => pointee_for(to, value).pointer(),
        _ => ty.clone(),
    }
}

/// The type and number of the elements that `value` gives to a row of `of`, if it is of the right kind.
fn elements<'a>(of: &'a Type, value: &Value) -> Option<(&'a Type, usize)> {
    let element = of.element();
    match value {
        Value::Bytes(bytes) if element.is_byte() => Some((element, bytes.len())),
        Value::Ints(numbers) if element.is_integer() || element.is_float() => Some((element, numbers.len())),
        Value::Floats(numbers) if element.is_float() => Some((element, numbers.len())),
        Value::List(items) if of.size().is_some_and(|size| size > 0) => Some((of, items.len())),
        Value::Struct(_) if matches!(of.kind(), Kind::Struct(_)) => Some((of, 1)),
        _ => None,
    }
}
