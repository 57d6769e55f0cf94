//! The `#define`s that `-g3` records.

use std::collections::HashMap;

use gimli::constants::*;
use gimli::{AttributeValue, DebugMacroOffset, Dwarf, MacroEntry, MacroIter, MacroString, UnitRef};

use super::info::{Info, Reader};
use crate::names::CompiledNames;

/// Imports are a level or two deep. Damaged ones may form a loop.
const MAX_IMPORTS: usize = 1 << 16;
const MAX_DEPTH: usize = 16;

/// Adds the macros that are defined at the end of a unit.
pub(super) fn read(info: &Info<'_>, unit: usize, names: &mut CompiledNames) -> Option<()> {
    let (root, unit) = (info.root(unit)?, info.unit(unit));
    let list = [DW_AT_macros, DW_AT_GNU_macros, DW_AT_macro_info]
        .into_iter()
        .find_map(|it| Some((it, root.get(it)?)));
    let entries = match list? {
        (_, AttributeValue::DebugMacroRef(offset)) => unit.macros(offset),
        (_, AttributeValue::DebugMacinfoRef(offset)) => unit.macinfo(offset),
        (DW_AT_GNU_macros, AttributeValue::SecOffset(offset)) => unit.macros(DebugMacroOffset(offset)),
        _ => return None,
    };
    let mut reading = Reading { unit, defined: HashMap::new(), imports: 0 };
    reading.list(unit.dwarf, entries.ok()?, 0);
    for (name, text) in reading.defined {
        match names.macros.get(name) {
            Some(earlier) if earlier != text => _ = names.ambiguous.insert(name.to_owned()),
            Some(_) => {}
            None => _ = names.macros.insert(name.to_owned(), text.to_owned()),
        }
    }
    Some(())
}

struct Reading<'u, 'd> {
    unit: UnitRef<'u, Reader<'d>>,
    defined: HashMap<&'d str, &'d str>,
    imports: usize,
}

impl<'d> Reading<'_, 'd> {
    fn list(&mut self, file: &Dwarf<Reader<'d>>, mut entries: MacroIter<Reader<'d>>, depth: usize) {
        let unit = self.unit.unit;
        let text =
            |string: &MacroString<Reader<'d>>| string.string(unit.unit_ref(file)).ok()?.to_string().ok();
        while let Ok(Some(entry)) = entries.next() {
            let import = match entry {
                MacroEntry::Import { offset } => Some((file, offset)),
                MacroEntry::ImportSup { offset } => file.sup().zip(Some(offset)),
                MacroEntry::Define { text: definition, .. } if let Some(definition) = text(&definition) => {
                    self.defined
                        .insert(definition.split([' ', '(']).next().unwrap_or(definition), definition);
                    None
                }
                MacroEntry::Undef { name, .. } if let Some(name) = text(&name) => {
                    self.defined.remove(name);
                    None
                }
                _ => None,
            };
            // What a `.dwo` file imports has been merged into its own list.
            if let Some((file, offset)) = import.filter(|_| depth < MAX_DEPTH && self.imports < MAX_IMPORTS)
                && file.file_type == gimli::DwarfFileType::Main
                && let Ok(entries) = file.macros(offset)
            {
                self.imports += 1;
                self.list(file, entries, depth + 1);
            }
        }
    }
}
