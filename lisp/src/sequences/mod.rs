//! Lists, generic sequences, strings and hash tables.

mod accessors;
mod characters;
mod copying;
mod hash_functions;
mod hash_table;
mod keywords;
mod lists;
mod mapping;
mod matching;
mod membership;
mod property_lists;
mod searching;
mod sets;
mod sorting;
mod strings;
mod sxhash;
mod trees;

crate::library!("collections.l");
