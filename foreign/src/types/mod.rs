//! C types and signatures.
//!
//! Invariant: a type is a finite tree. A struct that a member of another struct points to is
//! [`Kind::Opaque`] there, which is what cuts the cycles of linked structures.

mod spelling;

use std::sync::Arc;

/// Plain `char` is signed on x86 and unsigned on ARM.
pub(crate) const CHAR_IS_SIGNED: bool = std::ffi::c_char::MIN != 0;

/// How deep a type that is read from a file may nest, which bounds every recursion over it.
pub(crate) const MAX_DEPTH: usize = 48;

/// Why types are opaque. Each completes "it is ...".
pub(crate) mod reason {
    pub(crate) const INCOMPLETE: &str = "declared but not defined";
    pub(crate) const UNKNOWN: &str = "a name that no declaration explains";
    pub(crate) const UNION: &str = "a union";
    pub(crate) const BIT_FIELDS: &str = "a struct with bit-fields";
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
    depth: usize,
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
    pub alignment: usize,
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
        let below = match &kind {
            Kind::Pointer { to: inner, .. } | Kind::Array { of: inner, .. } => inner.depth,
            Kind::Struct(layout) => layout.fields.iter().map(|field| field.ty.depth).max().unwrap_or(0),
            Kind::Function(signature) => signature
                .parameters
                .iter()
                .map(|parameter| parameter.ty.depth)
                .fold(signature.result.depth, usize::max),
            _ => 0,
        };
        Self { kind: Arc::new(kind), name: None, is_const: false, depth: below + 1 }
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
    pub(crate) fn map_target(&self, replace: &dyn Fn(&Type) -> Option<Kind>) -> Self {
        let kind = match *self.kind() {
            Kind::Pointer { ref to, min_len } => Some(Kind::Pointer { to: to.map_target(replace), min_len }),
            Kind::Array { ref of, len } => Some(Kind::Array { of: of.map_target(replace), len }),
            _ => replace(self),
        };
        kind.map_or_else(
            || self.clone(),
            |kind| Self { name: self.name.clone(), is_const: self.is_const, ..kind.into() },
        )
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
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
        match self.element().kind() {
            Kind::Struct(layout) => layout.alignment.max(1),
            _ => self.element().size().unwrap_or(1),
        }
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

impl Struct {
    /// Adds a member, or says why the struct has to be opaque. A nameless struct gives its own members.
    pub(crate) fn add(&mut self, field: Field) -> Result<(), String> {
        let Field { name, offset, ty } = &field;
        let size = match ty.size() {
            Some(0) => return Err(format!("a struct whose member {name} has no fixed length")),
            Some(size) => size,
            None => {
                return Err(format!("a struct that holds {}, which is {}", ty.element(), ty.why_unsized()));
            }
        };
        if offset.checked_add(size).is_none_or(|end| end > self.size) {
            return Err(format!("a struct whose member {name} lies outside it"));
        }
        match ty.kind() {
            Kind::Struct(inner) if name.is_empty() => {
                self.fields.extend(
                    inner.fields.iter().map(|field| Field { offset: offset + field.offset, ..field.clone() }),
                );
            }
            _ => self.fields.push(field),
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Type {
        // Rust lists members in the order of the source, which need not be that of memory.
        self.fields.sort_by_key(|field| field.offset);
        match self.size {
            _ if self.fields.is_empty() => Type::opaque(&self.tag, "a struct with no members"),
            size if size > crate::MAX_VALUE_BYTES => Type::opaque(&self.tag, reason::TOO_LARGE),
            _ => Kind::Struct(self).into(),
        }
    }
}
