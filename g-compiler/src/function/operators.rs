//! Compiles the operators, choosing instructions by the types of their operands.

use m_machine::code::{FloatOp, Instruction, IntOp, TypeId, UnaryOp};

use super::coercion::is_number;
use super::construct::integer_type;
use super::operator_table::{Comparison, MANY, OPERATORS, Operator};
use super::{Builder, Val};
use crate::reader::{Kind, Node};
use crate::type_syntax::all;
use crate::unit::{Compiled, Stop};

impl Builder<'_, '_> {
    /// Gives `None` if there is no operator of this name.
    pub(super) fn operator(&mut self, name: &str, operands: &[Node]) -> Option<Compiled<Val>> {
        let &(_, least, most, operator) = OPERATORS.iter().find(|(known, ..)| *known == name)?;
        if (least..=most).contains(&operands.len()) {
            return Some(self.apply(operator, operands));
        }
        let taken = match most {
            MANY => format!("at least {least}"),
            _ if most == least => least.to_string(),
            _ => format!("{least} to {most}"),
        };
        let plural = if taken.ends_with(" 1") || taken == "1" { "" } else { "s" };
        Some(Err(
            self.error(format!("{name} takes {taken} argument{plural}, but is given {}", operands.len()))
        ))
    }

    fn apply(&mut self, operator: Operator, nodes: &[Node]) -> Compiled<Val> {
        use Operator::*;
        let least = match operator {
            Not => {
                let value = self.test(&nodes[0])?;
                return self.is_zero(value);
            }
            Same { negated } => {
                let (a, b) = (self.compile(&nodes[0], None), self.compile(&nodes[1], None));
                let same = self.equal(a?, b?)?;
                return if negated { self.is_zero(same) } else { Ok(same) };
            }
            Shift => {
                let (value, count) = (self.integers(&nodes[..1]), self.compile_as(&nodes[1], TypeId::INT));
                let value = value?[0];
                return self.int(
                    if value.ty == TypeId::UINT { IntOp::ShiftUnsigned } else { IntOp::Shift },
                    value,
                    count?,
                );
            }
            Bits(..) | Integer(..) | Parity { .. } | BitTest { .. } => {
                return self.apply_to_integers(operator, nodes);
            }
            Math(_) | Math2(..) | Log | ToFloat | IsNan | IsFinite => TypeId::FLOAT,
            _ => TypeId::INT,
        };
        let mut values = self.numbers(nodes, least)?;
        let ty = values.first().map_or(least, |first| first.ty);
        let is_float = ty == TypeId::FLOAT;
        match (operator, &values[..]) {
            (Add, []) => self.number(ty, 0),
            (Subtract, &[only]) => {
                self.unary(if is_float { UnaryOp::NegateFloat } else { UnaryOp::Negate }, only, ty)
            }
            (Add | Subtract, _) => {
                self.fold(&values, |this, a, b| this.add_or_subtract(a, b, matches!(operator, Subtract)))
            }
            (Multiply, []) => self.number(ty, 1),
            (Multiply, _) => self.fold(&values, |this, a, b| match is_float {
                true => this.compute(ty, |dst| Instruction::MultiplyFloat { dst, a: a.reg, b: b.reg }),
                false => this.int(IntOp::Multiply, a, b),
            }),
            (Fold(signed, unsigned, float), _) => {
                if signed == IntOp::Divide && values.len() == 1 {
                    values.insert(0, self.number(ty, 1)?);
                }
                self.fold(&values, |this, a, b| this.by_type((signed, unsigned, float), a, b))
            }
            (Clamp, &[value, low, high]) => {
                let raised = self.by_type((IntOp::Max, IntOp::MaxUnsigned, FloatOp::Max), value, low)?;
                let clamped = self.by_type((IntOp::Min, IntOp::MinUnsigned, FloatOp::Min), raised, high)?;
                if is_float {
                    self.fail_on_nan(clamped, "clamp was given a NaN; test with isnan or isfinite first")?;
                }
                Ok(clamped)
            }
            (IsNan, &[value]) => self.compare(Comparison::Distinct, value, value),
            (IsFinite, &[value]) => {
                let size = self.unary(UnaryOp::AbsFloat, value, ty)?;
                let infinity = self.constant(ty, f64::INFINITY.to_bits())?;
                self.compare(Comparison::Less, size, infinity)
            }
            (Step { downward }, &[value]) => {
                self.number(ty, 1).and_then(|one| self.add_or_subtract(value, one, downward))
            }
            (Signed(op, _), &[value]) if ty == TypeId::UINT => match op {
                UnaryOp::Abs => Ok(value),
                _ => self.number(ty, 1).and_then(|one| self.int(IntOp::MinUnsigned, value, one)),
            },
            (Signed(int, float), &[value]) => self.unary(if is_float { float } else { int }, value, ty),
            (Math(op) | Math2(_, op), &[value]) => self.unary(op, value, ty),
            (Math2(op, _), &[a, b]) => self.float(op, a, b),
            (Log, _) => {
                let logarithms = all(values.iter().map(|&value| self.unary(UnaryOp::Log, value, ty)))?;
                self.fold(&logarithms, |this, a, b| this.float(FloatOp::Divide, a, b))
            }
            (Rounding(..), &[value]) if !is_float => Ok(value),
            (Rounding(_, Some(op)), &[a, b]) if ty == TypeId::INT => self.int(op, a, b),
            (Rounding(UnaryOp::Floor | UnaryOp::RoundToZero, _), &[a, b]) if !is_float => {
                self.int(IntOp::DivideUnsigned, a, b)
            }
            (Rounding(op, _), _) => {
                let floats = all(values.iter().map(|&value| self.coerce(value, Some(TypeId::FLOAT))))?;
                let quotient = self.fold(&floats, |this, a, b| this.float(FloatOp::Divide, a, b))?;
                let whole = self.unary(op, quotient, TypeId::FLOAT)?;
                self.unary(UnaryOp::Truncate, whole, TypeId::INT)
            }
            (CompareWithZero(comparison), &[value]) => {
                self.number(ty, 0).and_then(|zero| self.compare(comparison, value, zero))
            }
            (Compare(comparison), _) => {
                let reach = if comparison == Comparison::Distinct { MANY } else { 1 };
                let pairs =
                    (0..values.len()).flat_map(|i| (i + 1..values.len()).take(reach).map(move |j| (i, j)));
                let tests = all(pairs.map(|(i, j)| self.compare(comparison, values[i], values[j])))?;
                self.conjunction(&tests)
            }
            _ => Ok(values[0]),
        }
    }

