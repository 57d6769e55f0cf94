//! The data types that the compiler and the virtual machine themselves depend on.

pub(crate) mod class;
pub(crate) mod integer;
pub(crate) mod list;
pub(crate) mod methods;
pub(crate) mod package;
mod package_tables;
pub(crate) mod source;
pub(crate) mod symbol;

use crate::Value;
use crate::memory::tables::StrongTable;

inventory::submit!(StrongTable(trace_tables));

/// Visits every value that the global tables hold.
fn trace_tables(visit: &mut dyn FnMut(Value)) {
    class::trace(visit);
    package::trace(visit);
    symbol::trace(visit);
}
