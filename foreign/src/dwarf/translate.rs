//! Turns the DWARF entries of C, C++ and Rust into C types.

use std::collections::HashMap;

use gimli::AttributeValue;
use gimli::constants::*;

use super::info::{Entry, Id, Info};
use crate::types::{Abi, CHAR_IS_SIGNED, Compiler, Convention, Definition, Link, MAX_DEPTH, reason};
use crate::{Declarations, Kind, Parameter, Signature, Type};

/// How the type being read was reached, which decides whether a struct is laid out or left opaque.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    Symbol,
    Member,
    BehindMember,
}

pub(super) struct Translator<'i, 'd> {
    pub(super) info: &'i Info<'d>,
    /// For a struct that one unit only declares, its definition in another.
    defined_elsewhere: &'i HashMap<Id, Id>,
    declarations: &'i Declarations,
    /// What the links of opaque structs lead to, and those of them that are still to be read.
    definitions: HashMap<Id, Definition>,
    unread: Vec<Id>,
    /// `None` also marks a type that is being read, so a loop in damaged data ends.
    done: HashMap<(Id, Reach), Option<Type>>,
    depth: usize,
}

impl<'i, 'd> Translator<'i, 'd> {
    pub(super) fn new(
        info: &'i Info<'d>,
        defined_elsewhere: &'i HashMap<Id, Id>,
        declarations: &'i Declarations,
    ) -> Self {
        let (definitions, done) = (HashMap::new(), HashMap::new());
        Self { info, defined_elsewhere, declarations, definitions, unread: Vec::new(), done, depth: 0 }
    }

    /// Reads the structs that were left opaque. Their links lead somewhere for as long as the result is kept.
    pub(super) fn finish(mut self) -> Vec<Definition> {
        while let Some(id) = self.unread.pop() {
            if let Some(ty) = self.named_type(id) {
                _ = self.definitions[&id].set(ty);
            }
        }
        self.definitions.into_values().collect()
    }

    pub(super) fn named_type(&mut self, id: Id) -> Option<Type> {
        self.type_at(self.info.entry(id)?, Reach::Symbol)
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
    pub(super) fn type_of(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let Some(holder) = self.info.holder(entry, DW_AT_type) else { return Some(Kind::Void.into()) };
        self.type_at(self.info.follow(&holder, DW_AT_type)?, reach)
    }

    fn type_at(&mut self, mut target: Entry<'d>, reach: Reach) -> Option<Type> {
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
        let is_rust = self.info.is_rust(entry.id.unit);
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
                // `c_char` is only an alias, so a raw pointer to it cannot be told from one to its integer.
                let is_text = is_rust
                    && name.starts_with('*')
                    && *to.kind() == Kind::Int { size: 1, signed: CHAR_IS_SIGNED };
                let to = if is_text { to.named("char") } else { to };
                if read_only { to.constant() } else { to }.pointer()
            }
            DW_TAG_array_type if entry.get(DW_AT_GNU_vector).is_some() => {
                let size = self.array(entry, reach)?.extent()?;
                Type::opaque("vector", reason::VECTOR).taking(size, size.clamp(1, 64))
            }
            DW_TAG_array_type => self.array(entry, reach)?,
            DW_TAG_subroutine_type => self.function(entry, reach)?,
            DW_TAG_enumeration_type if is_rust && name == "c_void" => Kind::Void.into(),
            DW_TAG_enumeration_type => self.enumeration(entry, reach)?.tagged("enum", &name),
            DW_TAG_union_type => self.structure(entry, &name, reach)?.tagged("union", &name),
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
        let mut signature = Signature::new(self.passed_type(entry, reach)?, []);
        for child in self.info.children(entry)? {
            match child.tag() {
                DW_TAG_formal_parameter => {
                    let ty = self.passed_type(&child, reach)?.decayed();
                    let ty = if promotes && *ty.kind() == Kind::Float { Kind::Double.into() } else { ty };
                    let name = self.info.string(&child, DW_AT_name).map(String::from);
                    signature.parameters.push(Parameter { name, ty });
                }
                DW_TAG_unspecified_parameters => signature.variadic = true,
                _ => {}
            }
        }
        // Below 0xc0 are the standard's own values, which say nothing of registers. The rest are LLVM's.
        let abi = match entry.number(DW_AT_calling_convention) {
            Some(0xc1) if cfg!(target_arch = "x86_64") => Abi::Microsoft,
            None | Some(..=0xbf | 0xc2) => Abi::Native,
            Some(_) => Abi::Other,
        };
        let convention = Convention { abi, compiler: self.info.compiler(entry.id.unit) };
        Some(Type::from(Kind::Function(signature)).detailed(|details| details.convention = convention))
    }

    /// The type of a parameter or a result. A struct that goes by value is laid out if any unit defines it.
    fn passed_type(&mut self, entry: &Entry<'d>, reach: Reach) -> Option<Type> {
        let ty = self.type_of(entry, reach)?;
        let mut target = self.info.holder(entry, DW_AT_type).and_then(|it| self.info.follow(&it, DW_AT_type));
        for _ in 0..MAX_DEPTH {
            let Some(inner) = target.filter(|_| matches!(ty.kind(), Kind::Opaque { .. })) else { break };
            if let Some(&id) = self.defined_elsewhere.get(&inner.id).filter(|_| reach == Reach::Symbol) {
                return Some(self.named_type(id).map_or(ty.clone(), |defined| ty.respelling(defined)));
            }
            target = self.info.follow(&inner, DW_AT_type);
        }
        Some(ty)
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
            // clang has written -1 for a length that is not given.
            let len = len.filter(|len| *len != usize::MAX);
            ty = ty.array(len.unwrap_or(0)).detailed(|details| details.is_zero_length = len == Some(0));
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
        let Some(size) = entry.number(DW_AT_byte_size) else { return self.undefined(entry, tag, reach) };
        if reach == Reach::BehindMember {
            return Some(self.linked(Type::opaque(tag, reason::BEHIND_MEMBER), entry.id));
        }
        self.record(entry, tag, size)
    }

    /// A struct that this unit only declares.
    fn undefined(&mut self, entry: &Entry<'d>, tag: &str, reach: Reach) -> Option<Type> {
        let is_clang = self.info.compiler(entry.id.unit) == Some(Compiler::Clang);
        let opaque = Type::opaque(tag, if is_clang { reason::LEFT_OUT } else { reason::INCOMPLETE });
        Some(match self.defined_elsewhere.get(&entry.id) {
            Some(&id) if reach == Reach::Member => self.type_at(self.info.entry(id)?, reach)?,
            Some(&id) => self.linked(opaque, id),
            // Only a C++ class can be a member without being defined.
            None if reach == Reach::Member => opaque.detailed(|details| details.has_objects = true),
            None => opaque.detailed(|details| details.definition = self.declarations.link_to(tag)),
        })
    }

    fn linked(&mut self, opaque: Type, id: Id) -> Type {
        let definition = self.definitions.entry(id).or_insert_with(|| {
            self.unread.push(id);
            Definition::default()
        });
        opaque.detailed(|details| details.definition = Link::to(definition))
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
        (_, size @ (1 | 2 | 4 | 8)) if is_integer && is_rust => Type::int(size, signed),
        (_, size @ (1 | 2 | 4 | 8)) if is_integer => Type::int(size, signed).named(usual_spelling(name)),
        (DW_ATE_complex_float, size) => {
            Type::opaque(name, reason::NUMBER).taking(size, (size / 2).clamp(1, 16))
        }
        (_, size) => Type::opaque(name, reason::NUMBER).taking(size, size.min(16)),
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
