//! Machine code for the common cases of builtins that have no instruction. Any other case is an ordinary call.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder};

use super::builder::{Translator, Word};
use super::flow::{Operand, Type};
use super::objects::{CAR, CDR, slot_offset};
use super::runtime;
use crate::arrays::array::{DIMENSIONS, ENTITY, OFFSET, RANK, RANK_LIMIT};
use crate::memory::value::{CONS_TAG, FLOAT_TAG};
use crate::numbers::rounding::TRUNCATE_SLACK;
use crate::vm::op::Register;
use crate::{Class, Kind, NIL, T, Value};

/// Leaves the result in the call's first register, or goes to the block with nothing changed.
pub(super) type Intrinsic = fn(&mut Translator, Operands, Block);

#[derive(Clone, Copy)]
pub(super) struct Operands {
    pub result: Register,
    pub first: Register,
    pub count: u16,
}

/// The code for a call to the builtin `name` with `count` arguments, if there is any.
pub(super) fn intrinsic(name: &str, count: usize) -> Option<Intrinsic> {
    Some(match (name, count) {
        ("list", 1..=8) => |this, it, slow| this.list(it, slow),
        ("memq" | "member", 2) => |this, it, slow| this.search(it, false, slow),
        ("assq" | "assoc", 2) => |this, it, slow| this.search(it, true, slow),
        ("lisp::throw-to", 2) => |this, it, slow| this.throw(it, slow),
        ("length", 1) => |this, it, slow| this.vector_length(it, slow),
        ("aref", 3) => |this, it, slow| this.matrix_element(it, slow),
        ("aset", 4) => |this, it, slow| this.matrix_element(it, slow),
        ("-", 1) => |this, it, slow| this.negation(it, slow),
        ("float", 1) => |this, it, slow| this.on_double(it, slow, |_, x| x),
        ("sqrt", 1) => |this, it, slow| this.on_double(it, slow, |this, x| this.ins().sqrt(x)),
        ("floor", 1) if has_rounding() => {
            |this, it, slow| this.rounded(it, slow, |this, x| this.ins().floor(x))
        }
        ("ceiling", 1) if has_rounding() => {
            |this, it, slow| this.rounded(it, slow, |this, x| this.ins().ceil(x))
        }
        ("round", 1) if has_rounding() => {
            |this, it, slow| this.rounded(it, slow, |this, x| this.ins().nearest(x))
        }
        ("truncate", 1) => |this, it, slow| {
            this.rounded(it, slow, |this, x| {
                let slack = this.ins().f64const(TRUNCATE_SLACK);
                let outwards = this.ins().fcopysign(slack, x);
                this.ins().fadd(x, outwards)
            });
        },
        ("logior", 2..=8) => |this, it, slow| this.on_bits(it, slow, |this, a, b| this.ins().bor(a, b)),
        ("logxor", 2..=8) => |this, it, slow| this.on_bits(it, slow, |this, a, b| this.ins().bxor(a, b)),
        ("oddp", 1) => |this, it, slow| this.parity(it, IntCC::NotEqual, slow),
        ("evenp", 1) => |this, it, slow| this.parity(it, IntCC::Equal, slow),
        ("floatp", 1) => |this, it, _| this.answer(it, |this, word| this.has_tag(word, FLOAT_TAG)),
        ("integerp", 1) => |this, it, slow| this.is_plain_number(it, 3, slow),
        ("numberp", 1) => |this, it, slow| this.is_plain_number(it, 2, slow),
        ("listp", 1) => |this, it, _| {
            this.answer(it, |this, word| {
                let is_cons = this.has_tag(word, CONS_TAG);
                let is_nil = this.ins().icmp_imm_s(IntCC::Equal, word, NIL.bits() as i64);
                this.ins().bor(is_cons, is_nil)
            });
        },
        _ => return None,
    })
}

/// Without these instructions Cranelift would call the C library, which needs a linker.
fn has_rounding() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("sse4.1");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

