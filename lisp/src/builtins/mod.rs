//! The builtins and library files of the language's core: evaluation, definitions, objects and errors.

mod classes;
pub(crate) mod definitions;
pub(crate) mod equality;
mod errors;
mod evaluation;
pub(crate) mod objects;
mod pairs;
pub(crate) mod profiler;

crate::library!("control.l");
crate::library!("places.l");
crate::library!("objects.l");
crate::library!("errors.l");
crate::library!("undocumented.l");