    /// Built from a test and a jump, so that every target faults, whatever its release.
    fn fail_on_nan(&mut self, value: Val, message: &str) -> Compiled<()> {
        let is_number = self.compare(Comparison::Equal, value, value)?;
        let (past, string) = (self.jump_if(is_number, true), self.string(message)?);
        let message = self.compute(TypeId::NAME, |dst| Instruction::Name { dst, string })?;
        self.emit(Instruction::Fail { message: message.reg });
        self.land(past);
        Ok(())
    }

    fn apply_to_integers(&mut self, operator: Operator, nodes: &[Node]) -> Compiled<Val> {
        let mut values = self.integers(nodes)?;
        let ty = values.first().map_or(TypeId::INT, |first| first.ty);
        let (bits, wanted_set) = match operator {
            Operator::Bits(op, identity) => {
                if values.len() < 2 {
                    values.push(self.number(ty, identity)?);
                }
                return self.fold(&values, |this, a, b| this.int(op, a, b));
            }
            Operator::Integer(op, result) => return self.unary(op, values[0], result.unwrap_or(ty)),
            Operator::BitTest { by_index: true } => {
                let one = self.number(ty, 1)?;
                ((self.int(IntOp::Shift, one, values[0])?, values[1]), true)
            }
            Operator::Parity { odd } => ((self.number(ty, 1)?, values[0]), odd),
            _ => ((values[0], values[1]), true),
        };
        let common = self.int(IntOp::And, bits.0, bits.1)?;
        let none = self.is_zero(common)?;
        if wanted_set { self.is_zero(none) } else { Ok(none) }
    }

    /// Compiles operands to the widest of their types and `least`. Integer constants adapt to the rest.
    fn numbers(&mut self, nodes: &[Node], least: TypeId) -> Compiled<Vec<Val>> {
        let mut ty = least;
        let values = all(nodes.iter().map(|node| {
            let (value, own) = match node.kind {
                Kind::Integer(int) => (None, integer_type(int)),
                _ => self.compile(node, None).map(|value| (Some(value), value.ty))?,
            };
            let common = self.common_type(ty, own).filter(|_| is_number(own));
            ty = common.ok_or_else(|| self.mismatch(node.span, "a number (int or float)", own))?;
            Ok(value)
        }))?;
        all(values.into_iter().zip(nodes).map(|(value, node)| match value {
            Some(value) => self.coerce(value, Some(ty)),
            None => self.compile_as(node, ty),
        }))
    }

    fn integers(&mut self, nodes: &[Node]) -> Compiled<Vec<Val>> {
        let values = self.numbers(nodes, TypeId::INT)?;
        if values.first().is_some_and(|first| first.ty == TypeId::FLOAT) {
            return Err(self.mismatch(self.span, "int operands", TypeId::FLOAT));
        }
        Ok(values)
    }

