//! Puts structs and unions together from their members. A union is a struct whose members overlap.

use std::ops::Range;

use super::{Details, Field, Kind, Struct, Type, reason};

pub(crate) struct RecordBuilder {
    pub(crate) layout: Struct,
    pub(crate) details: Details,
    is_union: bool,
}

impl RecordBuilder {
    pub(crate) fn new(tag: &str, size: usize, is_union: bool) -> Self {
        let layout =
            Struct { tag: tag.to_owned(), size, alignment: 1, fields: Vec::new(), by_pointer_only: None };
        Self { layout, details: Details { stays_handle: is_union, ..Details::default() }, is_union }
    }

    /// Takes note of a bit-field, named or not.
    pub(crate) fn note_bits(&mut self, width: u32) {
        if self.is_union {
            self.details.whole_bits.push((0, width.div_ceil(8).next_power_of_two() as usize));
        }
    }

    /// Adds a member, or says why the struct has to be opaque. A nameless struct gives its own members.
    pub(crate) fn add(&mut self, field: Field) -> Result<(), String> {
        let Field { name, offset, ty } = &field;
        if offset.checked_add(ty.extent().unwrap_or(0)).is_none_or(|end| end > self.layout.size) {
            return Err(format!("a struct whose member {name} lies outside it"));
        }
        ty.bit_field().inspect(|bits| self.note_bits(bits.width));
        let inner = ty.element().details();
        self.details.has_objects |= inner.has_objects;
        self.details.has_unseen_bits |= inner.has_unseen_bits;
        self.details.stays_handle |=
            inner.stays_handle || ty.bit_field().is_some() || ty.size().is_none_or(|size| size == 0);
        if let Kind::Struct(inner) = ty.element().kind() {
            self.layout.by_pointer_only = self.layout.by_pointer_only.or(inner.by_pointer_only);
        }
        match ty.kind() {
            Kind::Struct(nameless) if name.is_empty() => {
                let moved = |field: &Field| Field { offset: offset + field.offset, ..field.clone() };
                self.layout.fields.extend(nameless.fields.iter().map(moved));
                let moved = |bytes: &Range<usize>| offset + bytes.start..offset + bytes.end;
                self.details.unnamed_bits.extend(inner.unnamed_bits.iter().map(moved));
                self.details
                    .whole_bits
                    .extend(inner.whole_bits.iter().map(|(at, size)| (offset + at, *size)));
            }
            _ => self.layout.fields.push(field),
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Type {
        // Rust lists members in the order of the source, which need not be that of memory.
        self.layout.fields.sort_by_key(|field| field.offset);
        let Struct { tag, size, alignment, fields, .. } = &self.layout;
        if fields.is_empty() {
            return Type::opaque(tag, "a struct with no members").taking(*size, *alignment);
        }
        if *size > crate::MAX_VALUE_BYTES {
            return Type::opaque(tag, reason::TOO_LARGE);
        }
        self.mark_overlaps();
        Type::from(Kind::Struct(self.layout)).detailed(|details| *details = self.details)
    }

    fn mark_overlaps(&mut self) {
        let fields = &mut self.layout.fields;
        let mut shared_ends = vec![0; fields.len()];
        for (first, field) in fields.iter().enumerate() {
            let later = fields.iter().enumerate().skip(first + 1);
            for (second, other) in later.take_while(|(_, other)| other.offset < field.reach().end) {
                if !field.overlaps(other) {
                    continue;
                }
                self.details.has_overlaps = true;
                for (index, by) in [(first, other), (second, field)] {
                    if by.ty.element().pointee().is_none() {
                        shared_ends[index] = shared_ends[index].max(by.reach().end);
                    }
                }
            }
        }
        for (field, end) in fields.iter_mut().zip(shared_ends).filter(|(_, end)| *end > 0) {
            let shared = end - field.offset;
            field.ty = field.ty.clone().detailed(|details| details.shared_bytes = shared);
        }
    }
}

impl Field {
    /// The bytes of its struct that the member has any part of. A flexible array has none.
    pub fn span(&self) -> Range<usize> {
        self.offset..self.offset.saturating_add(self.ty.extent().unwrap_or(0))
    }

    /// As [`span`](Self::span), but a flexible array has no end.
    pub(crate) fn reach(&self) -> Range<usize> {
        if self.ty.is_flexible() { self.offset..usize::MAX >> 4 } else { self.span() }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let bits = |field: &Self| match field.ty.bit_field() {
            Some(bits) => {
                let start = 8 * field.offset + bits.shift as usize;
                start..start + bits.width as usize
            }
            None => 8 * field.offset..field.reach().end.saturating_mul(8),
        };
        let (own, other) = (bits(self), bits(other));
        own.start < other.end && other.start < own.end
    }
}

impl Struct {
    /// The member of exactly this name, or else the one that Lisp would spell so.
    pub fn member(&self, name: &str) -> Option<&Field> {
        self.position(name).ok().map(|index| &self.fields[index])
    }

    /// The error lists the members.
    #[inline]
    pub(crate) fn position(&self, name: &str) -> Result<usize, String> {
        if let Some(index) = self.fields.iter().position(|field| field.name == name) {
            return Ok(index);
        }
        crate::names::position(self.fields.iter().map(|field| field.name.as_str()), name)
    }

    /// The array without a length that ends the struct, with the size of its elements.
    pub(crate) fn flexible_member(&self) -> Option<(&Field, usize)> {
        let last = self.fields.last()?;
        let Kind::Array { of, len: 0 } = last.ty.kind() else { return None };
        Some((last, of.size().filter(|size| *size > 0)?))
    }
}
