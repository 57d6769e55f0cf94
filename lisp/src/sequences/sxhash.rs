//! EusLisp's hash function. Its values set the order of `maphash`, so they are those of 9.27.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::{Class, Kind, Value, builtin};

/// How many parts of a key count, and how deep. These bounds make circular keys safe.
const MOST_PARTS: usize = 4096;
const DEEPEST: usize = 48;
/// What an instance uses up of the depth: instances tend to lead to very many others.
const INSTANCE_DEPTH: usize = 16;

/// How an instance of a class with slots is hashed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Instances {
    ByContent,
    /// For `eq` tables, where the hash must survive a change to a slot.
    ByIdentity,
}

#[inline]
pub(super) fn hash(object: Value, instances: Instances) -> u64 {
    let sum = match object.as_fixnum() {
        Some(number) => number as u64,
        None => Hasher::<false> { instances, parts_left: MOST_PARTS }.hash(object, DEEPEST),
    };
    sum & Value::MOST_POSITIVE_FIXNUM as u64
}

/// A hash that spreads similar keys, which EusLisp's sums do not. It too is the same for `equal` objects.
#[inline]
pub(super) fn scattered_hash(object: Value, instances: Instances) -> u64 {
    scatter(Hasher::<true> { instances, parts_left: MOST_PARTS }.hash(object, DEEPEST))
}

#[inline]
pub(super) fn scatter(code: u64) -> u64 {
    let product = u128::from(code ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

struct Hasher<const SCATTERS: bool> {
    instances: Instances,
    parts_left: usize,
}

impl<const SCATTERS: bool> Hasher<SCATTERS> {
    fn add(sum: u64, part: u64) -> u64 {
        if SCATTERS { scatter(sum) } else { sum }.wrapping_add(part)
    }

    fn bytes(bytes: &[u8]) -> u64 {
        if SCATTERS {
            return FxBuildHasher.hash_one(bytes);
        }
        let step = |sum: u32, &byte: &u8| sum.wrapping_mul(5).wrapping_add(byte.into());
        u64::from(bytes.iter().fold(bytes.len() as u32, step) & 0x1fff_ffff)
    }

    /// Adding zero makes the two zeros one.
    fn float(number: f64) -> u64 {
        (number + 0.0).to_bits() & !3
    }

    fn hash(&mut self, object: Value, depth: usize) -> u64 {
        if let Some(number) = object.as_fixnum() {
            return number as u64;
        }
        if let Some(number) = object.as_float() {
            return Self::float(number);
        }
        let add = Self::add;
        match object.kind() {
            Kind::Symbol => object.as_symbol().map_or(0, |symbol| Self::bytes(symbol.name())),
            Kind::Bytes | Kind::Foreign => object.as_string().map_or(0, |string| Self::bytes(string.bytes())),
            Kind::Cons => self.sum(object.elements(), depth, 1),
            Kind::Vector => {
                self.sum(object.as_vector().unwrap_or(&[]).iter().map(|slot| slot.get()), depth, 1)
            }
            Kind::Floats => {
                object.as_floats().unwrap_or(&[]).iter().map(|it| Self::float(it.get())).fold(0, add)
            }
            Kind::Integers => {
                object.as_integers().unwrap_or(&[]).iter().map(|it| it.get() as u64).fold(0, add)
            }
            Kind::Bits => {
                let full_words = object.vector_length().unwrap_or(0) / 64;
                object
                    .as_bit_words()
                    .unwrap_or(&[])
                    .iter()
                    .take(full_words)
                    .map(|word| word.get())
                    .fold(0, add)
            }
            Kind::Record
                if self.instances == Instances::ByContent
                    || object.is_instance_of(Class::EXTENDED_NUMBER) =>
            {
                self.sum(object.slots().iter().map(|slot| slot.get()), depth, INSTANCE_DEPTH)
            }
            // Addresses come in regular steps, which would crowd a table.
            _ => scatter(object.bits() as u64),
        }
    }

    fn sum(&mut self, parts: impl Iterator<Item = Value>, depth: usize, descent: usize) -> u64 {
        let Some(depth) = depth.checked_sub(descent) else { return 0 };
        let mut sum = 0_u64;
        for part in parts {
            let Some(left) = self.parts_left.checked_sub(1) else { break };
            self.parts_left = left;
            sum = Self::add(sum, self.hash(part, depth));
        }
        sum
    }
}

/// Returns a fixnum, not negative, that is the same for any two objects that are `equal`.
///
///     (= (sxhash (list "a" 1)) (sxhash (list "a" 1))) => t
#[builtin("sxhash")]
fn sxhash(object: Value) -> u64 {
    hash(object, Instances::ByContent)
}
