//! C types and signatures, and how they are written in C.
//!
//! Invariant: a type is a finite tree. A struct that a member of another struct points to is
//! [`Kind::Opaque`] there, which is what cuts the cycles of linked structures.

use std::fmt;
use std::sync::Arc;

/// A C type. Cloning is cheap.
#[derive(Debug, Clone, PartialEq)]
pub struct Type {
    kind: Arc<Kind>,
    /// How the source spelled it: a typedef's name, or `unsigned long`.
    name: Option<Arc<str>>,
    is_const: bool,
}

/// What a [`Type`] is, once typedefs and qualifiers are seen through.
#[derive(Debug, Clone, PartialEq)]
pub enum Kind {
    Void,
    Bool,
    /// Any integer of 1, 2, 4 or 8 bytes, `char` included.
    Int {
        size: usize,
        signed: bool,
    },
    Enum {
        size: usize,
        signed: bool,
        enumerators: Vec<(String, i64)>,
    },
    Float,
    Double,
    /// `min_len` is the 3 of a parameter `float v[3]`, and otherwise 0.
    Pointer {
        to: Type,
        min_len: usize,
    },
    /// `len` is 0 when the declaration gives none.
    Array {
        of: Type,
        len: usize,
    },
    Struct(Struct),
    /// Only behind a pointer.
    Function(Signature),
    /// A type whose values cannot be converted, though a pointer to one is a good handle: an incomplete
    /// struct, a union, `long double`. `reason` completes "it is ...".
    Opaque {
        tag: String,
        reason: String,
    },
}

/// The layout of a struct.
#[derive(Debug, Clone, PartialEq)]
pub struct Struct {
    /// The name after `struct`, or that of the first typedef when there is none.
    pub tag: String,
    pub size: usize,
    /// In order of offset. Each has a size and lies within the struct.
    pub fields: Vec<Field>,
    /// Why the struct can only be passed by pointer, if that is so. It completes "it is ...".
    pub by_pointer_only: Option<&'static str>,
}

/// A member of a struct.
#[derive(Debug, Clone, PartialEq)]
pub struct Field {
    pub name: String,
    pub offset: usize,
    pub ty: Type,
}

/// A function's parameters and result.
#[derive(Debug, Clone, PartialEq)]
pub struct Signature {
    pub result: Type,
    pub parameters: Vec<Parameter>,
    /// Whether `...` follows the parameters.
    pub variadic: bool,
}

/// One of a function's parameters.
#[derive(Debug, Clone, PartialEq)]
pub struct Parameter {
    pub name: Option<String>,
    pub ty: Type,
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Self {
        Self { kind: Arc::new(kind), name: None, is_const: false }
    }
}

impl Type {
    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// Whether the type is `const`. An array is when its elements are.
    pub fn is_const(&self) -> bool {
        self.is_const || matches!(self.kind(), Kind::Array { of, .. } if of.is_const())
    }

    /// The type of a pointer to this one.
    pub fn pointer(self) -> Self {
        Kind::Pointer { to: self, min_len: 0 }.into()
    }

    /// What this type points to, if it is a pointer.
    pub fn pointee(&self) -> Option<&Type> {
        match self.kind() {
            Kind::Pointer { to, .. } => Some(to),
            _ => None,
        }
    }

    /// The type of the elements of an array of any rank, or this type if it is no array.
    pub fn element(&self) -> &Type {
        match self.kind() {
            Kind::Array { of, .. } => of.element(),
            _ => self,
        }
    }

    /// The size in bytes, for a type that has values.
    pub fn size(&self) -> Option<usize> {
        match self.kind() {
            Kind::Void | Kind::Function(_) | Kind::Opaque { .. } => None,
            Kind::Bool => Some(1),
            Kind::Int { size, .. } | Kind::Enum { size, .. } => {
                Some(*size).filter(|size| matches!(size, 1 | 2 | 4 | 8))
            }
            Kind::Float => Some(4),
            Kind::Double | Kind::Pointer { .. } => Some(8),
            Kind::Array { of, len } => of.size()?.checked_mul(*len),
            Kind::Struct(layout) => Some(layout.size),
        }
    }

    /// Whether this is an integer, an enum or `bool`.
    pub fn is_integer(&self) -> bool {
        matches!(self.kind(), Kind::Bool | Kind::Int { .. } | Kind::Enum { .. })
    }

    /// Whether this is `float` or `double`.
    pub fn is_float(&self) -> bool {
        matches!(self.kind(), Kind::Float | Kind::Double)
    }

    /// Whether this is a one-byte integer, so that a string can stand for a row of them.
    pub fn is_byte(&self) -> bool {
        matches!(self.kind(), Kind::Int { size: 1, .. })
    }

