//! Symbols, their properties and documentation, and packages.

mod cells;
mod creation;
mod documentation;
mod membership;
mod packages;
mod properties;

/// The slot of a symbol that holds its name.
const NAME_SLOT: usize = 4;

crate::library!("packages.l");
