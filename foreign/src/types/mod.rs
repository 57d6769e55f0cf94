//! C types and signatures.
//!
//! Invariant: a type is a finite tree. A struct that a member of another struct points to is
//! [`Kind::Opaque`] there, which is what cuts the cycles of linked structures. [`Type::defined`] crosses the cut.

mod details;
mod record;
mod spelling;

use std::sync::Arc;

pub use details::BitField;
pub(crate) use details::{Abi, Compiler, Convention, Definition, Details, Link};
pub(crate) use record::RecordBuilder;

/// Plain `char` is signed on x86 and unsigned on ARM.
pub(crate) const CHAR_IS_SIGNED: bool = std::ffi::c_char::MIN != 0;

/// How deep a type that is read from a file may nest, which bounds every recursion over it.
pub(crate) const MAX_DEPTH: usize = 48;

/// Why types are opaque. Each completes "it is ...".
pub(crate) mod reason {
    pub(crate) const INCOMPLETE: &str = "declared but not defined";
    pub(crate) const UNKNOWN: &str = "a name that no declaration explains";
    pub(crate) const LEFT_OUT: &str = "declared but not defined in the debug information. If clang left it out, build with -fstandalone-debug";
    pub(crate) const BEHIND_MEMBER: &str = "a struct that another struct points to";
    pub(crate) const TOO_LARGE: &str = "a struct of more than 1 GiB";
    pub(crate) const NUMBER: &str = "not a float, a double or an integer of up to 64 bits";
    pub(crate) const VECTOR: &str = "a SIMD vector or another machine mode";
}

/// A C type. Cloning is cheap.
#[derive(Debug, Clone, PartialEq)]
pub struct Type {
    kind: Arc<Kind>,
    /// How the source spelled it: a typedef's name, or `unsigned long`.
    name: Option<Arc<str>>,
    is_const: bool,
    depth: u16,
    details: Option<Arc<Details>>,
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
    /// A struct or a union.
    Struct(Struct),
    /// Only behind a pointer.
    Function(Signature),
    /// A type whose values cannot be converted, though a pointer to one is a good handle: an incomplete
    /// struct, `long double`. `reason` completes "it is ...".
    Opaque {
        tag: String,
        reason: String,
    },
}

/// The layout of a struct or a union.
#[derive(Debug, Clone, PartialEq)]
pub struct Struct {
    /// The name after `struct`, or that of the first typedef when there is none.
    pub tag: String,
    pub size: usize,
    pub alignment: usize,
    /// In order of offset, with those of anonymous members among them. Each lies within the struct. Those of
    /// a union overlap, and one that cannot be converted is [`Kind::Opaque`].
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
        let below = match &kind {
            Kind::Pointer { to: inner, .. } | Kind::Array { of: inner, .. } => inner.depth,
            Kind::Struct(layout) => layout.fields.iter().map(|field| field.ty.depth).max().unwrap_or(0),
            Kind::Function(signature) => signature
                .parameters
                .iter()
                .map(|parameter| parameter.ty.depth)
                .fold(signature.result.depth, u16::max),
            _ => 0,
        };
        Self {
            kind: Arc::new(kind),
            name: None,
            is_const: false,
            depth: below.saturating_add(1),
            details: None,
        }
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

    /// Whether this is plain `char`, so that a row of them is text and not small numbers.
    pub fn is_char(&self) -> bool {
        self.is_byte() && self.name.as_deref() == Some("char")
    }

    /// Where the bits are, if this is the type of a bit-field.
    #[inline]
    pub fn bit_field(&self) -> Option<BitField> {
        self.details.as_ref()?.bits
    }

    /// This type with its members, if it is an opaque struct whose definition is known elsewhere.
    pub fn defined(&self) -> Self {
        let is_opaque = matches!(self.kind(), Kind::Opaque { .. });
        let definition = is_opaque.then(|| self.details().definition.follow()).flatten();
        definition.map_or_else(|| self.clone(), |definition| self.respelling(definition))
    }

    /// The tag of a struct or a union, defined or not.
    pub fn tag(&self) -> Option<&str> {
        match self.kind() {
            Kind::Struct(Struct { tag, .. }) | Kind::Opaque { tag, .. } => Some(tag),
            _ => None,
        }
    }

