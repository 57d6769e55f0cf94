//! Messages as JSON, and back without loss.
//!
//! What JSON cannot say is `null`, which plots pass over. The field `nulls` then lists what each one stands for.

use std::fmt::Write as _;

use serde_json::{Value as Json, json};
use vxws_protocol::Value;

use super::shape::{ROW, Shape, item_name};

const NULLS: &str = "nulls";
const NIL: &str = "nil";

/// The schema of messages of `shape`, which is a struct.
pub(super) fn schema_of(shape: &Shape) -> String {
    let mut schema = shape.schema();
    schema["properties"][NULLS] = json!({ "type": "array", "items": { "type": "string" } });
    schema.to_string()
}

/// Replaces `text` with `message`, which is a struct that fits `shape`.
pub(super) fn encode(shape: &Shape, message: &Value, text: &mut Vec<u8>) {
    text.clear();
    let mut encoder = Encoder { text, nulls: Vec::new() };
    encoder.value(shape, message);
    if !encoder.nulls.is_empty() {
        encoder.text.pop();
        encoder.text.extend(format!(",\"{NULLS}\":{}}}", Json::from(encoder.nulls)).bytes());
    }
}

struct Encoder<'a> {
    text: &'a mut Vec<u8>,
    nulls: Vec<String>,
}

/// Writing a number or a string to memory cannot fail.
macro_rules! put {
    ($encoder:ident, $scalar:expr) => {
        _ = serde_json::to_writer(&mut *$encoder.text, $scalar)
    };
}

impl Encoder<'_> {
    fn value(&mut self, shape: &Shape, value: &Value) {
        match (value, shape) {
            (Value::Integer(number), _) => put!(self, number),
            (Value::Unsigned(number), _) => put!(self, number),
            (Value::Float(number), _) => self.float(number),
            (Value::Bytes(bytes), _) => match str::from_utf8(bytes) {
                Ok(text) => put!(self, text),
                Err(_) => self.null(bytes.iter().fold("hex:".into(), |mut digits: String, byte| {
                    _ = write!(digits, "{byte:02x}");
                    digits
                })),
            },
            (Value::Integers(elements), _) => put!(self, elements),
            (Value::Floats(elements), _) => self.joined(b"[]", elements, Self::float),
            (Value::IntegerMatrix { columns, elements }, _) => {
                self.matrix(*columns, |this| put!(this, elements))
            }
            (Value::FloatMatrix { columns, elements }, _) => {
                self.matrix(*columns, |this| this.joined(b"[]", elements, Self::float));
            }
            (Value::Handle { id, c_type }, _) => put!(self, &json!({ "handle": id, "type": c_type })),
            (Value::Struct(members), Shape::Struct(shapes)) => {
                let members = members.iter().zip(shapes);
                self.joined(b"{}", members, |this, ((name, member), (_, shape))| {
                    this.field(name, shape, member)
                });
            }
            (Value::List(items), Shape::List(shape)) if shape.is_array() => {
                self.joined(b"[]", items, |this, row| {
                    this.joined(b"{}", [row], |this, row| this.field(ROW, shape, row));
                })
            }
            (Value::List(items), Shape::List(shape)) => {
                self.joined(b"[]", items, |this, it| this.value(shape, it))
            }
            (Value::List(items), Shape::Tuple(shapes)) => {
                let items = items.iter().zip(shapes).enumerate();
                self.joined(b"{}", items, |this, (index, (item, shape))| {
                    this.field(&item_name(index), shape, item)
                });
            }
            _ => self.null(NIL.into()),
        }
    }

    fn float(&mut self, number: &f64) {
        if number.is_finite() { put!(self, number) } else { self.null(number.to_string()) }
    }

    fn null(&mut self, meaning: String) {
        self.text.extend(b"null");
        self.nulls.push(meaning);
    }

    fn field(&mut self, name: &str, shape: &Shape, value: &Value) {
        put!(self, name);
        self.text.push(b':');
        self.value(shape, value);
    }

    fn matrix(&mut self, columns: u32, elements: impl FnOnce(&mut Self)) {
        self.text.extend(format!(r#"{{"columns":{columns},"elements":"#).bytes());
        elements(self);
        self.text.push(b'}');
    }

    fn joined<Item>(
        &mut self,
        ends: &[u8; 2],
        items: impl IntoIterator<Item = Item>,
        put: impl Fn(&mut Self, Item),
    ) {
        self.text.push(ends[0]);
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.text.push(b',');
            }
            put(self, item);
        }
        self.text.push(ends[1]);
    }
}

/// The field `value` of `message`. `None` if it is not of `shape`.
pub(super) fn decode_value(shape: &Shape, message: &Json) -> Option<Value> {
    let nulls = message[NULLS].as_array().map_or(&[][..], Vec::as_slice);
    Decoder { nulls: nulls.iter() }.value(shape, message.get("value")?)
}

