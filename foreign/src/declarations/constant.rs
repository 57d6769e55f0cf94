//! Evaluates constant expressions: array lengths, enumerators, `#if` conditions, and the values of macros.

use super::number::Number;
use super::parser::{Parsed, Parser};
use crate::path::Route;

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
        self.lone_number().map(Number::is_true)
    }

    /// All the tokens as one expression.
    pub(super) fn lone_number(mut self) -> Parsed<Number> {
        let value = self.number()?;
        self.expect("").map(|()| value)
    }

    pub(super) fn constant(&mut self) -> Parsed<i64> {
        self.integer().map(|value| value as i64)
    }

    pub(super) fn integer(&mut self) -> Parsed<i128> {
        let start = self.token().clone();
        self.number()?
            .integer()
            .ok_or_else(|| start.error(format!("expected an integer, found {}", start.quoted())))
    }

    pub(super) fn number(&mut self) -> Parsed<Number> {
        self.nested(|parser| {
            let value = parser.binary(0)?;
            if !parser.eat("?") {
                return Ok(value);
            }
            let then = parser.number()?;
            parser.expect(":")?;
            let otherwise = parser.number()?;
            Ok(if value.is_true() { then } else { otherwise })
        })
    }

    fn binary(&mut self, loosest: usize) -> Parsed<Number> {
        let mut left = self.unary()?;
        while let Some(level) =
            PRECEDENCE.iter().position(|level| level.contains(&self.peek())).filter(|level| *level >= loosest)
        {
            let operator = self.next();
            let right = self.nested(|parser| parser.binary(level + 1))?;
            left = match left.binary(&operator.text, right) {
                // A condition may guard its division with `&&`, which is not short-circuited here.
                value if self.in_condition => value.unwrap_or(false.into()).widened(),
                value => value.map_err(|why| operator.error(why))?,
            };
        }
        Ok(left)
    }

    fn unary(&mut self) -> Parsed<Number> {
        let token = self.next();
        let operand = |parser: &mut Self| parser.nested(Self::unary);
        match &*token.text {
            sign @ ("+" | "-" | "!" | "~") => operand(self)?.unary(sign).map_err(|why| token.error(why)),
            "__extension__" => operand(self),
            "L" | "u" | "U" if self.peek().starts_with('\'') => operand(self),
            "(" if !self.in_condition && self.is_type_word(self.peek()) => {
                let ty = self.type_name()?;
                self.expect(")")?;
                Ok(operand(self)?.cast(&ty))
            }
            "(" => {
                let value = self.number()?;
                self.expect(")").map(|()| value)
            }
            name if self.in_condition && token.is_word() => {
                // Such as `__has_builtin(x)`.
                self.skip_group_if("(")?;
                Ok(Number::from(name == "true").widened())
            }
            "sizeof" | "_Alignof" | "alignof" | "__alignof__" | "offsetof" | "__builtin_offsetof" => {
                self.expect("(")?;
                let ty = self.type_name()?;
                let ty = self.scope.complete(&ty).defined();
                let size =
                    ty.extent().ok_or_else(|| token.error(format!("the size of {ty} is not known")))?;
                let bytes = if token.text.ends_with("offsetof") {
                    self.expect(",")?;
                    let mut path = String::new();
                    while !matches!(self.peek(), ")" | "") {
                        path += &self.next().text;
                    }
                    Route::new(&ty, false, &path, None).map_err(|why| token.error(why))?.offset
                } else if token.is("sizeof") {
                    size
                } else {
                    ty.alignment()
                };
                self.expect(")").map(|()| Number::size(bytes))
            }
            name if token.is_word() => self.scope.constants.get(name).copied().ok_or_else(|| {
                token.error(format!(
                    "{} is not a known constant. Add its #define above this line",
                    token.quoted()
                ))
            }),
            text => (Number::parse(text).map(|it| if self.in_condition { it.widened() } else { it }))
                .ok_or_else(|| token.error(format!("expected an integer, found {}", token.quoted()))),
        }
    }
}