    /// The signature that a [`Callback`](crate::Callback) for this function pointer needs, or why it can have none.
    pub fn callback_signature(&self) -> Option<Result<&Signature, &'static str>> {
        let function = self.pointee()?;
        let Kind::Function(signature) = function.kind() else { return None };
        let is_native = function.details().convention.abi == Abi::Native;
        Some(if is_native { Ok(signature) } else { Err("a callback cannot have another calling convention") })
    }

    #[inline]
    pub(crate) fn details(&self) -> &Details {
        self.details.as_deref().unwrap_or(&details::NONE)
    }

    pub(crate) fn detailed(mut self, change: impl FnOnce(&mut Details)) -> Self {
        let mut details = self.details().clone();
        change(&mut details);
        let is_needed = details != Details::default() || matches!(self.kind(), Kind::Opaque { .. });
        self.details = is_needed.then(|| Arc::new(details));
        self
    }

    /// This opaque type, with the room that it takes.
    pub(crate) fn taking(self, size: usize, alignment: usize) -> Self {
        self.detailed(|details| (details.size, details.alignment) = (Some(size), Some(alignment)))
    }

    /// `other`, with the name and the qualifier of this type.
    pub(crate) fn respelling(&self, other: Self) -> Self {
        Self { name: self.name.clone().or(other.name), is_const: self.is_const, ..other }
    }

    /// The bytes that this takes as a member, whether or not it can be converted.
    pub(crate) fn extent(&self) -> Option<usize> {
        match (self.kind(), self.bit_field()) {
            (_, Some(bits)) => Some((bits.shift + bits.width).div_ceil(8) as usize),
            (Kind::Array { of, len }, _) => of.extent()?.checked_mul(*len),
            (Kind::Opaque { .. }, _) => self.details().size,
            _ => self.size(),
        }
    }

    /// The size of a number that is no bit-field, as most members are.
    #[inline]
    pub(crate) fn plain_number_size(&self) -> Option<usize> {
        match *self.kind() {
            Kind::Int { size: size @ (1 | 2 | 4 | 8), .. } if self.details.is_none() => Some(size),
            Kind::Float => Some(4),
            Kind::Double => Some(8),
            _ => None,
        }
    }

    pub(crate) fn is_flexible(&self) -> bool {
        matches!(self.kind(), Kind::Array { len: 0, .. })
    }

    pub(crate) fn array(self, len: usize) -> Self {
        Kind::Array { of: self, len }.into()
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

    /// This type as `struct TAG` and the like. The tag may be empty.
    pub(crate) fn tagged(self, keyword: &str, tag: &str) -> Self {
        self.named(&format!("{keyword} {}", if tag.is_empty() { "{...}" } else { tag }))
    }

    pub(crate) fn is_anonymous_record(&self) -> bool {
        matches!(self.kind(), Kind::Struct(Struct { tag, .. }) | Kind::Opaque { tag, .. } if tag.is_empty())
    }

    /// This type under a typedef's name. An alias of `char` keeps that name, and so stays text.
    pub(crate) fn aliased(mut self, name: &str) -> Self {
        if self.is_anonymous_record()
            && let Kind::Struct(Struct { tag, .. }) | Kind::Opaque { tag, .. } = Arc::make_mut(&mut self.kind)
        {
            name.clone_into(tag);
        }
        if self.is_char() { self } else { self.named(name) }
    }

    /// This type with what lies under all its pointers and arrays replaced, if `replace` says so.
    pub(crate) fn map_target(&self, replace: &dyn Fn(&Type) -> Option<Type>) -> Self {
        let kind = match *self.kind() {
            Kind::Pointer { ref to, min_len } => Kind::Pointer { to: to.map_target(replace), min_len },
            Kind::Array { ref of, len } => Kind::Array { of: of.map_target(replace), len },
            _ => return replace(self).map_or_else(|| self.clone(), |new| self.respelling(new)),
        };
        self.with_kind(kind)
    }

    pub(crate) fn with_kind(&self, kind: Kind) -> Self {
        Self { details: self.details.clone(), ..self.respelling(kind.into()) }
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth.into()
    }

    pub(crate) fn mutable(self) -> Self {
        Self { is_const: false, ..self }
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

    pub(crate) fn alignment(&self) -> usize {
        self.details().alignment.unwrap_or_else(|| match self.kind() {
            Kind::Array { of, .. } => of.alignment(),
            Kind::Struct(layout) => layout.alignment.max(1),
            _ => self.size().unwrap_or(1),
        })
    }

    /// Why this type has no values, to complete "it is ...".
    pub(crate) fn why_unsized(&self) -> &str {
        match self.element().kind() {
            Kind::Opaque { reason, .. } => reason,
            _ => "a type with no size",
        }
    }
}

impl Signature {
    /// A signature with unnamed parameters and no `...`.
    pub fn new(result: Type, parameters: impl IntoIterator<Item = Type>) -> Self {
        let parameters = parameters.into_iter().map(|ty| Parameter { name: None, ty }).collect();
        Self { result, parameters, variadic: false }
    }
}
