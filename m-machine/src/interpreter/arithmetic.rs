//! The less common operations on numbers.

use crate::code::{FloatOp, IntOp, UnaryOp};
use crate::error::{Trap, fault};

#[inline]
pub(super) fn int(op: IntOp, a: i64, b: i64) -> Result<i64, Trap> {
    use IntOp::*;
    let (unsigned_a, unsigned_b) = (a as u64, b as u64);
    // Whether the quotient is inexact and negative, or inexact and positive.
    let inexact = |negative: bool| a.wrapping_rem(b) != 0 && ((a < 0) != (b < 0)) == negative;
    Ok(match op {
        Multiply => a.wrapping_mul(b),
        Divide | Remainder | FloorDivide | Modulo | CeilingDivide | DivideUnsigned | RemainderUnsigned
            if b == 0 =>
        {
            fault!("division by zero")
        }
        Divide => a.wrapping_div(b),
        Remainder => a.wrapping_rem(b),
        FloorDivide => a.wrapping_div(b) - i64::from(inexact(true)),
        CeilingDivide => a.wrapping_div(b) + i64::from(inexact(false)),
        Modulo => a.wrapping_rem(b) + if inexact(true) { b } else { 0 },
        Min => a.min(b),
        Max => a.max(b),
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        Shift | ShiftUnsigned if b >= 0 => a.unbounded_shl(b.min(64) as u32),
        Shift => a.unbounded_shr(b.unsigned_abs().min(64) as u32),
        ShiftUnsigned => unsigned_a.unbounded_shr(b.unsigned_abs().min(64) as u32) as i64,
        Power => match u32::try_from(b) {
            Ok(exponent) => a.wrapping_pow(exponent),
            Err(_) => fault!("an integer cannot be raised to the power {b}; use a float"),
        },
        Gcd => gcd(a, b),
        Lcm => a.checked_div(gcd(a, b)).unwrap_or(0).wrapping_mul(b).wrapping_abs(),
        DivideUnsigned => (unsigned_a / unsigned_b) as i64,
        RemainderUnsigned => (unsigned_a % unsigned_b) as i64,
        MinUnsigned => unsigned_a.min(unsigned_b) as i64,
        MaxUnsigned => unsigned_a.max(unsigned_b) as i64,
        LessUnsigned => (unsigned_a < unsigned_b).into(),
        LessOrEqualUnsigned => (unsigned_a <= unsigned_b).into(),
    })
}

fn gcd(a: i64, b: i64) -> i64 {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a as i64
}

#[inline]
pub(super) fn float(op: FloatOp, a: f64, b: f64) -> Result<f64, Trap> {
    use FloatOp::*;
    Ok(match op {
        Divide | Remainder | Modulo if b == 0.0 => fault!("division by zero"),
        Divide => a / b,
        Remainder => a % b,
        Modulo if a % b != 0.0 && (a < 0.0) != (b < 0.0) => a % b + b,
        Modulo => a % b,
        // A limit must not turn a NaN into a plausible command.
        Min | Max if a.is_nan() || b.is_nan() => f64::NAN,
        Min => a.min(b),
        Max => a.max(b),
        Power => a.powf(b),
        Atan2 => a.atan2(b),
        Hypot => a.hypot(b),
    })
}

#[inline]
pub(super) fn unary(op: UnaryOp, word: u64) -> Result<u64, Trap> {
    use UnaryOp::*;
    const TWO_TO_THE_63: f64 = -(i64::MIN as f64);
    let (int, x) = (word as i64, f64::from_bits(word));
    let float = match op {
        Retype => return Ok(word),
        Not => return Ok((word == 0).into()),
        Complement => return Ok(!word),
        Negate => return Ok(word.wrapping_neg()),
        Abs => return Ok(int.unsigned_abs()),
        Sign => return Ok(int.signum() as u64),
        LowByte => return Ok(word & 0xff),
        CountOnes => return Ok(if int < 0 { !word } else { word }.count_ones().into()),
        IntegerSqrt if int < 0 => fault!("{int} has no square root"),
        IntegerSqrt => return Ok(word.isqrt()),
        Truncate if (-TWO_TO_THE_63..TWO_TO_THE_63).contains(&x) => return Ok(x as i64 as u64),
        Truncate => fault!("{x:?} does not fit in an int"),
        IntToFloat => int as f64,
        UnsignedToFloat => word as f64,
        NegateFloat => -x,
        AbsFloat => x.abs(),
        SignFloat if x == 0.0 => x,
        SignFloat => x.signum(),
        Floor => x.floor(),
        Ceiling => x.ceil(),
        Round => x.round_ties_even(),
        RoundToZero => x.trunc(),
        Sqrt => x.sqrt(),
        Exp => x.exp(),
        Log => x.ln(),
        Sin => x.sin(),
        Cos => x.cos(),
        Tan => x.tan(),
        Asin => x.asin(),
        Acos => x.acos(),
        Atan => x.atan(),
        Sinh => x.sinh(),
        Cosh => x.cosh(),
        Tanh => x.tanh(),
        Asinh => x.asinh(),
        Acosh => x.acosh(),
        Atanh => x.atanh(),
    };
    Ok(float.to_bits())
}
