//! C data in place: out parameters, callbacks, places, constants and blocks.
//!
//! These add no message. A [`Marker`] travels as a handle of a type that C cannot have, and each of the
//! [`service`]s is a call of a name that C cannot have. So all that carries, records or resumes a call does the
//! same for them, and a target that lacks them refuses them without running anything.

use std::fmt;

use crate::Value;

/// The names of the calls that a target answers itself.
pub mod service {
    /// No C name has a space.
    pub const PREFIX: &str = "vxws ";
    /// Takes [`Place::arguments`](super::Place::arguments).
    pub const READ: &str = "vxws read";
    /// Takes those, and then the value.
    pub const WRITE: &str = "vxws write";
    /// Takes a name, or an expression of names.
    pub const CONSTANT: &str = "vxws constant";
    pub const ERRNO: &str = "vxws errno";
    /// Takes the name of a type, and a count or nil.
    pub const NEW: &str = "vxws new";
    /// Takes a handle from [`NEW`].
    pub const FREE: &str = "vxws free";
    /// Only for a subscription. Takes a [`Marker::Callback`](super::Marker::Callback), and then a count for each of
    /// the callback's first parameters: nil, a number, or the name `argN` of the parameter that holds it.
    pub const CALLBACK: &str = "vxws callback";
}

const TRUE: &str = "vxws true";
const OUT: &str = "vxws out";

/// An argument that is not a value, but tells the target what to pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Marker {
    /// 1, for a `bool` and nothing else.
    True,
    /// Zeroed memory for C to fill: so many elements, or else what the parameter declares. The call's value is
    /// then a struct of `result` and each such parameter.
    Out(Option<u32>),
    /// A function pointer whose calls go to the subscription that was made with this number.
    Callback(u64),
}

impl Marker {
    #[inline]
    pub fn of(value: &Value) -> Option<Self> {
        let Value::Handle { id, c_type } = value else { return None };
        match c_type.as_str() {
            TRUE => Some(Self::True),
            OUT => Some(Self::Out(id.checked_sub(1).map(|count| count.try_into().unwrap_or(u32::MAX)))),
            service::CALLBACK => Some(Self::Callback(*id)),
            _ => None,
        }
    }

    /// Whether `value` is one, or has one among its members or items.
    pub fn is_in(value: &Value) -> bool {
        match value {
            Value::Struct(members) => members.iter().any(|(_, member)| Self::is_in(member)),
            Value::List(items) => items.iter().any(Self::is_in),
            _ => Self::of(value).is_some(),
        }
    }
}

impl From<Marker> for Value {
    fn from(marker: Marker) -> Self {
        let (id, c_type) = match marker {
            Marker::True => (0, TRUE),
            Marker::Out(count) => (count.map_or(0, |count| u64::from(count) + 1), OUT),
            Marker::Callback(number) => (number, service::CALLBACK),
        };
        Self::Handle { id, c_type: c_type.into() }
    }
}

/// A part of a variable, or of what a handle points to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Place {
    /// With `None`, the path starts with the name of a variable.
    pub handle: Option<Value>,
    /// Members and indices, such as `axes[2].kp`.
    pub path: String,
    /// Makes it a row of so many elements.
    pub count: Option<u32>,
}

impl Place {
    pub fn new(handle: Option<Value>, path: &str, count: Option<u32>) -> Self {
        Self { handle, path: path.into(), count }
    }

    /// The handle or nil, the path, and the count or nil.
    pub fn arguments(&self) -> Vec<Value> {
        let count = self.count.map_or(Value::Nil, |count| Value::Integer(count.into()));
        vec![self.handle.clone().unwrap_or_default(), self.path.as_str().into(), count]
    }

    /// The inverse of [`arguments`](Self::arguments).
    pub fn from_arguments(arguments: &[Value]) -> Option<Self> {
        let [handle @ (Value::Nil | Value::Handle { .. }), Value::Bytes(path), count] = arguments else {
            return None;
        };
        let count = match count {
            Value::Nil => None,
            Value::Integer(count) => Some((*count).try_into().ok()?),
            _ => return None,
        };
        Some(Self::new((*handle != Value::Nil).then(|| handle.clone()), str::from_utf8(path).ok()?, count))
    }
}

/// The path, after the type that any handle points to: `mjData.qpos`.
impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Some(Value::Handle { c_type, .. }) = &self.handle else { return out.write_str(&self.path) };
        let name = c_type.trim_end_matches(['*', ' ']).rsplit(' ').next().unwrap_or_default();
        let has_joint = self.path.is_empty() || self.path.starts_with(['[', '.', '-']);
        write!(out, "{name:.100}{}{:.200}", if has_joint { "" } else { "." }, self.path)
    }
}

/// What people call the subject of a call: for a service, its place or its first argument.
pub fn subject(name: &str, arguments: &[Value]) -> String {
    match (name.strip_prefix(service::PREFIX), arguments) {
        (None, _) => name.into(),
        _ if let Some(place) = arguments.get(..3).and_then(Place::from_arguments) => place.to_string(),
        (_, [Value::Bytes(text), ..]) => format!("{:.100}", String::from_utf8_lossy(text)),
        (Some(service), _) => service.into(),
    }
}
