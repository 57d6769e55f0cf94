//! Out parameters: pointers for which the call supplies the memory.

use crate::convert::{self, Misfit};
use crate::scratch::Buffer;
use crate::{Kind, Type, Value};

/// A parameter that gets zeroed memory for C to fill.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Out {
    /// Its position, from 0.
    pub index: usize,
    /// How many elements, or for a struct that ends in a flexible array, how many of that array's. With `None`
    /// there are as many as the parameter declares, or else one, which is then given as itself and not as a row.
    pub count: Option<usize>,
}

impl Out {
    /// The bytes that it takes for a parameter of type `ty`.
    pub fn size(&self, ty: &Type) -> Result<usize, String> {
        let Kind::Pointer { to, min_len } = ty.kind() else {
            return Err(format!("it is {ty}, and an out parameter must be a pointer"));
        };
        let to = to.defined();
        if to.is_const() {
            return Err(format!("it is {ty}, so C only reads it; give it a value"));
        }
        if to.element().details().has_objects {
            return Err(format!("only a handle can be passed, since {to} holds C++ objects"));
        }
        match (to.kind(), self.row_length(ty)) {
            (Kind::Void, Some(count)) => Ok(count),
            (Kind::Void, None) => {
                Err(format!("{ty} does not say how many bytes C writes; give their number"))
            }
            (_, None) if to.is_char() => {
                Err(format!("{ty} does not say how long the text is; give a length"))
            }
            (_, Some(count)) if count < *min_len => {
                Err(format!("{ty} needs {min_len} elements, got {count}"))
            }
            (Kind::Struct(layout), Some(count)) if let Some((field, size)) = layout.flexible_member() => {
                Ok(field.offset.saturating_add(count.saturating_mul(size)).max(layout.size))
            }
            (_, count) => Ok(convert::size_of(&to)?.saturating_mul(count.unwrap_or(1))),
        }
    }

    fn row_length(&self, ty: &Type) -> Option<usize> {
        self.count.or(if let Kind::Pointer { min_len: len @ 1.., .. } = ty.kind() {
            Some(*len)
        } else {
            None
        })
    }

    pub(crate) fn buffer(&self, ty: &Type) -> Result<Buffer, Misfit> {
        Buffer::new(self.size(ty)?, 0)
    }

    pub(crate) fn read(&self, ty: &Type, buffer: &Buffer) -> Value {
        let Some(to) = ty.pointee().map(Type::defined) else { return Value::Void };
        match to.kind() {
            Kind::Void => Value::Bytes(buffer.bytes().to_vec()),
            Kind::Struct(layout) if layout.flexible_member().is_some() => {
                convert::decode(&to, buffer.bytes())
            }
            _ if self.row_length(ty).is_some() => convert::decode(&to.array(0), buffer.bytes()),
            _ => convert::decode(&to, buffer.bytes()),
        }
    }
}
