//! The state of one translation, and the small pieces of machine code that the rest is made of.
//!
//! A register is two variables: its tagged word, and, while its type is known to be float, a double.
//! Cranelift drops whichever is not used.

use std::mem::offset_of;
use std::sync::atomic::Ordering;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{self, Block, InstBuilder, MemFlagsData, SigRef};
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder, Variable};

use super::flow::{Flow, Registers, State, Type, reads, written};
use super::runtime;
use crate::memory::barrier::{CARD_SHIFT, CARDS, MARKING, note_store};
use crate::memory::value::{FixedSymbols, OBJECT_TAG};
use crate::vm::code::Code;
use crate::vm::native::EXITED;
use crate::vm::op::{Op, Register};
use crate::{NIL, Value, Vm};

pub(super) type Word = ir::Value;

pub(super) const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// A way back to the interpreter, at the start of an instruction.
pub(super) struct Bailout {
    pub block: Block,
    pub index: usize,
    /// Whether taking it shows that a guess was wrong, and not that the program has an error.
    pub wrong_guess: bool,
}

pub(super) struct Translator<'a> {
    pub ir: FunctionBuilder<'a>,
    pub code: &'a Code,
    pub flow: &'a Flow,
    pub vm: Word,
    pub frame: Word,
    pub words: Vec<Variable>,
    pub doubles: Vec<Variable>,
    /// The signatures of functions that take one, two, three and four words, and return one.
    pub signatures: [SigRef; 4],
    /// The instruction being translated.
    pub index: usize,
    pub bailouts: Vec<Bailout>,
    /// For each dynamic depth, the block that leaves with a failure.
    pub failures: Vec<(usize, Block)>,
    /// The values that the machine code holds besides those of the bytecode.
    pub constants: Vec<Value>,
}

impl<'a> Translator<'a> {
    pub fn ins(&mut self) -> FuncInstBuilder<'_, 'a> {
        self.ir.ins()
    }

