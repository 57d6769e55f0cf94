//! What the fleet's functions do in a build without the feature `fleet`.

use lisp::scoped::{Error, Result, Value, Vm};

fn absent<T>() -> Result<T> {
    Err(Error::message(
        "this reus was built without fleets; build it with `cargo build --release --features fleet`",
    ))
}

pub fn open(_: &Vm, _config: Value, _timeout: Value, _silence: Value) -> Result<()> {
    absent()
}

pub fn close(_: &Vm) -> Result<bool> {
    absent()
}

pub fn targets<'v>(_: &'v Vm, _pattern: &str) -> Result<Value<'v>> {
    absent()
}

pub use targets as forget;

pub fn call<'v>(_: &'v Vm, _pattern: &str, _entry: Value<'v>, _arguments: &[Value<'v>]) -> Result<Value<'v>> {
    absent()
}

pub fn stop<'v>(_: &'v Vm, _pattern: &str, _reason: &str) -> Result<Value<'v>> {
    absent()
}

pub use stop as subscribe;
