//! Turns the DWARF entries of C, C++ and Rust into C types.

use std::collections::HashMap;

use gimli::AttributeValue;
use gimli::constants::*;

use super::info::{Entry, Id, Info};
use crate::types::{CHAR_IS_SIGNED, MAX_DEPTH, reason};
use crate::{Field, Kind, Parameter, Signature, Struct, Type};

/// How the type being read was reached, which decides whether a struct is laid out or left opaque.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Reach {
    Symbol,
    Member,
    BehindMember,
}

pub(super) struct Translator<'i, 'd> {
    info: &'i Info<'d>,
    /// `None` also marks a type that is being read, so a loop in damaged data ends.
    done: HashMap<(Id, Reach), Option<Type>>,
    depth: usize,
}

impl<'i, 'd> Translator<'i, 'd> {
    pub(super) fn new(info: &'i Info<'d>) -> Self {
        Self { info, done: HashMap::new(), depth: 0 }
    }

    /// The type of a function or a variable.
    pub(super) fn symbol(&mut self, entry: &Entry<'d>) -> Option<Type> {
        if entry.tag() == DW_TAG_subprogram {
            return self.function(entry, Reach::Symbol);
        }
        self.info.holder(entry, DW_AT_type)?;
        self.type_of(entry, Reach::Symbol)
    }

    /// The type that an entry refers to. Referring to none means `void`.
    fn type_of(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let Some(holder) = self.info.holder(entry, DW_AT_type) else { return Some(Kind::Void.into()) };
        let mut target = self.info.follow(&holder, DW_AT_type)?;
        if target.get(DW_AT_signature).is_some() {
            target = self.info.follow(&target, DW_AT_signature)?;
        }
        let key = (target.id, reach);
        if let Some(known) = self.done.get(&key) {
            return known.clone();
        }
        if self.depth > 2 * MAX_DEPTH {
            return None;
        }
        self.done.insert(key, None);
        self.depth += 1;
        let ty = self.translate(&target, reach).filter(|ty| ty.depth() <= MAX_DEPTH);
        self.depth -= 1;
        self.done.insert(key, ty.clone());
        ty
    }

    fn translate(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let name = self.info.string(entry, DW_AT_name).unwrap_or_default();
        let is_rust = self.info.language(entry.id.unit) == Some(DW_LANG_Rust);
        Some(match entry.tag() {
            DW_TAG_base_type => base_type(entry, &name, is_rust)?,
            DW_TAG_typedef => self.type_of(entry, reach)?.aliased(&name),
            DW_TAG_const_type => self.type_of(entry, reach)?.constant(),
            DW_TAG_volatile_type | DW_TAG_restrict_type | DW_TAG_atomic_type => self.type_of(entry, reach)?,
            DW_TAG_pointer_type | DW_TAG_reference_type | DW_TAG_rvalue_reference_type => {
                let to =
                    self.type_of(entry, if reach == Reach::Symbol { reach } else { Reach::BehindMember })?;
                // Rust says that a pointer is read-only in its name alone.
                let read_only =
                    name.starts_with("*const ") || (name.starts_with('&') && !name.starts_with("&mut "));
                if read_only { to.constant() } else { to }.pointer()
            }
            DW_TAG_array_type if entry.get(DW_AT_GNU_vector).is_some() => {
                Type::opaque("vector", reason::VECTOR)
            }
            DW_TAG_array_type => self.array(entry, reach)?,
            DW_TAG_subroutine_type => self.function(entry, reach)?,
            DW_TAG_enumeration_type if is_rust && name == "c_void" => Kind::Void.into(),
            DW_TAG_enumeration_type => self.enumeration(entry, reach)?.tagged("enum", &name),
            DW_TAG_union_type => Type::opaque(&name, reason::UNION).tagged("union", &name),
            DW_TAG_structure_type | DW_TAG_class_type => {
                match is_rust.then(|| self.rust_wrapper(entry, &name, reach)) {
                    Some(Some(wrapped)) => wrapped,
                    _ => self.structure(entry, &name, reach)?.tagged("struct", &name),
                }
            }
            _ => Type::opaque(if name.is_empty() { "unknown" } else { &name }, "not a C type"),
        })
    }