struct Decoder<'a> {
    nulls: std::slice::Iter<'a, Json>,
}

impl Decoder<'_> {
    fn value(&mut self, shape: &Shape, json: &Json) -> Option<Value> {
        let columns = || {
            let (columns, count) = (json["columns"].as_u64()?, json["elements"].as_array()?.len() as u64);
            u32::try_from(columns).ok().filter(|_| columns > 0 && count.is_multiple_of(columns))
        };
        Some(match shape {
            _ if json.is_null() => self.null()?,
            Shape::Unknown => return None,
            Shape::Number => (json.as_i64().map(Value::Integer))
                .or(json.as_u64().map(Value::Unsigned))
                .or(json.as_f64().map(Value::Float))?,
            Shape::Text => json.as_str()?.into(),
            Shape::Integers => Value::Integers(integers(json)?),
            Shape::Floats => Value::Floats(self.floats(json)?),
            Shape::IntegerMatrix => {
                Value::IntegerMatrix { columns: columns()?, elements: integers(&json["elements"])? }
            }
            Shape::FloatMatrix => {
                Value::FloatMatrix { columns: columns()?, elements: self.floats(&json["elements"])? }
            }
            Shape::Handle => {
                Value::Handle { id: json["handle"].as_u64()?, c_type: json["type"].as_str()?.into() }
            }
            Shape::Struct(members) => {
                let member = |(name, shape): &(String, Shape)| {
                    Some((name.clone(), self.value(shape, json.get(name)?)?))
                };
                Value::Struct(members.iter().map(member).collect::<Option<_>>()?)
            }
            Shape::List(shape) => {
                let item =
                    |item: &Json| self.value(shape, if shape.is_array() { item.get(ROW)? } else { item });
                Value::List(json.as_array()?.iter().map(item).collect::<Option<_>>()?)
            }
            Shape::Tuple(shapes) => {
                let item = |(index, shape)| self.value(shape, json.get(item_name(index))?);
                Value::List(shapes.iter().enumerate().map(item).collect::<Option<_>>()?)
            }
        })
    }

    fn floats(&mut self, json: &Json) -> Option<Vec<f64>> {
        let float = |element: &Json| match element {
            Json::Null => self.nulls.next()?.as_str()?.parse().ok(),
            _ => element.as_f64(),
        };
        json.as_array()?.iter().map(float).collect()
    }

    fn null(&mut self) -> Option<Value> {
        let meaning = self.nulls.next()?.as_str()?;
        match meaning.strip_prefix("hex:") {
            Some(digits) => {
                let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
                (0..digits.len()).step_by(2).map(byte).collect::<Option<_>>().map(Value::Bytes)
            }
            None if meaning == NIL => Some(Value::Nil),
            None => meaning.parse().ok().map(Value::Float),
        }
    }
}

fn integers(json: &Json) -> Option<Vec<i64>> {
    json.as_array()?.iter().map(Json::as_i64).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::{collection, num};

    use super::*;
    use crate::journal::message;

    fn values() -> impl Strategy<Value = Value> {
        let floats = |length| collection::vec(num::f64::ANY, length);
        let leaves = prop_oneof![
            Just(Value::Nil),
            any::<i64>().prop_map(Value::Integer),
            (1_u64 << 63..).prop_map(Value::Unsigned),
            num::f64::ANY.prop_map(Value::Float),
            collection::vec(any::<u8>(), 0..3).prop_map(Value::Bytes),
            collection::vec(any::<i64>(), 0..3).prop_map(Value::Integers),
            floats(0..3).prop_map(Value::Floats),
            floats(4..5).prop_map(|elements| Value::FloatMatrix { columns: 2, elements }),
            Just(Value::IntegerMatrix { columns: 1, elements: vec![i64::MIN] }),
            any::<u64>().prop_map(|id| Value::Handle { id, c_type: "struct \"a\" *".into() }),
        ];
        leaves.prop_recursive(4, 24, 3, |inner| {
            let items = collection::vec(inner, 0..4);
            let members = items.clone().prop_map(|items| message(["z", "items", "a"].into_iter().zip(items)));
            prop_oneof![items.prop_map(Value::List), members]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn every_value_comes_back_through_its_schema(value in values()) {
            let whole = message([("value", value.clone())]);
            let (shape, mut text) = (Shape::of(&whole), Vec::new());
            prop_assert!(shape.fits(&whole));
            encode(&shape, &whole, &mut text);
            let schema: Json = serde_json::from_str(&schema_of(&shape))?;
            let shape = Shape::from_schema(&schema["properties"]["value"]).unwrap();
            let decoded = decode_value(&shape, &serde_json::from_slice(&text)?);
            // As text, since NaN is not equal to itself, and -0.0 is equal to 0.0.
            prop_assert_eq!(format!("{decoded:?}"), format!("{:?}", Some(value)));
        }
    }
}
