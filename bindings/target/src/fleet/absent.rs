//! What the fleet's functions do in a build without the feature `fleet`.

use lisp::{Error, Result, Value, Vm};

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

pub fn targets(_: &Vm, _pattern: &str) -> Result<Value> {
    absent()
}

pub use targets as forget;

pub fn call(_: &Vm, _pattern: &str, _entry: Value, _arguments: &[Value]) -> Result<Value> {
    absent()
}

pub fn stop(_: &Vm, _pattern: &str, _reason: &str) -> Result<Value> {
    absent()
}

pub use stop as subscribe;
