//! Symbols, their properties and documentation, and packages.

mod cells;
mod packages;
mod properties;
