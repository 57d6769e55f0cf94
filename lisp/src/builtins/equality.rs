//! `eq` and `equal`.

use rustc_hash::FxHashSet;

use crate::{Error, ErrorKind, Kind, Result, Slot, Value, Vm, builtin};

/// How deep `equal` recurses before it remembers pairs, in case the data is circular.
const DEPTH_UNWATCHED: usize = 10_000;

/// Whether A and B are the same object. Equal fixnums are, and so are equal floats.
///
///     (list (eq 'a 'a) (eq 1.5 1.5) (eq "a" "a")) => (t t nil)
#[builtin("eq", "eql")]
fn eq(a: Value, b: Value) -> bool {
    a == b
}

/// Whether A and B have the same class and equal parts. Circular data is an error: see `superequal`.
///
///     (equal '(1 #f(2) "c") (list 1 (float-vector 2) "c")) => t
#[builtin("equal")]
#[inline]
pub(crate) fn equal(vm: &Vm, a: Value, b: Value) -> Result<bool> {
    if a == b || a.is_immediate() || a.is_symbol() {
        return Ok(a == b);
    }
    Comparison { vm, seen: FxHashSet::default(), tolerates_cycles: false }.compare(a, b, 0)
}

/// As `equal`, but circular data is allowed.
///
///     (superequal '#1=(a . #1#) '#2=(a a . #2#)) => t
#[builtin("superequal")]
fn superequal(vm: &Vm, a: Value, b: Value) -> Result<bool> {
    Comparison { vm, seen: FxHashSet::default(), tolerates_cycles: true }.compare(a, b, 0)
}

struct Comparison<'vm> {
    vm: &'vm Vm,
    /// The pairs being compared, or for `superequal` all that have been.
    seen: FxHashSet<(Value, Value)>,
    tolerates_cycles: bool,
}

impl Comparison<'_> {
    fn compare(&mut self, a: Value, b: Value, depth: usize) -> Result<bool> {
        if a == b || a.is_immediate() || b.is_immediate() {
            return Ok(a == b);
        }
        self.vm.check_stack()?;
        self.vm.poll()?;
        if self.tolerates_cycles || depth < DEPTH_UNWATCHED {
            return self.compare_parts(a, b, depth);
        }
        if !self.seen.insert((a, b)) {
            return Err(circular());
        }
        let outcome = self.compare_parts(a, b, depth);
        self.seen.remove(&(a, b));
        outcome
    }

    fn compare_parts(&mut self, mut a: Value, mut b: Value, depth: usize) -> Result<bool> {
        let (mut length, mut remembered) = (0_usize, None);
        while let (Some(first), Some(second)) = (a.as_cons(), b.as_cons()) {
            if a == b || (self.tolerates_cycles && !self.seen.insert((a, b))) {
                return Ok(true);
            }
            if remembered == Some((a, b)) {
                return Err(circular());
            }
            length += 1;
            remembered = if length.is_power_of_two() { Some((a, b)) } else { remembered };
            if !self.compare(first.car(), second.car(), depth + 1)? {
                return Ok(false);
            }
            (a, b) = (first.cdr(), second.cdr());
        }
        if let (Some(first), Some(second)) = (a.as_string(), b.as_string()) {
            return Ok(first.bytes() == second.bytes());
        }
        if a == b || a.class() != b.class() || a.vector_length() != b.vector_length() {
            return Ok(a == b);
        }
        match a.kind() {
            Kind::Record | Kind::Vector if self.tolerates_cycles && !self.seen.insert((a, b)) => Ok(true),
            Kind::Record => self.compare_slots(a.slots(), b.slots(), depth),
            Kind::Vector => {
                self.compare_slots(a.as_vector().unwrap_or(&[]), b.as_vector().unwrap_or(&[]), depth)
            }
            Kind::Floats => Ok(a.as_floats() == b.as_floats()),
            Kind::Integers => Ok(a.as_integers() == b.as_integers()),
            Kind::Bits => Ok(same_bits(a, b)),
            _ => Ok(false),
        }
    }

    fn compare_slots(&mut self, first: &[Slot], second: &[Slot], depth: usize) -> Result<bool> {
        for (a, b) in first.iter().zip(second) {
            if !self.compare(a.get(), b.get(), depth + 1)? {
                return Ok(false);
            }
        }
        Ok(first.len() == second.len())
    }
}

fn same_bits(a: Value, b: Value) -> bool {
    let length = a.vector_length().unwrap_or(0);
    let words = a.as_bit_words().unwrap_or(&[]).iter().zip(b.as_bit_words().unwrap_or(&[]));
    words
        .enumerate()
        .all(|(index, (a, b))| (a.get() ^ b.get()).trailing_zeros() as usize >= (length - index * 64).min(64))
}

fn circular() -> Error {
    Error::new(ErrorKind::STACK_OVERFLOW).because("the data is circular; compare it with superequal")
}