    fn function(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let is_c = matches!(
            self.info.language(entry.id.unit),
            Some(DW_LANG_C89 | DW_LANG_C | DW_LANG_C99 | DW_LANG_C11 | DW_LANG_C17)
        );
        // A function defined in the style of K&R receives its floats as doubles.
        let promotes = is_c && !self.info.flag(entry, DW_AT_prototyped);
        let mut signature = Signature::new(self.type_of(entry, reach)?, []);
        for child in self.info.children(entry)? {
            match child.tag() {
                DW_TAG_formal_parameter => {
                    let ty = self.type_of(&child, reach)?.decayed();
                    let ty = if promotes && *ty.kind() == Kind::Float { Kind::Double.into() } else { ty };
                    let name = self.info.string(&child, DW_AT_name).map(String::from);
                    signature.parameters.push(Parameter { name, ty });
                }
                DW_TAG_unspecified_parameters => signature.variadic = true,
                _ => {}
            }
        }
        Some(Kind::Function(signature).into())
    }

    fn array(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let mut ty = self.type_of(entry, reach)?;
        let ranges = self.info.children(entry)?;
        for range in ranges
            .iter()
            .filter(|child| child.tag() == DW_TAG_subrange_type)
            .take(MAX_DEPTH)
            .collect::<Vec<_>>()
            .iter()
            .rev()
        {
            let len = range.number(DW_AT_count).or_else(|| range.number(DW_AT_upper_bound)?.checked_add(1));
            ty = Kind::Array { of: ty, len: len.unwrap_or(0) }.into();
        }
        Some(ty)
    }

    fn enumeration(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let mut enumerators = Vec::new();
        for child in self.info.children(entry)?.iter().filter(|child| child.tag() == DW_TAG_enumerator) {
            let value = match child.get(DW_AT_const_value)? {
                AttributeValue::Sdata(value) => value,
                value => value.udata_value()? as i64,
            };
            enumerators.push((self.info.string(child, DW_AT_name)?.into_owned(), value));
        }
        let underlying = self.type_of(entry, reach)?;
        let signed = match underlying.kind() {
            Kind::Int { signed, .. } => *signed,
            _ => enumerators.iter().any(|(_, value)| *value < 0),
        };
        Some(match entry.number(DW_AT_byte_size).or(underlying.size()) {
            Some(size @ (1 | 2 | 4 | 8)) => Kind::Enum { size, signed, enumerators }.into(),
            _ => Type::opaque("enum", reason::INCOMPLETE),
        })
    }

