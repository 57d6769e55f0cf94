//! What these commands print.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};

use vxws_protocol::{Value, printable};

use super::Failure;

#[derive(Clone, Copy)]
pub struct Output {
    pub is_json: bool,
}

impl Output {
    /// Writes a line in one piece, so that Ctrl-C leaves no half of one.
    pub fn line(self, text: impl Into<Vec<u8>>) -> Result<(), Failure> {
        let mut bytes = text.into();
        bytes.push(b'\n');
        io::stdout().write_all(&bytes).map_err(Failure::of_writing)
    }

    pub fn either(self, json: serde_json::Value, text: &str) -> Result<(), Failure> {
        if self.is_json { self.line(json.to_string()) } else { self.line(text) }
    }

    /// A string as its own bytes, unless it could drive a terminal. Anything else as JSON.
    pub fn plain(self, value: &Value) -> Vec<u8> {
        match value {
            Value::Bytes(bytes) if io::stdout().is_terminal() => {
                let lines: Vec<_> = String::from_utf8_lossy(bytes).split('\n').map(printable).collect();
                lines.join("\n").into()
            }
            Value::Bytes(bytes) => bytes.clone(),
            _ => Field(value).to_string().into(),
        }
    }
}

/// Writes a line to standard error. The exit status still tells, if nobody reads it.
pub fn complain(text: &str) {
    _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A value as JSON, except that a lone float that is not finite has no quotes.
pub struct Field<'a>(pub &'a Value);

impl Display for Field<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Value::Float(number) => write!(out, "{number:?}"),
            other => Json(other).fmt(out),
        }
    }
}

/// A value as JSON on one line, with the members of a struct in their C order.
pub struct Json<'a>(pub &'a Value);

impl Display for Json<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let integer = |out: &mut fmt::Formatter, number: &i64| write!(out, "{number}");
        match self.0 {
            Value::Nil => out.write_str("null"),
            Value::Integer(number) => write!(out, "{number}"),
            Value::Unsigned(number) => write!(out, "{number}"),
            Value::Float(number) => float(out, number),
            Value::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) => string(out, text),
                Err(_) => joined(out, "[]", bytes, |out, byte| write!(out, "{byte}")),
            },
            Value::Integers(elements) => joined(out, "[]", elements, integer),
            Value::Floats(elements) => joined(out, "[]", elements, float),
            Value::IntegerMatrix { columns, elements } => {
                joined(out, "[]", elements.chunks(*columns as usize), |out, row| {
                    joined(out, "[]", row, integer)
                })
            }
            Value::FloatMatrix { columns, elements } => {
                joined(out, "[]", elements.chunks(*columns as usize), |out, row| {
                    joined(out, "[]", row, float)
                })
            }
            Value::List(items) => joined(out, "[]", items, |out, item| Json(item).fmt(out)),
            Value::Struct(members) => joined(out, "{}", members, |out, (name, member)| {
                string(out, name).and_then(|()| write!(out, ":{}", Json(member)))
            }),
            Value::Handle { id, c_type } => {
                write!(out, r#"{{"handle":{id},"type":"#)?;
                string(out, c_type).and_then(|()| out.write_str("}"))
            }
        }
    }
}

fn float(out: &mut fmt::Formatter, number: &f64) -> fmt::Result {
    match *number {
        f64::INFINITY => out.write_str("\"Infinity\""),
        f64::NEG_INFINITY => out.write_str("\"-Infinity\""),
        _ if number.is_nan() => out.write_str("\"NaN\""),
        _ => write!(out, "{number:?}"),
    }
}

fn string(out: &mut fmt::Formatter, text: &str) -> fmt::Result {
    write!(out, "{}", serde_json::Value::from(text))
}

fn joined<Item>(
    out: &mut fmt::Formatter,
    brackets: &str,
    items: impl IntoIterator<Item = Item>,
    write: impl Fn(&mut fmt::Formatter, Item) -> fmt::Result,
) -> fmt::Result {
    out.write_str(&brackets[..1])?;
    for (index, item) in items.into_iter().enumerate() {
        out.write_str(if index > 0 { "," } else { "" })?;
        write(out, item)?;
    }
    out.write_str(&brackets[1..])
}
