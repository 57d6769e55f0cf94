//! Checked conversion between values and the bytes of C types. Nothing here follows a pointer.

use crate::{Field, Kind, MAX_VALUE_BYTES, Pointer, Struct, Type, Value};

/// Why a value does not fit.
pub(crate) type Misfit = String;

/// Zeroed memory for C, aligned for any type, with a terminating NUL of any width after it.
pub(crate) struct Buffer {
    blocks: Vec<u8>,
    start: usize,
    len: usize,
}

impl Buffer {
    /// Enough for the widest vector loads that a compiler makes from an `aligned` struct.
    const ALIGNMENT: usize = 64;
    const TERMINATOR: usize = 16;

    pub(crate) fn new(len: usize) -> Result<Self, Misfit> {
        check_size(len)?;
        let blocks = vec![0; len + Self::ALIGNMENT + Self::TERMINATOR];
        let address = blocks.as_ptr().addr();
        Ok(Self { start: address.next_multiple_of(Self::ALIGNMENT) - address, blocks, len })
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.blocks[self.start..][..self.len]
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.blocks[self.start..][..self.len]
    }

    /// The address to give to C. The bytes stay there when the buffer is moved.
    pub(crate) fn address(&mut self) -> usize {
        self.blocks.as_mut_ptr().expose_provenance() + self.start
    }

    /// The bytes from `address` to the end, if it points into this buffer.
    pub(crate) fn tail(&self, address: usize) -> Option<&[u8]> {
        self.bytes().get(address.checked_sub(self.bytes().as_ptr().addr())?..)
    }
}

pub(crate) fn check_size(len: usize) -> Result<(), Misfit> {
    if len > MAX_VALUE_BYTES {
        return Err(format!("{len} bytes is more than the limit of {MAX_VALUE_BYTES}"));
    }
    Ok(())
}

pub(crate) fn size_of(ty: &Type) -> Result<usize, Misfit> {
    ty.size().ok_or_else(|| format!("{ty} cannot be converted: it is {}", ty.why_unsized()))
}

#[cold]
fn mismatch(ty: &Type, value: &Value) -> Misfit {
    format!("expected {ty}, got {}", value.describe())
}

/// A number or a pointer as a machine word, extended to 64 bits by its sign.
pub(crate) fn to_word(ty: &Type, value: &Value) -> Result<u64, Misfit> {
    let integer = match *value {
        Value::Int(number) => Some(i128::from(number)),
        Value::UInt(number) => Some(i128::from(number)),
        _ => None,
    };
    let in_range = |number: i128, low: i128, high: i128| {
        if (low..=high).contains(&number) {
            Ok(number as u64)
        } else {
            Err(format!("{number} does not fit {ty}, which holds {low} to {high}"))
        }
    };
    match (ty.kind(), value, integer) {
        (Kind::Bool, _, Some(number)) => in_range(number, 0, 1),
        (&Kind::Int { size, signed } | &Kind::Enum { size, signed, .. }, _, Some(number)) => {
            let span = 1i128 << (size.clamp(1, 8) * 8);
            if signed { in_range(number, -span / 2, span / 2 - 1) } else { in_range(number, 0, span - 1) }
        }
        (Kind::Enum { enumerators, .. }, Value::Bytes(name), _) => {
            let name = String::from_utf8_lossy(name);
            let names = enumerators.iter().map(|(name, _)| name.as_str());
            let index =
                position(names, &name).map_err(|known| format!("{ty} has no {name:?}; it has {known}"))?;
            Ok(enumerators[index].1 as u64)
        }
        (Kind::Double, Value::Float(number), _) => Ok(number.to_bits()),
        (Kind::Double, _, Some(number)) => Ok((number as f64).to_bits()),
        (Kind::Float, &Value::Float(number), _) => {
            if number.is_finite() && (number as f32).is_infinite() {
                return Err(format!("{number:e} does not fit {ty}, which holds up to {:e}", f32::MAX));
            }
            Ok((number as f32).to_bits().into())
        }
        (Kind::Float, _, Some(number)) => Ok((number as f32).to_bits().into()),
        (Kind::Pointer { to, .. }, Value::Pointer(pointer), _) if pointer.fits(to) => {
            Ok(pointer.address as u64)
        }
        (Kind::Pointer { .. }, Value::Void, _) | (Kind::Pointer { .. }, _, Some(0)) => Ok(0),
        _ => Err(mismatch(ty, value)),
    }
}