    /// Whether a row of these is text and not small numbers: `char`, or what Rust's `c_char` stands for.
    pub fn is_char(&self) -> bool {
        let rust_char = if CHAR_IS_SIGNED { "i8" } else { "u8" };
        self.is_byte() && self.name.as_deref().is_some_and(|name| name == "char" || name == rust_char)
    }

    pub(crate) fn int(size: usize, signed: bool) -> Self {
        Kind::Int { size, signed }.into()
    }

    pub(crate) fn opaque(tag: &str, reason: impl Into<String>) -> Self {
        Kind::Opaque { tag: tag.to_owned(), reason: reason.into() }.into()
    }

    pub(crate) fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// This type under a typedef's name. An alias of `char` keeps that name, and so stays text.
    pub(crate) fn aliased(self, name: &str) -> Self {
        if self.is_char() { self } else { self.named(name) }
    }

    pub(crate) fn constant(self) -> Self {
        Self { is_const: true, ..self }
    }

    /// This type as a parameter, where an array or a function stands for a pointer.
    pub(crate) fn decayed(self) -> Self {
        match self.kind() {
            Kind::Array { of, len } => {
                let to = if self.is_const { of.clone().constant() } else { of.clone() };
                Kind::Pointer { to, min_len: *len }.into()
            }
            Kind::Function(_) => self.pointer(),
            _ => self,
        }
    }

    pub(crate) fn natural_alignment(&self) -> usize {
        match self.kind() {
            Kind::Array { of, .. } => of.natural_alignment(),
            Kind::Struct(layout) => {
                layout.fields.iter().map(|field| field.ty.natural_alignment()).max().unwrap_or(1)
            }
            _ => self.size().unwrap_or(1),
        }
    }

    /// Why this type has no values, to complete "it is ...".
    pub(crate) fn why_unsized(&self) -> &str {
        match self.element().kind() {
            Kind::Opaque { reason, .. } => reason,
            _ => "a type with no size",
        }
    }

    /// The C declaration of `name` with this type, such as `float gains[6]`.
    pub fn declaration(&self, name: &str) -> String {
        let qualifier = if self.is_const { "const " } else { "" };
        let base = match (&self.name, self.kind()) {
            (Some(spelling), _) => spelling.to_string(),
            (None, Kind::Pointer { to, min_len: 0 }) => {
                let inner = format!("*{qualifier}{name}");
                let binds_tighter = matches!(to.kind(), Kind::Array { .. } | Kind::Function(_));
                return if binds_tighter && to.name.is_none() {
                    to.declaration(&format!("({})", inner.trim_end()))
                } else {
                    to.declaration(&inner)
                };
            }
            (None, Kind::Pointer { to: of, min_len: len } | Kind::Array { of, len }) => {
                let of = if self.is_const && self.pointee().is_none() { &of.clone().constant() } else { of };
                let len = if *len == 0 { String::new() } else { len.to_string() };
                return of.declaration(&format!("{name}[{len}]"));
            }
            (None, Kind::Function(signature)) => return signature.declaration(name),
            (None, Kind::Void) => "void".to_owned(),
            (None, Kind::Bool) => "bool".to_owned(),
            (None, Kind::Float) => "float".to_owned(),
            (None, Kind::Double) => "double".to_owned(),
            (None, Kind::Int { size, signed } | Kind::Enum { size, signed, .. }) => {
                format!("{}int{}_t", if *signed { "" } else { "u" }, size * 8)
            }
            (None, Kind::Struct(layout)) => format!("struct {}", layout.tag),
            (None, Kind::Opaque { tag, .. }) => tag.clone(),
        };
        format!("{qualifier}{base} {name}").trim_end().to_owned()
    }
}

/// Plain `char` is signed on x86 and unsigned on ARM.
pub(crate) const CHAR_IS_SIGNED: bool = std::ffi::c_char::MIN != 0;

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.declaration(""))
    }
}

impl Signature {
    /// A signature with unnamed parameters and no `...`.
    pub fn new(result: Type, parameters: impl IntoIterator<Item = Type>) -> Self {
        let parameters = parameters.into_iter().map(|ty| Parameter { name: None, ty }).collect();
        Self { result, parameters, variadic: false }
    }

    /// The C prototype of a function `name`, such as `float read_angle(int joint)`.
    pub fn declaration(&self, name: &str) -> String {
        let mut parameters: Vec<String> = (self.parameters.iter())
            .map(|parameter| parameter.ty.declaration(parameter.name.as_deref().unwrap_or("")))
            .collect();
        if self.variadic {
            parameters.push("...".to_owned());
        }
        let list = if parameters.is_empty() { "void".to_owned() } else { parameters.join(", ") };
        self.result.declaration(&format!("{name}({list})"))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.declaration(""))
    }
}
