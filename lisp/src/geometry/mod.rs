//! Vectors, matrices, rotations and coordinate frames.
//!
//! A function that takes a result stores into it and allocates no Lisp object. The result may be one of
//! the other arguments.

mod frames;
mod kernels;
mod linear_systems;
mod matrices;
pub(crate) mod operands;
mod rotations;
mod vectors;

crate::library!("matrices.l");
crate::library!("coordinates.l");
