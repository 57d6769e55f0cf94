//! Machine code that reads, writes and makes objects.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{Block, InstBuilder};

use super::builder::{TRUSTED, Translator, Word};
use super::flow::{Operand, Plan};
use crate::data::symbol::{VALUE, VTYPE, Variability};
use crate::memory::value::{CONS_TAG, OBJECT_TAG};
use crate::vm::op::{Op, Register};
use crate::vm::profile::seen;
use crate::{Kind, NIL, UNBOUND, Value, Vm};

pub(super) const CAR: isize = -(CONS_TAG as isize);
pub(super) const CDR: isize = CAR + 8;
const HEADER: isize = -(OBJECT_TAG as isize);

/// Where a slot is, from the tagged word of an object with a header.
pub(super) const fn slot_offset(index: usize) -> isize {
    HEADER + 8 + 8 * index as isize
}

impl Translator<'_> {
    /// The header of an object that must be of `kind`.
    pub fn header_of(&mut self, word: Word, kind: Kind, otherwise: Block) -> Word {
        let header = self.header(word, otherwise);
        let found = self.ins().band_imm_s(header, 0xff);
        self.require_equal(found, kind as usize, otherwise);
        header
    }

    pub fn header(&mut self, word: Word, otherwise: Block) -> Word {
        self.require_tag(word, OBJECT_TAG, otherwise);
        self.load(word, HEADER)
    }

    /// The index of the class of an object that must have a header.
    pub fn class_index(&mut self, word: Word, otherwise: Block) -> Word {
        let header = self.header(word, otherwise);
        let shifted = self.ins().ushr_imm_u(header, 8);
        self.ins().band_imm_s(shifted, 0xff_ffff)
    }

    pub fn access(&mut self) {
        match *self.op() {
            Op::Car { dst, a, .. } => self.list_part(dst, a, CAR),
            Op::Cdr { dst, a, .. } => self.list_part(dst, a, CDR),
            Op::SetCar { a, b, .. } => self.set_list_part(a, b, CAR),
            Op::SetCdr { a, b, .. } => self.set_list_part(a, b, CDR),
            Op::Cons { dst, a, b } => self.cons(dst, a, Some(b)),
            Op::NewBox { register } => self.cons(register, register, None),
            Op::Unbox { dst, src } => {
                let cell = self.get(src);
                self.set_from(dst, cell, CAR);
            }
            Op::SetBox { cell, src } => {
                let cell = self.get(cell);
                self.store_slot(src, cell, CAR);
            }
            Op::Captured { dst, index } => {
                let closure = self.load(self.frame, -8);
                self.set_from(dst, closure, slot_offset(1 + usize::from(index)));
            }
            Op::Slot { dst, object, index } => self.fast_or_step(|this, slow| {
                let object = this.record_with(object, index, slow);
                this.set_from(dst, object, slot_offset(index.into()));
            }),
            Op::SetSlot { object, src, index } => self.fast_or_step(|this, slow| {
                let object = this.record_with(object, index, slow);
                this.store_slot(src, object, slot_offset(index.into()));
            }),
            Op::CheckClass { object, class } => self.fast_or_step(|this, slow| {
                let object = this.get(object);
                let found = this.class_index(object, slow);
                this.require_equal(found, class.index() as usize, slow);
            }),
            Op::Global { dst, symbol } => self.fast_or_step(|this, slow| {
                let cell = this.value_cell(symbol, slow);
                let value = this.load(cell, 0);
                let is_unbound = this.ins().icmp_imm_s(IntCC::Equal, value, UNBOUND.bits() as i64);
                this.forbid(is_unbound, slow);
                this.set(dst, value);
            }),
            Op::SetGlobal { src, symbol } => self.fast_or_step(|this, slow| {
                let (cell, address) = (this.value_cell(symbol, slow), this.word(symbol.bits()));
                let vtype = this.load(address, slot_offset(VTYPE));
                let variability = this.ins().band_imm_s(vtype, 3 << 2);
                let is_constant =
                    this.ins().icmp_imm_s(IntCC::Equal, variability, Variability::Constant as i64);
                this.forbid(is_constant, slow);
                this.store_slot(src, cell, 0);
            }),
            Op::Element { dst, a, b, .. } => self.with_element(a, b, |this, kind, address, otherwise| {
                this.read_element(dst, kind, address, otherwise);
            }),
            Op::SetElement { a, b, src, .. } => self.with_element(a, b, |this, kind, address, otherwise| {
                this.write_element(src, kind, address, otherwise);
            }),
            _ => {
                self.step();
            }
        }
    }

    fn set_from(&mut self, dst: Register, address: Word, offset: isize) {
        let word = self.load(address, offset);
        self.set(dst, word);
    }

    fn list_part(&mut self, dst: Register, list: Register, offset: isize) {
        let (list, bailout) = (self.get(list), self.bailout(false));
        let of_cons = |this: &mut Self, not_cons| {
            this.require_tag(list, CONS_TAG, not_cons);
            this.set_from(dst, list, offset);
        };
        self.fast_or_slow(of_cons, |this| {
            this.require_equal(list, NIL.bits(), bailout);
            this.set(dst, list);
        });
    }

    fn set_list_part(&mut self, cons: Register, value: Register, offset: isize) {
        let (cons, bailout) = (self.get(cons), self.bailout(false));
        self.require_tag(cons, CONS_TAG, bailout);
        self.store_slot(value, cons, offset);
    }

    /// The address of `count` zeroed cells in a row.
    pub fn fresh_conses(&mut self, count: usize, otherwise: Block) -> Word {
        // Conses come from the first of the allocator's holes, which is a pointer and then its end.
        let hole = offset_of!(Vm, allocator.current) as isize;
        let (cells, end) = (self.load(self.vm, hole), self.load(self.vm, hole + 8));
        let next = self.ins().iadd_imm_s(cells, 16 * count as i64);
        let is_full = self.ins().icmp(IntCC::UnsignedGreaterThan, next, end);
        self.forbid(is_full, otherwise);
        self.store(next, self.vm, hole);
        cells
    }

    fn cons(&mut self, dst: Register, car: Register, cdr: Option<Register>) {
        self.fast_or_step(|this, slow| {
            let cell = this.fresh_conses(1, slow);
            for (register, offset) in [(Some(car), 0), (cdr, 8)] {
                register
                    .map(|register| this.get(register))
                    .into_iter()
                    .for_each(|word| this.store(word, cell, offset));
            }
            let cons = this.ins().iadd_imm_s(cell, CONS_TAG as i64);
            this.set(dst, cons);
        });
    }

    pub fn record_with(&mut self, object: Register, index: u16, otherwise: Block) -> Word {
        let object = self.get(object);
        let header = self.header_of(object, Kind::Record, otherwise);
        let length = self.ins().ushr_imm_u(header, 32);
        let has_slot = self.ins().icmp_imm_s(IntCC::UnsignedGreaterThan, length, i64::from(index));
        self.require(has_slot, otherwise);
        object
    }

    /// The address of this thread's value of a variable.
    fn value_cell(&mut self, symbol: Value, otherwise: Block) -> Word {
        let address = self.word(symbol.bits());
        let (vtype, global) = (
            self.load(address, slot_offset(VTYPE)),
            self.ins().iadd_imm_s(address, slot_offset(VALUE) as i64),
        );
        let index = self.ins().ushr_imm_u(vtype, 4);
        if symbol.as_symbol().is_some_and(|symbol| symbol.binding_index() == 0) {
            self.forbid(index, otherwise);
            return global;
        }
        let table = offset_of!(Vm, dynamic.table) as isize;
        let (start, length) = (self.load(self.vm, table), self.load(self.vm, table + 8));
        let is_inside = self.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.require(is_inside, otherwise);
        let offset = self.ins().ishl_imm_u(index, 3);
        let own = self.ins().iadd(start, offset);
        let value = self.load(own, 0);
        let is_global =
            self.ins().icmp_imm_s(IntCC::Equal, value, crate::vm::dynamic::NOT_BOUND.bits() as i64);
        self.ins().select(is_global, global, own)
    }

    /// Calls `work` with the vector's kind, the element's address, and where to go if the element will not do.
    fn with_element(
        &mut self,
        vector: Register,
        index: Register,
        work: impl FnOnce(&mut Self, Kind, Word, Block),
    ) {
        let access = |this: &mut Self, kind: Kind, otherwise: Block| {
            if this.op().seen().is_some_and(|seen| !seen.takes(kind)) {
                let never = this.word(0);
                this.require(never, otherwise);
            }
            let (vector, index) = (this.get(vector), this.fixnum(Operand::Register(index), otherwise));
            let header = this.header_of(vector, kind, otherwise);
            let address = this.element_address(vector, header, index, kind, otherwise);
            work(this, kind, address, otherwise);
        };
        let kind = match self.plan() {
            Plan::Vector(seen::FLOATS) => Kind::Floats,
            Plan::Vector(seen::INTEGERS) => Kind::Integers,
            Plan::Vector(seen::BYTES) => Kind::Bytes,
            Plan::Vector(_) => Kind::Vector,
            _ => return self.fast_or_step(|this, slow| access(this, Kind::Vector, slow)),
        };
        let bailout = self.bailout(true);
        access(self, kind, bailout);
    }

    /// An address that [`slot_offset`] of 0 from is that of the element at the tagged `index`.
    pub fn element_address(
        &mut self,
        vector: Word,
        header: Word,
        index: Word,
        kind: Kind,
        otherwise: Block,
    ) -> Word {
        let (length, index) = (self.ins().ushr_imm_u(header, 32), self.ins().sshr_imm_u(index, 2));
        let is_inside = self.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.require(is_inside, otherwise);
        let offset = self.ins().ishl_imm_u(index, if kind == Kind::Bytes { 0 } else { 3 });
        self.ins().iadd(vector, offset)
    }

    pub fn read_element(&mut self, dst: Register, kind: Kind, address: Word, otherwise: Block) {
        let offset = slot_offset(0);
        let number = match kind {
            Kind::Floats => {
                let exact = self.ins().load(F64, TRUSTED, address, offset as i32);
                let double = self.round_to_lisp(exact);
                return self.set_float(dst, double);
            }
            Kind::Integers => self.load(address, offset),
            Kind::Bytes => self.ins().uload8(I64, TRUSTED, address, offset as i32),
            _ => return self.set_from(dst, address, offset),
        };
        let four = self.word(4);
        let (word, overflow) = self.ins().smul_overflow(number, four);
        self.forbid(overflow, otherwise);
        self.set(dst, word);
    }

    pub fn write_element(&mut self, src: Register, kind: Kind, address: Word, otherwise: Block) {
        let offset = slot_offset(0);
        match kind {
            Kind::Floats => {
                let double = self.double(Operand::Register(src), false, otherwise);
                self.store(double, address, offset);
            }
            Kind::Integers | Kind::Bytes => {
                let word = self.fixnum(Operand::Register(src), otherwise);
                let number = self.ins().sshr_imm_u(word, 2);
                if kind == Kind::Integers {
                    return self.store(number, address, offset);
                }
                let is_byte = self.ins().icmp_imm_s(IntCC::UnsignedLessThan, number, 256);
                self.require(is_byte, otherwise);
                self.ins().istore8(TRUSTED, number, address, offset as i32);
            }
            _ => self.store_slot(src, address, offset),
        }
    }
}