/// The inverse of [`to_word`]. Bits beyond the type's size are ignored.
pub(crate) fn from_word(ty: &Type, word: u64) -> Value {
    match *ty.kind() {
        Kind::Bool => Value::Int((word as u8 != 0).into()),
        Kind::Int { size, signed } | Kind::Enum { size, signed, .. } => {
            let spare = 64 - size.clamp(1, 8) * 8;
            if signed {
                Value::Int((word << spare) as i64 >> spare)
            } else {
                let number = word << spare >> spare;
                i64::try_from(number).map_or(Value::UInt(number), Value::Int)
            }
        }
        Kind::Float => Value::Float(f32::from_bits(word as u32).into()),
        Kind::Double => Value::Float(f64::from_bits(word)),
        Kind::Pointer { ref to, .. } if word != 0 => {
            Value::Pointer(Pointer { address: word as usize, to: Some(to.clone()) })
        }
        _ => Value::Void,
    }
}

/// Finds `wanted` among `names`: exactly, or else as Lisp would spell it. The error lists the names.
fn position<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Result<usize, String> {
    let in_c = || wanted.replace('-', "_");
    (names.clone().position(|name| name == wanted))
        .or_else(|| names.clone().position(|name| name.eq_ignore_ascii_case(&in_c())))
        .ok_or_else(|| names.collect::<Vec<_>>().join(", "))
}

/// Turns values into bytes, and owns the memory that the pointers among those bytes point to.
#[derive(Default)]
pub(crate) struct Encoder {
    pub(crate) buffers: Vec<Buffer>,
}

impl Encoder {
    /// Writes `value` over `out`, which has the size of `ty`. Members left out of a struct keep their bytes.
    pub(crate) fn encode(&mut self, ty: &Type, value: &Value, out: &mut [u8]) -> Result<(), Misfit> {
        match (ty.kind(), value) {
            (Kind::Struct(layout), Value::Struct(members)) => self.encode_struct(ty, layout, members, out),
            (Kind::Struct(_), Value::List(members)) if members.is_empty() => Ok(()),
            (Kind::Array { of, len }, Value::Bytes(text)) if of.is_byte() => {
                // Text needs room for its NUL.
                let room = len.saturating_sub(of.is_char().into());
                if text.len() > room {
                    return Err(format!("a string of {} bytes does not fit {ty}", text.len()));
                }
                out.fill(0);
                out[..text.len()].copy_from_slice(text);
                Ok(())
            }
            (Kind::Array { of, .. }, _) => {
                let (element, count) = elements(of, value).ok_or_else(|| mismatch(ty, value))?;
                let expected = out.len().checked_div(size_of(element)?).unwrap_or(0);
                if count != expected {
                    return Err(format!("{ty} has {expected} elements, got {count}"));
                }
                self.encode_elements(element, value, out)
            }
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
            _ => to_word(ty, value),
        }
    }

