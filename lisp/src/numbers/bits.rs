//! Integers as strings of bits, in two's complement and without end to the left.

use num_bigint::BigInt;
use num_traits::{One, Signed, ToPrimitive, Zero};

use super::tower::{MOST_BITS, check_size, integer};
use crate::{Result, Value, Vm, builtin};

macro_rules! bitwise {
    ($($name:ident $operator:tt $identity:literal;)*) => {$(
        #[inline]
        fn $name(vm: &Vm, integers: &[Value]) -> Result<Value> {
            integers.iter().try_fold(Value::fixnum($identity), |a, &b| match (a.as_fixnum(), b.as_fixnum()) {
                (Some(a), Some(b)) => Ok(Value::fixnum(a $operator b)),
                _ => integer(vm, &(a.to::<BigInt>()? $operator b.to::<BigInt>()?)),
            })
        }
    )*};
}

bitwise! {
    and & -1;
    or | 0;
    xor ^ 0;
}

/// Returns the bits that are set in all of INTEGERS.
///
///     (logand 12 10) => 8
#[builtin("logand")]
fn logand(vm: &Vm, integers: &[Value]) -> Result<Value> {
    and(vm, integers)
}

/// Returns the bits that are set in any of INTEGERS.
///
///     (logior 12 10) => 14
#[builtin("logior")]
fn logior(vm: &Vm, integers: &[Value]) -> Result<Value> {
    or(vm, integers)
}

/// Returns the bits that are set in an odd number of INTEGERS.
///
///     (logxor 12 10) => 6
#[builtin("logxor")]
fn logxor(vm: &Vm, integers: &[Value]) -> Result<Value> {
    xor(vm, integers)
}

/// Returns INTEGER with every bit inverted.
///
///     (lognot 12) => -13
#[builtin("lognot")]
fn lognot(vm: &Vm, integer: Value) -> Result<Value> {
    xor(vm, &[integer, Value::fixnum(-1)])
}

/// Returns the complement of the `logand` of INTEGERS.
///
///     (lognand 12 10) => -9
#[builtin("lognand")]
fn lognand(vm: &Vm, integers: &[Value]) -> Result<Value> {
    lognot(vm, and(vm, integers)?)
}

/// Returns the complement of the `logior` of INTEGERS.
///
///     (lognor 12 10) => -15
#[builtin("lognor")]
fn lognor(vm: &Vm, integers: &[Value]) -> Result<Value> {
    lognot(vm, or(vm, integers)?)
}

/// Returns the complement of the `logxor` of INTEGERS.
///
///     (logeqv 12 10) => -7
#[builtin("logeqv")]
fn logeqv(vm: &Vm, integers: &[Value]) -> Result<Value> {
    lognot(vm, xor(vm, integers)?)
}

/// Returns the bits of B that are not set in A.
///
///     (logandc1 12 10) => 2
#[builtin("logandc1")]
fn logandc1(vm: &Vm, a: Value, b: Value) -> Result<Value> {
    and(vm, &[lognot(vm, a)?, b])
}

/// Returns the bits of A that are not set in B.
///
///     (logandc2 12 10) => 4
#[builtin("logandc2")]
fn logandc2(vm: &Vm, a: Value, b: Value) -> Result<Value> {
    logandc1(vm, b, a)
}

/// Whether the integers A and B have a set bit in common.
///
///     (logtest 4 6) => t
#[builtin("logtest")]
fn logtest(vm: &Vm, a: Value, b: Value) -> Result<bool> {
    Ok(and(vm, &[a, b])? != Value::fixnum(0))
}

/// Whether bit INDEX of INTEGER is set. The least significant bit is 0.
///
///     (logbitp 2 4) => t
#[builtin("logbitp")]
fn logbitp(index: u64, integer: Value) -> Result<bool> {
    match integer.as_fixnum() {
        Some(small) => Ok(small >> index.min(63) & 1 == 1),
        None => Ok(integer.to::<BigInt>()?.bit(index)),
    }
}

fn shift_left(number: BigInt, count: u64) -> Result<BigInt> {
    if number.is_zero() {
        return Ok(number);
    }
    check_size(number.bits().saturating_add(count))?;
    Ok(number << count)
}

/// Shifts INTEGER left by COUNT bits, or right if COUNT is negative. The sign is kept.
///
///     (ash 1 64) => 18446744073709551616
///     (ash -16 -2) => -4
#[builtin("ash")]
fn ash(vm: &Vm, integer: Value, count: Value) -> Result<Value> {
    if let (Some(small), Some(count @ -63..=63)) = (integer.as_fixnum(), count.as_fixnum()) {
        return Ok(vm.integer(i128::from(small) << count.max(0) >> (-count).max(0)));
    }
    let (number, count) = (integer.to::<BigInt>()?, count.to::<BigInt>()?);
    let distance = count.magnitude().to_u64().unwrap_or(u64::MAX);
    let shifted = if count.is_negative() {
        number >> distance.min(MOST_BITS * 64)
    } else {
        shift_left(number, distance)?
    };
    self::integer(vm, &shifted)
}

fn mask(width: u64) -> Result<BigInt> {
    Ok(shift_left(BigInt::one(), width)? - 1)
}

/// Returns the WIDTH bits of TARGET that start at bit POSITION.
///
///     (ldb #xabcd 8 4) => 11
#[builtin("ldb")]
fn load_byte(vm: &Vm, target: Value, position: u32, #[optional(default = 8)] width: u32) -> Result<Value> {
    match target.as_fixnum() {
        Some(small) if width < 62 => Ok(Value::fixnum(small >> position.min(63) & ((1 << width) - 1))),
        _ => integer(vm, &(target.to::<BigInt>()? >> position & mask(width.into())?)),
    }
}

/// Returns TARGET with the WIDTH bits that start at bit POSITION replaced by the low bits of VALUE.
///
///     (dpb 5 #xff00 4 4) => 65360
#[builtin("dpb")]
fn deposit_byte(vm: &Vm, value: BigInt, target: BigInt, position: u32, width: u32) -> Result<Value> {
    let changes = (&target >> position ^ value) & mask(width.into())?;
    integer(vm, &(target ^ shift_left(changes, position.into())?))
}
