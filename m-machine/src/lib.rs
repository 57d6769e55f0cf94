//! The machine M: its code format, verifier, interpreter and tasks.
