//! The digits of numbers.

use std::io::Write;

use crate::Value;

pub(in crate::io) fn write_fixnum(out: &mut Vec<u8>, number: i64, base: u32) {
    let (mut digits, mut start, mut rest) = ([0; 64], 64, number.unsigned_abs());
    loop {
        // Dividing by a constant is several times faster.
        let quotient = if base == 10 { rest / 10 } else { rest / u64::from(base) };
        start -= 1;
        digits[start] = b"0123456789abcdefghijklmnopqrstuvwxyz"[(rest - quotient * u64::from(base)) as usize];
        rest = quotient;
        if rest == 0 {
            break;
        }
    }
    if number < 0 {
        out.push(b'-');
    }
    out.extend_from_slice(&digits[start..]);
}

/// Writes `inf`, `-inf` or `nan` if `number` is one, and says whether it was.
fn write_non_finite(out: &mut Vec<u8>, number: f64) -> bool {
    if number.is_nan() {
        out.extend_from_slice(b"nan");
    } else if number.is_infinite() {
        out.extend_from_slice(if number < 0.0 { b"-inf" } else { b"inf" });
    }
    !number.is_finite()
}

/// As C's `%.*f`.
pub(in crate::io) fn write_fixed(out: &mut Vec<u8>, number: f64, decimals: usize) {
    if !write_non_finite(out, number) && write_scaled(out, number, decimals).is_none() {
        let _ = write!(out, "{number:.decimals$}");
    }
}

/// The quick way to round, which is taken unless the error in scaling could change the last digit.
fn write_scaled(out: &mut Vec<u8>, number: f64, decimals: usize) -> Option<()> {
    let scale = *[1e1, 1e2, 1e3, 1e4, 1e5, 1e6].get(decimals.checked_sub(1)?)?;
    let scaled = number.abs() * scale;
    let whole = scaled as i64;
    let excess = scaled - whole as f64 - 0.5;
    if scaled >= 1e12 || excess.abs() < 1e-3 {
        return None;
    }
    let (digits, scale) = (whole + i64::from(excess > 0.0), scale as i64);
    if number.is_sign_negative() {
        out.push(b'-');
    }
    write_fixnum(out, digits / scale, 10);
    // The leading 1 keeps the fraction's zeros, and then becomes the point.
    let point = out.len();
    write_fixnum(out, scale + digits % scale, 10);
    out[point] = b'.';
    Some(())
}

/// As C's `%.*e`.
pub(in crate::io) fn write_exponential(out: &mut Vec<u8>, number: f64, decimals: usize) {
    if !write_non_finite(out, number) {
        let text = format!("{number:.decimals$e}");
        let (mantissa, power) = text.split_once('e').unwrap_or((&text, "0"));
        let _ = write!(out, "{mantissa}e{:+03}", power.parse::<i32>().unwrap_or(0));
    }
}

/// Whether EusLisp writes `number` with an exponent.
pub(in crate::io) fn needs_exponent(number: f64) -> bool {
    number != 0.0 && !(1e-4..=1e5).contains(&number.abs())
}

/// EusLisp's usual form: six digits, and an exponent for large and small numbers.
pub(super) fn write_float(out: &mut Vec<u8>, number: f64) {
    if needs_exponent(number) {
        return write_exponential(out, number, 6);
    }
    let whole_digits = [1.0, 1e1, 1e2, 1e3, 1e4].iter().filter(|&&power| number.abs() >= power).count();
    // Adding zero turns -0.0 into 0.0.
    write_fixed(out, number + 0.0, 6 - whole_digits);
    drop_final_zeros(out);
}

/// Leaves one digit after the point.
pub(in crate::io) fn drop_final_zeros(out: &mut Vec<u8>) {
    while out.ends_with(b"0") && !out.ends_with(b".0") {
        out.pop();
    }
}

/// The shortest text that reads back as `number`.
pub(super) fn write_exact_float(out: &mut Vec<u8>, number: f64) {
    if write_non_finite(out, number) {
        return;
    }
    // A Lisp float drops two bits, so any of four doubles reads back as it. An element of a float vector
    // may use those bits, and is then written as it is.
    let variants = if Value::float(number).as_float() == Some(number) { 4 } else { 1 };
    let texts = (0..variants).map(|low| format!("{:?}", f64::from_bits(number.to_bits() | low)));
    out.extend_from_slice(texts.min_by_key(String::len).unwrap_or_default().as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quick_rounding_agrees_with_exact_rounding() {
        for (step, decimals) in (-20_000..20_000).zip((0..8).cycle()) {
            for divisor in [8.0, 1e3, 7e4, 2e6, 3e-5] {
                let (number, mut out) = (f64::from(step) / divisor, Vec::new());
                write_fixed(&mut out, number, decimals);
                assert_eq!(String::from_utf8_lossy(&out), format!("{number:.decimals$}"));
            }
        }
    }
}
