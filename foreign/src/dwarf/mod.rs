//! Reads the types of a library's exports from its DWARF, and the names of its constants and types.
//!
//! Whatever is damaged or incomplete yields no type, never a guess.

#![allow(non_upper_case_globals, reason = "gimli's constants have the names that the standard gives them")]

mod files;
mod info;
mod macros;
mod passing;
mod record;
mod translate;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use gimli::constants::*;

use crate::elf::Export;
use crate::names::CompiledNames;
use crate::types::{Abi, Compiler};
use crate::{Declarations, Kind, Type};
use files::Files;
use info::{Entry, Id, Info};
use translate::Translator;

pub(crate) struct Compiled {
    /// The type of each export that has one.
    pub(crate) types: HashMap<String, Type>,
    pub(crate) names: CompiledNames,
    /// The files with the rest of the debug information that were not found.
    pub(crate) missing: Vec<PathBuf>,
}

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

/// `paths` are those of `file` and of the library, where they have any.
pub(crate) fn read(
    file: &object::File<'_>,
    paths: &[PathBuf],
    exports: &[Export],
    declarations: &Declarations,
) -> Compiled {
    let files = Files::find(file, paths);
    let info = files.info();
    let (mut search, mut names) = (Search::new(exports), CompiledNames::default());
    let typeless: HashSet<_> = info.used_units().iter().filter(|unit| !search.scan(&info, **unit)).collect();
    info.used_units().iter().for_each(|unit| _ = macros::read(&info, *unit, &mut names));
    let defined_elsewhere = search.definitions_of_declared(&info);

    let mut translator = Translator::new(&info, &defined_elsewhere, declarations);
    let mut seen = Vec::new();
    let mut translate = |id: Id| {
        let entry = info.entry(id)?;
        let origin = info.abstract_origin(entry.clone())?;
        // At -g1 a function has a name and nothing else, just as `void f(void)` would.
        let described = !typeless.contains(&origin.id.unit) || info.flag(&origin, DW_AT_prototyped);
        let ty = described.then(|| translator.symbol(&origin))??;
        Some(observe(&info, &entry, &origin, ty, &mut seen))
    };
    let found = search.best.iter().filter_map(|(name, best)| Some((*name, best.as_ref()?.1)));
    let mut types: HashMap<_, _> =
        found.filter_map(|(name, id)| Some((name.to_owned(), translate(id)?))).collect();
    if !seen.is_empty() {
        types.values_mut().for_each(|ty| *ty = with_seen_registers(ty, &seen));
    }
    search.name_types(&info, &mut translator, &mut names);
    names.definitions = translator.finish();
    Compiled { types, names, missing: files.missing.clone() }
}

/// Structs, each with the registers that it was seen to arrive in.
type Seen = Vec<(Type, [bool; 2])>;

/// Adds to the type of a function of gcc's what the places of its parameters show.
fn observe<'d>(info: &Info<'d>, entry: &Entry<'d>, origin: &Entry<'d>, ty: Type, seen: &mut Seen) -> Type {
    let is_open = cfg!(target_arch = "x86_64") && info.compiler(entry.id.unit) == Some(Compiler::Gcc);
    let (Kind::Function(signature), true) = (ty.kind(), is_open) else { return ty };
    let arrivals = passing::arrivals(info, entry, origin);
    if passing::is_microsoft(signature, &arrivals) {
        return ty.detailed(|details| details.convention.abi = Abi::Microsoft);
    }
    for (parameter, arrival) in signature.parameters.iter().zip(&arrivals) {
        if let Some(words) = arrival.as_ref().and_then(|it| passing::seen_in_integers(&parameter.ty, it))
            && seen.iter().all(|(known, _)| known.kind() != parameter.ty.kind())
        {
            seen.push((parameter.ty.clone(), words));
        }
    }
    ty
}

/// What one function shows of a struct holds for the others, and for results.
fn with_seen_registers(function: &Type, seen: &Seen) -> Type {
    let Kind::Function(signature) = function.kind() else { return function.clone() };
    let mut signature = signature.clone();
    for ty in signature.parameters.iter_mut().map(|it| &mut it.ty).chain([&mut signature.result]) {
        // Two structs without names may differ in just the bit-fields that cannot be seen.
        let is_it = |known: &Type| known.kind() == ty.kind() && known.details() == ty.details();
        if let Some((_, words)) = seen.iter().find(|(known, _)| is_it(known)) {
            *ty = ty.clone().detailed(|details| details.seen_in_integers = Some(*words));
        }
    }
    function.with_kind(Kind::Function(signature))
}

/// The search for the entry that best describes each export, and for the entries that name things.
#[derive(Default)]
struct Search<'e> {
    best: HashMap<&'e str, Option<(Match, Id)>>,
    names_at: HashMap<u64, Vec<&'e str>>,
    /// The source of one of these may have had its name for any version, so only the address counts.
    versioned: HashSet<&'e str>,
    /// The typedefs, structs, unions and enums outside any function or namespace, by whether each is a typedef and
    /// by name.
    types: HashMap<(bool, String), Vec<Id>>,
    enumerations: Vec<Id>,
}

