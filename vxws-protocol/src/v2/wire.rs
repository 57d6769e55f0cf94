//! How each type is laid out in a vxws 2 frame.
//!
//! Invariant: a count is checked against the bytes that are there before anything is allocated for it.

use byteorder::{ByteOrder, LittleEndian, WriteBytesExt};

use super::{DecodeError, MAX_DEPTH, MAX_ITEMS};
use crate::{ResultType, Value};

/// The unread part of one frame.
pub(super) struct Reader<'a> {
    rest: &'a [u8],
    depth: usize,
    items: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, depth: 0, items: 0 }
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        self.rest.split_off(..count).ok_or(DecodeError::Truncated)
    }

    /// Appends `count` items to `out`.
    pub fn items<T: Wire>(&mut self, count: usize, out: &mut Vec<T>) -> Result<(), DecodeError> {
        // One byte on the wire can become dozens in memory, so items have a limit of their own.
        self.items = self.items.saturating_add(count);
        if self.items > MAX_ITEMS || self.depth > MAX_DEPTH {
            return Err(DecodeError::TooLarge);
        }
        self.depth += 1;
        for _ in 0..count {
            out.push(T::take(self)?);
        }
        self.depth -= 1;
        Ok(())
    }
}

pub(super) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(from: &mut Reader) -> Result<Self, DecodeError>;

    fn put_many(items: &[Self], out: &mut Vec<u8>) {
        items.iter().for_each(|item| item.put(out));
    }

    fn take_many(count: usize, from: &mut Reader) -> Result<Vec<Self>, DecodeError> {
        let mut items = Vec::new();
        from.items(count, &mut items).map(|()| items)
    }
}

macro_rules! numbers {
    ($($number:ty: $read:ident $write:ident),*) => {$(
        impl Wire for $number {
            fn put(&self, out: &mut Vec<u8>) {
                _ = out.$write::<LittleEndian>(*self);
            }

            fn take(from: &mut Reader) -> Result<Self, DecodeError> {
                from.bytes(size_of::<Self>()).map(LittleEndian::$read)
            }

            // The slice forms of `byteorder` need a zeroed buffer, which is one more pass over a large vector.
            fn put_many(items: &[Self], out: &mut Vec<u8>) {
                out.extend(items.iter().flat_map(|item| item.to_le_bytes()));
            }

            fn take_many(count: usize, from: &mut Reader) -> Result<Vec<Self>, DecodeError> {
                let (words, _) = from.bytes(count.saturating_mul(size_of::<Self>()))?.as_chunks::<{ size_of::<$number>() }>();
                Ok(words.iter().map(|word| LittleEndian::$read(word)).collect())
            }
        }
    )*};
}
numbers! {
    u16: read_u16 write_u16,
    u32: read_u32 write_u32,
    u64: read_u64 write_u64,
    i64: read_i64 write_i64,
    f64: read_f64 write_f64
}

impl Wire for u8 {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        from.rest.split_off_first().copied().ok_or(DecodeError::Truncated)
    }

    fn put_many(items: &[Self], out: &mut Vec<u8>) {
        out.extend_from_slice(items);
    }

    fn take_many(count: usize, from: &mut Reader) -> Result<Vec<Self>, DecodeError> {
        from.bytes(count).map(<[u8]>::to_vec)
    }
}

impl Wire for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        match u8::take(from)? {
            flag @ (0 | 1) => Ok(flag == 1),
            tag => Err(DecodeError::UnknownTag { of: "flag", tag }),
        }
    }
}

pub(super) fn put_slice<T: Wire>(items: &[T], out: &mut Vec<u8>) {
    (items.len() as u32).put(out);
    T::put_many(items, out);
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_slice(self, out);
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        T::take_many(u32::take(from)? as usize, from)
    }
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        put_slice(self.as_bytes(), out);
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        Self::from_utf8(Vec::take(from)?).map_err(|_| DecodeError::NotText)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        bool::take(from)?.then(|| T::take(from)).transpose()
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        Ok((A::take(from)?, B::take(from)?))
    }
}

/// Lays out a struct as its fields, in the order given.
macro_rules! wire_struct {
    ($name:ident: $($field:ident),*) => {
        impl Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn take(from: &mut Reader) -> Result<Self, DecodeError> {
                Ok(Self { $($field: Wire::take(from)?),* })
            }
        }
    };
}

/// Lays out an enum as a tag byte and then the variant's fields, in the order given.
macro_rules! wire_enum {
    ($name:ident: $($tag:literal => $variant:ident $(($only:ident))? $({ $($field:ident),* })?),* $(,)?) => {
        impl Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                match self {$(
                    Self::$variant $(($only))? $({ $($field),* })? => {
                        out.push($tag);
                        $($only.put(out);)?
                        $($($field.put(out);)*)?
                    }
                )*}
            }

            fn take(from: &mut Reader) -> Result<Self, DecodeError> {
                match u8::take(from)? {
                    $($tag => {
                        $(let $only = Wire::take(from)?;)?
                        $($(let $field = Wire::take(from)?;)*)?
                        Ok(Self::$variant $(($only))? $({ $($field),* })?)
                    })*
                    tag => Err(DecodeError::UnknownTag { of: stringify!($name), tag }),
                }
            }
        }
    };
}

pub(super) use {wire_enum, wire_struct};

wire_enum! { Value:
    0 => Nil,
    1 => Integer(number),
    2 => Unsigned(number),
    3 => Float(number),
    4 => Bytes(bytes),
    5 => Integers(elements),
    6 => Floats(elements),
    7 => IntegerMatrix { columns, elements },
    8 => FloatMatrix { columns, elements },
    9 => Struct(members),
    10 => List(items),
    11 => Handle { id, c_type },
}

wire_enum! { ResultType:
    0 => Auto,
    1 => Integer,
    2 => Float,
    3 => String,
    4 => Bytes(count),
    5 => Integers(count),
    6 => Floats(count),
}
