//! The kinds of real number, and how an operation on two of them picks the kind of its result.

use std::cmp::Ordering;

use num_bigint::BigInt;
use num_traits::{One, Signed, Zero};

use crate::{Class, Error, ErrorKind, FromLisp, Result, Value, Vm};

/// The most bits in an integer. One operation cannot be interrupted, and this keeps each to about a second.
pub(super) const MOST_BITS: u64 = 1 << 22;

/// Refuses a result of `bits` bits, before the work of making it.
pub(super) fn check_size(bits: u64) -> Result<()> {
    if bits <= MOST_BITS {
        return Ok(());
    }
    Err(Error::message(format!(
        "integer too large: the limit is {MOST_BITS} bits, or over a million digits; use floats instead"
    )))
}

#[cold]
pub(super) fn division_by_zero() -> Error {
    Error::message("division by zero; test the divisor first, or divide floats to get inf")
}

#[cold]
fn not_a_number(value: Value) -> Error {
    Error::expected(ErrorKind::NUMBER_EXPECTED, value)
}

#[inline]
pub(super) fn is_integer(value: Value) -> bool {
    value.is_fixnum() || value.is_bignum()
}

fn is_ratio(value: Value) -> bool {
    value.class() == Some(Class::RATIO)
}

/// An integer of any size.
impl FromLisp for BigInt {
    fn from_lisp(value: Value) -> Result<BigInt> {
        value.to_bigint().ok_or_else(|| Error::expected(ErrorKind::INTEGER_EXPECTED, value))
    }
}

/// An integer or a ratio. The denominator is positive, but the two may have a common factor.
pub(super) struct Fraction {
    pub numerator: BigInt,
    pub denominator: BigInt,
}

impl FromLisp for Fraction {
    fn from_lisp(value: Value) -> Result<Fraction> {
        if is_ratio(value) {
            return Fraction::new(value.slot(0).to()?, value.slot(1).to()?);
        }
        let numerator = value.to_bigint().ok_or_else(|| not_a_number(value))?;
        Ok(Fraction { numerator, denominator: BigInt::one() })
    }
}

impl Fraction {
    pub fn new(numerator: BigInt, denominator: BigInt) -> Result<Fraction> {
        if denominator.is_zero() {
            Err(division_by_zero())
        } else if denominator.is_negative() {
            Ok(Fraction { numerator: -numerator, denominator: -denominator })
        } else {
            Ok(Fraction { numerator, denominator })
        }
    }

    /// An integer, or a ratio in its lowest terms.
    pub fn to_value(&self, vm: &Vm) -> Result<Value> {
        let common = gcd(vm, self.numerator.clone(), self.denominator.clone())?;
        let numerator = integer(vm, &(&self.numerator / &common))?;
        if common == self.denominator {
            return Ok(numerator);
        }
        vm.record(Class::RATIO, &[numerator, integer(vm, &(&self.denominator / common))?])
    }
}

/// Euclid's algorithm, which can be interrupted.
fn gcd(vm: &Vm, mut a: BigInt, mut b: BigInt) -> Result<BigInt> {
    while !b.is_zero() {
        a %= &b;
        std::mem::swap(&mut a, &mut b);
        vm.poll()?;
    }
    Ok(a.abs())
}

/// A fixnum or a bignum, within the size limit.
pub(super) fn integer(vm: &Vm, number: &BigInt) -> Result<Value> {
    check_size(number.bits())?;
    Ok(vm.big_integer(number))
}

/// Two numbers, as the narrowest kind that holds both.
pub(super) enum Operands {
    Fixnums(i64, i64),
    Floats(f64, f64),
    Integers(BigInt, BigInt),
    Fractions(Fraction, Fraction),
}

impl Operands {
    #[inline(always)]
    pub fn of(a: Value, b: Value) -> Result<Operands> {
        Ok(match (a.as_fixnum(), b.as_fixnum()) {
            (Some(a), Some(b)) => Operands::Fixnums(a, b),
            _ if a.is_float() || b.is_float() => Operands::Floats(a.to()?, b.to()?),
            _ if is_integer(a) && is_integer(b) => Operands::Integers(a.to()?, b.to()?),
            _ => Operands::Fractions(a.to()?, b.to()?),
        })
    }
}

/// The order of two numbers, or `None` if either is NaN.
#[inline]
pub(super) fn compare(a: Value, b: Value) -> Result<Option<Ordering>> {
    Ok(match Operands::of(a, b)? {
        Operands::Fixnums(a, b) => a.partial_cmp(&b),
        Operands::Floats(a, b) => a.partial_cmp(&b),
        Operands::Integers(a, b) => a.partial_cmp(&b),
        Operands::Fractions(a, b) => {
            (a.numerator * b.denominator).partial_cmp(&(b.numerator * a.denominator))
        }
    })
}

/// `value` itself, if it is a real number.
#[inline]
pub(super) fn real(value: Value) -> Result<Value> {
    if value.is_immediate() || value.is_bignum() || is_ratio(value) {
        Ok(value)
    } else {
        Err(not_a_number(value))
    }
}
