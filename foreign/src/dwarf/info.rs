//! Finds DWARF entries and their attributes, following references across units.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;

use gimli::constants::*;
use gimli::{
    AttributeValue, DebugInfoOffset, DebugTypeSignature, Dwarf, DwoId, EndianSlice, LittleEndian, Unit,
    UnitOffset, UnitRef, UnitType,
};

use crate::types::Compiler;

pub(super) type Reader<'d> = EndianSlice<'d, LittleEndian>;

/// Real chains of origins and specifications have two or three links. A damaged one may be a loop.
const MAX_LINKS: usize = 8;

/// Where an entry is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Id {
    pub(super) unit: usize,
    offset: UnitOffset,
}

#[derive(Clone)]
pub(super) struct Entry<'d> {
    pub(super) id: Id,
    raw: gimli::DebuggingInformationEntry<Reader<'d>>,
}

impl<'d> Entry<'d> {
    pub(super) fn tag(&self) -> DwTag {
        self.raw.tag()
    }

    /// An attribute of this very entry.
    pub(super) fn get(&self, attribute: DwAt) -> Option<AttributeValue<Reader<'d>>> {
        self.raw.attr_value(attribute)
    }

    /// A constant attribute of this very entry.
    pub(super) fn number(&self, attribute: DwAt) -> Option<usize> {
        self.raw.attr_value_raw(attribute)?.udata_value()?.try_into().ok()
    }
}

/// The units of a library, from all of its files.
#[derive(Default)]
pub(super) struct Info<'d> {
    files: Vec<File<'d>>,
    units: Vec<Part<'d>>,
    type_units: HashMap<DebugTypeSignature, Id>,
    /// The file that libraries share.
    shared: Option<usize>,
    /// The library's own units, and the shared ones that they import.
    used: Vec<usize>,
}

struct File<'d> {
    dwarf: Dwarf<Reader<'d>>,
    /// Those of `.debug_info` in order, then those of `.debug_types`.
    units: Range<usize>,
}

struct Part<'d> {
    unit: Unit<Reader<'d>>,
    file: usize,
    /// The unit that has the table of source files: for a split one, its skeleton.
    skeleton: usize,
    language: Option<DwLang>,
    producer: Cow<'d, str>,
}

impl<'d> Info<'d> {
    /// `split` gives the file that holds the rest of a skeleton unit.
    pub(super) fn new(
        main: Dwarf<Reader<'d>>,
        shared: Option<Dwarf<Reader<'d>>>,
        packaged_types: Vec<Dwarf<Reader<'d>>>,
        split: impl Fn(DwoId, &Dwarf<Reader<'d>>) -> Option<Dwarf<Reader<'d>>>,
    ) -> Self {
        let mut info = Self::default();
        for skeleton in info.add_file(main) {
            let Some(dwarf) = info.units[skeleton].unit.dwo_id.and_then(|id| split(id, &info.files[0].dwarf))
            else {
                continue;
            };
            for index in info.add_file(dwarf) {
                let (earlier, later) = info.units.split_at_mut(index);
                later[0].unit.copy_relocated_attributes(&earlier[skeleton].unit);
                later[0].skeleton = skeleton;
            }
        }
        packaged_types.into_iter().for_each(|dwarf| _ = info.add_file(dwarf));
        info.used = (0..info.units.len()).collect();
        if let Some(shared) = shared {
            info.shared = Some(info.files.len());
            info.add_file(shared);
        }
        info.follow_imports();
        info
    }

    fn add_file(&mut self, dwarf: Dwarf<Reader<'d>>) -> Range<usize> {
        let (file, first) = (self.files.len(), self.units.len());
        let headers = dwarf.units().map_while(Result::ok).chain(dwarf.type_units().map_while(Result::ok));
        for unit in headers.filter_map(|header| dwarf.unit(header).ok()) {
            let index = self.units.len();
            if let UnitType::Type { type_signature, type_offset }
            | UnitType::SplitType { type_signature, type_offset } = unit.header.type_()
            {
                self.type_units.insert(type_signature, Id { unit: index, offset: type_offset });
            }
            let root = unit.entry(unit.header.root_offset()).ok();
            let get = |attribute| root.as_ref()?.attr_value(attribute);
            let language =
                if let Some(AttributeValue::Language(it)) = get(DW_AT_language) { Some(it) } else { None };
            let producer = get(DW_AT_producer).and_then(|name| dwarf.attr_string(&unit, name).ok());
            let producer = String::from_utf8_lossy(producer.map_or(&[], |name| name.slice()));
            self.units.push(Part { unit, file, skeleton: index, language, producer });
        }
        self.files.push(File { dwarf, units: first..self.units.len() });
        first..self.units.len()
    }

    /// `dwz` moves entries to partial units, which say neither their language nor their compiler.
    fn follow_imports(&mut self) {
        let is_partial = |unit| self.root(unit).is_some_and(|root| root.tag() == DW_TAG_partial_unit);
        let mut is_reached: Vec<bool> = (0..self.units.len()).map(|unit| !is_partial(unit)).collect();
        if !is_reached.contains(&false) {
            return;
        }
        let mut pending: Vec<usize> = self.used.iter().copied().filter(|unit| is_reached[*unit]).collect();
        while let Some(importer) = pending.pop() {
            let mut imports = Vec::new();
            self.visit(importer, |tag, id, _| imports.extend((tag == DW_TAG_imported_unit).then_some(id)));
            for id in imports {
                let Some(target) = self.entry(id).and_then(|it| self.follow(&it, DW_AT_import)) else {
                    continue;
                };
                let unit = target.id.unit;
                if !std::mem::replace(&mut is_reached[unit], true) {
                    self.units[unit].language = self.units[importer].language;
                    self.units[unit].producer = self.units[importer].producer.clone();
                    self.used.extend((Some(self.units[unit].file) == self.shared).then_some(unit));
                    pending.push(unit);
                }
            }
        }
    }

    pub(super) fn used_units(&self) -> &[usize] {
        &self.used
    }

    pub(super) fn unit(&self, index: usize) -> UnitRef<'_, Reader<'d>> {
        let Part { unit, file, .. } = &self.units[index];
        unit.unit_ref(&self.files[*file].dwarf)
    }

    pub(super) fn root(&self, unit: usize) -> Option<Entry<'d>> {
        self.entry(Id { unit, offset: self.units[unit].unit.header.root_offset() })
    }