    fn copy(&mut self, ty: &Type, to: &Type, min_len: usize, value: &Value) -> Result<u64, Misfit> {
        let to = &pointee_for(to, value);
        if let Kind::Opaque { reason, .. } = to.element().kind() {
            return Err(format!(
                "{}; only a handle can be passed, since {to} is {reason}",
                mismatch(ty, value)
            ));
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
        // Even for an empty vector, C gets one element that it can safely touch.
        let mut buffer = Buffer::new(len.max(least).max(row_size))?;
        self.encode_elements(element, value, &mut buffer.bytes_mut()[..len])?;
        let address = buffer.address();
        self.buffers.push(buffer);
        Ok(address as u64)
    }

    fn encode_struct(
        &mut self,
        ty: &Type,
        layout: &Struct,
        members: &[(String, Value)],
        out: &mut [u8],
    ) -> Result<(), Misfit> {
        let mut seen = vec![false; layout.fields.len()];
        for (name, value) in members {
            let names = layout.fields.iter().map(|field| field.name.as_str());
            let index = position(names, name)
                .map_err(|known| format!("{ty} has no member {name:?}; it has {known}"))?;
            let field = &layout.fields[index];
            if std::mem::replace(&mut seen[index], true) {
                return Err(format!("member {} is given twice", field.name));
            }
            let bytes = out.get_mut(span(field)).ok_or_else(|| format!("{ty} has a damaged layout"))?;
            self.encode(&field.ty, value, bytes).map_err(|why| format!("member {}: {why}", field.name))?;
        }
        Ok(())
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

/// The address of a long vector's own elements, if C can work on them there and so spare two copies.
pub(crate) fn lend_doubles(ty: &Type, value: &mut Value) -> Option<usize> {
    const LONG: usize = 4096;
    let (Kind::Pointer { to, min_len }, Value::Floats(numbers)) = (ty.kind(), value) else { return None };
    let fits = numbers.len() >= LONG.max(*min_len) && size_of_val(&numbers[..]) <= MAX_VALUE_BYTES;
    (fits && matches!(to.kind(), Kind::Double)).then(|| {
        // A copy has zeros after it too.
        numbers.reserve_exact(2);
        numbers.spare_capacity_mut()[..2].fill(std::mem::MaybeUninit::new(0.0));
        numbers.as_mut_ptr().expose_provenance()
    })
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

fn read_all<Number, const SIZE: usize>(bytes: &[u8], read: impl Fn([u8; SIZE]) -> Number) -> Vec<Number> {
    bytes.as_chunks().0.iter().map(|number| read(*number)).collect()
}

fn span(field: &Field) -> std::ops::Range<usize> {
    field.offset..field.offset.saturating_add(field.ty.size().unwrap_or(0))
}

/// Whether a pointer to `value` needs memory to point to.
pub(crate) fn is_aggregate(value: &Value) -> bool {
    matches!(value, Value::Bytes(_) | Value::Ints(_) | Value::Floats(_) | Value::Struct(_) | Value::List(_))
}

/// `to`, unless that is `void`: then the elements that the value has when there is no signature.
fn pointee_for(to: &Type, value: &Value) -> Type {
    match (to.kind(), value) {
        (Kind::Void, Value::Bytes(_)) => Type::int(1, false),
        (Kind::Void, Value::Ints(_)) => Type::int(4, true),
        (Kind::Void, Value::Floats(_)) => Kind::Float.into(),
        _ => to.clone(),
    }
}

/// The type and number of the elements that `value` gives to a row of `of`, if it is of the right kind.
fn elements<'a>(of: &'a Type, value: &Value) -> Option<(&'a Type, usize)> {
    let element = of.element();
    match value {
        Value::Bytes(bytes) if element.is_byte() => Some((element, bytes.len())),
        Value::Ints(numbers) if element.is_integer() || element.is_float() => Some((element, numbers.len())),
        Value::Floats(numbers) if element.is_float() => Some((element, numbers.len())),
        Value::List(items) if of.size().is_some_and(|size| size > 0) => Some((of, items.len())),
        Value::Struct(_) if matches!(of.kind(), Kind::Struct(_)) => Some((of, 1)),
        _ => None,
    }
}

impl Type {
    /// The value of this type at the start of `bytes`, if it has a size and they hold that much.
    pub fn read(&self, bytes: &[u8]) -> Option<Value> {
        Some(decode(self, bytes.get(..self.size()?)?))
    }
}

/// Reads a value of type `ty` from `bytes`, which has its size.
pub(crate) fn decode(ty: &Type, bytes: &[u8]) -> Value {
    match ty.kind() {
        Kind::Struct(layout) => {
            let member =
                |field: &Field| Some((field.name.clone(), decode(&field.ty, bytes.get(span(field))?)));
            Value::Struct(layout.fields.iter().filter_map(member).collect())
        }
        Kind::Array { of, .. } if of.is_char() => Value::Bytes(until_nul(bytes).to_vec()),
        Kind::Array { of, .. } if of.element().is_char() => Value::List(each(of, bytes).collect()),
        Kind::Array { of, .. } => decode_elements(of, bytes),
        _ => {
            let mut word = [0; 8];
            word.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
            from_word(ty, u64::from_le_bytes(word))
        }
    }
}

pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or(bytes)
}

fn each(element: &Type, bytes: &[u8]) -> impl Iterator<Item = Value> {
    bytes.chunks_exact(element.size().unwrap_or(1).max(1)).map(|bytes| decode(element, bytes))
}

pub(crate) fn as_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(number) => Some(number as f64),
        Value::UInt(number) => Some(number as f64),
        Value::Float(number) => Some(number),
        _ => None,
    }
}

