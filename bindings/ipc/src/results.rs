//! EusLisp's ways to report the outcome of a system call.

use std::io;

use lisp::scoped::{Error, T, Value};

/// The number of an error, which `unix:errno` gives from now on.
pub fn errno(error: &io::Error) -> i64 {
    unixio::errno::note(error).into()
}

/// The value, or the negated number of the error.
pub fn or_errno(outcome: io::Result<Value<'_>>) -> Value<'_> {
    outcome.unwrap_or_else(|error| Value::fixnum(-errno(&error)))
}

/// `t`, or the negated number of the error.
pub fn t_or_errno(outcome: io::Result<()>) -> Value<'static> {
    or_errno(outcome.map(|()| T))
}

/// 0, or the negated number of the error.
pub fn zero_or_errno(outcome: io::Result<()>) -> Value<'static> {
    or_errno(outcome.map(|()| Value::fixnum(0)))
}

/// The number, or -1 as in C.
pub fn or_minus_one(outcome: io::Result<impl Into<i64>>) -> i64 {
    outcome.inspect_err(|error| _ = errno(error)).map_or(-1, Into::into)
}

pub fn count(number: usize) -> Value<'static> {
    Value::fixnum(number as i64)
}

/// An error that says what could not be done, why, and what to try.
pub fn failure(action: impl std::fmt::Display, error: &io::Error) -> Error {
    let remedy = match errno(error) as i32 {
        libc::EMFILE => "; close some streams, or raise `ulimit -n`",
        libc::EACCES => "; check its owner and permissions",
        libc::EPIPE | libc::ECONNRESET => "; the other end has closed",
        _ => "",
    };
    Error::message(format!("cannot {action}: {}{remedy}", unixio::describe(error)))
}
