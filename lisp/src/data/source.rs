//! Where in a source file each list was read. The table does not keep a list alive.

use std::sync::{Arc, Mutex};

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::Value;
use crate::memory::lock;
use crate::memory::tables::WeakTable;

/// A place in a source file. Lines and columns count from 1.
#[derive(Clone, PartialEq, Eq, Debug)]
pub struct Position {
    pub file: Arc<str>,
    pub line: u32,
    pub column: u32,
}

static POSITIONS: Mutex<FxHashMap<Value, Position>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

/// The lists that were recorded since the last collection.
static YOUNG: Mutex<Vec<Value>> = Mutex::new(Vec::new());

impl Position {
    /// Notes that the list `form` opens here.
    pub fn record(self, form: Value) {
        if form.is_cons() {
            lock(&POSITIONS).insert(form, self);
            lock(&YOUNG).push(form);
        }
    }

    pub fn of(form: Value) -> Option<Position> {
        lock(&POSITIONS).get(&form).cloned()
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}:{}:{}", self.file, self.line, self.column)
    }
}

pub(crate) fn is_recorded(form: Value) -> bool {
    lock(&POSITIONS).contains_key(&form)
}

inventory::submit!(WeakTable { retain, retain_young });

fn retain_young(is_alive: &dyn Fn(Value) -> bool) {
    for dead in lock(&YOUNG).drain(..).filter(|&form| !is_alive(form)) {
        lock(&POSITIONS).remove(&dead);
    }
}

fn retain(is_alive: &dyn Fn(Value) -> bool) {
    lock(&YOUNG).clear();
    let mut positions = lock(&POSITIONS);
    positions.retain(|&form, _| is_alive(form));
    let length = positions.len();
    positions.shrink_to(length * 2);
}
