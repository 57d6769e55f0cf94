//! Vectors, matrices, rotations and coordinate frames.

mod vectors;
