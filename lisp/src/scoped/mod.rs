//! The API for builtins and embedders, in which safe Rust cannot reach a dead or misused object.
//!
//! It has the names of the crate's root, with a lifetime: a [`Value<'v>`] belongs to a *scope*, which is one
//! call of a builtin, or the closure given to [`Vm::scope`] or [`Vm::attach`].
//!
//! Invariants:
//! - A scope keeps alive every object that it has made or read, until it ends. So a value may go in a `Vec`
//!   or a closure, and live through any call or collection.
//! - A value cannot leave its scope, or enter another unseen: it is not `Send`, and each closure that
//!   opens a scope or leaves Lisp must be.
//! - Only numbers and symbols are ever `'static`, and nothing can be read out of a symbol without a [`Vm`].
//!
//! A [`Root`] carries a value between scopes and threads.
#![allow(unsafe_code)]

mod convert;
mod errors;
pub mod io;
mod lists;
mod objects;
#[cfg(doctest)]
mod rejected;
mod strings;
mod symbols;
mod value;
mod vectors;
mod vm;

pub use convert::{FromLisp, Function, IntoLisp, List};
pub use errors::{Condition, Frame};
/// Declares a Lisp function, as [`lisp::builtin`](macro@crate::builtin) does, on this module's types.
///
/// A signature needs no lifetimes: this module's types, every reference and every `'_` get the scope's.
/// A parameter may be a reference to a [`Native`].
pub use lisp_macros::scoped_builtin as builtin;
pub use lists::{Cons, ListBuilder};
pub use objects::{Field, Native, Root};
pub use strings::{Buffer, Bytes, Str};
pub use symbols::Symbol;
pub use value::{NIL, T, UNBOUND, Value};
pub use vectors::{Array, FloatVector, Matrix, Vector};
pub use vm::Vm;

pub use crate::{
    Class, Error, ErrorKind, Event, Kind, Options, Package, Result, builtin_class, scoped_field as field,
    scoped_initializer as initializer, scoped_listener as listener, scoped_sym as sym,
};

/// What this module's macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::convert::{enter, optional, parse_keys, required};
    pub use super::symbols::NamedSymbol;
}
