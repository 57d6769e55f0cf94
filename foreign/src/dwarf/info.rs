//! Finds DWARF entries and their attributes, following references across units.

use std::borrow::Cow;
use std::collections::HashMap;

use gimli::constants::*;
use gimli::{
    AttributeValue, DebugTypeSignature, Dwarf, EndianSlice, LittleEndian, Unit, UnitOffset, UnitType,
};

type Reader<'d> = EndianSlice<'d, LittleEndian>;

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

/// All the units of one file.
pub(super) struct Info<'d> {
    dwarf: Dwarf<Reader<'d>>,
    /// Those of `.debug_info` in order, then those of `.debug_types`.
    units: Vec<Unit<Reader<'d>>>,
    type_units: HashMap<DebugTypeSignature, Id>,
}

impl<'d> Info<'d> {
    pub(super) fn new(dwarf: Dwarf<Reader<'d>>) -> Self {
        let headers = dwarf.units().map_while(Result::ok).chain(dwarf.type_units().map_while(Result::ok));
        let units: Vec<_> = headers.filter_map(|header| dwarf.unit(header).ok()).collect();
        let type_units = (units.iter().enumerate())
            .filter_map(|(unit, contents)| match contents.header.type_() {
                UnitType::Type { type_signature, type_offset } => {
                    Some((type_signature, Id { unit, offset: type_offset }))
                }
                _ => None,
            })
            .collect();
        Self { dwarf, units, type_units }
    }

    pub(super) fn unit_count(&self) -> usize {
        self.units.len()
    }

    pub(super) fn language(&self, unit: usize) -> Option<DwLang> {
        match self.entry(Id { unit, offset: self.units[unit].header.root_offset() })?.get(DW_AT_language)? {
            AttributeValue::Language(language) => Some(language),
            _ => None,
        }
    }

    /// Shows `visitor` each entry of a unit, up to any damage.
    pub(super) fn visit(&self, unit: usize, mut visitor: impl FnMut(DwTag, Id)) {
        let Ok(mut entries) = self.units[unit].entries_raw(None) else { return };
        while !entries.is_empty() {
            let offset = entries.next_offset();
            let Ok(abbreviation) = entries.read_abbreviation() else { return };
            if let Some(abbreviation) = abbreviation {
                if entries.skip_attributes(abbreviation.attributes()).is_err() {
                    return;
                }
                visitor(abbreviation.tag(), Id { unit, offset });
            }
        }
    }

    pub(super) fn entry(&self, id: Id) -> Option<Entry<'d>> {
        Some(Entry { id, raw: self.units[id.unit].entry(id.offset).ok()? })
    }

    pub(super) fn children(&self, parent: &Entry<'d>) -> Option<Vec<Entry<'d>>> {
        let Id { unit, offset } = parent.id;
        let mut tree = self.units[unit].entries_tree(Some(offset)).ok()?;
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
            AttributeValue::DebugInfoRef(target) => {
                let starts_before =
                    |unit: &Unit<_>| unit.header.debug_info_offset().is_some_and(|start| start <= target);
                let unit = self.units.partition_point(starts_before).checked_sub(1)?;
                Id { unit, offset: target.to_unit_offset(&self.units[unit].header)? }
            }
            AttributeValue::DebugTypesRef(signature) => *self.type_units.get(&signature)?,
            _ => return None,
        })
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
        let bytes = self.dwarf.attr_string(&self.units[holder.id.unit], holder.get(attribute)?).ok()?;
        Some(String::from_utf8_lossy(bytes.slice()))
    }

    /// Where a function's code starts.
    pub(super) fn low_address(&self, entry: &Entry<'d>) -> Option<u64> {
        self.dwarf.attr_address(&self.units[entry.id.unit], entry.get(DW_AT_low_pc)?).ok()?
    }

    /// A member's offset. DWARF 2 gives it as an expression that adds a constant.
    pub(super) fn member_offset(&self, member: &Entry<'d>) -> Option<usize> {
        let Some(AttributeValue::Exprloc(expression)) = member.get(DW_AT_data_member_location) else {
            return member.number(DW_AT_data_member_location);
        };
        match expression.operations(self.units[member.id.unit].encoding()).next().ok()?? {
            gimli::Operation::PlusConstant { value } => value.try_into().ok(),
            _ => None,
        }
    }
}
