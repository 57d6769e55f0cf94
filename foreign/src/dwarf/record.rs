//! Lays out the structs, unions and classes that DWARF describes.

use gimli::AttributeValue;
use gimli::constants::*;

use super::info::Entry;
use super::passing;
use super::translate::{Reach, Translator};
use crate::types::{Compiler, RecordBuilder};
use crate::{BitField, Field, Kind, Struct, Type};

impl<'d> Translator<'_, 'd> {
    pub(super) fn record(&mut self, entry: &Entry<'d>, tag: &str, size: usize) -> Option<Type> {
        let opaque = |why: &str, has_objects| {
            Some(Type::opaque(tag, why).taking(size, 8).detailed(|details| details.has_objects = has_objects))
        };
        let mut record = RecordBuilder::new(tag, size, entry.tag() == DW_TAG_union_type);
        let mut has_copy_semantics =
            entry.number(DW_AT_calling_convention) == Some(DW_CC_pass_by_reference.0.into());
        let mut has_own_alignments = entry.get(DW_AT_alignment).is_some();
        for child in self.info.children(entry)? {
            match child.tag() {
                DW_TAG_inheritance => return opaque("a C++ class with a base class", true),
                DW_TAG_variant_part => return opaque("a Rust enum with data", false),
                DW_TAG_subprogram => has_copy_semantics |= self.is_copy_or_destructor(&child, tag),
                // A static member is declared here and stored elsewhere.
                DW_TAG_member if child.get(DW_AT_declaration).is_some() => {}
                DW_TAG_member if child.get(DW_AT_artificial).is_some() => {
                    return opaque("a C++ class with virtual functions", true);
                }
                DW_TAG_member => {
                    let field = self.member(&child)?;
                    has_own_alignments |= child.get(DW_AT_alignment).is_some();
                    let alignment = child.number(DW_AT_alignment).unwrap_or_else(|| field.ty.alignment());
                    record.layout.alignment = record.layout.alignment.max(alignment);
                    if let Err(why) = record.add(field) {
                        return opaque(&why, false);
                    }
                }
                _ => {}
            }
        }
        let layout = &mut record.layout;
        layout.alignment = entry.number(DW_AT_alignment).unwrap_or_else(|| packed_alignment(layout)).max(1);
        if has_copy_semantics {
            layout.by_pointer_only = Some("a C++ class with a copy constructor or a destructor");
        }
        if size <= 16
            && self.info.compiler(entry.id.unit) != Some(Compiler::Clang)
            && !self.info.is_rust(entry.id.unit)
        {
            let names: Vec<_> = layout.fields.iter().map(|field| field.name.as_str()).collect();
            // Among integers, an unnamed bit-field of a struct changes nothing.
            let matters = entry.tag() == DW_TAG_union_type
                || layout
                    .fields
                    .iter()
                    .any(|it| it.ty.element().is_float() || it.ty.element().tag().is_some());
            if matters
                && (!has_own_alignments && has_odd_gap(layout)
                    || passing::source_has_unnamed_bits(self.info, entry, &names))
            {
                record.details.has_unseen_bits = true;
                record.note_bits(8 * size.min(8) as u32);
            }
        }
        Some(record.finish())
    }

    fn member(&mut self, member: &Entry<'d>) -> Option<Field> {
        let name = self.info.string(member, DW_AT_name).unwrap_or_default().into_owned();
        let ty = self.type_of(member, Reach::Member)?;
        // A union's members need give none.
        let offset = if member.get(DW_AT_data_member_location).is_some() {
            self.info.member_offset(member)?
        } else {
            0
        };
        let Some(width) = member.number(DW_AT_bit_size) else { return Some(Field { name, offset, ty }) };
        let first_bit = match member.get(DW_AT_bit_offset) {
            // Before DWARF 5 it is counted from the top of a storage unit, and a packed field can start above that.
            Some(from_top) => {
                let from_top = if let AttributeValue::Sdata(it) = from_top {
                    it
                } else {
                    from_top.udata_value()? as i64
                };
                let top =
                    offset.checked_add(member.number(DW_AT_byte_size).or(ty.size())?)?.checked_mul(8)?;
                top.checked_sub_signed(from_top as isize)?.checked_sub(width)?
            }
            None => member.number(DW_AT_data_bit_offset).or(offset.checked_mul(8))?,
        };
        let bits = BitField { shift: first_bit as u32 % 8, width: width as u32 };
        let ty = match ty.size() {
            Some(size) if ty.is_integer() && (1..=8 * size).contains(&width) => {
                ty.detailed(|it| it.bits = Some(bits))
            }
            _ => Type::opaque("bit-field", crate::types::reason::NUMBER).taking(0, 1),
        };
        Some(Field { name, offset: first_bit / 8, ty })
    }

    /// Whether a member function makes the C++ ABI pass its class by hidden reference.
    fn is_copy_or_destructor(&self, function: &Entry<'d>, class: &str) -> bool {
        let name = self.info.string(function, DW_AT_name).unwrap_or_default();
        let takes_reference = || {
            let parameters = self.info.children(function).unwrap_or_default();
            let mut types = parameters.iter().filter_map(|parameter| self.info.follow(parameter, DW_AT_type));
            types.any(|ty| matches!(ty.tag(), DW_TAG_reference_type | DW_TAG_rvalue_reference_type))
        };
        let is_constructor = class.split('<').next() == Some(&*name);
        function.number(DW_AT_defaulted) != Some(DW_DEFAULTED_in_class.0.into())
            && (name.starts_with('~') || (is_constructor && takes_reference()))
    }
}

/// DWARF does not mark a packed struct, but its offsets and its size can show that it is one.
fn packed_alignment(layout: &Struct) -> usize {
    let whole = layout.fields.iter().filter(|field| field.ty.bit_field().is_none());
    let places =
        whole.map(|field| (field.offset, field.ty.alignment())).chain([(layout.size, layout.alignment)]);
    let misaligned = places.filter(|(offset, alignment)| !offset.is_multiple_of(*alignment));
    misaligned.map(|(offset, _)| 1 << offset.trailing_zeros()).fold(layout.alignment, usize::min)
}

/// Whether there is padding that alignment does not explain.
fn has_odd_gap(layout: &Struct) -> bool {
    let mut fields: Vec<_> = layout.fields.iter().collect();
    fields.sort_by_key(|field| field.offset);
    let mut end = 0usize;
    for field in fields {
        if field.offset > end.next_multiple_of(field.ty.alignment())
            && !matches!(field.ty.kind(), Kind::Opaque { .. })
        {
            return true;
        }
        end = end.max(field.span().end);
    }
    layout.size > end.next_multiple_of(layout.alignment)
}
