//! Comparing numbers, and telling their kinds apart.

use std::cmp::Ordering;

use num_bigint::BigInt;

use super::tower::{compare, is_integer, real};
use crate::{Class, Result, Value, Vm, builtin};

/// Whether each number stands to the next in an order that `accepts`.
#[inline(always)]
fn chain(first: Value, second: Value, more: &[Value], accepts: fn(Ordering) -> bool) -> Result<bool> {
    let mut previous = first;
    for &next in [second].iter().chain(more) {
        if !compare(previous, next)?.is_some_and(accepts) {
            return Ok(false);
        }
        previous = next;
    }
    Ok(true)
}

/// Whether A, B and MORE all have the same value, whatever their types.
///
///     (= 2 2.0) => t
#[builtin("=")]
fn equal(a: Value, b: Value, more: &[Value]) -> Result<bool> {
    chain(a, b, more, Ordering::is_eq)
}

/// Whether A, B and MORE increase.
///
///     (< 1 1.5 2) => t
#[builtin("<")]
fn less(a: Value, b: Value, more: &[Value]) -> Result<bool> {
    chain(a, b, more, Ordering::is_lt)
}

/// Whether A, B and MORE decrease.
///
///     (> 3 2 2) => nil
#[builtin(">")]
fn greater(a: Value, b: Value, more: &[Value]) -> Result<bool> {
    chain(a, b, more, Ordering::is_gt)
}

/// Whether A, B and MORE never decrease.
///
///     (<= 1 1 2) => t
#[builtin("<=")]
fn at_most(a: Value, b: Value, more: &[Value]) -> Result<bool> {
    chain(a, b, more, Ordering::is_le)
}

/// Whether A, B and MORE never increase.
///
///     (>= 3 3 4) => nil
#[builtin(">=")]
fn at_least(a: Value, b: Value, more: &[Value]) -> Result<bool> {
    chain(a, b, more, Ordering::is_ge)
}

/// Whether no two of NUMBER and OTHERS have the same value.
///
///     (/= 1 2 1) => nil
#[builtin("/=")]
fn all_different(vm: &Vm, number: Value, others: &[Value]) -> Result<bool> {
    for (index, &number) in [real(number)?].iter().chain(others).enumerate() {
        vm.poll()?;
        for &later in &others[index..] {
            if compare(number, later)? == Some(Ordering::Equal) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

#[inline(always)]
fn extreme(first: Value, others: &[Value], wanted: Ordering) -> Result<Value> {
    others.iter().try_fold(real(first)?, |best, &next| {
        let better = if compare(next, best)? == Some(wanted) { next } else { best };
        if is_integer(best) && is_integer(next) { Ok(better) } else { better.to().map(Value::float) }
    })
}

/// Returns the greatest of NUMBER and OTHERS, as a float unless they are all integers.
///
///     (max 1 5 3) => 5
///     (max 2 1.0) => 2.0
#[builtin("max")]
fn maximum(number: Value, others: &[Value]) -> Result<Value> {
    extreme(number, others, Ordering::Greater)
}

/// Returns the least of NUMBER and OTHERS, as a float unless they are all integers.
///
///     (min 4 -2) => -2
#[builtin("min")]
fn minimum(number: Value, others: &[Value]) -> Result<Value> {
    extreme(number, others, Ordering::Less)
}

fn sign(number: Value) -> Result<Option<Ordering>> {
    compare(number, Value::fixnum(0))
}

/// Whether NUMBER is zero.
///
///     (zerop 0.0) => t
#[builtin("zerop")]
fn zerop(number: Value) -> Result<bool> {
    Ok(sign(number)? == Some(Ordering::Equal))
}

/// Whether NUMBER is above zero.
///
///     (plusp 0) => nil
#[builtin("plusp")]
fn plusp(number: Value) -> Result<bool> {
    Ok(sign(number)? == Some(Ordering::Greater))
}

/// Whether NUMBER is below zero.
///
///     (minusp -0.5) => t
#[builtin("minusp")]
fn minusp(number: Value) -> Result<bool> {
    Ok(sign(number)? == Some(Ordering::Less))
}

/// Whether INTEGER is odd.
///
///     (oddp -3) => t
#[builtin("oddp")]
fn oddp(integer: Value) -> Result<bool> {
    match integer.as_fixnum() {
        Some(small) => Ok(small & 1 == 1),
        None => Ok(integer.to::<BigInt>()?.bit(0)),
    }
}

/// Whether INTEGER is even.
///
///     (evenp 0) => t
#[builtin("evenp")]
fn evenp(integer: Value) -> Result<bool> {
    Ok(!oddp(integer)?)
}

/// Whether OBJECT is a number of any kind.
///
///     (mapcar #'numberp '(1 1.0 1/2 "1")) => (t t t nil)
#[builtin("numberp")]
fn numberp(object: Value) -> bool {
    object.is_immediate() || object.is_instance_of(Class::EXTENDED_NUMBER)
}

/// Whether OBJECT is an integer.
///
///     (integerp 1.0) => nil
#[builtin("integerp")]
fn integerp(object: Value) -> bool {
    is_integer(object)
}

/// Whether OBJECT is a float.
///
///     (floatp 1.0) => t
#[builtin("floatp")]
fn floatp(object: Value) -> bool {
    object.is_float()
}
