//! Values as JSON. What JSON lacks is an object with a member whose name starts with `$`.

use std::fmt::{self, Write};

use serde::de::{self, MapAccess, SeqAccess};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vxws_protocol::Value;

/// A value in a payload.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Json(pub Value);

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Borrowed(&self.0).serialize(out)
    }
}

struct Borrowed<'a>(&'a Value);
struct Float(f64);
struct Floats<'a>(&'a [f64]);

impl Serialize for Borrowed<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let width = |columns: &u32| (*columns as usize).max(1);
        match self.0 {
            Value::Nil => out.serialize_unit(),
            Value::Integer(number) => out.serialize_i64(*number),
            Value::Unsigned(number) => out.serialize_u64(*number),
            Value::Float(number) => Float(*number).serialize(out),
            Value::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) => out.serialize_str(text),
                Err(_) => out.collect_map([("$bytes", to_hex(bytes))]),
            },
            Value::Integers(elements) => out.collect_seq(elements),
            Value::Floats(elements) => Floats(elements).serialize(out),
            Value::IntegerMatrix { columns, elements } => out.collect_seq(elements.chunks(width(columns))),
            Value::FloatMatrix { columns, elements } => {
                out.collect_seq(elements.chunks(width(columns)).map(Floats))
            }
            Value::Struct(members) => out.collect_map(members.iter().map(|(name, it)| (name, Borrowed(it)))),
            Value::List(items) => out.collect_seq(items.iter().map(Borrowed)),
            Value::Handle { id, c_type } => {
                let mut object = out.serialize_map(Some(2))?;
                object.serialize_entry("$handle", &format!("{id:x}"))?;
                object.serialize_entry("type", c_type)?;
                object.end()
            }
        }
    }
}

impl Serialize for Float {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.0.is_finite() {
            out.serialize_f64(self.0)
        } else {
            out.collect_map([("$float", self.0.to_string().to_lowercase())])
        }
    }
}

impl Serialize for Floats<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().copied().map(Float))
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Reader).map(Json)
    }
}

struct Reader;

impl<'de> de::Visitor<'de> for Reader {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Nil)
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Value, E> {
        Ok(Value::Integer(truth.into()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Integer(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(i64::try_from(number).map_or(Value::Unsigned(number), Value::Integer))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Float(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Json(item)) = array.next_element()? {
            items.push(item);
        }
        Ok(vector(&items).or_else(|| matrix(&items)).unwrap_or(Value::List(items)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Value, A::Error> {
        let mut members = Vec::new();
        while let Some((name, Json(member))) = object.next_entry::<String, _>()? {
            members.push((name, member));
        }
        if !members.iter().any(|(name, _)| name.starts_with('$')) {
            return Ok(Value::Struct(members));
        }
        special(&members).ok_or_else(|| {
            de::Error::custom(r#"expected {"$float": "nan"}, {"$bytes": HEX} or {"$handle": HEX}"#)
        })
    }
}

fn special(members: &[(String, Value)]) -> Option<Value> {
    let text = |wanted: &str| match members.iter().find(|(name, _)| name == wanted)? {
        (_, Value::Bytes(bytes)) => str::from_utf8(bytes).ok(),
        _ => None,
    };
    if let Some(number) = text("$float") {
        return number.parse().ok().map(Value::Float);
    }
    if let Some(digits) = text("$bytes") {
        return from_hex(digits).map(Value::Bytes);
    }
    let id = u64::from_str_radix(text("$handle")?, 16).ok()?;
    Some(Value::Handle { id, c_type: text("type").unwrap_or_default().into() })
}

/// Numbers are a vector, which is of floats if any of them is a float.
fn vector(items: &[Value]) -> Option<Value> {
    let integer = |item: &Value| if let Value::Integer(number) = item { Some(*number) } else { None };
    let float = |item: &Value| match item {
        Value::Float(number) => Some(*number),
        other => integer(other).map(|number| number as f64),
    };
    let integers = items.iter().map(integer).collect::<Option<_>>().map(Value::Integers);
    integers.or_else(|| items.iter().map(float).collect::<Option<_>>().map(Value::Floats))
}

/// Vectors of one length are the rows of a matrix.
fn matrix(rows: &[Value]) -> Option<Value> {
    let (mut cells, mut width) = (Vec::new(), None);
    for row in rows {
        let before = cells.len();
        match row {
            Value::Integers(row) => cells.extend(row.iter().copied().map(Value::Integer)),
            Value::Floats(row) => cells.extend(row.iter().copied().map(Value::Float)),
            _ => return None,
        }
        let length = cells.len() - before;
        if length == 0 || *width.get_or_insert(length) != length {
            return None;
        }
    }
    let columns = width?.try_into().ok()?;
    match vector(&cells)? {
        Value::Integers(elements) => Some(Value::IntegerMatrix { columns, elements }),
        Value::Floats(elements) => Some(Value::FloatMatrix { columns, elements }),
        _ => None,
    }
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut digits, byte| {
        _ = write!(digits, "{byte:02x}");
        digits
    })
}

fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
    let digit = |letter: u8| char::from(letter).to_digit(16);
    pairs.iter().map(|[high, low]| Some((digit(*high)? * 16 + digit(*low)?) as u8)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_goes_there_and_back() {
        let members = vec![("y".into(), Value::Nil), ("x".into(), "é\0".into())];
        let cases = [
            (Value::Integer(i64::MIN), "-9223372036854775808"),
            (Value::Unsigned(u64::MAX), "18446744073709551615"),
            (Value::Float(0.1 + 0.2), "0.30000000000000004"),
            (Value::Bytes(vec![0xff, 0]), r#"{"$bytes":"ff00"}"#),
            (Value::Integers(vec![1, 2]), "[1,2]"),
            (Value::Floats(vec![1.0, f64::NEG_INFINITY]), r#"[1.0,{"$float":"-inf"}]"#),
            (Value::IntegerMatrix { columns: 1, elements: vec![1, 2] }, "[[1],[2]]"),
            (Value::FloatMatrix { columns: 2, elements: vec![1.0, 2.0] }, "[[1.0,2.0]]"),
            (Value::Struct(members), r#"{"y":null,"x":"é\u0000"}"#),
            (Value::List(vec![Value::Integers(vec![1]), Value::Integers(vec![2, 3])]), "[[1],[2,3]]"),
            (Value::Handle { id: 255, c_type: "FILE *".into() }, r#"{"$handle":"ff","type":"FILE *"}"#),
        ];
        for (value, text) in cases {
            assert_eq!(serde_json::to_string(&Json(value.clone())).unwrap(), text);
            assert_eq!(serde_json::from_str::<Json>(text).unwrap().0, value);
        }
    }

    #[test]
    fn loose_numbers_are_taken_and_bad_objects_are_not() {
        let read = |text: &str| serde_json::from_str::<Json>(text).map(|json| json.0).ok();
        assert_eq!(read("[true, 0.5]"), Some(Value::Floats(vec![1.0, 0.5])));
        assert!(matches!(read(r#"{"$float":"nan"}"#), Some(Value::Float(number)) if number.is_nan()));
        for bad in [r#"{"$bytes":"f"}"#, r#"{"$bytes":"éé"}"#, r#"{"$what":1}"#, &"[".repeat(100_000)] {
            assert_eq!(read(bad), None, "{bad:.20}");
        }
    }
}
