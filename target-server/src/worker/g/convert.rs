//! Converts G's values to and from those of vxws 2 and of C. Vectors are moved, not copied.

use foreign::Value as C;
use m_machine::{Value as G, ValueType};
use vxws_protocol::v2::{Failure, FailureCode};
use vxws_protocol::{ResultType, Value};

use crate::worker::invoke::mismatch;
use crate::worker::values;

pub fn from_wire(value: Value) -> G {
    match value {
        Value::Nil => G::Nil,
        Value::Integer(number) => G::Int(number),
        Value::Unsigned(number) | Value::Handle { id: number, .. } => G::UInt(number),
        Value::Float(number) => G::Float(number),
        Value::Bytes(bytes) => G::Text(bytes),
        Value::Integers(elements) | Value::IntegerMatrix { elements, .. } => G::Ints(elements),
        Value::Floats(elements) | Value::FloatMatrix { elements, .. } => G::Floats(elements),
        Value::Struct(members) => G::Struct(map_members(members, from_wire)),
        Value::List(items) => G::List(items.into_iter().map(from_wire).collect()),
    }
}

pub fn to_wire(value: G) -> Result<Value, Failure> {
    fn convert(value: G) -> Value {
        match value {
            G::Void | G::Nil | G::Bool(false) => Value::Nil,
            // With `Nil` for false, Lisp can test the result, where it would take 0 for true.
            G::Bool(true) => Value::Integer(1),
            G::Int(number) => Value::Integer(number),
            G::UInt(number) => number.try_into().map_or(Value::Unsigned(number), Value::Integer),
            G::Float(number) => Value::Float(number),
            G::Text(bytes) => Value::Bytes(bytes),
            G::Ints(elements) => Value::Integers(elements),
            G::Floats(elements) => Value::Floats(elements),
            G::List(items) => Value::List(items.into_iter().map(convert).collect()),
            G::Struct(members) => Value::Struct(map_members(members, convert)),
            G::Opaque(ty) => Value::Bytes(format!("#<{ty}>").into()),
        }
    }
    values::sendable(convert(value))
}

#[inline]
pub fn plain_to_c(value: G) -> C {
    match value {
        G::Void | G::Nil | G::Opaque(_) => C::Void,
        G::Bool(flag) => C::Int(flag.into()),
        G::Int(number) => C::Int(number),
        G::UInt(number) => C::UInt(number),
        G::Float(number) => C::Float(number),
        G::Text(bytes) => C::Bytes(bytes),
        G::Ints(elements) => C::Ints(elements),
        G::Floats(elements) => C::Floats(elements),
        G::List(items) => C::List(items.into_iter().map(plain_to_c).collect()),
        G::Struct(members) => C::Struct(map_members(members, plain_to_c)),
    }
}

/// No address ever enters G, so a pointer becomes `NIL`.
#[inline]
pub fn plain_from_c(value: C) -> G {
    match value {
        C::Void | C::Pointer(_) => G::Nil,
        C::Int(number) => G::Int(number),
        C::UInt(number) => G::UInt(number),
        C::Float(number) => G::Float(number),
        C::Bytes(bytes) => G::Text(bytes),
        C::Ints(elements) => G::Ints(elements),
        C::Floats(elements) => G::Floats(elements),
        C::List(items) => G::List(items.into_iter().map(plain_from_c).collect()),
        C::Struct(members) => G::Struct(map_members(members, plain_from_c)),
    }
}

fn map_members<From, To>(members: Vec<(String, From)>, convert: fn(From) -> To) -> Vec<(String, To)> {
    members.into_iter().map(|(name, value)| (name, convert(value))).collect()
}

/// Refuses, before anything runs, a result type that a function of type `ty` can never give.
pub fn check_result(ty: &ValueType, wanted: ResultType) -> Result<(), Failure> {
    use ValueType::{Bool, Char, Float, Int, Object, UInt, Vector, Void};
    values::want(wanted)?;
    let fits = match (wanted, ty) {
        (ResultType::Auto, _)
        | (_, Object(_))
        | (ResultType::Integer, Void | Bool | Int | UInt | Char)
        | (ResultType::Float, Int | UInt | Float) => true,
        (ResultType::String | ResultType::Bytes(_), Vector { element, .. }) => **element == Char,
        (ResultType::Integers(_), Vector { element, .. }) => matches!(**element, Int | UInt),
        (ResultType::Floats(_), Vector { element, .. }) => matches!(**element, Int | UInt | Float),
        _ => false,
    };
    if fits { Ok(()) } else { Err(mismatch(format!("its result is {ty}; ask for that type, or for :auto"))) }
}

/// A value in the form that the host asked for, by the rules for C's results.
pub fn as_result(value: Value, wanted: ResultType) -> Result<Value, Failure> {
    let value = match (wanted, value) {
        (ResultType::Integer, Value::Nil) => Value::Integer(0),
        (ResultType::Bytes(count), Value::Bytes(mut bytes)) => {
            bytes.resize(count as usize, 0);
            Value::Bytes(bytes)
        }
        (ResultType::Floats(_), Value::Integers(elements)) => {
            Value::Floats(elements.into_iter().map(|number| number as f64).collect())
        }
        (_, value) => value,
    };
    values::coerce(value, wanted).map_err(|_| {
        Failure::new(FailureCode::BadResult, "the value is NIL, too short or of another type; ask for :auto")
    })
}
