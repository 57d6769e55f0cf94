//! Roots, powers, logarithms and trigonometry. An argument outside a function's domain gives NaN.

use std::f64::consts::PI;

use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

use super::arithmetic::multiply;
use super::tower::{Fraction, check_size, integer, is_integer, real};
use crate::{Class, Result, Value, Vm, builtin};

/// Returns the sine of X radians.
///
///     (sin pi/2) => 1.0
#[builtin("sin")]
fn sin(x: f64) -> f64 {
    x.sin()
}

/// Returns the cosine of X radians.
///
///     (cos pi) => -1.0
#[builtin("cos")]
fn cos(x: f64) -> f64 {
    x.cos()
}

/// Returns the tangent of X radians.
///
///     (tan 1) => 1.55741
#[builtin("tan")]
fn tan(x: f64) -> f64 {
    x.tan()
}

/// Returns the arc sine of X, in radians.
///
///     (asin 0.5) => 0.523599
#[builtin("asin")]
fn asin(x: f64) -> f64 {
    x.asin()
}

/// Returns the arc cosine of X, in radians.
///
///     (acos 0.5) => 1.0472
#[builtin("acos")]
fn acos(x: f64) -> f64 {
    x.acos()
}

/// Returns the hyperbolic sine of X.
///
///     (sinh 1) => 1.1752
#[builtin("sinh")]
fn sinh(x: f64) -> f64 {
    x.sinh()
}

/// Returns the hyperbolic cosine of X.
///
///     (cosh 1) => 1.54308
#[builtin("cosh")]
fn cosh(x: f64) -> f64 {
    x.cosh()
}

/// Returns the hyperbolic tangent of X.
///
///     (tanh 1) => 0.761594
#[builtin("tanh")]
fn tanh(x: f64) -> f64 {
    x.tanh()
}

/// Returns the inverse hyperbolic sine of X.
///
///     (asinh 1) => 0.881374
#[builtin("asinh")]
fn asinh(x: f64) -> f64 {
    x.asinh()
}

/// Returns the inverse hyperbolic cosine of X.
///
///     (acosh 2) => 1.31696
#[builtin("acosh")]
fn acosh(x: f64) -> f64 {
    x.acosh()
}

/// Returns the inverse hyperbolic tangent of X.
///
///     (atanh 0.5) => 0.549306
#[builtin("atanh")]
fn atanh(x: f64) -> f64 {
    x.atanh()
}

/// Returns the square root of X, as a float.
///
///     (sqrt 16) => 4.0
#[builtin("sqrt")]
fn sqrt(x: f64) -> f64 {
    x.sqrt()
}

/// Returns e to the power X.
///
///     (exp 1) => 2.71828
#[builtin("exp")]
fn exp(x: f64) -> f64 {
    x.exp()
}

/// `number` as a Lisp float holds it. Angles convert in these steps so that 180 degrees is EusLisp's to the
/// last bit, which shows in the sine.
fn narrowed(number: f64) -> f64 {
    Value::float(number).as_float().unwrap_or(number)
}

/// Converts X degrees to radians.
///
///     (deg2rad 45) => 0.785398
#[builtin("deg2rad")]
fn deg2rad(x: f64) -> f64 {
    narrowed(x * narrowed(PI)) / 180.0
}

/// Converts X radians to degrees.
///
///     (rad2deg pi/2) => 90.0
#[builtin("rad2deg")]
fn rad2deg(x: f64) -> f64 {
    narrowed(x * 180.0) / narrowed(PI)
}

/// Returns the arc tangent of Y, or the angle of the point (X, Y), from -pi to pi.
///
///     (atan 1 -1) => 2.35619
#[builtin("atan")]
fn atan(y: f64, x: Option<f64>) -> f64 {
    x.map_or_else(|| y.atan(), |x| y.atan2(x))
}

/// Returns the logarithm of X to BASE, which is e if not given.
///
///     (log 8 2) => 3.0
#[builtin("log")]
fn log(x: Value, base: Option<f64>) -> Result<f64> {
    let mut natural = x.to::<f64>()?.ln();
    if let Some(big) = x.is_bignum().then(|| x.to_bigint()).flatten().filter(|big| big.bits() > 1000) {
        // The number is beyond a float, but its logarithm is not.
        let excess = big.bits() - 64;
        natural = (big >> excess).to_f64().unwrap_or(f64::NAN).ln() + excess as f64 * std::f64::consts::LN_2;
    }
    Ok(base.map_or(natural, |base| natural / base.ln()))
}

/// Returns BASE to the power POWER. It is exact if BASE is and POWER is an integer that is not negative.
///
///     (expt 2 100) => 1267650600228229401496703205376
///     (expt 9 0.5) => 3.0
///     (expt 2 -1) => 0.5
#[builtin("expt")]
fn expt(vm: &Vm, base: Value, power: Value) -> Result<Value> {
    match power.as_fixnum() {
        Some(0) => real(base).map(|_| Value::fixnum(1)),
        Some(1) => real(base),
        Some(2) => multiply(vm, base, base),
        Some(power @ 3..64)
            if let Some(small) = base.as_fixnum().and_then(|base| base.checked_pow(power as u32)) =>
        {
            Ok(vm.integer(small))
        }
        _ if base.is_float() || !is_integer(power) || power.to::<f64>()? < 0.0 => {
            Ok(Value::float(base.to::<f64>()?.powf(power.to()?)))
        }
        _ => {
            let (Fraction { numerator, denominator }, power) = (base.to()?, power.to()?);
            let numerator = exact_power(vm, &numerator, &power)?;
            if is_integer(base) {
                return Ok(numerator);
            }
            vm.record(Class::RATIO, &[numerator, exact_power(vm, &denominator, &power)?])
        }
    }
}

/// `power` is positive.
fn exact_power(vm: &Vm, base: &BigInt, power: &BigInt) -> Result<Value> {
    if base.bits() <= 1 {
        return integer(vm, &if power.bit(0) { base.clone() } else { base.abs() });
    }
    let power = power.to_u32().unwrap_or(u32::MAX);
    let bits_per_factor = base.abs().to_f64().map_or(f64::INFINITY, f64::log2).min(base.bits() as f64);
    check_size((bits_per_factor * f64::from(power)) as u64)?;
    integer(vm, &base.pow(power))
}
