//! Values, the heap and the collector: the unsafe core that everything else stands on.
//!
//! Invariants:
//! - Objects never move, so C code may keep their addresses.
//! - A collection starts and ends only while every thread is at a safepoint or inside [`Vm::blocking`].
//! - Native stacks are scanned conservatively, and a pointer into an object keeps it alive. A [`Value`]
//!   in a Rust heap container is not seen: it needs a [`Root`] or a [`ValueVec`].
//! - Every slot is read and written as one atomic word, so a race in Lisp never makes a bad pointer.
//!
//! [`Vm::blocking`]: crate::Vm::blocking
#![allow(unsafe_code)]

pub(crate) mod allocator;
pub(crate) mod barrier;
mod blocks;
pub(crate) mod collector;
pub(crate) mod kept;
pub(crate) mod mapped;
mod marker;
mod marks;
pub(crate) mod native;
pub(crate) mod object;
mod pauses;
pub(crate) mod region;
pub(crate) mod root;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
pub(crate) mod value;
pub(crate) mod vectors;
pub(crate) mod world;

/// Only for a mutex that is never held across a safepoint, so that waiting cannot hold up a collection.
pub(crate) use unixio::lock;
