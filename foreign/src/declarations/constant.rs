//! Evaluates integer constant expressions: array lengths, enumerators and `#if` conditions.

use super::parser::{Parsed, Parser};
use crate::{Kind, Value, convert};

/// Binary operators, from the loosest to the tightest.
const PRECEDENCE: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

impl Parser<'_> {
    /// All the tokens as the condition of an `#if`, where an unknown name is 0.
    pub(super) fn condition(mut self) -> Parsed<bool> {
        self.in_condition = true;
        let value = self.constant()?;
        self.expect("")?;
        Ok(value != 0)
    }

    pub(super) fn constant(&mut self) -> Parsed<i64> {
        self.nested(|parser| {
            let value = parser.binary(0)?;
            if !parser.eat("?") {
                return Ok(value);
            }
            let then = parser.constant()?;
            parser.expect(":")?;
            let otherwise = parser.constant()?;
            Ok(if value != 0 { then } else { otherwise })
        })
    }

    fn binary(&mut self, loosest: usize) -> Parsed<i64> {
        let mut left = self.unary()?;
        while let Some(level) =
            PRECEDENCE.iter().position(|level| level.contains(&self.peek())).filter(|level| *level >= loosest)
        {
            let operator = self.next();
            let right = self.nested(|parser| parser.binary(level + 1))?;
            left = match &*operator.text {
                "||" => (left != 0 || right != 0).into(),
                "&&" => (left != 0 && right != 0).into(),
                "|" => left | right,
                "^" => left ^ right,
                "&" => left & right,
                "==" => (left == right).into(),
                "!=" => (left != right).into(),
                "<" => (left < right).into(),
                ">" => (left > right).into(),
                "<=" => (left <= right).into(),
                ">=" => (left >= right).into(),
                "<<" => left.wrapping_shl(right as u32),
                ">>" => left.wrapping_shr(right as u32),
                "+" => left.wrapping_add(right),
                "-" => left.wrapping_sub(right),
                "*" => left.wrapping_mul(right),
                // A condition may guard its division with `&&`, which is not short-circuited here.
                _ if right == 0 && self.in_condition => 0,
                _ if right == 0 => return Err(operator.error("division by zero")),
                "/" => left.wrapping_div(right),
                _ => left.wrapping_rem(right),
            };
        }
        Ok(left)
    }

    fn unary(&mut self) -> Parsed<i64> {
        let token = self.next();
        let operand = |parser: &mut Self| parser.nested(Self::unary);
        match &*token.text {
            "+" => operand(self),
            "-" => Ok(operand(self)?.wrapping_neg()),
            "!" => Ok((operand(self)? == 0).into()),
            "~" => {
                // `~0u` is the usual way to write the largest `unsigned int`.
                let is_unsigned_int = self.peek().ends_with(['u', 'U']) && !self.peek().contains(['l', 'L']);
                let mask = if is_unsigned_int && !self.token().is_word() { u32::MAX.into() } else { -1 };
                Ok(!operand(self)? & mask)
            }
            "(" if !self.in_condition && self.is_type_word(self.peek()) => {
                let ty = self.type_name()?;
                self.expect(")")?;
                let value = operand(self)?;
                Ok(match (ty.kind(), convert::from_word(&ty, value as u64)) {
                    (Kind::Int { .. }, Value::Int(narrowed)) => narrowed,
                    _ => value,
                })
            }
            "(" => {
                let value = self.constant()?;
                self.expect(")").map(|()| value)
            }
            name if self.in_condition && token.is_word() => {
                // Such as `__has_attribute(x)`.
                self.skip_group_if("(")?;
                Ok((name == "true").into())
            }
            "sizeof" | "_Alignof" | "alignof" | "__alignof__" => {
                self.expect("(")?;
                let ty = self.type_name()?;
                self.expect(")")?;
                let ty = self.scope.complete(&ty);
                let size = ty.size().map(|size| if token.is("sizeof") { size } else { ty.alignment() });
                // `long double` has no values here, but headers measure it.
                let size = size
                    .or((ty.to_string() == "long double").then_some(16))
                    .and_then(|size| size.try_into().ok());
                size.ok_or_else(|| token.error(format!("the size of {ty} is not known")))
            }
            name if token.is_word() => self.scope.enumerators.get(name).copied().ok_or_else(|| {
                token.error(format!(
                    "{} is not a known constant. Add its #define above this line",
                    token.quoted()
                ))
            }),
            text => literal(text)
                .ok_or_else(|| token.error(format!("expected an integer, found {}", token.quoted()))),
        }
    }
}

fn literal(text: &str) -> Option<i64> {
    if let Some(letter) = text.strip_prefix('\'').and_then(|text| text.strip_suffix('\'')) {
        return match letter.as_bytes() {
            [b'\\', b'x', ..] => i64::from_str_radix(&letter[2..], 16).ok(),
            [b'\\', b'0'..=b'7', ..] => i64::from_str_radix(&letter[1..], 8).ok(),
            [b'\\', escaped] => {
                let control = b"abtnvfr".iter().position(|known| known == escaped);
                Some(control.map_or((*escaped).into(), |index| 7 + index as i64))
            }
            bytes @ [_, ..] if bytes.len() <= 4 => {
                Some(bytes.iter().fold(0, |value, &byte| value << 8 | i64::from(byte)))
            }
            _ => None,
        };
    }
    let digits = text.trim_end_matches(['u', 'U', 'l', 'L']);
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
        [b'0', b'b' | b'B', ..] => (&digits[2..], 2),
        [b'0', ..] => (digits, 8),
        _ => (digits, 10),
    };
    u64::from_str_radix(digits, radix).ok().map(|value| value as i64)
}
