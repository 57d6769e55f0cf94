//! Machine code for arithmetic and comparisons.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{Block, InstBuilder};

use super::builder::{Translator, Word};
use super::flow::{Operand, Plan, Type, jump_target, numeric_operands, operand_type, plan, written};
use crate::memory::value::FLOAT_TAG;
use crate::vm::op::{Op, outcome};

impl Translator<'_> {
    pub fn plan(&self) -> Plan {
        plan(self.op(), self.flow.seen[self.index], &self.state())
    }

    fn operands(&self) -> [Operand; 2] {
        numeric_operands(self.op()).expect("only arithmetic is translated here")
    }

    /// The tagged word of an operand that must be a fixnum.
    pub fn fixnum(&mut self, operand: Operand, otherwise: Block) -> Word {
        let word = self.operand_word(operand);
        if operand_type(operand, &self.state()) != Type::Fixnum {
            self.require_tag(word, 0, otherwise);
        }
        word
    }

    fn operand_word(&mut self, operand: Operand) -> Word {
        match operand {
            Operand::Register(register) => self.get(register),
            Operand::Constant(value) => self.word(value.bits()),
        }
    }

    fn fixnum_to_double(&mut self, word: Word) -> Word {
        let number = self.ins().sshr_imm_u(word, 2);
        self.ins().fcvt_from_sint(F64, number)
    }

    /// The value of an operand that must be a float, or if `converted` a float or a fixnum.
    pub fn double(&mut self, operand: Operand, converted: bool, otherwise: Block) -> Word {
        let known = operand_type(operand, &self.state());
        match operand {
            Operand::Constant(value) if known != Type::Any => {
                return self.ins().f64const(value.to_f64().unwrap_or(0.0));
            }
            Operand::Register(register) if known == Type::Float => {
                return self.ir.use_var(self.doubles[usize::from(register)]);
            }
            _ => {}
        }
        let word = self.operand_word(operand);
        if known == Type::Fixnum && converted {
            return self.fixnum_to_double(word);
        }
        let result = self.ir.declare_var(F64);
        let from_float = |this: &mut Self, not_float: Block| {
            this.require_tag(word, FLOAT_TAG, not_float);
            let double = this.untag_float(word);
            this.ir.def_var(result, double);
        };
        match converted {
            true => self.fast_or_slow(from_float, |this| {
                this.require_tag(word, 0, otherwise);
                let double = this.fixnum_to_double(word);
                this.ir.def_var(result, double);
            }),
            false => from_float(self, otherwise),
        }
        let double = self.ir.use_var(result);
        if let (Operand::Register(register), false) = (operand, converted) {
            self.ir.def_var(self.doubles[usize::from(register)], double);
        }
        double
    }

    fn doubles(&mut self, converted: [bool; 2]) -> [Word; 2] {
        let (operands, bailout) = (self.operands(), self.bailout(true));
        [0, 1].map(|side| self.double(operands[side], converted[side], bailout))
    }

    pub fn arithmetic(&mut self, follows_previous: bool) {
        let dst = written(self.op()).expect("arithmetic has a result");
        let on_fixnums = |this: &mut Self, otherwise: Block| {
            let result = this.fixnum_operation(follows_previous, otherwise);
            this.set(dst, result);
        };
        match self.plan() {
            Plan::Fixnums => {
                let bailout = self.bailout(true);
                on_fixnums(self, bailout);
            }
            Plan::Floats(converted) => {
                let [a, b] = self.doubles(converted);
                let result = self.float_operation(a, b);
                self.set_float(dst, result);
            }
            _ => self.fast_or_step(on_fixnums),
        }
    }

    fn float_operation(&mut self, a: Word, b: Word) -> Word {
        let exact = match self.op() {
            Op::Subtract { .. } => self.ins().fsub(a, b),
            Op::Multiply { .. } => self.ins().fmul(a, b),
            Op::Divide { .. } => self.ins().fdiv(a, b),
            Op::Absolute { .. } => return self.ins().fabs(a),
            op @ (Op::Minimum { .. } | Op::Maximum { .. }) => {
                let (bailout, unordered) = (self.bailout(true), self.ins().fcmp(FloatCC::Unordered, a, b));
                self.forbid(unordered, bailout);
                let (low, high) = if matches!(op, Op::Minimum { .. }) { (a, b) } else { (b, a) };
                let first_wins = self.ins().fcmp(FloatCC::LessThan, low, high);
                return self.ins().select(first_wins, a, b);
            }
            _ => self.ins().fadd(a, b),
        };
        self.round_to_lisp(exact)
    }

    fn fixnum_operation(&mut self, follows_previous: bool, otherwise: Block) -> Word {
        let operands = self.operands();
        let [a, b] = operands.map(|operand| self.fixnum(operand, otherwise));
        let previous =
            self.index.checked_sub(1).filter(|_| follows_previous).map(|index| &self.code.ops[index]);
        let constant = match (previous, operands[1]) {
            (Some(&Op::Load { dst, value }), Operand::Register(register)) if dst == register => {
                value.as_fixnum()
            }
            _ => None,
        };
        let (result, overflow) = match self.op() {
            Op::Subtract { .. } => self.ins().ssub_overflow(a, b),
            Op::Multiply { .. } => {
                let number = self.ins().sshr_imm_u(a, 2);
                self.ins().smul_overflow(number, b)
            }
            op @ (Op::Divide { .. } | Op::Modulo { .. }) => {
                // A tagged divisor is never -1, so only zero can make the division trap.
                if constant.is_none_or(|divisor| divisor == 0) {
                    self.require(b, otherwise);
                }
                if let Op::Modulo { .. } = op {
                    return self.ins().srem(a, b);
                }
                let (quotient, four) = (self.ins().sdiv(a, b), self.word(4));
                self.ins().smul_overflow(quotient, four)
            }
            Op::LogAnd { .. } => return self.ins().band(a, b),
            Op::Minimum { .. } => return self.ins().smin(a, b),
            Op::Maximum { .. } => return self.ins().smax(a, b),
            Op::Absolute { .. } => {
                let result = self.ins().iabs(a);
                (result, self.ins().icmp_imm_s(IntCC::SignedLessThan, result, 0))
            }
            Op::Shift { .. } => return self.shift(a, b, constant, otherwise),
            _ => self.ins().sadd_overflow(a, b),
        };
        self.forbid(overflow, otherwise);
        result
    }

    fn shift(&mut self, word: Word, tagged_count: Word, constant: Option<i64>, otherwise: Block) -> Word {
        if let Some(count @ -63..=0) = constant {
            let shifted = self.ins().sshr_imm_u(word, -count);
            return self.ins().band_imm_s(shifted, !3);
        }
        let count = self.ins().sshr_imm_u(tagged_count, 2);
        let distance = self.ins().iabs(count);
        let is_short = self.ins().icmp_imm_s(IntCC::UnsignedLessThan, distance, 62);
        self.require(is_short, otherwise);
        let (left, right) = (self.ins().ishl(word, distance), self.ins().sshr(word, distance));
        let (restored, right) = (self.ins().sshr(left, distance), self.ins().band_imm_s(right, !3));
        let goes_right = self.ins().icmp_imm_s(IntCC::SignedLessThan, count, 0);
        let fits = self.ins().icmp(IntCC::Equal, restored, word);
        let is_exact = self.ins().bor(goes_right, fits);
        self.require(is_exact, otherwise);
        self.ins().select(goes_right, right, left)
    }

    pub fn compare(&mut self, target: Block) {
        let outcomes = self.op().seen().map_or(0, |seen| seen.bits()) & outcome::ANY;
        let negated = outcomes & outcome::UNORDERED != 0;
        let (on_fixnums, on_floats) = match if negated { outcomes ^ outcome::ANY } else { outcomes } {
            outcome::LESS => (IntCC::SignedLessThan, FloatCC::LessThan),
            outcome::GREATER => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            outcome::EQUAL => (IntCC::Equal, FloatCC::Equal),
            or_equal if or_equal & outcome::LESS != 0 => {
                (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual)
            }
            _ => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        };
        let branch = |this: &mut Self, holds| {
            if negated { this.require(holds, target) } else { this.forbid(holds, target) }
        };
        let as_fixnums = |this: &mut Self, otherwise: Block| {
            let [a, b] = this.operands().map(|operand| this.fixnum(operand, otherwise));
            let holds = this.ins().icmp(on_fixnums, a, b);
            branch(this, holds);
        };
        match self.plan() {
            Plan::Fixnums => {
                let bailout = self.bailout(true);
                as_fixnums(self, bailout);
            }
            Plan::Floats(converted) => {
                let [a, b] = self.doubles(converted);
                let holds = self.ins().fcmp(on_floats, a, b);
                branch(self, holds);
            }
            _ => self.fast_or_slow(as_fixnums, |this| {
                let taken = &this.code.ops[jump_target(this.op(), this.index).unwrap_or(this.index)];
                let (next, taken) = (this.step(), this.address(taken));
                let jumped = this.ins().icmp(IntCC::Equal, next, taken);
                this.forbid(jumped, target);
            }),
        }
    }
}