impl<'e> Search<'e> {
    fn new(exports: &'e [Export]) -> Self {
        let mut search = Self::default();
        for export in exports {
            search.best.insert(&export.name, None);
            if let Some(address) = export.address {
                search.names_at.entry(address).or_default().push(&export.name);
                search.versioned.extend(export.has_other_versions.then_some(&*export.name));
            }
        }
        search
    }

    /// Considers each entry of a unit, and tells whether the unit describes any types.
    fn scan(&mut self, info: &Info<'_>, unit: usize) -> bool {
        if info.language(unit) == Some(DW_LANG_Mips_Assembler) {
            return false;
        }
        let mut has_types = false;
        info.visit(unit, |tag, id, depth| {
            match tag {
                DW_TAG_subprogram | DW_TAG_variable if let Some(entry) = info.entry(id) => {
                    has_types |= entry.get(DW_AT_type).is_some();
                    self.consider(info, &entry);
                }
                DW_TAG_base_type | DW_TAG_pointer_type | DW_TAG_formal_parameter | DW_TAG_imported_unit => {
                    has_types = true
                }
                // Rust's enumerators are not names by themselves.
                DW_TAG_enumeration_type if !info.is_rust(unit) => self.enumerations.push(id),
                _ => {}
            }
            let is_tagged = matches!(
                tag,
                DW_TAG_structure_type | DW_TAG_class_type | DW_TAG_union_type | DW_TAG_enumeration_type
            );
            if depth == 1
                && (is_tagged || tag == DW_TAG_typedef)
                && let Some(name) = info.entry(id).and_then(|entry| info.string(&entry, DW_AT_name))
            {
                self.types.entry((!is_tagged, name.into_owned())).or_default().push(id);
            }
        });
        has_types
    }

    /// The entry that a name stands for, unless units define it in different ways.
    fn definition(info: &Info<'_>, ids: &[Id]) -> Option<Id> {
        let shape = |entry: &Entry<'_>| {
            let members = info.entry(entry.id).and_then(|entry| info.children(&entry)).unwrap_or_default();
            let members = members.iter().filter(|member| member.tag() == DW_TAG_member);
            let members =
                members.map(|it| (info.string(it, DW_AT_name).map(String::from), info.member_offset(it)));
            (entry.number(DW_AT_byte_size), members.collect::<Vec<_>>())
        };
        let mut defined =
            ids.iter().filter_map(|id| info.entry(*id)).filter(|it| it.get(DW_AT_declaration).is_none());
        let first = defined.next()?;
        let model = shape(&first);
        defined.all(|other| shape(&other) == model).then_some(first.id)
    }

    fn definitions_of_declared(&self, info: &Info<'_>) -> HashMap<Id, Id> {
        let is_declared =
            |id: &Id| info.entry(*id).is_some_and(|entry| entry.get(DW_AT_declaration).is_some());
        let with_declarations = self.types.values().filter(|ids| ids.iter().any(is_declared));
        let defined = with_declarations.filter_map(|ids| Some((ids, Self::definition(info, ids)?)));
        defined.flat_map(|(ids, definition)| ids.iter().map(move |id| (*id, definition))).collect()
    }

    fn name_types<'d>(
        &self,
        info: &Info<'d>,
        translator: &mut Translator<'_, 'd>,
        names: &mut CompiledNames,
    ) {
        for ((is_typedef, name), ids) in &self.types {
            if let Some(ty) = Self::definition(info, ids).and_then(|id| translator.named_type(id)) {
                if *is_typedef { &mut names.typedefs } else { &mut names.tags }.insert(name.clone(), ty);
            }
        }
        for ty in self.enumerations.iter().filter_map(|id| translator.named_type(*id)) {
            let Kind::Enum { signed, enumerators, .. } = ty.kind() else { continue };
            for (name, value) in enumerators {
                let value = if *signed { (*value).into() } else { (*value as u64).into() };
                if names.enumerators.insert(name.clone(), value).is_some_and(|earlier| earlier != value) {
                    names.ambiguous.insert(name.clone());
                }
            }
        }
    }

    fn consider<'d>(&mut self, info: &Info<'d>, entry: &Entry<'d>) {
        let name = [DW_AT_linkage_name, DW_AT_MIPS_linkage_name, DW_AT_name]
            .into_iter()
            .find_map(|attribute| info.string(entry, attribute))
            .unwrap_or_default();
        let starts = info.start_addresses(entry);
        let here = starts.iter().filter_map(|address| self.names_at.get(address));
        let mut offer = |name: &str, quality: Match| {
            if let Some(best) = self.best.get_mut(name)
                && best.is_none_or(|(old, _)| old < quality)
            {
                *best = Some((quality, entry.id));
            }
        };
        for &alias in here.flatten() {
            offer(alias, if alias == name { Match::NameAndAddress } else { Match::Address });
        }
        if !info.flag(entry, DW_AT_external) || self.versioned.contains(&*name) {
            return;
        }
        if entry.get(DW_AT_declaration).is_none() {
            offer(&name, Match::Name);
        } else if entry.tag() == DW_TAG_variable || info.flag(entry, DW_AT_prototyped) {
            offer(&name, Match::Declaration);
        }
    }
}
