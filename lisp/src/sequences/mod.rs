//! Lists and generic sequences.
