//! Reads the types of a library's exports from its DWARF.

use std::collections::HashMap;

use crate::Type;
use crate::elf::Export;

pub(crate) fn types(_file: &object::File<'_>, _exports: &[Export]) -> HashMap<String, Type> {
    HashMap::new()
}
