//! From values to bytes.

use super::{Misfit, elements, is_aggregate, mismatch, overlap, pointee_for, size_of, to_word, write_bits};
use crate::names::Names;
use crate::scratch::Buffer;
use crate::{Field, Kind, Struct, Type, Value};

/// Turns values into bytes, and owns the memory that the pointers among those bytes point to.
#[derive(Default)]
pub(crate) struct Encoder<'n> {
    pub(crate) buffers: Vec<Buffer>,
    /// The constants whose names can stand for integers.
    pub(crate) names: Option<&'n Names>,
}

impl Encoder<'_> {
    /// Writes `value` over `out`, which has the size of `ty` and any room for a flexible array. Members left out
    /// of a struct keep their bytes.
    pub(crate) fn encode(&mut self, ty: &Type, value: &Value, out: &mut [u8]) -> Result<(), Misfit> {
        match (ty.kind(), value) {
            (Kind::Struct(layout), Value::Struct(members)) => self.encode_struct(ty, layout, members, out),
            (Kind::Struct(_), Value::List(members)) if members.is_empty() => Ok(()),
            (Kind::Array { of, .. }, Value::Bytes(text)) if of.is_byte() => {
                // Text needs room for its NUL.
                let room = out.len().saturating_sub(of.is_char().into());
                if text.len() > room {
                    return Err(format!("a string of {} bytes does not fit {ty}", text.len()));
                }
                out.fill(0);
                out[..text.len()].copy_from_slice(text);
                Ok(())
            }
            (Kind::Array { of, len }, _) => {
                size_of(of)?;
                let (element, count) = elements(of, value).ok_or_else(|| mismatch(ty, value))?;
                let expected = out.len().checked_div(size_of(element)?).unwrap_or(0);
                if *len == 0 && count > expected {
                    return Err(format!("{ty} has room for {expected} elements here, got {count}"));
                }
                if *len != 0 && count != expected {
                    return Err(format!("{ty} has {expected} elements, got {count}"));
                }
                self.encode_elements(element, value, &mut out[..count * size_of(element)?])
            }
            (Kind::Opaque { .. }, _) => size_of(ty).map(drop),
            _ if let Some(bits) = ty.bit_field() => write_bits(ty, bits, self.word(ty, value)?, out),
            _ => {
                let word = self.word(ty, value)?.to_le_bytes();
                out.copy_from_slice(word.get(..out.len()).ok_or_else(|| mismatch(ty, value))?);
                Ok(())
            }
        }
    }

    /// As [`to_word`], but a string, vector or struct for a pointer is copied to a new buffer, which is
    /// then the last of `buffers`.
    #[inline]
    pub(crate) fn word(&mut self, ty: &Type, value: &Value) -> Result<u64, Misfit> {
        match ty.kind() {
            Kind::Pointer { to, min_len } if is_aggregate(value) => self.copy(ty, to, *min_len, value),
            Kind::Int { .. } if let Value::Bytes(name) = value => self.named_integer(ty, name, value),
            _ => to_word(ty, value),
        }
    }

    #[cold]
    fn named_integer(&self, ty: &Type, name: &[u8], value: &Value) -> Result<u64, Misfit> {
        match self.names.zip(str::from_utf8(name).ok()).map(|(names, name)| names.integer(name)) {
            Some(Some(number)) => to_word(ty, &number?),
            Some(None) => Err(format!(
                "{}, which names no enumerator that the library's types or headers have",
                mismatch(ty, value)
            )),
            None => Err(mismatch(ty, value)),
        }
    }

    fn copy(&mut self, ty: &Type, to: &Type, min_len: usize, value: &Value) -> Result<u64, Misfit> {
        let zeros = terminator(to, value);
        let to = &pointee_for(to, value);
        if let Kind::Opaque { reason, .. } = to.element().kind() {
            return Err(format!(
                "{}; only a handle can be passed, since {to} is {reason}",
                mismatch(ty, value)
            ));
        }
        if to.element().details().has_objects {
            return Err(format!(
                "{}; only a handle can be passed, since {to} holds C++ objects",
                mismatch(ty, value)
            ));
        }
        if let Some(size) = flexible_size(to, value) {
            let mut buffer = Buffer::new(size, zeros)?;
            self.encode(to, value, buffer.bytes_mut())?;
            return Ok(self.keep(buffer));
        }
        let (element, count) = elements(to, value).ok_or_else(|| mismatch(ty, value))?;
        let (element_size, row_size) = (size_of(element)?, size_of(to)?);
        let len = count.saturating_mul(element_size);
        let least = min_len.saturating_mul(row_size);
        let is_text = matches!(value, Value::Bytes(_)) && to.is_char();
        if len < least && !is_text {
            return Err(format!("{ty} needs {} elements, got {count}", least / element_size.max(1)));
        }
        // Rows of no size are those of `float m[n][n]`.
        if row_size != 0 && !len.is_multiple_of(row_size) {
            return Err(format!("{count} elements are not whole rows of {to}"));
        }
        // Even for an empty vector, C gets one element that it can safely read.
        let zeros = if len == 0 { zeros.max(row_size) } else { zeros };
        let mut buffer = Buffer::new(len.max(least), zeros)?;
        self.encode_elements(element, value, &mut buffer.bytes_mut()[..len])?;
        Ok(self.keep(buffer))
    }

    /// Takes over a buffer, and gives its address.
    pub(crate) fn keep(&mut self, buffer: Buffer) -> u64 {
        let address = buffer.address();
        self.buffers.push(buffer);
        address as u64
    }

    fn encode_struct(
        &mut self,
        ty: &Type,
        layout: &Struct,
        members: &[(String, Value)],
        out: &mut [u8],
    ) -> Result<(), Misfit> {
        let (mut few, mut many) = ([false; 32], Vec::new());
        let seen = if layout.fields.len() <= few.len() {
            &mut few[..]
        } else {
            many.resize(layout.fields.len(), false);
            &mut many[..]
        };
        let (mut given, has_overlaps) = (Vec::new(), ty.details().has_overlaps);
        for (name, value) in members {
            let index = layout
                .position(name)
                .map_err(|known| format!("{ty} has no member {name:?}; it has {known}"))?;
            let field = &layout.fields[index];
            if std::mem::replace(&mut seen[index], true) {
                return Err(format!("member {} is given twice", field.name));
            }
            let bytes = self.encode_member(field, value, out)?;
            if has_overlaps {
                given.push(overlap::Given::new(field, value, bytes));
            }
        }
        if given.len() > 1 { overlap::reconcile(self, ty, &given, out) } else { Ok(()) }
    }

    /// Writes one member of the struct in `out`, and gives the member's bytes.
    pub(super) fn encode_member<'o>(
        &mut self,
        field: &Field,
        value: &Value,
        out: &'o mut [u8],
    ) -> Result<&'o [u8], Misfit> {
        let end = field.ty.plain_number_size().map_or_else(|| field.reach().end, |size| field.offset + size);
        let span = field.offset..end.min(out.len());
        let bytes =
            out.get_mut(span).ok_or_else(|| format!("member {} lies outside its struct", field.name))?;
        self.encode(&field.ty, value, bytes).map_err(|why| format!("member {}: {why}", field.name))?;
        Ok(bytes)
    }

    fn encode_elements(&mut self, element: &Type, value: &Value, out: &mut [u8]) -> Result<(), Misfit> {
        if let Value::Bytes(bytes) = value {
            out.copy_from_slice(bytes);
            return Ok(());
        }
        if encode_plain_numbers(element, value, out) {
            return Ok(());
        }
        for (index, slot) in out.chunks_exact_mut(size_of(element)?.max(1)).enumerate() {
            match value {
                Value::Ints(numbers) => self.encode(element, &Value::Int(numbers[index]), slot),
                Value::Floats(numbers) => self.encode(element, &Value::Float(numbers[index]), slot),
                Value::List(items) => self.encode(element, &items[index], slot),
                _ => return self.encode(element, value, slot),
            }
            .map_err(|why| format!("element {index}: {why}"))?;
        }
        Ok(())
    }
}