    pub fn op(&self) -> &'a Op {
        &self.code.ops[self.index]
    }

    pub fn state(&self) -> State {
        self.flow.states[self.index].unwrap_or_default()
    }

    pub fn word(&mut self, bits: usize) -> Word {
        self.ins().iconst(I64, bits as i64)
    }

    pub fn address<Target>(&mut self, target: &Target) -> Word {
        self.word(std::ptr::from_ref(target) as usize)
    }

    pub fn load(&mut self, address: Word, offset: isize) -> Word {
        self.ins().load(I64, TRUSTED, address, offset as i32)
    }

    pub fn store(&mut self, word: Word, address: Word, offset: isize) {
        self.ins().store(TRUSTED, word, address, offset as i32);
    }

    /// Stores into an object that other threads may see, behind the write barrier.
    pub fn store_slot(&mut self, register: Register, address: Word, offset: isize) {
        let (word, slot) = (self.get(register), self.ins().iadd_imm_s(address, offset as i64));
        let flag = self.address(&MARKING);
        let marking = self.ins().load(I8, TRUSTED, flag, 0);
        let needs_no_note = |this: &mut Self, slow: Block| {
            this.forbid(marking, slow);
            if this.state().type_of(register) == Type::Any {
                let (table, shifted) = (
                    this.word(CARDS[0].load(Ordering::Relaxed)),
                    this.ins().ushr_imm_u(slot, CARD_SHIFT as i64),
                );
                let index = this.ins().band_imm_s(shifted, CARDS[1].load(Ordering::Relaxed) as i64);
                let card = this.ins().iadd(table, index);
                let is_listed = this.ins().load(I8, TRUSTED, card, 0);
                this.require(is_listed, slow);
            }
        };
        self.fast_or_slow(needs_no_note, |this| {
            // A major cycle cares for the value that goes, and a minor collection for the one that comes.
            let (old, done) = (this.load(slot, 0), this.ir.create_block());
            let value = this.ins().select(marking, old, word);
            this.require_in_heap(value, done);
            this.call(note_store as *const (), &[slot]);
            this.ins().jump(done, &[]);
            this.ir.switch_to_block(done);
        });
        if !cfg!(target_arch = "x86_64") {
            // Only x86 keeps the stores that fill an object ahead of the one that shares it.
            self.ins().fence();
        }
        self.store(word, address, offset);
    }

    /// Goes to `otherwise` with a number, or a symbol outside the heap such as `nil`.
    fn require_in_heap(&mut self, value: Word, otherwise: Block) {
        let object_bit = self.ins().band_imm_s(value, OBJECT_TAG as i64);
        self.require(object_bit, otherwise);
        let past_nil = self.ins().iadd_imm_s(value, -(NIL.bits() as i64));
        let is_fixed =
            self.ins().icmp_imm_s(IntCC::UnsignedLessThan, past_nil, size_of::<FixedSymbols>() as i64);
        self.forbid(is_fixed, otherwise);
    }

    pub fn get(&mut self, register: Register) -> Word {
        if self.state().type_of(register) == Type::Float {
            let double = self.ir.use_var(self.doubles[usize::from(register)]);
            return self.tag_float(double);
        }
        self.ir.use_var(self.words[usize::from(register)])
    }

    pub fn set(&mut self, register: Register, word: Word) {
        self.ir.def_var(self.words[usize::from(register)], word);
        if self.flow.in_frame[self.index].contains(register) {
            self.store(word, self.frame, 8 * register as isize);
        }
    }

    /// `double` must have no bits that a Lisp float lacks.
    pub fn set_float(&mut self, register: Register, double: Word) {
        self.ir.def_var(self.doubles[usize::from(register)], double);
        let word = self.tag_float(double);
        self.set(register, word);
    }

    fn tag_float(&mut self, double: Word) -> Word {
        let bits = self.ins().bitcast(I64, MemFlagsData::new(), double);
        self.ins().iadd_imm_s(bits, 1)
    }

    pub fn untag_float(&mut self, word: Word) -> Word {
        let bits = self.ins().iadd_imm_s(word, -1);
        self.ins().bitcast(F64, MemFlagsData::new(), bits)
    }

    /// Drops the two bits that the tag takes, as the interpreter does after every operation.
    pub fn round_to_lisp(&mut self, double: Word) -> Word {
        let mask = self.ins().f64const(ir::immediates::Ieee64::with_bits(!3));
        self.ins().band(double, mask)
    }

    pub fn has_tag(&mut self, word: Word, tag: usize) -> Word {
        let untagged = self.ins().iadd_imm_s(word, -(tag as i64));
        let low = self.ins().band_imm_s(untagged, 3);
        self.ins().icmp_imm_s(IntCC::Equal, low, 0)
    }

    /// Writes registers to the frame, but for those that are kept there anyway.
    pub fn spill(&mut self, registers: Registers) {
        self.write_to_frame(registers & !self.flow.in_frame[self.index]);
    }

    pub fn write_to_frame(&mut self, registers: Registers) {
        for register in registers.iter() {
            let word = self.get(register);
            self.store(word, self.frame, 8 * register as isize);
        }
    }

    pub fn call(&mut self, function: *const (), arguments: &[Word]) -> Word {
        let address = self.word(function as usize);
        self.call_address(address, arguments)
    }

    pub fn call_address(&mut self, address: Word, arguments: &[Word]) -> Word {
        let signature = self.signatures[arguments.len() - 1];
        let call = self.ins().call_indirect(signature, address, arguments);
        self.ir.inst_results(call)[0]
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.ir.create_block();
        self.ir.set_cold_block(block);
        block
    }

    /// Goes on if `condition` holds, and to `otherwise` if not.
    pub fn require(&mut self, condition: Word, otherwise: Block) {
        let next = self.ir.create_block();
        self.ins().brif(condition, next, &[], otherwise, &[]);
        self.ir.switch_to_block(next);
    }

    pub fn forbid(&mut self, condition: Word, otherwise: Block) {
        let next = self.ir.create_block();
        self.ins().brif(condition, otherwise, &[], next, &[]);
        self.ir.switch_to_block(next);
    }

    pub fn require_equal(&mut self, word: Word, bits: usize, otherwise: Block) {
        let is_equal = self.ins().icmp_imm_s(IntCC::Equal, word, bits as i64);
        self.require(is_equal, otherwise);
    }

    pub fn require_tag(&mut self, word: Word, tag: usize, otherwise: Block) {
        let has_tag = self.has_tag(word, tag);
        self.require(has_tag, otherwise);
    }

    /// Runs `fast`, which may go to the block that it is given to have `slow` run instead.
    pub fn fast_or_slow(&mut self, fast: impl FnOnce(&mut Self, Block), slow: impl FnOnce(&mut Self)) {
        let (slow_block, done) = (self.cold_block(), self.ir.create_block());
        fast(self, slow_block);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(slow_block);
        slow(self);
        self.ins().jump(done, &[]);
        self.ir.switch_to_block(done);
    }

    pub fn fast_or_step(&mut self, fast: impl FnOnce(&mut Self, Block)) {
        self.fast_or_slow(fast, |this| {
            this.step();
        });
    }

    /// Has the interpreter run this one instruction, and gives the address of the next.
    pub fn step(&mut self) -> Word {
        let op = self.op();
        self.spill(reads(op));
        let address = self.address(op);
        let next = self.call(runtime::step as *const (), &[self.vm, self.frame, address]);
        self.fail_if_exited(next);
        if let Some(register) = written(op) {
            let word = self.load(self.frame, 8 * register as isize);
            self.ir.def_var(self.words[usize::from(register)], word);
        }
        next
    }

    pub fn fail_if_exited(&mut self, result: Word) {
        let depth = self.state().depth;
        let known = self.failures.iter().find(|failure| failure.0 == depth).map(|failure| failure.1);
        let failure = known.unwrap_or_else(|| {
            let block = self.cold_block();
            self.failures.push((depth, block));
            block
        });
        let exited = self.ins().icmp_imm_s(IntCC::Equal, result, EXITED as i64);
        self.forbid(exited, failure);
    }

    /// A block that hands this instruction to the interpreter. Nothing may have been written yet.
    pub fn bailout(&mut self, wrong_guess: bool) -> Block {
        if let Some(known) =
            self.bailouts.last().filter(|it| it.index == self.index && it.wrong_guess == wrong_guess)
        {
            return known.block;
        }
        let block = self.cold_block();
        self.bailouts.push(Bailout { block, index: self.index, wrong_guess });
        block
    }

    pub fn leave_exited(&mut self, depth: usize) {
        if depth > 0 {
            let entries = self.word(depth);
            self.store(entries, self.vm, offset_of!(Vm, native_exit.entries) as isize);
        }
        let exited = self.word(EXITED);
        self.ins().return_(&[exited]);
    }
}
