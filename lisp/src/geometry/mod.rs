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

crate::library!(90, "matrices.l");
crate::library!(91, "coordinates.l");
