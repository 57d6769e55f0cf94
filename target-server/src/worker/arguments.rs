//! The arguments that only the C types can make sense of: `t`, callbacks, and out parameters.

use foreign::{Function, Kind, Out, Type, Value as C};
use vxws_protocol::data::Marker;
use vxws_protocol::v2::{Failure, FailureCode};
use vxws_protocol::{MAX_BUFFER_SIZE, Value};

use super::catalog::Source;
use super::invoke::mismatch;
use super::{Worker, values};

impl Worker {
    /// Converts a value for a place of type `ty`, which belongs to `source`. Whether it fits is checked later.
    #[inline]
    pub fn typed_to_c(&'static self, value: Value, ty: Option<&Type>, source: &Source) -> Result<C, Failure> {
        match value {
            Value::Bytes(_) | Value::Handle { .. } | Value::Struct(_) | Value::List(_) => {
                self.object_to_c(value, ty, source)
            }
            _ => values::to_c(value, &self.handles),
        }
    }

    fn object_to_c(&'static self, value: Value, ty: Option<&Type>, source: &Source) -> Result<C, Failure> {
        let signature = ty.and_then(Type::callback_signature).map(|signature| signature.map_err(mismatch));
        let expected = || ty.map_or("a type that is unknown".into(), Type::to_string);
        match (Marker::of(&value), value, signature) {
            (Some(Marker::True), ..) if ty.is_some_and(|ty| *ty.kind() == Kind::Bool) => Ok(C::Int(1)),
            (Some(Marker::True), ..) => Err(mismatch(format!(
                "t is only for a bool, and this is {}; C's true is 1, and its false is 0",
                expected()
            ))),
            (Some(Marker::Callback(number)), _, Some(signature)) => {
                self.callbacks.for_stream(number, signature?, source.serial)
            }
            (Some(Marker::Callback(_)), ..) => Err(mismatch(format!(
                "a callback is for a pointer to a function, and this is {}",
                expected()
            ))),
            (Some(_), ..) => Err(mismatch("an out parameter must be an argument by itself")),
            (_, Value::Bytes(name), Some(signature)) => {
                self.g_callback(&String::from_utf8_lossy(&name), signature?, source)
            }
            (_, Value::Struct(members), _) if members.iter().any(|(_, member)| needs_type(member)) => {
                let record = ty.map(|ty| ty.pointee().unwrap_or(ty).defined());
                let layout = if let Some(Kind::Struct(layout)) = record.as_ref().map(Type::kind) {
                    Some(layout)
                } else {
                    None
                };
                let members = members.into_iter().map(|(name, member)| {
                    match layout.map(|layout| layout.member(&name)) {
                        // The check of the whole struct names the members that there are.
                        Some(None) | None => Ok((name, C::Void)),
                        Some(Some(field)) => Ok((name, self.typed_to_c(member, Some(&field.ty), source)?)),
                    }
                });
                members.collect::<Result<_, _>>().map(C::Struct)
            }
            (_, Value::List(items), _) => {
                let element = match ty.map(Type::kind) {
                    Some(Kind::Pointer { to: element, .. } | Kind::Array { of: element, .. }) => {
                        Some(element)
                    }
                    _ => None,
                };
                items
                    .into_iter()
                    .map(|item| self.typed_to_c(item, element, source))
                    .collect::<Result<_, _>>()
                    .map(C::List)
            }
            (_, value, _) => values::to_c(value, &self.handles),
        }
    }
}

/// Whether a value may be a marker or the name of a G function, or hold one.
fn needs_type(value: &Value) -> bool {
    matches!(value, Value::Bytes(_) | Value::Handle { .. } | Value::Struct(_) | Value::List(_))
}

/// The out parameter that `argument` asks for, if it is one.
#[inline]
pub fn out(function: &Function, index: usize, argument: &Value) -> Result<Option<Out>, Failure> {
    let Some(Marker::Out(count)) = Marker::of(argument) else { return Ok(None) };
    let out = Out { index, count: count.map(|count| count as usize) };
    let parameter = function.signature().and_then(|signature| signature.parameters.get(index));
    let blame = |why: &str| format!("argument {}: {why}", index + 1);
    match parameter.map(|parameter| out.size(&parameter.ty)) {
        None if function.signature().is_none_or(|signature| signature.variadic) => Err(mismatch(blame(
            "an out parameter needs a known type. Build the library with -g, or declare its prototype (--declare)",
        ))),
        Some(Ok(size)) if size.max(out.count.unwrap_or(0).saturating_mul(4)) > MAX_BUFFER_SIZE as usize => {
            Err(Failure::new(
                FailureCode::Limit,
                blame(&format!("it may have at most {MAX_BUFFER_SIZE} bytes")),
            ))
        }
        // The call itself is refused, with the better message.
        _ => Ok(Some(out)),
    }
}

/// The value of a call with out parameters: `result`, and then each one under its name.
pub fn with_outs(function: &Function, result: Value, outs: impl Iterator<Item = (usize, Value)>) -> Value {
    let parameters = function.signature().map_or(&[][..], |signature| &signature.parameters);
    let mut members = vec![("result".to_owned(), result)];
    for (index, value) in outs {
        let parameter = &parameters[index];
        // Lisp's keywords ignore case.
        let is_free = |name: &String| members.iter().all(|(taken, _)| !taken.eq_ignore_ascii_case(name));
        let name = parameter.name.clone().filter(is_free).unwrap_or_else(|| format!("arg{}", index + 1));
        let columns = match parameter.ty.pointee().map(Type::kind) {
            Some(Kind::Array { of, len }) if !matches!(of.kind(), Kind::Array { .. }) => {
                u32::try_from(*len).ok()
            }
            _ => None,
        };
        let is_one_row = |columns: &u32| match &value {
            Value::Integers(elements) => elements.len() == *columns as usize,
            Value::Floats(elements) => elements.len() == *columns as usize,
            _ => true,
        };
        let columns = columns.filter(|columns| !is_one_row(columns));
        members.push((name, values::shaped(value, columns)));
    }
    Value::Struct(members)
}
