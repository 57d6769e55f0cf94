//! Values that Rust containers hold.

use std::sync::Mutex;

use super::lock;
use crate::{NIL, Value};

pub(super) struct RootTable {
    pub values: Vec<Value>,
    vacant: Vec<usize>,
}

pub(super) static ROOTS: Mutex<RootTable> = Mutex::new(RootTable { values: Vec::new(), vacant: Vec::new() });

/// Keeps a value alive from anywhere: a `Box`, a `static`, another thread.
#[derive(Debug)]
pub struct Root {
    value: Value,
    index: Option<usize>,
}

impl Root {
    pub fn new(value: Value) -> Root {
        if value.is_immediate() || value.is_nil() {
            return Root { value, index: None };
        }
        let mut table = lock(&ROOTS);
        let index = table.vacant.pop().unwrap_or_else(|| {
            table.values.push(NIL);
            table.values.len() - 1
        });
        table.values[index] = value;
        Root { value, index: Some(index) }
    }

    /// Keeps `value` alive until the process ends.
    pub fn forever(value: Value) -> Value {
        lock(&ROOTS).values.push(value);
        value
    }

    pub fn get(&self) -> Value {
        self.value
    }
}

impl Clone for Root {
    fn clone(&self) -> Root {
        Root::new(self.value)
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        if let Some(index) = self.index {
            let mut table = lock(&ROOTS);
            table.values[index] = NIL;
            table.vacant.push(index);
        }
    }
}
