//! Lists, generic sequences, strings and hash tables.

mod accessors;
mod first;
