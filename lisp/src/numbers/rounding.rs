//! Conversions between integers and floats.

use std::cmp::Ordering;

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::FromPrimitive;

use super::tower::{Fraction, integer, is_integer};
use crate::{Error, Result, Value, Vm, builtin};

/// EusLisp's `truncate` first rounds to single precision, and programs lean on what that forgives.
pub(crate) const TRUNCATE_SLACK: f64 = 1.0 / (1 << 25) as f64;

#[inline(always)]
fn to_integer(
    vm: &Vm,
    number: Value,
    on_float: fn(f64) -> f64,
    on_ratio: fn(&BigInt, &BigInt) -> BigInt,
) -> Result<Value> {
    match number.as_float().map(on_float) {
        Some(whole) if whole.abs() < 1e18 => Ok(Value::fixnum(whole as i64)),
        Some(whole) => {
            let not_finite =
                || Error::message(format!("cannot round {whole} to an integer; it is not finite"));
            integer(vm, &BigInt::from_f64(whole).ok_or_else(not_finite)?)
        }
        None if is_integer(number) => Ok(number),
        None => {
            let Fraction { numerator, denominator } = number.to()?;
            integer(vm, &on_ratio(&numerator, &denominator))
        }
    }
}

/// Returns the integer nearest to NUMBER. Of two that are as near, it is the even one.
///
///     (mapcar #'round '(2.4 2.5 3.5 -2.6)) => (2 2 4 -3)
#[builtin("round")]
fn round(vm: &Vm, number: Value) -> Result<Value> {
    to_integer(vm, number, f64::round_ties_even, |numerator, denominator| {
        let (below, remainder) = numerator.div_mod_floor(denominator);
        match (remainder * 2_u8).cmp(denominator) {
            Ordering::Less => below,
            Ordering::Equal if below.is_even() => below,
            _ => below + 1,
        }
    })
}

/// Returns the greatest integer that is not above NUMBER.
///
///     (floor -1.5) => -2
#[builtin("floor")]
fn floor(vm: &Vm, number: Value) -> Result<Value> {
    to_integer(vm, number, f64::floor, Integer::div_floor)
}

/// Returns the least integer that is not below NUMBER.
///
///     (ceiling 7/2) => 4
#[builtin("ceiling")]
fn ceiling(vm: &Vm, number: Value) -> Result<Value> {
    to_integer(vm, number, f64::ceil, Integer::div_ceil)
}

/// Returns NUMBER without its fraction, as an integer. A float within 3e-8 of an integer counts as that
/// integer, so that a rounding error does not cost a whole unit.
///
///     (truncate -1.5) => -1
///     (truncate (* 0.29 100)) => 29
#[builtin("truncate")]
fn truncate(vm: &Vm, number: Value) -> Result<Value> {
    to_integer(
        vm,
        number,
        |it| (it + TRUNCATE_SLACK.copysign(it)).trunc(),
        |numerator, denominator| numerator / denominator,
    )
}

/// Returns NUMBER as a float.
///
///     (float 1/4) => 0.25
#[builtin("float")]
fn float(number: f64) -> f64 {
    number
}

/// Returns the 62 bits that represent the float NUMBER, as an integer.
///
///     (ash (decode-float 1.0) -50) => 1023
#[builtin("decode-float")]
fn decode_float(number: f64) -> i64 {
    number.to_bits() as i64 >> 2
}
