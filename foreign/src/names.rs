//! The names that a library has besides its symbols: constants and types, from its DWARF and from headers.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use crate::declarations::Glossary;
use crate::types::Definition;
use crate::{Declarations, Library, Type, Value};

/// The longest name or expression that is looked up.
const MAX_TEXT: usize = 1024;

/// What debug information names.
#[derive(Default)]
pub(crate) struct CompiledNames {
    pub(crate) typedefs: HashMap<String, Type>,
    pub(crate) tags: HashMap<String, Type>,
    pub(crate) enumerators: HashMap<String, i128>,
    /// What follows `#define`, by name.
    pub(crate) macros: HashMap<String, String>,
    /// The constants that have different values in different files.
    pub(crate) ambiguous: HashSet<String>,
    /// What the links of opaque structs lead to.
    pub(crate) definitions: Vec<Definition>,
}

pub(crate) struct Names {
    compiled: CompiledNames,
    pub(crate) declarations: Declarations,
    /// Both together. It is made at the first use, so a library that has no use for it pays nothing.
    glossary: OnceLock<Mutex<Glossary>>,
}

/// The value of a `#define`, an enumerator or a constant expression of them, from the first of `libraries` that
/// knows it: an integer, a float or a string.
pub fn find_constant(libraries: &[Library], text: &str) -> Result<Value, String> {
    let unknown = "no such constant. Declare its header (--declare), or build the library with -g3";
    first_of(libraries, text, unknown, |names| names.constant(text))
}

/// The type that `text`, such as `z_stream` or `struct can_frame`, names in the first of `libraries` that knows it.
pub fn find_type(libraries: &[Library], text: &str) -> Result<Type, String> {
    let unknown = "no such type. Declare its header (--declare), or build the library with -g";
    first_of(libraries, text, unknown, |names| names.glossary().type_named(text))
}

fn first_of<T>(
    libraries: &[Library],
    text: &str,
    unknown: &str,
    look: impl Fn(&Names) -> Option<Result<T, String>>,
) -> Result<T, String> {
    if text.len() > MAX_TEXT {
        return Err(format!("a name may have at most {MAX_TEXT} bytes"));
    }
    let mut failure = None;
    for answer in libraries.iter().filter_map(|library| look(&library.home().names)) {
        match answer {
            Ok(found) => return Ok(found),
            Err(why) => _ = failure.get_or_insert(why),
        }
    }
    Err(failure.unwrap_or_else(|| unknown.to_owned()))
}

impl Names {
    pub(crate) fn new(compiled: CompiledNames, declarations: &Declarations) -> Self {
        Self { compiled, declarations: declarations.clone(), glossary: OnceLock::new() }
    }

    pub(crate) fn glossary(&self) -> MutexGuard<'_, Glossary> {
        let glossary =
            self.glossary.get_or_init(|| Mutex::new(Glossary::new(&self.declarations, &self.compiled)));
        glossary.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn constant(&self, text: &str) -> Option<Result<Value, String>> {
        self.glossary().constant(text)
    }

    /// The integer constant that `name` stands for, as C or as Lisp spells it.
    pub(crate) fn integer(&self, name: &str) -> Option<Result<Value, String>> {
        let mut glossary = self.glossary();
        let found = glossary.spelling(name.get(..name.len().min(MAX_TEXT))?)?;
        let found = found.and_then(|name| glossary.constant(&name).transpose()).transpose()?;
        matches!(found, Ok(Value::Int(_) | Value::UInt(_)) | Err(_)).then_some(found)
    }
}

/// Finds `wanted` among `names`: exactly, or else as Lisp would spell it. The error lists the names.
pub(crate) fn position<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Result<usize, String> {
    const MOST_LISTED: usize = 40;
    let is_like = |name: &str| {
        let same = |(c, lisp): (u8, u8)| c.eq_ignore_ascii_case(&lisp) || (c, lisp) == (b'_', b'-');
        name.len() == wanted.len() && name.bytes().zip(wanted.bytes()).all(same)
    };
    (names.clone().position(|name| name == wanted)).or_else(|| names.clone().position(is_like)).ok_or_else(
        || {
            let more = names.clone().count().saturating_sub(MOST_LISTED);
            let listed = names.take(MOST_LISTED).collect::<Vec<_>>().join(", ");
            if more == 0 { listed } else { format!("{listed} and {more} more") }
        },
    )
}
