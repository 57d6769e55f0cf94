//! Vectors, arrays, strings and hash tables.
