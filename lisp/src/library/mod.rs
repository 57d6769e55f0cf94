//! The library: builtins and Lisp files, which cost a program nothing until it uses them.
//!
//! A name goes through three stages.
//!
//! 1. Start-up puts its hash in the [`index`].
//! 2. The first look-up of the name makes its symbol. A builtin is then defined, and a file's definition is
//!    one of the symbol's [`promises`].
//! 3. The first use of a promised function, value or method sets off the [`loading`] of the file.
//!
//! Loading never replaces what a program has defined, and [`yielding`] keeps new names out of its way.

pub(crate) mod index;
pub(crate) mod initial;
pub(crate) mod loading;
pub(crate) mod offer;
pub(crate) mod promises;
pub(crate) mod unread;
pub(crate) mod yielding;

use std::cell::Cell;

use crate::Value;
use offer::Key;

/// A file of Lisp source. [`library!`](crate::library) declares one.
///
/// It is read in the LISP package. A top-level definition with a docstring is exported. Its functions
/// are read and compiled when first called, and keep calling the library's functions even if a program redefines
/// their names.
pub struct Library {
    /// Files that were declared with an order load at start-up, the lowest first. The others have 0.
    pub order: u32,
    pub file: &'static str,
    pub source: &'static str,
}

inventory::collect!(Library);

impl Library {
    /// Every library file: those that load on first use, and then the others in their order.
    pub fn all() -> Vec<&'static Library> {
        let indexed = inventory::iter::<&IndexedFile>().map(|file| &file.library);
        let mut all: Vec<_> = indexed.chain(inventory::iter::<Library>()).collect();
        all.sort_by_key(|library| (library.order, library.file));
        all
    }
}

/// A file that loads on first use.
pub struct IndexedFile {
    library: Library,
    /// A line for each definition, which [`offer::Offer`] reads.
    index: &'static str,
    keys: &'static [Key],
    progress: loading::Progress,
}

inventory::collect!(&'static IndexedFile);

impl IndexedFile {
    pub const fn new(library: Library, index: &'static str, keys: &'static [Key]) -> IndexedFile {
        IndexedFile { library, index, keys, progress: loading::Progress::new() }
    }
}

/// Declares a [`Library`] by its name in the crate's `lib` folder.
///
/// `library!("lists.l")` loads when a program first uses something that one of its top-level `def...` forms
/// defines, or sends a message to a class that it has methods for. A first form `(needs "other.l" ...)` loads
/// those files before it.
///
/// `library!(50, "lists.l")` loads at start-up, after the files with lower numbers.
#[macro_export]
macro_rules! library {
    ($file:literal) => {
        const _: () = {
            use $crate::__private::{IndexedFile, Key};
            const INDEX: &str = $crate::__private::index_of!($file);
            const KEYS: [Key; Key::count(INDEX)] = Key::all(INDEX);
            static FILE: IndexedFile = IndexedFile::new($crate::library!(@source 0, $file), INDEX, &KEYS);
            $crate::__private::submit!(&FILE);
        };
    };
    ($order:literal, $file:literal) => {
        $crate::__private::submit!($crate::library!(@source $order, $file));
    };
    (@source $order:literal, $file:literal) => {
        $crate::Library {
            order: $order,
            file: $file,
            source: include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/lib/", $file)),
        }
    };
}

thread_local!(static IS_LOADING: Cell<bool> = const { Cell::new(false) });

/// Whether what this thread reads and defines is the library's.
#[inline]
pub(crate) fn is_loading_library() -> bool {
    IS_LOADING.get()
}

pub(crate) fn as_library<Output>(work: impl FnOnce() -> Output) -> Output {
    let outer = IS_LOADING.replace(true);
    let output = work();
    IS_LOADING.set(outer);
    output
}

pub(crate) fn trace(visit: &mut dyn FnMut(Value)) {
    initial::trace(visit);
    promises::trace(visit);
    yielding::trace(visit);
}
