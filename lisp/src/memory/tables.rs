//! Tables outside the heap that hold values. Their modules register them, so the collector names none.

use crate::Value;

/// Visits every value of a table that keeps them alive. A minor collection does not call it, so the table
/// passes what it takes to [`remember`](super::barrier::remember).
pub(crate) struct StrongTable(pub fn(&mut dyn FnMut(Value)));

/// Drops the entries of a table whose values a collection has not found alive.
pub(crate) struct WeakTable {
    pub retain: fn(is_alive: &dyn Fn(Value) -> bool),
    /// For a minor collection, which can free only what is newer than the last one.
    pub retain_young: fn(is_alive: &dyn Fn(Value) -> bool),
}

inventory::collect!(StrongTable);
inventory::collect!(WeakTable);
