//! The language G: source text to M code, with type checking.
