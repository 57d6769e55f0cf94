//! The type of a value, in as much detail as a schema needs.

use vxws_protocol::Value;

/// `Nil` may stand for a value of any shape.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shape {
    /// Only `Nil` has been seen.
    Unknown,
    Number,
    Text,
    Integers,
    Floats,
    IntegerMatrix,
    FloatMatrix,
    Handle,
    Struct(Vec<(String, Shape)>),
    /// A list of any length, whose items have one shape.
    List(Box<Shape>),
    /// Any other list.
    Tuple(Vec<Shape>),
}

impl Shape {
    pub fn of(value: &Value) -> Shape {
        match value {
            Value::Nil => Shape::Unknown,
            Value::Integer(_) | Value::Unsigned(_) | Value::Float(_) => Shape::Number,
            Value::Bytes(_) => Shape::Text,
            Value::Integers(_) => Shape::Integers,
            Value::Floats(_) => Shape::Floats,
            Value::IntegerMatrix { .. } => Shape::IntegerMatrix,
            Value::FloatMatrix { .. } => Shape::FloatMatrix,
            Value::Handle { .. } => Shape::Handle,
            Value::Struct(members) => Shape::Struct(
                members.iter().map(|(name, member)| (name.clone(), Shape::of(member))).collect(),
            ),
            Value::List(items) => {
                let shapes: Vec<_> = items.iter().map(Shape::of).collect();
                let common = shapes.iter().try_fold(Shape::Unknown, |common, shape| common.merged(shape));
                common.map_or(Shape::Tuple(shapes), |item| Shape::List(item.into()))
            }
        }
    }

    /// A shape that fits whatever either does.
    fn merged(&self, other: &Shape) -> Option<Shape> {
        match (self, other) {
            (Shape::Unknown, known) | (known, Shape::Unknown) => Some(known.clone()),
            (Shape::List(ours), Shape::List(theirs)) => Some(Shape::List(ours.merged(theirs)?.into())),
            (Shape::Struct(ours), Shape::Struct(theirs)) if ours.len() == theirs.len() => {
                let members = ours.iter().zip(theirs).map(|((name, ours), (their_name, theirs))| {
                    Some((name.clone(), ours.merged(theirs).filter(|_| name == their_name)?))
                });
                members.collect::<Option<_>>().map(Shape::Struct)
            }
            _ => (self == other).then(|| self.clone()),
        }
    }

    pub fn fits(&self, value: &Value) -> bool {
        match (self, value) {
            (_, Value::Nil) => true,
            (Shape::Struct(shapes), Value::Struct(members)) => {
                let fits = |(shape, member): (&(String, Shape), &(String, Value))| {
                    shape.0 == member.0 && shape.1.fits(&member.1)
                };
                shapes.len() == members.len() && shapes.iter().zip(members).all(fits)
            }
            (Shape::List(shape), Value::List(items)) => items.iter().all(|item| shape.fits(item)),
            (Shape::Tuple(shapes), Value::List(items)) => {
                shapes.len() == items.len() && shapes.iter().zip(items).all(|(shape, item)| shape.fits(item))
            }
            (_, Value::Struct(_) | Value::List(_)) => false,
            _ => *self == Shape::of(value),
        }
    }

    /// Whether it is a JSON array, which as an item of another one goes inside an object.
    pub fn is_array(&self) -> bool {
        matches!(self, Shape::Integers | Shape::Floats | Shape::List(_))
    }

    /// Its JSON Schema, within what Foxglove reads: one type for each field, and no array of arrays.
    pub fn schema(&self) -> serde_json::Value {
        use serde_json::json;
        let array = |format, items| json!({ "type": "array", "format": format, "items": items });
        let matrix = |format, elements: Shape| {
            object(
                format,
                [("columns".into(), Shape::Number.schema()), ("elements".into(), elements.schema())],
            )
        };
        match self {
            Shape::Unknown => json!({ "type": "number", "format": "unknown" }),
            Shape::Number => json!({ "type": "number" }),
            Shape::Text => json!({ "type": "string" }),
            Shape::Integers => array("integers", json!({ "type": "integer" })),
            Shape::Floats => array("floats", Shape::Number.schema()),
            Shape::IntegerMatrix => matrix("integer-matrix", Shape::Integers),
            Shape::FloatMatrix => matrix("float-matrix", Shape::Floats),
            Shape::Handle => object(
                "handle",
                [("handle".into(), Shape::Number.schema()), ("type".into(), Shape::Text.schema())],
            ),
            Shape::Struct(members) => {
                object("struct", members.iter().map(|(name, it)| (name.clone(), it.schema())))
            }
            Shape::List(item) if item.is_array() => {
                array("list", object("row", [(ROW.into(), item.schema())]))
            }
            Shape::List(item) => array("list", item.schema()),
            Shape::Tuple(items) => object("tuple", (0..).map(item_name).zip(items.iter().map(Shape::schema))),
        }
    }

    pub fn from_schema(schema: &serde_json::Value) -> Option<Shape> {
        let members = || -> Option<Vec<(String, Shape)>> {
            let member = |name: &str| Some((name.into(), Shape::from_schema(&schema["properties"][name])?));
            schema["required"].as_array()?.iter().map(|name| member(name.as_str()?)).collect()
        };
        Some(match schema["format"].as_str().or(schema["type"].as_str())? {
            "unknown" => Shape::Unknown,
            "number" => Shape::Number,
            "string" => Shape::Text,
            "integers" => Shape::Integers,
            "floats" => Shape::Floats,
            "integer-matrix" => Shape::IntegerMatrix,
            "float-matrix" => Shape::FloatMatrix,
            "handle" => Shape::Handle,
            "struct" => Shape::Struct(members()?),
            "tuple" => Shape::Tuple(members()?.into_iter().map(|(_, item)| item).collect()),
            "list" => Shape::List(Shape::from_schema(&schema["items"])?.into()),
            "row" => Shape::from_schema(&schema["properties"][ROW])?,
            _ => return None,
        })
    }
}

/// The field of the object that holds an array within an array.
pub(super) const ROW: &str = "items";

pub(super) fn item_name(index: usize) -> String {
    format!("item{index}")
}

/// `required` keeps the order of the fields.
fn object(format: &str, fields: impl IntoIterator<Item = (String, serde_json::Value)>) -> serde_json::Value {
    let (names, properties): (Vec<_>, serde_json::Map<_, _>) =
        fields.into_iter().map(|(name, schema)| (name.clone(), (name, schema))).unzip();
    serde_json::json!({ "type": "object", "format": format, "required": names, "properties": properties })
}
