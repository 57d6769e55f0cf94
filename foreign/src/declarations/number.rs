//! The values of constant expressions, with C's rules for their types.

use crate::types::CHAR_IS_SIGNED;
use crate::{Kind, Type, Value};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Number {
    /// An `int` or, if it is wide, a `long`. The value is in that type's range.
    Int {
        value: i128,
        is_wide: bool,
        signed: bool,
    },
    Float(f64),
}

impl From<bool> for Number {
    fn from(truth: bool) -> Self {
        Self::fitting(truth.into())
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        match number {
            Number::Int { value, .. } => i64::try_from(value).map_or(Self::UInt(value as u64), Self::Int),
            Number::Float(value) => Self::Float(value),
        }
    }
}

fn wrap(value: i128, bits: usize, signed: bool) -> i128 {
    let spare = 128 - bits;
    if signed { value << spare >> spare } else { ((value as u128) << spare >> spare) as i128 }
}

impl Number {
    fn int(value: i128, is_wide: bool, signed: bool) -> Self {
        Self::Int { value: wrap(value, if is_wide { 64 } else { 32 }, signed), is_wide, signed }
    }

    /// In the first of `int`, `unsigned`, `long` and `unsigned long` that holds it.
    pub(super) fn fitting(value: i128) -> Self {
        let is_wide = i32::try_from(value).is_err() && u32::try_from(value).is_err();
        Self::int(value, is_wide, value <= if is_wide { i64::MAX.into() } else { i32::MAX.into() })
    }

    pub(super) fn size(bytes: usize) -> Self {
        Self::int(bytes as i128, true, false)
    }

    /// As `#if` has it, where every integer has 64 bits.
    pub(super) fn widened(self) -> Self {
        if let Self::Int { value, signed, .. } = self { Self::int(value, true, signed) } else { self }
    }

    pub(super) fn integer(self) -> Option<i128> {
        if let Self::Int { value, .. } = self { Some(value) } else { None }
    }

    fn float(self) -> f64 {
        match self {
            Self::Int { value, .. } => value as f64,
            Self::Float(value) => value,
        }
    }

    pub(super) fn is_true(self) -> bool {
        self.float() != 0.0
    }

    pub(super) fn cast(self, ty: &Type) -> Self {
        let whole = self.integer().unwrap_or(self.float() as i128);
        match *ty.kind() {
            Kind::Bool => self.is_true().into(),
            Kind::Int { size, signed } | Kind::Enum { size, signed, .. } => {
                Self::int(wrap(whole, 8 * size, signed), size == 8, signed || size < 4)
            }
            Kind::Float => Self::Float((self.float() as f32).into()),
            Kind::Double => Self::Float(self.float()),
            _ => self,
        }
    }

