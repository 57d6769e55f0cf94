//! The four operations, and remainders.

use num_bigint::BigInt;
use num_traits::Zero;

use super::tower::{Fraction, Operands, check_size, compare, division_by_zero, integer, is_integer, real};
use crate::{Error, ErrorKind, Result, Value, Vm, builtin};

const ZERO: Value = Value::fixnum(0);
const ONE: Value = Value::fixnum(1);

macro_rules! additive {
    ($($name:ident $operator:tt;)*) => {$(
        #[inline]
        fn $name(vm: &Vm, a: Value, b: Value) -> Result<Value> {
            match Operands::of(a, b)? {
                Operands::Fixnums(a, b) => Ok(vm.integer(a $operator b)),
                Operands::Floats(a, b) => Ok(Value::float(a $operator b)),
                Operands::Integers(a, b) => integer(vm, &(a $operator b)),
                Operands::Fractions(a, b) => {
                    let numerator = a.numerator * &b.denominator $operator b.numerator * &a.denominator;
                    Fraction::new(numerator, a.denominator * b.denominator)?.to_value(vm)
                }
            }
        }
    )*};
}

additive! {
    add +;
    subtract -;
}

#[inline]
pub(super) fn multiply(vm: &Vm, a: Value, b: Value) -> Result<Value> {
    match Operands::of(a, b)? {
        Operands::Fixnums(a, b) => Ok(vm.integer(i128::from(a) * i128::from(b))),
        Operands::Floats(a, b) => Ok(Value::float(a * b)),
        Operands::Integers(a, b) => {
            check_size((a.bits() + b.bits()).saturating_sub(1))?;
            integer(vm, &(a * b))
        }
        Operands::Fractions(a, b) => {
            Fraction::new(a.numerator * b.numerator, a.denominator * b.denominator)?.to_value(vm)
        }
    }
}

#[inline]
fn divide(vm: &Vm, a: Value, b: Value) -> Result<Value> {
    match Operands::of(a, b)? {
        Operands::Fixnums(a, b) => Ok(vm.integer(a.checked_div(b).ok_or_else(division_by_zero)?)),
        Operands::Floats(a, b) => Ok(Value::float(a / b)),
        Operands::Integers(a, b) => integer(vm, &a.checked_div(&b).ok_or_else(division_by_zero)?),
        Operands::Fractions(a, b) => {
            Fraction::new(a.numerator * b.denominator, a.denominator * b.numerator)?.to_value(vm)
        }
    }
}

#[inline(always)]
fn fold(
    vm: &Vm,
    first: Value,
    others: &[Value],
    operation: impl Fn(&Vm, Value, Value) -> Result<Value>,
) -> Result<Value> {
    others.iter().try_fold(real(first)?, |result, &next| operation(vm, result, next))
}

/// Returns the sum of NUMBERS. It is a float if any of them is, and exact otherwise.
///
///     (+ 1 2 3) => 6
///     (+ 1/2 1/3) => 5/6
///     (+ most-positive-fixnum 1) => 2305843009213693952
#[builtin("+")]
fn sum(vm: &Vm, numbers: &[Value]) -> Result<Value> {
    numbers.split_first().map_or(Ok(ZERO), |(&first, others)| fold(vm, first, others, add))
}

/// Subtracts OTHERS from NUMBER. With no OTHERS, negates it.
///
///     (- 10 1 2) => 7
///     (- 1.5) => -1.5
#[builtin("-")]
fn difference(vm: &Vm, number: Value, others: &[Value]) -> Result<Value> {
    match (others, number.as_float()) {
        ([], Some(float)) => Ok(Value::float(-float)),
        ([], None) => subtract(vm, ZERO, number),
        _ => fold(vm, number, others, subtract),
    }
}

/// Returns the product of NUMBERS.
///
///     (* 2 3 0.5) => 3.0
#[builtin("*")]
fn product(vm: &Vm, numbers: &[Value]) -> Result<Value> {
    numbers.split_first().map_or(Ok(ONE), |(&first, others)| fold(vm, first, others, multiply))
}

/// Divides NUMBER by each of DIVISORS in turn. The quotient of two integers is truncated. With no
/// DIVISORS, returns the reciprocal: a ratio's is exact, and any other number's is a float.
///
///     (/ 7 2) => 3
///     (/ 7 2.0) => 3.5
///     (/ 4) => 0.25
#[builtin("/")]
fn quotient(vm: &Vm, number: Value, divisors: &[Value]) -> Result<Value> {
    match divisors {
        [] => divide(vm, if is_integer(number) { Value::float(1.0) } else { ONE }, number),
        _ => fold(vm, number, divisors, divide),
    }
}

/// Returns NUMBER plus one.
///
///     (1+ 1.5) => 2.5
#[builtin("1+")]
fn successor(vm: &Vm, number: Value) -> Result<Value> {
    add(vm, number, ONE)
}

/// Returns NUMBER minus one.
///
///     (1- 0) => -1
#[builtin("1-")]
fn predecessor(vm: &Vm, number: Value) -> Result<Value> {
    subtract(vm, number, ONE)
}

/// Returns what is left when NUMBER is divided by DIVISOR. It has the sign of NUMBER.
///
///     (mod -17 5) => -2
///     (mod 5.5 2) => 1.5
#[builtin("mod")]
fn modulo(vm: &Vm, number: Value, divisor: Value) -> Result<Value> {
    if let Some(&wrong) = [number, divisor].iter().find(|&&it| !it.is_float() && !is_integer(it)) {
        return Err(Error::expected(ErrorKind::INTEGER_EXPECTED, wrong));
    }
    match Operands::of(number, divisor)? {
        Operands::Fixnums(a, b) => a.checked_rem(b).map(Value::fixnum).ok_or_else(division_by_zero),
        Operands::Floats(a, b) => Ok(Value::float(a % b)),
        Operands::Integers(a, b) if !b.is_zero() => integer(vm, &(a % b)),
        _ => Err(division_by_zero()),
    }
}

/// Returns the absolute value of NUMBER.
///
///     (abs -4.5) => 4.5
#[builtin("abs")]
fn absolute(vm: &Vm, number: Value) -> Result<Value> {
    match number.as_float() {
        Some(float) => Ok(Value::float(float.abs())),
        None if compare(number, ZERO)?.is_some_and(|order| order.is_lt()) => subtract(vm, ZERO, number),
        None => Ok(number),
    }
}

/// Returns -1, 0 or 1 as NUMBER is negative, zero or positive. It is a float if NUMBER is.
///
///     (list (signum -9) (signum 2.5)) => (-1 1.0)
#[builtin("signum")]
fn signum(number: Value) -> Result<Value> {
    Ok(match compare(number, ZERO)? {
        Some(order) if number.is_float() => Value::float((order as i8).into()),
        Some(order) => Value::fixnum(order as i64),
        None => number,
    })
}

/// Returns the exact quotient of two integers, in its lowest terms.
#[builtin("lisp::make-ratio")]
fn make_ratio(vm: &Vm, numerator: BigInt, denominator: BigInt) -> Result<Value> {
    Fraction::new(numerator, denominator)?.to_value(vm)
}
