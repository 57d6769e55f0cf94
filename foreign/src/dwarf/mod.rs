//! Reads the types of a library's exports from its DWARF.
//!
//! Whatever is damaged or incomplete yields no type, never a guess.

#![allow(non_upper_case_globals, reason = "gimli's constants have the names that the standard gives them")]

mod info;
mod translate;

use std::borrow::Cow;
use std::collections::HashMap;

use gimli::constants::*;
use gimli::{DwarfSections, EndianSlice, LittleEndian};
use object::{Object, ObjectSection};

use crate::Type;
use crate::elf::Export;
use info::{Entry, Id, Info};
use translate::Translator;

/// How surely an entry describes an export, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Match {
    /// A prototype that a caller saw, as for a function written in assembler.
    Declaration,
    /// The same code under another name: an alias, or identical functions that were merged.
    Address,
    Name,
    /// Tells a definition from a weak one that it overrode.
    NameAndAddress,
}

/// The type of each export that has one.
pub(crate) fn types(file: &object::File<'_>, exports: &[Export]) -> HashMap<String, Type> {
    let section = |id: gimli::SectionId| -> Result<Cow<'_, [u8]>, object::Error> {
        file.section_by_name(id.name()).map_or(Ok(Cow::default()), |section| section.uncompressed_data())
    };
    let Ok(sections) = DwarfSections::load(section) else { return HashMap::new() };
    let info = Info::new(sections.borrow(|bytes| EndianSlice::new(bytes, LittleEndian)));

    let mut search = Search::new(exports);
    let has_types: Vec<bool> = (0..info.unit_count()).map(|unit| search.scan(&info, unit)).collect();
    let mut translator = Translator::new(&info);
    let mut translate = |id: Id| {
        let entry = info.abstract_origin(info.entry(id)?)?;
        // At -g1 a function has a name and nothing else, just as `void f(void)` would.
        let described = has_types[entry.id.unit] || info.flag(&entry, DW_AT_prototyped);
        described.then(|| translator.symbol(&entry))?
    };
    let found = search.best.into_iter().filter_map(|(name, best)| Some((name, best?.1)));
    found.filter_map(|(name, id)| Some((name.to_owned(), translate(id)?))).collect()
}

/// The search for the entry that best describes each export.
struct Search<'e> {
    best: HashMap<&'e str, Option<(Match, Id)>>,
    names_at: HashMap<u64, Vec<&'e str>>,
}

impl<'e> Search<'e> {
    fn new(exports: &'e [Export]) -> Self {
        let mut names_at: HashMap<_, Vec<_>> = HashMap::new();
        for export in exports {
            if let Some(address) = export.address {
                names_at.entry(address).or_default().push(export.name.as_str());
            }
        }
        Self { best: exports.iter().map(|export| (export.name.as_str(), None)).collect(), names_at }
    }

    /// Considers each function and variable of a unit, and tells whether the unit describes any types.
    fn scan(&mut self, info: &Info<'_>, unit: usize) -> bool {
        if info.language(unit) == Some(DW_LANG_Mips_Assembler) {
            return false;
        }
        let mut has_types = false;
        info.visit(unit, |tag, id| match tag {
            DW_TAG_subprogram | DW_TAG_variable => {
                if let Some(entry) = info.entry(id) {
                    has_types |= entry.get(DW_AT_type).is_some();
                    self.consider(info, &entry);
                }
            }
            DW_TAG_base_type | DW_TAG_pointer_type | DW_TAG_formal_parameter => has_types = true,
            _ => {}
        });
        has_types
    }

    fn consider<'d>(&mut self, info: &Info<'d>, entry: &Entry<'d>) {
        let name = [DW_AT_linkage_name, DW_AT_MIPS_linkage_name, DW_AT_name]
            .into_iter()
            .find_map(|attribute| info.string(entry, attribute))
            .unwrap_or_default();
        let here = info.low_address(entry).and_then(|address| self.names_at.get(&address));
        let mut offer = |name: &str, quality: Match| {
            if let Some(best) = self.best.get_mut(name)
                && best.is_none_or(|(old, _)| old < quality)
            {
                *best = Some((quality, entry.id));
            }
        };
        for &alias in here.into_iter().flatten() {
            offer(alias, if alias == name { Match::NameAndAddress } else { Match::Address });
        }
        if !info.flag(entry, DW_AT_external) {
            return;
        }
        if entry.get(DW_AT_declaration).is_none() {
            offer(&name, Match::Name);
        } else if entry.tag() == DW_TAG_variable || info.flag(entry, DW_AT_prototyped) {
            offer(&name, Match::Declaration);
        }
    }
}