    fn number(&mut self, ty: TypeId, value: i64) -> Compiled<Val> {
        self.constant(ty, if ty == TypeId::FLOAT { (value as f64).to_bits() } else { value as u64 })
    }

    fn fold(&mut self, values: &[Val], step: impl Fn(&mut Self, Val, Val) -> Compiled<Val>) -> Compiled<Val> {
        let (&first, rest) = values.split_first().ok_or(Stop)?;
        rest.iter().try_fold(first, |a, &b| step(self, a, b))
    }

    fn int(&mut self, op: IntOp, a: Val, b: Val) -> Compiled<Val> {
        self.compute(a.ty, |dst| Instruction::Int { op, dst, a: a.reg, b: b.reg })
    }

    fn float(&mut self, op: FloatOp, a: Val, b: Val) -> Compiled<Val> {
        self.compute(a.ty, |dst| Instruction::Float { op, dst, a: a.reg, b: b.reg })
    }

    fn by_type(
        &mut self,
        (signed, unsigned, float): (IntOp, IntOp, FloatOp),
        a: Val,
        b: Val,
    ) -> Compiled<Val> {
        match a.ty {
            TypeId::FLOAT => self.float(float, a, b),
            TypeId::UINT => self.int(unsigned, a, b),
            _ => self.int(signed, a, b),
        }
    }

    pub(super) fn add_or_subtract(&mut self, a: Val, b: Val, subtract: bool) -> Compiled<Val> {
        use Instruction::*;
        let (ty, a, b) = (a.ty, a.reg, b.reg);
        self.compute(ty, |dst| match (ty == TypeId::FLOAT, subtract) {
            (true, false) => AddFloat { dst, a, b },
            (true, true) => SubtractFloat { dst, a, b },
            (false, false) => AddInt { dst, a, b },
            (false, true) => SubtractInt { dst, a, b },
        })
    }

    fn compare(&mut self, comparison: Comparison, a: Val, b: Val) -> Compiled<Val> {
        use Comparison as C;
        use Instruction::*;
        let ty = a.ty;
        let (a, b) = if matches!(comparison, C::Greater | C::GreaterOrEqual) {
            (b.reg, a.reg)
        } else {
            (a.reg, b.reg)
        };
        let result = self.compute(TypeId::BOOL, |dst| match (comparison, ty) {
            (C::Equal | C::Distinct, TypeId::FLOAT) => EqualFloat { dst, a, b },
            (C::Equal | C::Distinct, _) => Equal { dst, a, b },
            (C::Less | C::Greater, TypeId::FLOAT) => LessFloat { dst, a, b },
            (C::Less | C::Greater, TypeId::UINT) => Int { op: IntOp::LessUnsigned, dst, a, b },
            (C::Less | C::Greater, _) => LessInt { dst, a, b },
            (_, TypeId::FLOAT) => LessOrEqualFloat { dst, a, b },
            (_, TypeId::UINT) => Int { op: IntOp::LessOrEqualUnsigned, dst, a, b },
            (_, _) => LessOrEqualInt { dst, a, b },
        })?;
        if comparison == C::Distinct { self.is_zero(result) } else { Ok(result) }
    }

    /// `eq`: the same object, or strong values whose words are all the same.
    pub(super) fn equal(&mut self, a: Val, b: Val) -> Compiled<Val> {
        let ty = self.common_type(a.ty, b.ty).filter(|&ty| ty != TypeId::VOID).ok_or_else(|| {
            self.error(format!("cannot compare {} with {}", self.unit.show(a.ty), self.unit.show(b.ty)))
        })?;
        let (a, b) = (self.coerce(a, Some(ty))?, self.coerce(b, Some(ty))?);
        let words = self.unit.types().words(ty).to_vec();
        let tests = all(words.into_iter().zip(0..).map(|(ty, offset)| {
            self.compare(Comparison::Equal, Val { reg: a.reg + offset, ty }, Val { reg: b.reg + offset, ty })
        }))?;
        self.conjunction(&tests)
    }

    fn conjunction(&mut self, tests: &[Val]) -> Compiled<Val> {
        if tests.is_empty() {
            return self.constant(TypeId::BOOL, 1);
        }
        self.fold(tests, |this, a, b| this.int(IntOp::And, a, b))
    }

    /// Whether an integer is zero, a truth value false, or a reference NIL.
    fn is_zero(&mut self, value: Val) -> Compiled<Val> {
        if self.unit.types().is_weak(value.ty) {
            let nil = self.constant(TypeId::NIL, 0)?;
            return self.compare(Comparison::Equal, value, nil);
        }
        self.unary(UnaryOp::Not, value, TypeId::BOOL)
    }
}
