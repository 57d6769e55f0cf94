//! EusLisp's hash function. Its values set the order of `maphash`, so they are those of 9.27.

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
        None => Hasher { instances, parts_left: MOST_PARTS }.hash(object, DEEPEST),
    };
    sum & Value::MOST_POSITIVE_FIXNUM as u64
}

fn hash_bytes(bytes: &[u8]) -> u64 {
    let sum =
        bytes.iter().fold(bytes.len() as u32, |sum, &byte| sum.wrapping_mul(5).wrapping_add(byte.into()));
    u64::from(sum & 0x1fff_ffff)
}

fn hash_float(number: f64) -> u64 {
    number.to_bits() & !3
}

struct Hasher {
    instances: Instances,
    parts_left: usize,
}

impl Hasher {
    fn hash(&mut self, object: Value, depth: usize) -> u64 {
        if let Some(number) = object.as_fixnum() {
            return number as u64;
        }
        if let Some(number) = object.as_float() {
            return hash_float(number);
        }
        let add = |sum: u64, part: u64| sum.wrapping_add(part);
        match object.kind() {
            Kind::Symbol => object.as_symbol().map_or(0, |symbol| hash_bytes(symbol.name())),
            Kind::Bytes | Kind::Foreign => object.as_string().map_or(0, |string| hash_bytes(string.bytes())),
            Kind::Cons => self.sum(object.elements(), depth, 1),
            Kind::Vector => {
                self.sum(object.as_vector().unwrap_or(&[]).iter().map(|slot| slot.get()), depth, 1)
            }
            Kind::Floats => {
                object.as_floats().unwrap_or(&[]).iter().map(|it| hash_float(it.get())).fold(0, add)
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
            _ => (object.bits() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32,
        }
    }

    fn sum(&mut self, parts: impl Iterator<Item = Value>, depth: usize, descent: usize) -> u64 {
        let Some(depth) = depth.checked_sub(descent) else { return 0 };
        let mut sum = 0_u64;
        for part in parts {
            let Some(left) = self.parts_left.checked_sub(1) else { break };
            self.parts_left = left;
            sum = sum.wrapping_add(self.hash(part, depth));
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
