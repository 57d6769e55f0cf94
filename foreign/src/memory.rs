//! Copies what C's pointers point to into values.

#![allow(unsafe_code)]

use crate::convert::{self, Misfit};
use crate::scratch::Buffer;
use crate::{Kind, Pointer, Type, Value, Want, guarded};

/// Checks that a C value of type `ty` can be given as `want`.
pub(crate) fn check(ty: &Type, want: Want) -> Result<(), Misfit> {
    let to = ty.pointee().map(Type::element);
    let to_void = to.is_some_and(|to| matches!(to.kind(), Kind::Void));
    let (fits, wanted) = match want {
        Want::Auto => return Ok(()),
        Want::Int => (ty.is_integer() || to.is_some() || matches!(ty.kind(), Kind::Void), "an integer"),
        Want::Float => (ty.is_float() || ty.is_integer(), "a float"),
        Want::String | Want::Bytes(_) => (to_void || to.is_some_and(Type::is_byte), "a string"),
        Want::Ints(_) => (to_void || to.is_some_and(Type::is_integer), "an integer vector"),
        Want::Floats(_) => {
            (to_void || to.is_some_and(|to| to.is_float() || to.is_integer()), "a float vector")
        }
        Want::Struct => (matches!(ty.pointee().unwrap_or(ty).kind(), Kind::Struct(_)), "a struct"),
        Want::Pointer => (to.is_some(), "a pointer"),
    };
    if !fits {
        return Err(format!("its result is {ty}, which cannot be read as {wanted}"));
    }
    match want {
        Want::Bytes(count) | Want::Ints(count) | Want::Floats(count) => {
            convert::check_size(count.saturating_mul(to.and_then(Type::size).unwrap_or(4)))
        }
        _ => Ok(()),
    }
}

/// Gives `value`, just decoded from type `ty`, the form `want`, which [`check`] has passed.
///
/// # Safety
///
/// What a pointer that `want` follows points to is not unmapped meanwhile. One that is bad already is an error.
pub(crate) unsafe fn deliver(
    ty: &Type,
    value: Value,
    want: Want,
    arguments: &[Buffer],
) -> Result<Value, Misfit> {
    let Some(to) = ty.pointee() else {
        return Ok(match (want, value) {
            (Want::Int, Value::Void) => Value::Int(0),
            (Want::Float, number) => convert::as_float(&number).map_or(number, Value::Float),
            (_, value) => value,
        });
    };
    let address = if let Value::Pointer(pointer) = &value { pointer.address } else { 0 };
    let argument = arguments.iter().find_map(|buffer| buffer.tail(address));
    let is_struct = matches!(to.kind(), Kind::Struct(_));
    let want = match want {
        Want::Int => return Ok(Value::Int(address as i64)),
        Want::Pointer => return Ok(Value::Pointer(Pointer { address, to: Some(to.clone()) })),
        Want::Auto if address == 0 => return Ok(Value::Void),
        Want::Auto if to.is_char() => Want::String,
        Want::Auto if is_struct && (to.is_const() && !to.details().stays_handle || argument.is_some()) => {
            Want::Struct
        }
        // The argument's memory is about to be freed, so a handle to it would dangle.
        Want::Auto => match argument {
            Some(bytes) if to.size().is_some() => return Ok(convert::decode_elements(to, bytes)),
            Some(bytes) => return Ok(Value::Bytes(bytes.to_vec())),
            None => return Ok(value),
        },
        _ if address == 0 => return Err("its result is a null pointer".to_owned()),
        want => want,
    };
    let bytes = |len: usize| match argument {
        Some(bytes) => bytes.get(..len).ok_or_else(|| {
            format!("its result points into an argument that has {} bytes left, not {len}", bytes.len())
        }),
        None => guarded::probe(address, len).map(|()| {
            // SAFETY: the bytes, which `check` bounded, have just been read, and the caller vouches that they stay.
            unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(address), len) }
        }),
    };
    let element_or = |default: Kind| match to.element().kind() {
        Kind::Void => Type::from(default),
        _ => to.element().clone(),
    };
    Ok(match want {
        Want::Bytes(len) => Value::Bytes(bytes(len)?.to_vec()),
        Want::Ints(count) => {
            let element = element_or(Kind::Int { size: 4, signed: true });
            convert::decode_elements(&element, bytes(count * convert::size_of(&element)?)?)
        }
        Want::Floats(count) => {
            let element = element_or(Kind::Float);
            convert::decode_floats(&element, bytes(count * convert::size_of(&element)?)?)
        }
        Want::Struct => convert::decode(to, bytes(convert::size_of(to)?)?),
        _ => Value::Bytes(match argument {
            Some(bytes) => convert::until_nul(bytes).to_vec(),
            None => guarded::load_text(address)?,
        }),
    })
}

/// Replaces each `char *` inside `value` with its text, if it points into `arguments` or is `const`. Any
/// other `char *` in a struct is as likely to be a raw buffer, and stays a handle, as does one that is bad.
pub(crate) fn follow_members(value: &mut Value, arguments: &[Buffer]) {
    match value {
        Value::Struct(members) => members.iter_mut().for_each(|(_, part)| follow_members(part, arguments)),
        Value::List(items) => items.iter_mut().for_each(|part| follow_members(part, arguments)),
        Value::Pointer(Pointer { address, to: Some(to) }) if *address != 0 => {
            match arguments.iter().find_map(|buffer| buffer.tail(*address)) {
                Some(bytes) if to.is_char() => *value = Value::Bytes(convert::until_nul(bytes).to_vec()),
                // The argument's memory is about to be freed, so a handle to it would dangle.
                Some(bytes) if to.size().is_some() => *value = convert::decode_elements(to, bytes),
                Some(bytes) => *value = Value::Bytes(bytes.to_vec()),
                None if to.is_char()
                    && to.is_const()
                    && let Ok(text) = guarded::load_text(*address) =>
                {
                    *value = Value::Bytes(text);
                }
                None => {}
            }
        }
        _ => {}
    }
}

impl Value {
    /// This argument of a callback, in a form that outlasts the callback. A `const char *` becomes its text, and a
    /// pointer to a `const` struct its members. With a `count`, any pointer becomes that many elements. A pointer
    /// that cannot be read stays as it is.
    pub fn snapshot(&self, count: Option<usize>) -> Value {
        let copy = |Pointer { address, to }: &Pointer| {
            let to = to.as_ref()?.defined();
            let load =
                |len: usize| convert::check_size(len).and_then(|()| guarded::load_vec(*address, len)).ok();
            match (count, to.kind()) {
                (Some(count), Kind::Void) => Some(Value::Bytes(load(count)?)),
                (Some(count), _) => Some(convert::decode_row(&to, &load(to.size()?.checked_mul(count)?)?)),
                (None, Kind::Struct(layout)) if to.is_const() => {
                    Some(convert::decode(&to, &load(layout.size)?))
                }
                _ => None,
            }
        };
        let copied = if let Value::Pointer(pointer) = self { copy(pointer) } else { None };
        let mut value = copied.unwrap_or_else(|| self.clone());
        follow_members(&mut value, &[]);
        value
    }
}
