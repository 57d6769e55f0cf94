//! An embeddable EusLisp: reader, printer, compiler, virtual machine, collector and library.
//!
//! A process has one Lisp world. [`Options::run`] starts it, and each thread that runs Lisp has a [`Vm`].
//!
//! Write builtins and embedding programs on [`scoped`], where the compiler checks their use of the heap.
//!
//! The types at this root are the unscoped API, on which the runtime itself stands. They are not marked
//! `unsafe`, and yet their caller must uphold these rules, or corrupt memory:
//!
//! - A [`Value`] lives only while it is on a Lisp thread's native stack, in a [`Root`] or a [`ValueVec`], or
//!   reachable from one that is. In a `Vec`, a `Box` or a `static` it dies at the next collection. Any call
//!   into Lisp can collect, and so can [`Vm::poll`], [`Vm::blocking`], [`Vm::reserve`] and [`Vm::make_vector`].
//! - A slice or reference taken from a value has any lifetime that its caller asks for. It is good on the
//!   same terms as the value, and the bytes of a string only until something stores into that string.
//! - Values are used only on a thread that has a [`Vm`], and never inside [`Vm::blocking`].
//! - [`Native::trace`] visits every value that a native object holds outside a [`Root`].

// Lets `#[builtin]` name this crate the same way from inside and outside.
extern crate self as lisp;

mod arrays;
mod builtin;
mod builtins;
mod compiler;
mod convert;
mod data;
mod error;
mod events;
mod geometry;
pub mod io;
mod library;
mod memory;
mod numbers;
pub mod scoped;
mod sequences;
pub mod signals;
mod startup;
mod symbols;
mod threads;
pub mod tools;
mod vm;

pub use builtin::{Builtin, BuiltinClass};
pub use convert::{FromLisp, Function, IntoLisp};
pub use data::class::Class;
pub use data::list::ListBuilder;
pub use data::package::Package;
pub use data::source::Position;
pub use data::symbol::Symbol;
pub use error::{Error, ErrorKind, Result};
pub use events::{Event, report_loss};
pub use library::Library;
/// Declares a Lisp function. The Rust signature gives its arity and argument checks, and the doc comment
/// gives its docstring, whose indented `form => result` lines are tested.
///
/// - Names: `"name"` is exported from LISP, `"sys:name"` from SYSTEM, and `"sys::name"` is internal.
/// - A first parameter of type `&Vm` is the calling thread. Other types implement [`FromLisp`].
/// - `Option<T>` and `#[optional(default = ...)]` are `&optional`; `&[Value]` is `&rest`; `#[key]` on an
///   `Option`, and `#[key(default = ...)]`, are `&key`. `allow_other_keys` after the names lets others pass.
/// - The result is a type that implements [`IntoLisp`], or a [`Result`] of one.
pub use lisp_macros::builtin;
pub use memory::collector::HeapStatistics;
pub use memory::native::Native;
pub use memory::object::Kind;
pub use memory::root::Root;
pub use memory::value::{Cons, NIL, Slot, T, UNBOUND, Value};
pub use memory::vectors::{Str, ValueVec};
pub use startup::Options;
pub use vm::Vm;
pub use vm::condition::{Condition, Frame};
pub use vm::profile::Jit;

/// What this crate's macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use inventory::submit;
    pub use lisp_index::index_of;

    pub use crate::builtin::{optional, parse_keys, required};
    pub use crate::data::package::symbol_named;
    pub use crate::events::Listener;
    pub use crate::library::IndexedFile;
    pub use crate::library::offer::Key;
    pub use crate::startup::Initializer;
}
