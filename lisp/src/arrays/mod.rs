//! Vectors, bit vectors, and arrays of up to seven dimensions.

pub(crate) mod array;
mod bits;
pub(crate) mod elements;
mod making;
pub(crate) mod shorten;
mod vectors;