/// The bytes that `value` needs as a struct `ty`, if that ends in a flexible array.
fn flexible_size(ty: &Type, value: &Value) -> Option<usize> {
    let (Kind::Struct(layout), Value::Struct(members)) = (ty.kind(), value) else { return None };
    let (field, _) = layout.flexible_member()?;
    let Kind::Array { of, .. } = field.ty.kind() else { return None };
    let is_it = |name: &str| layout.member(name).is_some_and(|found| found.name == field.name);
    let (_, given) = members.iter().find(|(name, _)| is_it(name))?;
    let (element, count) = elements(of, given)?;
    let count = count + usize::from(of.is_char() && matches!(given, Value::Bytes(_)));
    Some(field.offset.saturating_add(count.saturating_mul(element.size()?)).max(layout.size))
}

/// How many zero bytes follow a copy. Any other byte there is a tripwire, which also shows a stray zero.
fn terminator(declared: &Type, value: &Value) -> usize {
    match value {
        _ if declared.is_const() || *declared.kind() == Kind::Void => 16,
        Value::Bytes(_) => 1,
        // As for `argv`.
        Value::List(_) if declared.pointee().is_some() => 8,
        _ => 0,
    }
}

/// Writes a vector of the commonest types in one pass, and says whether it was one and all its numbers fit.
fn encode_plain_numbers(element: &Type, value: &Value, out: &mut [u8]) -> bool {
    fn write<Number: Copy, const SIZE: usize>(
        numbers: &[Number],
        out: &mut [u8],
        bytes_and_fit: impl Fn(Number) -> ([u8; SIZE], bool),
    ) -> bool {
        // No early exit, so that the loop can use vector instructions.
        out.as_chunks_mut().0.iter_mut().zip(numbers).fold(true, |all_fit, (slot, &number)| {
            let fits;
            (*slot, fits) = bytes_and_fit(number);
            all_fit & fits
        })
    }
    match (element.kind(), value) {
        (Kind::Double, Value::Floats(numbers)) => write(numbers, out, |it| (it.to_le_bytes(), true)),
        (Kind::Float, Value::Floats(numbers)) => {
            write(numbers, out, |it| ((it as f32).to_le_bytes(), (it as f32).is_finite() == it.is_finite()))
        }
        (Kind::Int { size: 8, signed: true }, Value::Ints(numbers)) => {
            write(numbers, out, |it| (it.to_le_bytes(), true))
        }
        (Kind::Int { size: 4, signed: true }, Value::Ints(numbers)) => {
            write(numbers, out, |it| ((it as i32).to_le_bytes(), i32::try_from(it).is_ok()))
        }
        _ => false,
    }
}
