//! From a word of the command line to an argument.

use std::ffi::{OsStr, OsString};

use serde_json::Value as Json;
use vxws_protocol::Value;
use vxws_protocol::data::Marker;

/// Put before a negative number, so that it is not taken for a flag. No real argument can hold it.
pub const MARK: &str = "\0";

pub fn marked_if_negative(word: &OsStr) -> Option<OsString> {
    let word = word.to_str().filter(|word| word.starts_with('-') && number(word).is_some())?;
    Some(format!("{MARK}{word}").into())
}

pub fn parse(word: &[u8]) -> Result<Value, String> {
    let Ok(text) = str::from_utf8(word) else { return Ok(Value::Bytes(word.into())) };
    let text = text.strip_prefix(MARK).unwrap_or(text);
    // These are not JSON, and a shell leaves them alone.
    match text.strip_prefix('{').and_then(|text| text.strip_suffix('}')) {
        Some("out") => return Ok(Marker::Out(None).into()),
        Some("callback") => return Ok(Marker::Callback(0).into()),
        Some(inside) if let Some(count) = inside.strip_prefix("out:") => {
            let count = count.parse().map_err(|_| "give a number of elements, as in {out:16}")?;
            return Ok(Marker::Out(Some(count)).into());
        }
        _ => {}
    }
    if text.starts_with(['[', '{', '"']) || matches!(text, "null" | "true" | "false") {
        let json = serde_json::from_str(text).map_err(|error| {
            format!(
                "it is not JSON ({error}); write a vector as '[1.0, 2.0]', a struct as '{{\"x\": 1}}', and a \
                 string that starts like those in double quotes"
            )
        })?;
        return Ok(from_json(json));
    }
    number(text).unwrap_or_else(|| Ok(text.into()))
}

/// Whether this came from `{callback}`, and is still to be replaced.
pub fn is_callback(argument: &Value) -> bool {
    matches!(Marker::of(argument), Some(Marker::Callback(_)))
}

/// `None` if `text` is not written as a number.
fn number(text: &str) -> Option<Result<Value, String>> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let hexadecimal = unsigned.strip_prefix("0x").or(unsigned.strip_prefix("0X"));
    let (digits, radix) = hexadecimal.map_or((unsigned, 10), |digits| (digits, 16));
    if !digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix)) {
        let magnitude = u64::from_str_radix(digits, radix).ok();
        let integer = magnitude.and_then(|magnitude| match text.starts_with('-') {
            true => 0_i64.checked_sub_unsigned(magnitude).map(Value::Integer),
            false => Some(i64::try_from(magnitude).map_or(Value::Unsigned(magnitude), Value::Integer)),
        });
        return Some(integer.ok_or_else(|| "it does not fit 64 bits; add .0 if a float is meant".into()));
    }
    let float: f64 = text.parse().ok()?;
    let has_overflowed = float.is_infinite() && !unsigned.starts_with(['i', 'I']);
    Some(if has_overflowed { Err("it is too large for a double".into()) } else { Ok(Value::Float(float)) })
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Nil,
        Json::Bool(truth) => Value::Integer(truth.into()),
        Json::Number(number) => (number.as_i64().map(Value::Integer))
            .or(number.as_u64().map(Value::Unsigned))
            .unwrap_or(Value::Float(number.as_f64().unwrap_or(f64::NAN))),
        Json::String(text) => Value::Bytes(text.into()),
        _ if let Some(handle) = handle(&json) => handle,
        Json::Object(members) => {
            Value::Struct(members.into_iter().map(|(name, member)| (name, from_json(member))).collect())
        }
        Json::Array(items) => {
            packed(&items).unwrap_or_else(|| Value::List(items.into_iter().map(from_json).collect()))
        }
    }
}

/// A handle as it is printed.
fn handle(json: &Json) -> Option<Value> {
    let members = json.as_object().filter(|members| members.len() == 2)?;
    let c_type = members.get("type")?.as_str().filter(|c_type| c_type.contains('*'))?;
    Some(Value::Handle { id: members.get("handle")?.as_u64()?, c_type: c_type.into() })
}

/// A vector, or a matrix if the items are rows of one length.
fn packed(items: &[Json]) -> Option<Value> {
    let columns = items.first().and_then(Json::as_array).map(Vec::len).filter(|columns| *columns > 0);
    let numbers: Vec<&Json> = match columns {
        None => items.iter().collect(),
        Some(columns) => {
            let rows = items.iter().map(|row| row.as_array().filter(|row| row.len() == columns));
            rows.collect::<Option<Vec<_>>>()?.into_iter().flatten().collect()
        }
    };
    let columns = columns.map(u32::try_from).transpose().ok()?;
    if numbers.iter().any(|number| number.is_f64()) {
        let elements = numbers.iter().map(|number| number.as_f64()).collect::<Option<_>>()?;
        return Some(match columns {
            Some(columns) => Value::FloatMatrix { columns, elements },
            None => Value::Floats(elements),
        });
    }
    let elements = numbers.iter().map(|number| number.as_i64()).collect::<Option<_>>()?;
    Some(match columns {
        Some(columns) => Value::IntegerMatrix { columns, elements },
        None => Value::Integers(elements),
    })
}

/// Whether a vector or a string came back as it was sent, but for a trip through C's `float`.
pub fn is_unchanged(sent: &Value, returned: &Value) -> bool {
    let numbers = |value: &Value| match value {
        Value::Integers(elements) | Value::IntegerMatrix { elements, .. } => {
            Some(elements.iter().map(|number| *number as f64).collect())
        }
        Value::Floats(elements) | Value::FloatMatrix { elements, .. } => Some(elements.clone()),
        _ => None::<Vec<f64>>,
    };
    match (numbers(sent), returned) {
        (Some(old), Value::Floats(new) | Value::FloatMatrix { elements: new, .. }) => {
            old.len() == new.len()
                && old.iter().zip(new).all(|(old, new)| old == new || f64::from(*old as f32) == *new)
        }
        (Some(old), Value::Integers(_)) if matches!(sent, Value::IntegerMatrix { .. }) => {
            Some(old) == numbers(returned)
        }
        _ => sent == returned,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_become_values() {
        let cases = [
            ("-0x10", Value::Integer(-16)),
            ("+010", Value::Integer(10)),
            ("-9223372036854775808", Value::Integer(i64::MIN)),
            ("18446744073709551615", Value::Unsigned(u64::MAX)),
            ("-.5e-1", Value::Float(-0.05)),
            ("-inf", Value::Float(f64::NEG_INFINITY)),
            ("1.2.3", "1.2.3".into()),
            ("0x", "0x".into()),
            ("", "".into()),
            ("\"12\"", "12".into()),
            ("true", Value::Integer(1)),
            ("[]", Value::Integers(vec![])),
            ("[1, 2.5]", Value::Floats(vec![1.0, 2.5])),
            ("[[1], [2]]", Value::IntegerMatrix { columns: 1, elements: vec![1, 2] }),
            ("[[1], []]", Value::List(vec![Value::Integers(vec![1]), Value::Integers(vec![])])),
            ("[18446744073709551615]", Value::List(vec![Value::Unsigned(u64::MAX)])),
            ("[{\"x\": null}]", Value::List(vec![Value::Struct(vec![("x".into(), Value::Nil)])])),
        ];
        for (word, value) in cases {
            assert_eq!(parse(word.as_bytes()), Ok(value), "{word}");
        }
        for word in ["18446744073709551616", "-9223372036854775809", "1e999", "[1 2]", "{x: 1}", "\"open"] {
            assert!(parse(word.as_bytes()).is_err(), "{word}");
        }
    }
}
