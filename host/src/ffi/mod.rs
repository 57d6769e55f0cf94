//! Calling C from the host, and Lisp from C.