    /// What a type of Rust's standard library stands for, if it is guaranteed to be laid out as that.
    fn rust_wrapper(&mut self, entry: &Entry<'d>, name: &str, reach: Reach) -> Option<Type> {
        const TRANSPARENT: [&str; 6] =
            ["NonNull<", "UnsafeCell<", "Cell<", "Atomic", "Align", "ManuallyDrop<"];
        let children = self.info.children(entry)?;
        let with_tag =
            |children: &[Entry<'d>], tag| children.iter().find(|child| child.tag() == tag).cloned();
        let inner = if name.starts_with("Option<") {
            let some = children
                .iter()
                .find(|child| self.info.string(child, DW_AT_name).as_deref() == Some("Some"))?;
            let inner = self.type_of(&with_tag(&self.info.children(some)?, DW_TAG_member)?, reach)?;
            inner.pointee().is_some().then_some(inner)?
        } else if TRANSPARENT.iter().any(|prefix| name.starts_with(prefix)) {
            let inner = self.type_of(&with_tag(&children, DW_TAG_member)?, reach)?;
            // `NonNull<T>` holds a `*const T`, but is used for writing.
            match inner.pointee() {
                Some(to) if name.starts_with("NonNull<") => to.clone().mutable().pointer(),
                _ => inner,
            }
        } else {
            return None;
        };
        (inner.size() == entry.number(DW_AT_byte_size)).then_some(inner)
    }

    fn structure(&mut self, entry: &Entry<'d>, tag: &str, reach: Reach) -> Option<Type> {
        let opaque = |why: &str| Some(Type::opaque(tag, why));
        let Some(size) = entry.number(DW_AT_byte_size) else { return opaque(reason::INCOMPLETE) };
        if reach == Reach::BehindMember {
            return opaque(reason::BEHIND_MEMBER);
        }
        let mut layout =
            Struct { tag: tag.to_owned(), size, alignment: 1, fields: Vec::new(), by_pointer_only: None };
        let mut has_copy_semantics =
            entry.number(DW_AT_calling_convention) == Some(DW_CC_pass_by_reference.0.into());
        for child in self.info.children(entry)? {
            match child.tag() {
                DW_TAG_inheritance => return opaque("a C++ class with a base class"),
                DW_TAG_variant_part => return opaque("a Rust enum with data"),
                DW_TAG_subprogram => has_copy_semantics |= self.is_copy_or_destructor(&child, tag),
                // A static member is declared here and stored elsewhere.
                DW_TAG_member if child.get(DW_AT_declaration).is_some() => {}
                DW_TAG_member if child.get(DW_AT_artificial).is_some() => {
                    return opaque("a C++ class with virtual functions");
                }
                DW_TAG_member if child.get(DW_AT_bit_size).is_some() => return opaque(reason::BIT_FIELDS),
                DW_TAG_member => {
                    let name = self.info.string(&child, DW_AT_name).unwrap_or_default().into_owned();
                    let ty = self.type_of(&child, Reach::Member)?;
                    let alignment = child.number(DW_AT_alignment).unwrap_or_else(|| ty.alignment());
                    layout.alignment = layout.alignment.max(alignment);
                    if let Err(why) = layout.add(Field { name, offset: self.info.member_offset(&child)?, ty })
                    {
                        return opaque(&why);
                    }
                }
                _ => {}
            }
        }
        layout.alignment = entry.number(DW_AT_alignment).unwrap_or(layout.alignment).max(1);
        layout.by_pointer_only =
            has_copy_semantics.then_some("a C++ class with a copy constructor or a destructor");
        Some(layout.finish())
    }

    /// Whether a member function makes the C++ ABI pass its class by hidden reference.
    fn is_copy_or_destructor(&self, function: &Entry<'d>, class: &str) -> bool {
        let name = self.info.string(function, DW_AT_name).unwrap_or_default();
        let takes_reference = || {
            let parameters = self.info.children(function).unwrap_or_default();
            let mut types = parameters.iter().filter_map(|parameter| self.info.follow(parameter, DW_AT_type));
            types.any(|ty| matches!(ty.tag(), DW_TAG_reference_type | DW_TAG_rvalue_reference_type))
        };
        let is_constructor = class.split('<').next() == Some(&*name);
        function.number(DW_AT_defaulted) != Some(DW_DEFAULTED_in_class.0.into())
            && (name.starts_with('~') || (is_constructor && takes_reference()))
    }
}

fn base_type(entry: &Entry<'_>, name: &str, is_rust: bool) -> Option<Type> {
    let AttributeValue::Encoding(encoding) = entry.get(DW_AT_encoding)? else { return None };
    let signed = matches!(encoding, DW_ATE_signed | DW_ATE_signed_char);
    let is_integer = signed || matches!(encoding, DW_ATE_unsigned | DW_ATE_unsigned_char | DW_ATE_UTF);
    Some(match (encoding, entry.number(DW_AT_byte_size)?) {
        (_, 0) => Kind::Void.into(),
        (DW_ATE_boolean, 1) => Kind::Bool.into(),
        (DW_ATE_float, 4) => Kind::Float.into(),
        (DW_ATE_float, 8) => Kind::Double.into(),
        // `c_char` is only an alias, so it cannot be told from the integer that it stands for.
        (_, 1) if is_integer && is_rust && signed == CHAR_IS_SIGNED => Type::int(1, signed).named("char"),
        (_, size @ (1 | 2 | 4 | 8)) if is_integer && is_rust => Type::int(size, signed),
        (_, size @ (1 | 2 | 4 | 8)) if is_integer => Type::int(size, signed).named(usual_spelling(name)),
        _ => Type::opaque(name, reason::NUMBER),
    })
}

/// gcc has its own order for the words of an integer type.
fn usual_spelling(name: &str) -> &str {
    match name {
        "short int" => "short",
        "short unsigned int" => "unsigned short",
        "long int" => "long",
        "long unsigned int" => "unsigned long",
        "long long int" => "long long",
        "long long unsigned int" => "unsigned long long",
        _ => name,
    }
}