    pub(super) fn language(&self, unit: usize) -> Option<DwLang> {
        self.units[unit].language
    }

    pub(super) fn is_rust(&self, unit: usize) -> bool {
        self.language(unit) == Some(DW_LANG_Rust)
    }

    pub(super) fn compiler(&self, unit: usize) -> Option<Compiler> {
        match &*self.units[unit].producer {
            producer if producer.starts_with("GNU ") => Some(Compiler::Gcc),
            producer if producer.contains("clang") => Some(Compiler::Clang),
            _ => None,
        }
    }

    /// Whether gcc's flags show that a variable with one location is there from the first instruction on.
    pub(super) fn tracks_variables(&self, unit: usize) -> bool {
        let flags = || self.units[unit].producer.split(' ');
        flags().rfind(|flag| flag.starts_with("-O")).is_some_and(|level| level != "-O0")
            && !flags().any(|flag| flag == "-fno-var-tracking")
    }

    /// Shows `visitor` each entry of a unit with its depth, up to any damage.
    pub(super) fn visit(&self, unit: usize, mut visitor: impl FnMut(DwTag, Id, isize)) {
        let Ok(mut entries) = self.units[unit].unit.entries_raw(None) else { return };
        while !entries.is_empty() {
            let (offset, depth) = (entries.next_offset(), entries.next_depth());
            let Ok(abbreviation) = entries.read_abbreviation() else { return };
            if let Some(abbreviation) = abbreviation {
                if entries.skip_attributes(abbreviation.attributes()).is_err() {
                    return;
                }
                visitor(abbreviation.tag(), Id { unit, offset }, depth);
            }
        }
    }

