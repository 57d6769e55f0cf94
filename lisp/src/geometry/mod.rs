//! Float vectors, matrices and coordinates.