pub(crate) fn decode_floats(element: &Type, bytes: &[u8]) -> Value {
    Value::Floats(match element.kind() {
        Kind::Double => read_all(bytes, f64::from_le_bytes),
        Kind::Float => read_all(bytes, |number| f32::from_le_bytes(number).into()),
        _ => each(element, bytes).filter_map(|number| as_float(&number)).collect(),
    })
}

/// Reads a row of `of`: a vector if it holds numbers, and a list if not, or if one is beyond `i64`.
pub(crate) fn decode_elements(of: &Type, bytes: &[u8]) -> Value {
    let element = of.element();
    match element.kind() {
        _ if element.is_float() => return decode_floats(element, bytes),
        Kind::Int { size: 8, signed: true } => return Value::Ints(read_all(bytes, i64::from_le_bytes)),
        Kind::Int { size: 4, signed: true } => {
            return Value::Ints(read_all(bytes, |number| i32::from_le_bytes(number).into()));
        }
        _ => {}
    }
    let as_int = |value| if let Value::Int(number) = value { Some(number) } else { None };
    let ints = element.is_integer().then(|| each(element, bytes).map(as_int).collect::<Option<_>>());
    ints.flatten().map_or_else(|| Value::List(each(of, bytes).collect()), Value::Ints)
}

/// Updates `value`, which was copied to `buffer` for a pointer to `to`, with what C left there.
pub(crate) fn write_back(to: &Type, buffer: &Buffer, value: &mut Value) {
    let to = &pointee_for(to, value);
    let Some((element, count)) = elements(to, value) else { return };
    let bytes = &buffer.bytes()[..count * element.size().unwrap_or(0)];
    let mut new = match value {
        Value::Bytes(text) => return text.copy_from_slice(bytes),
        Value::Struct(_) => decode(element, bytes),
        Value::List(_) => Value::List(each(element, bytes).collect()),
        _ => decode_elements(element, bytes),
    };
    keep_precision(element, value, &mut new);
    *value = new;
}

/// A number that only went through C's `float` and back was not written, and keeps its precision.
fn keep_precision(ty: &Type, old: &Value, new: &mut Value) {
    let keep = |old: f64, new: &mut f64| {
        *new = if f64::from(old as f32).to_bits() == new.to_bits() { old } else { *new };
    };
    match (ty.element().kind(), old, new) {
        (Kind::Float, Value::Floats(old), Value::Floats(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep(*old, new));
        }
        (Kind::Float, Value::Ints(old), Value::Floats(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep(*old as f64, new));
        }
        (Kind::Float, old, Value::Float(new)) => keep(as_float(old).unwrap_or(*new), new),
        (_, Value::List(old), Value::List(new)) => {
            old.iter().zip(new).for_each(|(old, new)| keep_precision(ty, old, new));
        }
        (Kind::Struct(layout), Value::Struct(old), Value::Struct(new)) => {
            for (name, old) in old {
                if let Ok(index) = position(layout.fields.iter().map(|field| field.name.as_str()), name)
                    && let Some((_, new)) = new.get_mut(index)
                {
                    keep_precision(&layout.fields[index].ty, old, new);
                }
            }
        }
        _ => {}
    }
}
