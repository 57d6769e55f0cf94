//! One thing that the library defines: a builtin, or a line of a file's index.

use super::IndexedFile;
use crate::Builtin;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum What {
    Function,
    /// How `setf` stores into a call of the function.
    Place,
    Variable,
    Constant,
    Class,
    Methods,
    /// No definition, as for the name of a slot.
    Export,
}

#[derive(Clone, Copy)]
pub(crate) enum Source {
    Builtin(&'static Builtin),
    File(&'static IndexedFile),
}

#[derive(Clone, Copy)]
pub(crate) struct Offer {
    pub source: Source,
    pub what: What,
    /// In either case, as `name` is.
    pub package: &'static str,
    pub name: &'static str,
    pub is_public: bool,
    /// For a class, the names of its superclass and of its own slots.
    pub layout: &'static str,
}

impl Offer {
    pub fn of_builtin(builtin: &'static Builtin) -> Offer {
        Offer::new(Source::Builtin(builtin), What::Function, builtin.name, "")
    }

    pub fn of_line(file: &'static IndexedFile, key: Key) -> Offer {
        let line = file.index[key.line_start as usize..].lines().next().unwrap_or_default();
        let what = match line.as_bytes()[0] {
            b'f' => What::Function,
            b'p' => What::Place,
            b'v' => What::Variable,
            b'k' => What::Constant,
            b'c' => What::Class,
            b'm' => What::Methods,
            _ => What::Export,
        };
        let (written, layout) = line[2..].split_once(' ').unwrap_or((&line[2..], ""));
        Offer::new(Source::File(file), what, written, layout)
    }

    fn new(source: Source, what: What, written: &'static str, layout: &'static str) -> Offer {
        let (package, name) = written.split_once(':').unwrap_or(("LISP", written));
        let internal = name.strip_prefix(':');
        Offer { source, what, package, name: internal.unwrap_or(name), is_public: internal.is_none(), layout }
    }
}

/// The hash of a name without its package, in which case does not count.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct NameHash(pub u32);

impl NameHash {
    pub const EMPTY: NameHash = NameHash(0);

    #[inline]
    pub const fn with(self, byte: u8) -> NameHash {
        NameHash((self.0.rotate_left(5) ^ (byte | 0x20) as u32).wrapping_mul(0x9e37_79b9))
    }

    pub fn of(name: &[u8]) -> NameHash {
        name.iter().fold(NameHash::EMPTY, |hash, &byte| hash.with(byte))
    }

    /// Of the name that is written at `start`, perhaps after a package, up to a space or the end of the line.
    pub const fn of_written(text: &[u8], mut start: usize) -> NameHash {
        let mut hash = NameHash::EMPTY;
        while start < text.len() && text[start] > b' ' {
            hash = if text[start] == b':' { NameHash::EMPTY } else { hash.with(text[start]) };
            start += 1;
        }
        hash
    }
}

/// A line of a file's index. These are worked out by the compiler, so that start-up does not read the lines.
#[derive(Clone, Copy)]
pub struct Key {
    pub(crate) hash: NameHash,
    line_start: u32,
}

impl Key {
    pub const fn count(index: &str) -> usize {
        let (mut count, mut start) = (0, 0);
        while start < index.len() {
            (count, start) = (count + 1, next_line(index, start));
        }
        count
    }

    pub const fn all<const COUNT: usize>(index: &str) -> [Key; COUNT] {
        let (mut keys, mut line, mut start) = ([Key { hash: NameHash::EMPTY, line_start: 0 }; COUNT], 0, 0);
        while line < COUNT {
            keys[line] =
                Key { hash: NameHash::of_written(index.as_bytes(), start + 2), line_start: start as u32 };
            (line, start) = (line + 1, next_line(index, start));
        }
        keys
    }
}

const fn next_line(text: &str, mut offset: usize) -> usize {
    while text.as_bytes()[offset] != b'\n' {
        offset += 1;
    }
    offset + 1
}
