//! Values and types as the world outside M sees them.

use std::fmt;

use crate::code::{Type, TypeId, Types};

/// A copy of a G value. Nothing outside the machine ever refers into its heap.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Value {
    #[default]
    Void,
    Nil,
    Bool(bool),
    /// An `int` or a `char`.
    Int(i64),
    UInt(u64),
    Float(f64),
    /// A vector of `char`.
    Text(Vec<u8>),
    /// A vector of `int` or `u-int`.
    Ints(Vec<i64>),
    Floats(Vec<f64>),
    /// Any other vector. Going into M, also a structure's members in order.
    List(Vec<Value>),
    Struct(Vec<(String, Value)>),
    /// An object that cannot be copied, such as a function, by the name of its type.
    Opaque(String),
}

/// The type of an argument, a result or a variable. It prints as G writes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ValueType {
    Void,
    Bool,
    Int,
    UInt,
    Char,
    Float,
    /// `length` is known for a strong vector.
    Vector {
        element: Box<ValueType>,
        length: Option<usize>,
    },
    Struct {
        name: String,
        strong: bool,
        members: Vec<(String, ValueType)>,
    },
    /// `*`, a function, a task, a user-defined type, or a structure that is not spelled out.
    Object(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signature {
    pub result: ValueType,
    pub arguments: Vec<ValueType>,
}

impl ValueType {
    pub(crate) fn of(types: &Types, id: TypeId) -> Self {
        Self::spell_out(types, id, &mut Vec::new(), &mut 1024)
    }

    /// `open` holds the structures being spelled out, and `budget` the members that may still be.
    fn spell_out(types: &Types, id: TypeId, open: &mut Vec<TypeId>, budget: &mut usize) -> Self {
        let (weak, strong) = match *types.get(id) {
            Type::Vector(element) => {
                let element = Box::new(Self::spell_out(types, element, open, budget));
                return Self::Vector { element, length: None };
            }
            Type::StrongVector(element, length) => {
                let element = Box::new(Self::spell_out(types, element, open, budget));
                return Self::Vector { element, length: Some(length.into()) };
            }
            Type::Strong(weak) => (weak, true),
            _ => (id, false),
        };
        match (id, types.structure(weak)) {
            (TypeId::VOID, _) => Self::Void,
            (TypeId::BOOL, _) => Self::Bool,
            (TypeId::INT, _) => Self::Int,
            (TypeId::UINT, _) => Self::UInt,
            (TypeId::CHAR, _) => Self::Char,
            (TypeId::FLOAT, _) => Self::Float,
            (_, Some(structure))
                if !weak.is_built_in()
                    && !open.contains(&weak)
                    && open.len() < 8
                    && structure.members.len() <= *budget =>
            {
                *budget -= structure.members.len();
                open.push(weak);
                let members = structure.members.iter();
                let members =
                    members.map(|it| (it.name.clone(), Self::spell_out(types, it.ty, open, budget)));
                let members = members.collect();
                open.pop();
                Self::Struct { name: structure.name.clone(), strong, members }
            }
            _ => Self::Object(types.show(id)),
        }
    }
}

impl Signature {
    pub(crate) fn of(types: &Types, id: TypeId) -> Self {
        let (result, arguments) = types.signature(id).unwrap_or((TypeId::VOID, &[]));
        let arguments = arguments.iter().map(|&argument| ValueType::of(types, argument)).collect();
        Self { result: ValueType::of(types, result), arguments }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Void => f.write_str("void"),
            Self::Bool => f.write_str("bool"),
            Self::Int => f.write_str("int"),
            Self::UInt => f.write_str("u-int"),
            Self::Char => f.write_str("char"),
            Self::Float => f.write_str("float"),
            Self::Vector { element, length: None } => write!(f, "(vector {element})"),
            Self::Vector { element, length: Some(length) } => write!(f, "(strong vector {element} {length})"),
            Self::Struct { name, strong: true, .. } => write!(f, "(strong {name})"),
            Self::Struct { name, .. } | Self::Object(name) => f.write_str(name),
        }
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let arguments: Vec<_> = self.arguments.iter().map(ValueType::to_string).collect();
        write!(f, "(function {} ({}))", self.result, arguments.join(" "))
    }
}

impl Value {
    /// A short description for messages.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Void => "no value".into(),
            Self::Nil => "NIL".into(),
            Self::Bool(_) => "a truth value".into(),
            Self::Int(value) => format!("the integer {value}"),
            Self::UInt(value) => format!("the integer {value}"),
            Self::Float(value) => format!("the float {value:?}"),
            Self::Text(text) => format!("a string of length {}", text.len()),
            Self::Ints(items) => format!("an integer vector of length {}", items.len()),
            Self::Floats(items) => format!("a float vector of length {}", items.len()),
            Self::List(items) => format!("a list of length {}", items.len()),
            Self::Struct(_) => "a structure".into(),
            Self::Opaque(_) => "an opaque object".into(),
        }
    }
}
