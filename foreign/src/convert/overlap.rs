//! Several members of one union, given together.
//!
//! A union is read as all of its members, and that value must be good to pass back. Some views are not exact:
//! text ends at its NUL, and a float may have lost its last bits or a NaN's payload. So the members need only
//! agree, and the exact ones supply the bytes.

use super::{Encoder, Misfit, decode_shared};
use crate::{Field, Type, Value};

/// Each round restores what the inexact members of the last one spoiled.
const ROUNDS: usize = 3;
/// Lisp's floats have two bits less than a double.
const LOST_BITS: u32 = 2;

pub(super) struct Given<'a> {
    field: &'a Field,
    value: &'a Value,
    /// What the member read as, just after it was written.
    written: Option<Value>,
}

impl<'a> Given<'a> {
    pub(super) fn new(field: &'a Field, value: &'a Value, bytes: &[u8]) -> Self {
        Self { field, value, written: decode_shared(&field.ty, bytes, None) }
    }

    fn holds_in(&self, record: &[u8]) -> bool {
        let bytes = &record[self.field.offset..self.field.reach().end.min(record.len())];
        let now = decode_shared(&self.field.ty, bytes, None);
        self.written.as_ref().zip(now).is_none_or(|(written, now)| agree(written, &now))
    }
}

/// Makes every one of `given` hold in `out`, or names one that cannot.
pub(super) fn reconcile(
    encoder: &mut Encoder,
    ty: &Type,
    given: &[Given],
    out: &mut [u8],
) -> Result<(), Misfit> {
    for _ in 0..ROUNDS {
        for member in given {
            if !member.holds_in(out) {
                encoder.encode_member(member.field, member.value, out)?;
            }
        }
    }
    let Some(lost) = given.iter().find(|member| !member.holds_in(out)) else { return Ok(()) };
    let sharing = given.iter().filter(|other| other.field.overlaps(lost.field));
    let names: Vec<_> = sharing.map(|member| member.field.name.as_str()).collect();
    Err(format!("members {} of {ty} share their bytes and disagree; give one of them", names.join(" and ")))
}

fn agree(one: &Value, other: &Value) -> bool {
    let near =
        |a: &f64, b: &f64| a.is_nan() && b.is_nan() || a.to_bits().abs_diff(b.to_bits()) <= 1 << LOST_BITS;
    match (one, other) {
        (Value::Float(a), Value::Float(b)) => near(a, b),
        (Value::Floats(a), Value::Floats(b)) => a.iter().zip(b).all(|(a, b)| near(a, b)),
        (Value::List(a), Value::List(b)) => a.iter().zip(b).all(|(a, b)| agree(a, b)),
        (Value::Struct(a), Value::Struct(b)) => a.iter().zip(b).all(|((_, a), (_, b))| agree(a, b)),
        _ => one == other,
    }
}
