//! Converts between the values of vxws 2 and those of `foreign`. Vectors are moved, not copied.

use foreign::{Function, Kind, Type, Value as C, Want};
use vxws_protocol::v2::{self, Failure, FailureCode};
use vxws_protocol::{MAX_BUFFER_SIZE, ResultType, Value};

use super::catalog::Source;
use super::handles::Handles;
use super::invoke::mismatch;

/// Lends room for `count` arguments, at most [`foreign::MAX_ARGUMENTS`], without allocating.
#[inline]
pub fn with_slots<T>(count: usize, body: impl FnOnce(&mut [C]) -> T) -> T {
    const FEW: usize = 4;
    let (mut few, mut many);
    body(if count <= FEW {
        few = [const { C::Void }; FEW];
        &mut few[..count]
    } else {
        many = [const { C::Void }; foreign::MAX_ARGUMENTS];
        &mut many[..count]
    })
}

pub fn to_c(value: Value, handles: &Handles) -> Result<C, Failure> {
    Ok(match value {
        Value::Nil => C::Void,
        Value::Integer(number) => C::Int(number),
        Value::Unsigned(number) => C::UInt(number),
        Value::Float(number) => C::Float(number),
        Value::Bytes(bytes) => C::Bytes(bytes),
        Value::Integers(elements) | Value::IntegerMatrix { elements, .. } => C::Ints(elements),
        Value::Floats(elements) | Value::FloatMatrix { elements, .. } => C::Floats(elements),
        Value::Struct(members) => {
            let members = members.into_iter().map(|(name, value)| Ok((name, to_c(value, handles)?)));
            C::Struct(members.collect::<Result<_, Failure>>()?)
        }
        Value::List(items) => {
            C::List(items.into_iter().map(|item| to_c(item, handles)).collect::<Result<_, _>>()?)
        }
        Value::Handle { id, .. } => C::Pointer(handles.redeem(id)?),
    })
}

pub fn from_c(value: C, handles: &Handles, source: &Source) -> Value {
    let inner = |value| from_c(value, handles, source);
    match value {
        C::Void => Value::Nil,
        C::Int(number) => Value::Integer(number),
        C::UInt(number) => Value::Unsigned(number),
        C::Float(number) => Value::Float(number),
        C::Bytes(bytes) => Value::Bytes(bytes),
        C::Ints(elements) => Value::Integers(elements),
        C::Floats(elements) => Value::Floats(elements),
        C::Struct(members) => {
            Value::Struct(members.into_iter().map(|(name, value)| (name, inner(value))).collect())
        }
        C::List(items) => Value::List(items.into_iter().map(inner).collect()),
        C::Pointer(pointer) if pointer.address == 0 => Value::Nil,
        C::Pointer(pointer) => handles.issue(pointer, source),
    }
}

/// Refuses a value that the host's decoder would have to drop the connection for.
pub fn sendable(value: Value) -> Result<Value, Failure> {
    fn items(value: &Value, depth: usize) -> usize {
        let nested = |value| items(value, depth + 1).saturating_add(1);
        match value {
            Value::Struct(_) | Value::List(_) if depth == v2::MAX_DEPTH => usize::MAX,
            Value::Struct(members) => {
                members.iter().map(|(_, value)| nested(value)).fold(0, usize::saturating_add)
            }
            Value::List(list) => list.iter().map(nested).fold(0, usize::saturating_add),
            _ => 0,
        }
    }
    if items(&value, 0) > v2::MAX_ITEMS {
        return Err(Failure::new(
            FailureCode::BadResult,
            "the value has too many members to send; get it in parts",
        ));
    }
    Ok(value)
}

pub fn want(result: ResultType) -> Result<Want, Failure> {
    if result.vector_bytes() > MAX_BUFFER_SIZE.into() {
        return Err(Failure::new(
            FailureCode::Limit,
            format!("a result may have at most {MAX_BUFFER_SIZE} bytes"),
        ));
    }
    Ok(match result {
        ResultType::Auto => Want::Auto,
        ResultType::Integer => Want::Int,
        ResultType::Float => Want::Float,
        ResultType::String => Want::String,
        ResultType::Bytes(count) => Want::Bytes(count as usize),
        ResultType::Integers(count) => Want::Ints(count as usize),
        ResultType::Floats(count) => Want::Floats(count as usize),
    })
}

/// Whether C can write into the argument at `index`, so that it goes back to the host.
pub fn is_output(function: &Function, index: usize, value: &Value) -> bool {
    let is_scalar = matches!(
        value,
        Value::Nil | Value::Integer(_) | Value::Unsigned(_) | Value::Float(_) | Value::Handle { .. }
    );
    let parameter = function.signature().and_then(|signature| signature.parameters.get(index));
    let is_writable = |to: &Type| !to.is_const() && !matches!(to.kind(), Kind::Function(_));
    !is_scalar && parameter.is_none_or(|parameter| parameter.ty.pointee().is_some_and(is_writable))
}

pub fn columns_of(value: &Value) -> Option<u32> {
    match value {
        Value::IntegerMatrix { columns, .. } | Value::FloatMatrix { columns, .. } => Some(*columns),
        _ => None,
    }
}

/// The 3 of `float m[2][3]`.
pub fn columns_of_type(ty: &Type) -> Option<u32> {
    let Kind::Array { of: row, .. } = ty.kind() else { return None };
    let Kind::Array { of, len } = row.kind() else { return None };
    u32::try_from(*len).ok().filter(|_| of.is_integer() || of.is_float())
}

/// Makes a matrix of a vector that has whole rows of `columns`.
pub fn shaped(value: Value, columns: Option<u32>) -> Value {
    let Some(columns @ 1..) = columns else { return value };
    let is_whole = |count: usize| count.is_multiple_of(columns as usize);
    match value {
        Value::Integers(elements) if is_whole(elements.len()) => Value::IntegerMatrix { columns, elements },
        Value::Floats(elements) if is_whole(elements.len()) => Value::FloatMatrix { columns, elements },
        other => other,
    }
}

/// A variable's value in the form that a subscription asks for.
pub fn coerce(value: Value, result: ResultType) -> Result<Value, Failure> {
    fn first<T>(mut elements: Vec<T>, count: u32) -> Option<Vec<T>> {
        elements.truncate(count as usize);
        (elements.len() == count as usize).then_some(elements)
    }
    let coerced = match (result, value) {
        (ResultType::Auto, value)
        | (ResultType::Integer, value @ (Value::Integer(_) | Value::Unsigned(_)))
        | (ResultType::Float, value @ Value::Float(_))
        | (ResultType::String, value @ Value::Bytes(_)) => Some(value),
        (ResultType::Float, Value::Integer(number)) => Some(Value::Float(number as f64)),
        (ResultType::Bytes(count), Value::Bytes(bytes)) => first(bytes, count).map(Value::Bytes),
        (ResultType::Integers(count), Value::Integers(elements) | Value::IntegerMatrix { elements, .. }) => {
            first(elements, count).map(Value::Integers)
        }
        (ResultType::Floats(count), Value::Floats(elements) | Value::FloatMatrix { elements, .. }) => {
            first(elements, count).map(Value::Floats)
        }
        _ => None,
    };
    coerced.ok_or_else(|| mismatch("the variable does not fit that result type; ask for its own, with :auto"))
}
