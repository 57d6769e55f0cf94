//! The vxws wire formats, and a client for them.
//!
//! Most programs need only [`Client`]:
//!
//! ```no_run
//! use vxws_protocol::{Client, Entry, Options, ResultType, Value, never};
//!
//! let target = Client::connect(Options::default(), &mut never)?;
//! let reply = target.call(Entry::Name("sin"), ResultType::Auto, &[Value::Float(1.0)], &mut never)?;
//! assert_eq!(reply.value, Value::Float(1f64.sin()));
//! # Ok::<(), vxws_protocol::Error>(())
//! ```
//!
//! [`classic`] and [`v2`] are the codecs, which own no socket and no clock. [`pacing`], [`stream`],
//! [`noise`] and [`serial`] are the layers beneath them, which client and server share.

pub mod classic;
mod client;
pub mod data;
pub mod noise;
pub mod pacing;
pub mod serial;
mod spin;
pub mod stream;
mod sys;
pub mod v2;
mod value;

pub use client::{
    Client, Entry, Error, ErrorKind, Interrupt, Options, PendingCall, Protocol, Renewal, Sample, Serial,
    Status, Subscription, never,
};
pub use noise::Key;
pub use v2::{FailureCode, Reply, State, Symbol, SymbolKind, Task};
pub use value::{ResultType, Value};

/// The port that a target tries first.
pub const DEFAULT_PORT: u16 = 2200;
/// The most arguments that one call takes.
pub const MAX_ARGUMENTS: usize = 32;
/// The largest buffer for one call's vectors, and the largest vector result, in bytes.
pub const MAX_BUFFER_SIZE: u32 = 64 << 20;
/// The longest name of a symbol, in bytes.
pub const MAX_NAME: usize = 1024;

/// Escapes control characters, so that a peer's text cannot forge log lines or drive a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}
