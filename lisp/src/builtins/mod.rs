//! The builtins and library files of the language's core: evaluation, definitions, objects and errors.

mod classes;
pub(crate) mod definitions;
pub(crate) mod equality;
mod errors;
mod evaluation;
pub(crate) mod objects;
mod pairs;
pub(crate) mod profiler;

crate::library!(10, "control.l");
crate::library!(11, "places.l");
crate::library!(12, "objects.l");
crate::library!(13, "errors.l");