impl Translator<'_> {
    fn throw(&mut self, operands: Operands, no_catcher: Block) {
        let (tag, value) = (self.get(operands.first), self.get(operands.first + 1));
        let outcome = self.call(runtime::throw as *const (), &[self.vm, tag, value]);
        self.fail_if_exited(outcome);
        self.require(outcome, no_catcher);
    }

    fn list(&mut self, Operands { result, first, count }: Operands, slow: Block) {
        let cells = self.fresh_conses(count.into(), slow);
        let mut rest = self.word(NIL.bits());
        for index in (0..count).rev() {
            let (element, offset) = (self.get(first + index), 16 * index as isize);
            self.store(element, cells, offset);
            self.store(rest, cells, offset + 8);
            rest = self.ins().iadd_imm_s(cells, offset as i64 + CONS_TAG as i64);
        }
        self.set(result, rest);
    }

    /// Finds the tail that starts with an item, or if `in_pairs` the element that does.
    fn search(&mut self, it: Operands, in_pairs: bool, slow: Block) {
        // The builtin takes a longer list, which may be circular, since it has safepoints.
        const MOST_STEPS: usize = 1 << 14;
        let [next, found, ended, done] = [(); 4].map(|()| self.ir.create_block());
        let [rest, steps] = [(); 2].map(|()| self.ir.declare_var(I64));
        let (item, list, most) = (self.get(it.first), self.get(it.first + 1), self.word(MOST_STEPS));
        self.ir.def_var(rest, list);
        self.ir.def_var(steps, most);
        self.ins().jump(next, &[]);

        self.ir.switch_to_block(next);
        let tail = self.ir.use_var(rest);
        self.require_tag(tail, CONS_TAG, ended);
        let candidate = if in_pairs { self.load(tail, CAR) } else { tail };
        self.require_tag(candidate, CONS_TAG, slow);
        let key = self.load(candidate, CAR);
        let is_item = self.ins().icmp(IntCC::Equal, key, item);
        self.forbid(is_item, found);
        let (after, left) = (self.load(tail, CDR), self.ir.use_var(steps));
        let left = self.ins().iadd_imm_s(left, -1);
        self.ir.def_var(rest, after);
        self.ir.def_var(steps, left);
        self.ins().brif(left, next, &[], slow, &[]);

        self.ir.switch_to_block(found);
        self.set(it.result, candidate);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(ended);
        self.require_equal(tail, NIL.bits(), slow);
        self.set(it.result, tail);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(done);
    }

    fn vector_length(&mut self, it: Operands, slow: Block) {
        let vector = self.get(it.first);
        let header = self.header(vector, slow);
        let kind = self.ins().band_imm_s(header, 0xff);
        let place = self.ins().iadd_imm_s(kind, -(Kind::Vector as i64));
        let last = Kind::Foreign as i64 - Kind::Vector as i64;
        let is_vector = self.ins().icmp_imm_s(IntCC::UnsignedLessThanOrEqual, place, last);
        self.require(is_vector, slow);
        let length = self.ins().ushr_imm_u(header, 32);
        let tagged = self.ins().ishl_imm_u(length, 2);
        self.set(it.result, tagged);
    }

    /// Reads an element of an array of two dimensions, or stores one if there is a fourth argument.
    fn matrix_element(&mut self, it: Operands, slow: Block) {
        let array = self.record_with(it.first, (DIMENSIONS + RANK_LIMIT - 1) as u16, slow);
        let class = self.class_index(array, slow);
        self.require_equal(class, Class::ARRAY.index() as usize, slow);
        let [entity, rank, offset, rows, columns] = [ENTITY, RANK, OFFSET, DIMENSIONS, DIMENSIONS + 1]
            .map(|slot| self.load(array, slot_offset(slot)));
        self.require_equal(rank, Value::fixnum(2).bits(), slow);
        let [row, column] = [1, 2].map(|index| self.get(it.first + index));
        // Small fixnums, so that the index cannot overflow.
        let all =
            [rows, columns, row, column].into_iter().fold(offset, |all, next| self.ins().bor(all, next));
        let stray_bits = self.ins().band_imm_s(all, !0x7fff_fffc);
        self.forbid(stray_bits, slow);
        for (index, size) in [(row, rows), (column, columns)] {
            let is_inside = self.ins().icmp(IntCC::UnsignedLessThan, index, size);
            self.require(is_inside, slow);
        }
        let row = self.ins().ushr_imm_u(row, 2);
        let above = self.ins().imul(row, columns);
        let index = [column, offset].into_iter().fold(above, |sum, next| self.ins().iadd(sum, next));

        let (header, done) = (self.header(entity, slow), self.ir.create_block());
        let found = self.ins().band_imm_s(header, 0xff);
        for kind in [Kind::Floats, Kind::Vector, Kind::Integers] {
            let other = self.ir.create_block();
            self.require_equal(found, kind as usize, other);
            let address = self.element_address(entity, header, index, kind, slow);
            if it.count == 4 {
                self.write_element(it.first + 3, kind, address, slow);
                let stored = self.get(it.first + 3);
                self.set(it.result, stored);
            } else {
                self.read_element(it.result, kind, address, slow);
            }
            self.ins().jump(done, &[]);
            self.ir.switch_to_block(other);
        }
        self.ins().jump(slow, &[]);
        self.ir.switch_to_block(done);
    }

    /// Sets the result from a fixnum's tagged word, or from a float's value.
    fn by_number_type(
        &mut self,
        it: Operands,
        slow: Block,
        on_fixnum: impl FnOnce(&mut Self, Word),
        on_float: impl FnOnce(&mut Self, Word),
    ) {
        let (other, done) = (self.ir.create_block(), self.ir.create_block());
        let word = self.fixnum(Operand::Register(it.first), other);
        on_fixnum(self, word);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(other);
        let double = self.double(Operand::Register(it.first), false, slow);
        on_float(self, double);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(done);
    }

    fn negation(&mut self, it: Operands, slow: Block) {
        let on_fixnum = |this: &mut Self, word| {
            let zero = this.word(0);
            let (negated, overflow) = this.ins().ssub_overflow(zero, word);
            this.forbid(overflow, slow);
            this.set(it.result, negated);
        };
        self.by_number_type(it, slow, on_fixnum, |this, double| {
            let negated = this.ins().fneg(double);
            this.set_float(it.result, negated);
        });
    }

    fn on_double(&mut self, it: Operands, slow: Block, work: fn(&mut Self, Word) -> Word) {
        let double = self.double(Operand::Register(it.first), true, slow);
        let exact = work(self, double);
        let result = self.round_to_lisp(exact);
        self.set_float(it.result, result);
    }

    /// `adjust` gives a float whose whole part is the result.
    fn rounded(&mut self, it: Operands, slow: Block, adjust: fn(&mut Self, Word) -> Word) {
        let on_float = |this: &mut Self, double| {
            let (size, limit) = (this.ins().fabs(double), this.ins().f64const(1e18));
            let fits = this.ins().fcmp(FloatCC::LessThan, size, limit);
            this.require(fits, slow);
            let whole = adjust(this, double);
            let integer = this.ins().fcvt_to_sint_sat(I64, whole);
            let tagged = this.ins().ishl_imm_u(integer, 2);
            this.set(it.result, tagged);
        };
        self.by_number_type(it, slow, |this, word| this.set(it.result, word), on_float);
    }

    fn on_bits(&mut self, it: Operands, slow: Block, combine: fn(&mut Self, Word, Word) -> Word) {
        let first = self.fixnum(Operand::Register(it.first), slow);
        let result = (it.first + 1..it.first + it.count).fold(first, |bits, next| {
            let next = self.fixnum(Operand::Register(next), slow);
            combine(self, bits, next)
        });
        self.set(it.result, result);
    }

    fn answer(&mut self, it: Operands, test: impl FnOnce(&mut Self, Word) -> Word) {
        let word = self.get(it.first);
        let (holds, [yes, no]) = (test(self, word), [T, NIL].map(|value| self.word(value.bits())));
        let result = self.ins().select(holds, yes, no);
        self.set(it.result, result);
    }

    fn parity(&mut self, it: Operands, low_bit_to_zero: IntCC, slow: Block) {
        self.fixnum(Operand::Register(it.first), slow);
        self.answer(it, |this, word| {
            let low_bit = this.ins().band_imm_s(word, Value::fixnum(1).bits() as i64);
            this.ins().icmp_imm_s(low_bit_to_zero, low_bit, 0)
        });
    }

    /// Whether these bits of the tag are clear. Any object but a plain cons or a symbol may be a number too.
    fn is_plain_number(&mut self, it: Operands, tag_bits: i64, slow: Block) {
        if self.state().type_of(it.first) == Type::Any {
            let (word, known) = (self.get(it.first), self.ir.create_block());
            let object_bit = self.ins().band_imm_s(word, 2);
            self.require(object_bit, known);
            let low_bits = self.ins().band_imm_s(word, 15);
            let is_cons = self.ins().icmp_imm_s(IntCC::Equal, low_bits, CONS_TAG as i64);
            self.forbid(is_cons, known);
            self.header_of(word, Kind::Symbol, slow);
            self.ins().jump(known, &[]);
            self.ir.switch_to_block(known);
        }
        self.answer(it, |this, word| {
            let tag = this.ins().band_imm_s(word, tag_bits);
            this.ins().icmp_imm_s(IntCC::Equal, tag, 0)
        });
    }
}
