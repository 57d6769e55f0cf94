//! Vectors, bit vectors, and arrays of up to seven dimensions.

pub(crate) mod array;
mod bits;
pub(crate) mod elements;
mod making;
mod narrowing;
pub(crate) mod sequence;
pub(crate) mod shorten;
mod vectors;