    pub(super) fn unary(self, operator: &str) -> Result<Self, &'static str> {
        Ok(match (operator, self) {
            ("!", _) => (!self.is_true()).into(),
            ("-", Self::Int { value, is_wide, signed }) => Self::int(-value, is_wide, signed),
            ("-", Self::Float(value)) => Self::Float(-value),
            ("~", Self::Int { value, is_wide, signed }) => Self::int(!value, is_wide, signed),
            ("~", _) => return Err("this operator takes no float"),
            _ => self,
        })
    }

    pub(super) fn binary(self, operator: &str, other: Self) -> Result<Self, &'static str> {
        let (
            Self::Int { value: left, is_wide, signed },
            Self::Int { value: right, is_wide: other_wide, signed: other_signed },
        ) = (self, other)
        else {
            let (left, right) = (self.float(), other.float());
            return Ok(Self::Float(match operator {
                "+" => left + right,
                "-" => left - right,
                "*" => left * right,
                "/" => left / right,
                _ => return compare(operator, left, right, 0.0).ok_or("this operator takes no float"),
            }));
        };
        match operator {
            "<<" => return Ok(Self::int(left.wrapping_shl(right as u32), is_wide, signed)),
            ">>" => return Ok(Self::int(left.wrapping_shr(right as u32), is_wide, signed)),
            _ => {}
        }
        let signed = if is_wide == other_wide {
            signed && other_signed
        } else if is_wide {
            signed
        } else {
            other_signed
        };
        let is_wide = is_wide || other_wide;
        let [left, right] = [left, right].map(|value| wrap(value, if is_wide { 64 } else { 32 }, signed));
        let value = match operator {
            "|" => left | right,
            "^" => left ^ right,
            "&" => left & right,
            "+" => left + right,
            "-" => left - right,
            "*" => left.wrapping_mul(right),
            "/" | "%" if right == 0 => return Err("division by zero"),
            "/" => left / right,
            "%" => left % right,
            _ => return compare(operator, left, right, 0).ok_or("this is no operator"),
        };
        Ok(Self::int(value, is_wide, signed))
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        if let Some(letters) = text.strip_prefix('\'').and_then(|text| text.strip_suffix('\'')) {
            return Some(Self::fitting(match unescape(letters)[..] {
                [letter] => wrap(letter.into(), 8, CHAR_IS_SIGNED),
                ref bytes @ [_, ..] if bytes.len() <= 4 => {
                    bytes.iter().fold(0, |value, &byte| value << 8 | i128::from(byte))
                }
                _ => return None,
            }));
        }
        let text = text.to_ascii_lowercase();
        let digits = text.trim_end_matches(['u', 'l']);
        let suffix = &text[digits.len()..];
        let (digits, radix) = match digits.as_bytes() {
            [b'0', b'x', ..] => (&digits[2..], 16),
            [b'0', b'b', ..] => (&digits[2..], 2),
            _ if digits.contains(['.', 'e']) => {
                let single = digits.strip_suffix('f').map(|digits| digits.parse::<f32>().map(f64::from));
                return single.unwrap_or_else(|| digits.parse()).ok().map(Self::Float);
            }
            [b'0', ..] => (digits, 8),
            _ => (digits, 10),
        };
        let value = i128::from(u64::from_str_radix(digits, radix).ok()?);
        let may_be_unsigned = suffix.contains('u') || radix != 10;
        let is_wide =
            suffix.contains('l') || value > if may_be_unsigned { u32::MAX.into() } else { i32::MAX.into() };
        let signed =
            !suffix.contains('u') && value <= if is_wide { i64::MAX.into() } else { i32::MAX.into() };
        Some(Self::int(value, is_wide, signed))
    }
}

fn compare<T: PartialOrd>(operator: &str, left: T, right: T, zero: T) -> Option<Number> {
    Some(Number::from(match operator {
        "||" => left != zero || right != zero,
        "&&" => left != zero && right != zero,
        "==" => left == right,
        "!=" => left != right,
        "<" => left < right,
        ">" => left > right,
        "<=" => left <= right,
        ">=" => left >= right,
        _ => return None,
    }))
}

/// The bytes that the inside of a string or character literal stands for.
pub(super) fn unescape(text: &str) -> Vec<u8> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
    while let Some(&first) = rest.split_off_first() {
        let (skipped, radix, most) = match (first, rest.first()) {
            (b'\\', Some(b'x')) => (1, 16, usize::MAX),
            (b'\\', Some(b'0'..=b'7')) => (0, 8, 3),
            (b'\\', Some(&escaped)) => {
                let control = b"abtnvfr".iter().position(|known| *known == escaped);
                bytes.push(control.map_or(escaped, |index| 7 + index as u8));
                rest = &rest[1..];
                continue;
            }
            _ => {
                bytes.push(first);
                continue;
            }
        };
        let digits = rest[skipped..].iter().take(most).map_while(|digit| char::from(*digit).to_digit(radix));
        bytes.push(digits.clone().fold(0u32, |value, digit| value.wrapping_mul(radix) | digit) as u8);
        rest = &rest[skipped + digits.count()..];
    }
    bytes
}
