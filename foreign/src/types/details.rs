//! What only some types have: bit positions, links to definitions, and facts about how they are passed.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock, Weak};

use super::Type;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Details {
    pub(crate) bits: Option<BitField>,
    /// The room that an opaque type takes, where that is known.
    pub(crate) size: Option<usize>,
    /// Set where the kind does not imply it.
    pub(crate) alignment: Option<usize>,
    /// `[0]`, which clang does not pass as it does `[]`.
    pub(crate) is_zero_length: bool,
    /// For a member: how many of its first bytes it shares with members of a union that are not pointers.
    pub(crate) shared_bytes: usize,

    pub(crate) definition: Link,
    /// For a struct with a member of unknown size: the members before that one.
    pub(crate) known_part: Option<Type>,
    /// A result that points to this is a handle even if it is `const`. Only a plain struct is copied.
    pub(crate) stays_handle: bool,
    /// It is or holds an object that only its constructor can make.
    pub(crate) has_objects: bool,
    pub(crate) has_overlaps: bool,

    /// The bytes of the unnamed bit-fields that a header shows.
    pub(crate) unnamed_bits: Vec<Range<usize>>,
    /// The offset and the alignment of each bit-field that gcc passes as a whole integer, as it does those of a union.
    pub(crate) whole_bits: Vec<(usize, usize)>,
    /// It seems to have unnamed bit-fields, which DWARF leaves out.
    pub(crate) has_unseen_bits: bool,
    /// For each 8 bytes, whether the compiler was seen to pass them in an integer register.
    pub(crate) seen_in_integers: Option<[bool; 2]>,
    pub(crate) convention: Convention,
}

/// Those of most types.
pub(super) static NONE: Details = Details {
    bits: None,
    size: None,
    alignment: None,
    is_zero_length: false,
    shared_bytes: 0,
    definition: Link(Weak::new()),
    known_part: None,
    stays_handle: false,
    has_objects: false,
    has_overlaps: false,
    unnamed_bits: Vec::new(),
    whole_bits: Vec::new(),
    has_unseen_bits: false,
    seen_in_integers: None,
    convention: Convention { abi: Abi::Native, compiler: None },
};

/// Where a bit-field lies, from its member's offset on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BitField {
    /// The bits below it in its first byte: 0 to 7.
    pub shift: u32,
    /// 1 to 64.
    pub width: u32,
}

/// How a function takes its arguments.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Convention {
    pub(crate) abi: Abi,
    /// The two compilers pass a few kinds of struct differently.
    pub(crate) compiler: Option<Compiler>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Abi {
    #[default]
    Native,
    /// `ms_abi`, on x86-64.
    Microsoft,
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Compiler {
    Gcc,
    Clang,
}

/// Holds a struct's definition once it has been read. Its library or its declarations own it.
pub(crate) type Definition = Arc<OnceLock<Type>>;

/// The way from an opaque struct to its definition. It is weak, since linked structures are cycles.
#[derive(Clone, Default)]
pub(crate) struct Link(Weak<OnceLock<Type>>);

impl Link {
    pub(crate) fn to(definition: &Definition) -> Self {
        Self(Arc::downgrade(definition))
    }

    pub(crate) fn follow(&self) -> Option<Type> {
        self.0.upgrade()?.get().cloned()
    }
}

/// The tag says which struct it is.
impl PartialEq for Link {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Link")
    }
}
