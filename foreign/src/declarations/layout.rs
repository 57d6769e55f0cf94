//! Lays out structs and unions as gcc and clang do.

use super::specifiers::Attributes;
use crate::types::{RecordBuilder, reason};
use crate::{BitField, Field, MAX_VALUE_BYTES, Type};

pub(super) struct Member {
    /// Empty for an anonymous struct or union, and for a bit-field that is only padding.
    pub(super) name: String,
    pub(super) ty: Type,
    pub(super) attributes: Attributes,
    pub(super) width: Option<u32>,
}

pub(super) struct Record<'a> {
    pub(super) tag: &'a str,
    pub(super) is_union: bool,
    pub(super) attributes: Attributes,
    /// What `#pragma pack` allows.
    pub(super) most_alignment: Option<usize>,
}

impl Record<'_> {
    pub(super) fn lay_out(&self, members: Vec<Member>) -> Type {
        let mut record = RecordBuilder::new(self.tag, 0, self.is_union);
        record.layout.alignment = self.attributes.alignment.unwrap_or(1);
        let mut next_bit = 0;
        for member in members {
            if self.is_union {
                next_bit = 0;
            }
            if let Err(why) = self.add(&mut record, member, &mut next_bit) {
                // Nothing from here on has a known offset.
                let known = (!record.layout.fields.is_empty()).then(|| record.finish());
                return Type::opaque(self.tag, why).detailed(|details| details.known_part = known);
            }
        }
        record.layout.size = record.layout.size.next_multiple_of(record.layout.alignment);
        record.finish()
    }

    fn add(&self, record: &mut RecordBuilder, member: Member, next_bit: &mut usize) -> Result<(), String> {
        let Member { name, mut ty, attributes, width } = member;
        let size = ty
            .extent()
            .ok_or_else(|| format!("a struct that holds {}, which is {}", ty.element(), ty.why_unsized()))?;
        if size.saturating_add(record.layout.size) > MAX_VALUE_BYTES {
            return Err(reason::TOO_LARGE.to_owned());
        }
        let is_packed = self.attributes.packed || attributes.packed;
        let usual = if is_packed { 1 } else { ty.alignment() };
        let limit = self.most_alignment.unwrap_or(usize::MAX);
        let mut alignment = usual.max(attributes.alignment.unwrap_or(1)).min(limit);
        let step = match width {
            None => 8 * alignment,
            // No packing holds back a bit-field of no width.
            Some(0) => {
                alignment = ty.alignment();
                8 * alignment
            }
            Some(_) if let Some(own) = attributes.alignment => 8 * own.min(limit),
            Some(width) => {
                let straddles = *next_bit % (8 * ty.alignment()) + width as usize > 8 * size;
                if straddles && !is_packed && self.most_alignment.is_none() { 8 * alignment } else { 1 }
            }
        };
        if width.is_some_and(|width| width > 0) && is_packed && self.most_alignment.is_some() {
            alignment = alignment.max(ty.alignment().min(limit));
        }
        let start = next_bit.next_multiple_of(step);
        *next_bit = start + width.map_or(8 * size, |width| width as usize);
        record.layout.size = record.layout.size.max(next_bit.div_ceil(8));
        let is_padding = width.is_some() && name.is_empty();
        if !is_padding || cfg!(target_arch = "aarch64") {
            record.layout.alignment = record.layout.alignment.max(alignment);
        }
        if is_padding {
            // In a union, gcc on x86-64 counts even one of no width.
            let least = usize::from(self.is_union && cfg!(target_arch = "x86_64"));
            record.details.unnamed_bits.push(start / 8..next_bit.div_ceil(8).max(least));
            record.details.stays_handle = true;
            record.note_bits(width.unwrap_or(0));
            return Ok(());
        }
        if let Some(width) = width {
            if !ty.is_integer() || !(1..=8 * size).contains(&(width as usize)) {
                return Err(format!("a struct whose bit-field {name} is no integer of its width"));
            }
            ty = ty.detailed(|details| details.bits = Some(BitField { shift: start as u32 % 8, width }));
        }
        record.add(Field { name, offset: start / 8, ty })
    }
}
