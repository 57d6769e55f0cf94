//! Calling C from the host, and Lisp from C.
//!
//! There are two ways in. `defforeign` takes the program's word for the types ([`declared`]), and
//! `import-foreign` takes the library's ([`typed`]). Both run C inside [`boundary::call_c`].
//!
//! Invariant: a library and a callback are never freed, since C may hold their addresses.

mod boundary;
mod callbacks;
mod crash;
mod declared;
mod modules;
mod registers;
mod storage;
mod typed;
mod values;
mod words;

lisp::library!("foreign.l");
lisp::library!("cstruct.l");
