//! Dynamically typed values: what callers give to C and get back.

use crate::{Kind, Type};

/// An argument, a result, or the value of a variable.
#[derive(Debug, Clone, PartialEq, Default)]
pub enum Value {
    /// The result of a `void` function. As an argument, a null pointer or a `bool` that is false.
    #[default]
    Void,
    /// Fits an integer, enum or `bool` whose range holds it, `float` and `double`. 0 is also a null pointer.
    Int(i64),
    /// As `Int`. A result has this form only above `i64::MAX`.
    UInt(u64),
    /// Fits `float` and `double`, never an integer.
    Float(f64),
    /// A string. Fits `char *`, `uint8_t *`, `void *` and arrays of bytes, and C sees a NUL after it. It
    /// also fits an enum that has an enumerator of that name, and any other integer if the library has such a constant.
    Bytes(Vec<u8>),
    /// Fits a pointer to, or an array of, any numbers that hold its elements. Rows follow each other.
    Ints(Vec<i64>),
    /// Fits a pointer to, or an array of, `float` or `double`. Rows follow each other.
    Floats(Vec<f64>),
    /// Fits a struct or a pointer to one. Members left out are zero. A name that matches no member
    /// exactly is matched without regard to case, and with `-` for `_`.
    Struct(Vec<(String, Value)>),
    /// Fits a pointer to, or an array of, whatever its elements fit: structs, rows, strings.
    List(Vec<Value>),
    /// Fits a pointer to the same type, and `void *`.
    Pointer(Pointer),
}

/// An address in this process, with what it points to. C gets it as it is.
#[derive(Debug, Clone, PartialEq)]
pub struct Pointer {
    pub address: usize,
    /// `None` fits any pointer type, as `void *` does.
    pub to: Option<Type>,
}

/// The form in which the caller wants a result.
///
/// What a returned pointer points to is copied while the arguments are still in C's memory, so a
/// function can return one of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Want {
    /// By the signature: `char *` gives `Bytes`, a pointer to a `const` struct or to a struct argument
    /// gives `Struct`, a null pointer gives `Void`, and any other pointer gives `Pointer`. With no
    /// signature the call is refused.
    Auto,
    /// `Int` or `UInt`. A `void` function gives 0 and a pointer its address. With no signature, an `int`.
    Int,
    /// `Float`, from any number. With no signature, a `double`.
    Float,
    /// `Bytes`, up to the first NUL.
    String,
    /// `Bytes` of this length, from a pointer to bytes or to `void`.
    Bytes(usize),
    /// `Ints` of this length, from a pointer to integers. `void *` counts as `int32_t *`.
    Ints(usize),
    /// `Floats` of this length, from a pointer to numbers. `void *` counts as `float *`.
    Floats(usize),
    /// `Struct`, from a struct or a pointer to one.
    Struct,
    /// `Pointer`, null or not.
    Pointer,
}

impl Value {
    /// A pointer that fits any pointer type.
    pub fn address(address: usize) -> Self {
        Self::Pointer(Pointer { address, to: None })
    }

    /// What kind of value this is, for a message.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Void => "no value".to_owned(),
            Self::Int(number) => format!("the integer {number}"),
            Self::UInt(number) => format!("the integer {number}"),
            Self::Float(number) => format!("the float {number:?}"),
            Self::Bytes(_) => "a string".to_owned(),
            Self::Ints(_) => "an integer vector".to_owned(),
            Self::Floats(_) => "a float vector".to_owned(),
            Self::Struct(_) => "a struct".to_owned(),
            Self::List(_) => "a list".to_owned(),
            Self::Pointer(Pointer { to: Some(to), .. }) => format!("a pointer to {to}"),
            Self::Pointer(_) => "a pointer".to_owned(),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

impl Pointer {
    /// Whether C can take this for a pointer to `target`.
    pub(crate) fn fits(&self, target: &Type) -> bool {
        let Some(to) = &self.to else { return true };
        match (to.element().kind(), target.element().kind()) {
            (Kind::Void, _) | (_, Kind::Void) | (Kind::Function(_), Kind::Function(_)) => true,
            (
                Kind::Int { size, .. } | Kind::Enum { size, .. },
                Kind::Int { size: other, .. } | Kind::Enum { size: other, .. },
            ) => size == other,
            (Kind::Pointer { to, .. }, Kind::Pointer { to: target, .. }) => {
                Self { address: self.address, to: Some(to.clone()) }.fits(target)
            }
            (
                Kind::Struct(crate::Struct { tag, .. }) | Kind::Opaque { tag, .. },
                Kind::Struct(crate::Struct { tag: other, .. }) | Kind::Opaque { tag: other, .. },
            ) => tag == other,
            (kind, other) => kind == other,
        }
    }
}
