//! Threads, and the ways to synchronise them.

mod forks;
mod locks;
mod pool;
mod signalling;
mod word;

use crate::{Error, ErrorKind, Native, Result, Value};

crate::library!("threads.l");

/// The lock, semaphore or the like that an argument should be.
fn expect<'a, Payload: Native>(value: Value) -> Result<&'a Payload> {
    let wrong =
        || Error::expected(ErrorKind::TYPE_MISMATCH, value).because(format!("it is not a {}", Payload::NAME));
    value.as_native().ok_or_else(wrong)
}
