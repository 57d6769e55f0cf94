//! Calling a target's C functions: the Lisp binding of [`vxws_protocol::Client`].
//!
//! The client holds the rules of the link. This module converts values, makes waits safe for the
//! collector and for signals, and ties stops to the life of the process.
//!
//! To build on it, take a [`Connection`] as a builtin's parameter and use [`Connection::request`]. A clone
//! of [`Connection::client`] works on any thread, with or without Lisp, and so does a
//! [`Sampling`].

mod calls;
mod connect;
mod connection;
mod data;
mod fleet;
mod g;
mod local;
mod recorder;
mod replay;
mod results;
mod safety;
mod subscription;
mod symbols;
mod values;

pub use connection::Connection;
pub use local::serve_if_asked;
pub use replay::Replayed;
pub use subscription::Sampling;

lisp::library!("target.l");
