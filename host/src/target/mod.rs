//! Calling a target's C functions: the Lisp binding of [`vxws_protocol::Client`].
//!
//! The client holds the rules of the link. This module converts values, makes waits safe for the
//! collector and for signals, and ties stops to the life of the process.
//!
//! To build on it, take a [`Connection`] as a builtin's parameter and use [`Connection::request`]. A clone
//! of [`Connection::client`] works on any thread, with or without Lisp, and so does a
//! [`subscription::Sampling`].

mod calls;
pub(crate) mod connect;
pub(crate) mod connection;
mod local;
pub(crate) mod results;
mod safety;
pub(crate) mod subscription;
mod symbols;
pub(crate) mod values;

pub(crate) use connection::{Connection, wait};
pub(crate) use local::serve_if_asked;

lisp::library!(80, "target.l");