    pub(super) fn entry(&self, id: Id) -> Option<Entry<'d>> {
        Some(Entry { id, raw: self.units[id.unit].unit.entry(id.offset).ok()? })
    }

    pub(super) fn children(&self, parent: &Entry<'d>) -> Option<Vec<Entry<'d>>> {
        let Id { unit, offset } = parent.id;
        let mut tree = self.units[unit].unit.entries_tree(Some(offset)).ok()?;
        let mut nodes = tree.root().ok()?.children();
        let mut children = Vec::new();
        while let Some(node) = nodes.next().ok()? {
            children
                .push(Entry { id: Id { unit, offset: node.entry().offset() }, raw: node.entry().clone() });
        }
        Some(children)
    }

    /// The entry that an attribute of this very entry refers to.
    pub(super) fn follow(&self, entry: &Entry<'d>, attribute: DwAt) -> Option<Entry<'d>> {
        self.entry(match entry.get(attribute)? {
            AttributeValue::UnitRef(offset) => Id { unit: entry.id.unit, offset },
            AttributeValue::DebugInfoRef(target) => self.locate(self.units[entry.id.unit].file, target)?,
            AttributeValue::DebugInfoRefSup(target) => self.locate(self.shared?, target)?,
            AttributeValue::DebugTypesRef(signature) => *self.type_units.get(&signature)?,
            _ => return None,
        })
    }

    fn locate(&self, file: usize, target: DebugInfoOffset) -> Option<Id> {
        let units = self.files[file].units.clone();
        let starts_before =
            |part: &Part| part.unit.header.debug_info_offset().is_some_and(|start| start <= target);
        let unit = units.start + self.units[units].partition_point(starts_before).checked_sub(1)?;
        Some(Id { unit, offset: target.to_unit_offset(&self.units[unit].unit.header)? })
    }

    /// The entry with the source's own parameter list. Optimised copies may drop or reorder parameters.
    pub(super) fn abstract_origin(&self, mut entry: Entry<'d>) -> Option<Entry<'d>> {
        for _ in 0..MAX_LINKS {
            if entry.get(DW_AT_abstract_origin).is_none() {
                return Some(entry);
            }
            entry = self.follow(&entry, DW_AT_abstract_origin)?;
        }
        None
    }

    /// The entry that has `attribute`: this one, or one that it is an instance or the definition of.
    pub(super) fn holder<'e>(&self, entry: &'e Entry<'d>, attribute: DwAt) -> Option<Cow<'e, Entry<'d>>> {
        let mut entry = Cow::Borrowed(entry);
        for _ in 0..MAX_LINKS {
            if entry.get(attribute).is_some() {
                return Some(entry);
            }
            let next = self
                .follow(&entry, DW_AT_abstract_origin)
                .or_else(|| self.follow(&entry, DW_AT_specification));
            entry = Cow::Owned(next?);
        }
        None
    }

    pub(super) fn flag(&self, entry: &Entry<'d>, attribute: DwAt) -> bool {
        self.holder(entry, attribute)
            .is_some_and(|holder| holder.get(attribute) == Some(AttributeValue::Flag(true)))
    }

    pub(super) fn string(&self, entry: &Entry<'d>, attribute: DwAt) -> Option<Cow<'d, str>> {
        let holder = self.holder(entry, attribute)?;
        let bytes = self.unit(holder.id.unit).attr_string(holder.get(attribute)?).ok()?;
        Some(String::from_utf8_lossy(bytes.slice()))
    }

    /// Where a variable is, or where each part of a function's code starts. It has two if one is cold.
    pub(super) fn start_addresses(&self, entry: &Entry<'d>) -> Vec<u64> {
        let unit = self.unit(entry.id.unit);
        if let Some(AttributeValue::Exprloc(expression)) = entry.get(DW_AT_location) {
            let mut operations = expression.operations(unit.encoding());
            let address = match (operations.next(), operations.next()) {
                (Ok(Some(gimli::Operation::Address { address })), Ok(None)) => Some(address),
                (Ok(Some(gimli::Operation::AddressIndex { index })), Ok(None)) => unit.address(index).ok(),
                _ => None,
            };
            return address.into_iter().collect();
        }
        if let Some(low) = entry.get(DW_AT_low_pc) {
            return unit.attr_address(low).ok().flatten().into_iter().collect();
        }
        let mut ranges = entry.get(DW_AT_ranges).and_then(|ranges| unit.attr_ranges(ranges).ok()?);
        std::iter::from_fn(|| Some(ranges.as_mut()?.next().ok()??.begin)).collect()
    }

    /// The source file that an entry was declared in, as the compiler saw it.
    pub(super) fn source_file(&self, entry: &Entry<'d>) -> Option<PathBuf> {
        let unit = self.unit(self.units[entry.id.unit].skeleton);
        let header = unit.line_program.as_ref()?.header();
        let file = header.file(entry.number(DW_AT_decl_file)? as u64)?;
        let parts = file.directory(header).into_iter().chain([file.path_name()]);
        let parts = unit.comp_dir.into_iter().chain(parts.filter_map(|part| unit.attr_string(part).ok()));
        Some(parts.map(|part| part.to_string_lossy().into_owned()).collect())
    }

    /// A member's offset. DWARF 2 gives it as an expression that adds a constant.
    pub(super) fn member_offset(&self, member: &Entry<'d>) -> Option<usize> {
        let Some(AttributeValue::Exprloc(expression)) = member.get(DW_AT_data_member_location) else {
            return member.number(DW_AT_data_member_location);
        };
        match expression.operations(self.unit(member.id.unit).encoding()).next().ok()?? {
            gimli::Operation::PlusConstant { value } => value.try_into().ok(),
            _ => None,
        }
    }
}
