//! Machine code for calls and sends.

use std::mem::offset_of;
use std::sync::atomic::Ordering;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder};

use super::builder::{Translator, Word};
use super::flow::{reads, written};
use super::intrinsics::{Operands, intrinsic};
use super::objects::slot_offset;
use super::runtime;
use crate::data::class::METHOD_CHANGES;
use crate::data::symbol::FUNCTION;
use crate::memory::native::PAYLOAD_OFFSET;
use crate::memory::value::OBJECT_TAG;
use crate::vm::code::Lambda;
use crate::vm::native::EXITED;
use crate::vm::op::{FRAME_HEADER, Op, RETURNS_TO_RUST};
use crate::vm::send::{CACHE_SIZE, CLASS_SPREAD, Line, SELECTOR_SHIFT};
use crate::{Kind, Value, Vm};

impl Translator<'_> {
    pub fn lisp_call(&mut self) {
        let (base, count, function, symbol) = match *self.op() {
            Op::CallKnown { base, count, function } => (base, count, function, None),
            Op::CallGlobal { base, count, symbol } => (base, count, symbol.slot(FUNCTION), Some(symbol)),
            _ => return self.full_call(),
        };
        let Some(inline) = function.as_builtin().and_then(|builtin| intrinsic(builtin.name, count.into()))
        else {
            return self.full_call();
        };
        self.constants.push(function);
        let fast = |this: &mut Self, slow: Block| {
            if let Some(symbol) = symbol {
                let address = this.word(symbol.bits());
                let definition = this.load(address, slot_offset(FUNCTION));
                this.require_equal(definition, function.bits(), slow);
            }
            inline(this, Operands { result: base, first: base + FRAME_HEADER as u16, count }, slow);
        };
        self.fast_or_slow(fast, Self::full_call);
    }

    fn full_call(&mut self) {
        let op = self.op();
        let base = written(op).expect("a call has a result");
        self.spill(reads(op));
        let callee = self.ir.ins().iadd_imm_s(self.frame, 8 * (usize::from(base) + FRAME_HEADER) as i64);
        let (count, return_address) =
            (self.word(op.argument_count()), std::ptr::from_ref(op).wrapping_add(1) as usize);
        let return_address = self.word(return_address | RETURNS_TO_RUST);
        let header = 8 * base as isize;
        self.store(self.frame, self.frame, header);
        self.store(return_address, self.frame, header + 8);

        let result = self.ir.declare_var(I64);
        let direct = |this: &mut Self, slow: Block| {
            let word = match this.target(slow) {
                Target::Builtin(builtin) => {
                    let word =
                        this.call(runtime::call_builtin as *const (), &[this.vm, callee, count, builtin]);
                    this.fail_if_exited(word);
                    word
                }
                Target::Closure { closure, entry } => {
                    this.store(closure, this.frame, header + 16);
                    let word = this.call_address(entry, &[this.vm, callee, count]);
                    let exited = this.ins().icmp_imm_s(IntCC::Equal, word, EXITED as i64);
                    this.forbid(exited, slow);
                    word
                }
            };
            this.ir.def_var(result, word);
        };
        self.fast_or_slow(direct, |this| {
            let callee = this.ir.ins().iadd_imm_s(this.frame, header as i64 + 8 * FRAME_HEADER as i64);
            let word = this.call(runtime::finish_call as *const (), &[this.vm, callee]);
            this.fail_if_exited(word);
            this.ir.def_var(result, word);
        });
        let word = self.ir.use_var(result);
        self.set(base, word);
    }

    fn target(&mut self, otherwise: Block) -> Target {
        match *self.op() {
            Op::CallKnown { function, .. } => self.known(function, otherwise),
            Op::CallGlobal { symbol, .. } => {
                let (now, address) = (symbol.slot(FUNCTION), self.word(symbol.bits()));
                let definition = self.load(address, slot_offset(FUNCTION));
                self.require_unchanged(definition, now.bits(), otherwise);
                self.constants.push(now);
                self.known(now, otherwise)
            }
            Op::Send { base, selector, .. } => {
                let receiver = self.get(base + FRAME_HEADER as u16);
                let class = self.class_index(receiver, otherwise);
                self.cached_method(class, selector, otherwise)
            }
            Op::SendSuper { class, selector, .. } => {
                let changes = METHOD_CHANGES.load(Ordering::Acquire);
                let method = class
                    .parent()
                    .and_then(|parent| parent.find_method(selector))
                    .map_or(selector, |it| it.1);
                let address = self.address(&METHOD_CHANGES);
                let now = self.load(address, 0);
                self.require_unchanged(now, changes as usize, otherwise);
                self.constants.push(method);
                self.known(method, otherwise)
            }
            _ => {
                let function = self.get(written(self.op()).unwrap_or(0) + 2);
                self.unknown(function, otherwise)
            }
        }
    }

    fn require_unchanged(&mut self, word: Word, bits: usize, otherwise: Block) {
        let (changed, same) = (self.cold_block(), self.ir.create_block());
        let is_same = self.ins().icmp_imm_s(IntCC::Equal, word, bits as i64);
        self.ins().brif(is_same, same, &[], changed, &[]);
        self.ir.switch_to_block(changed);
        let op = self.address(self.op());
        self.call(runtime::callee_changed as *const (), &[self.frame, op]);
        self.ins().jump(otherwise, &[]);
        self.ir.switch_to_block(same);
    }

    fn known(&mut self, function: Value, otherwise: Block) -> Target {
        if let Some(builtin) = function.as_builtin() {
            return Target::Builtin(self.address(builtin));
        }
        let closure = self.word(function.bits());
        let Some(lambda) = Lambda::of(function) else { return self.unknown(closure, otherwise) };
        let address = self.address(&lambda.entry);
        Target::Closure { closure, entry: self.load(address, 0) }
    }

    fn unknown(&mut self, function: Word, otherwise: Block) -> Target {
        self.header_of(function, Kind::Closure, otherwise);
        self.through_lambda(function)
    }

    fn through_lambda(&mut self, closure: Word) -> Target {
        let lambda = self.load(closure, slot_offset(0));
        Target::Closure {
            closure,
            entry: self.load(lambda, (PAYLOAD_OFFSET + offset_of!(Lambda, entry) - OBJECT_TAG) as isize),
        }
    }

    /// Looks in the thread's method cache, as the interpreter does.
    fn cached_method(&mut self, class: Word, selector: Value, otherwise: Block) -> Target {
        let spread = self.ins().imul_imm_s(class, CLASS_SPREAD as i64);
        let hash = self.ins().iadd_imm_s(spread, ((selector.bits() >> SELECTOR_SHIFT) % CACHE_SIZE) as i64);
        let index = self.ins().band_imm_s(hash, CACHE_SIZE as i64 - 1);
        let (cache, offset) = (
            self.load(self.vm, offset_of!(Vm, methods) as isize),
            self.ins().imul_imm_s(index, size_of::<Line>() as i64),
        );
        let line = self.ins().iadd(cache, offset);
        let address = self.address(&METHOD_CHANGES);
        let changes = self.load(address, 0);
        let shifted = self.ins().ishl_imm_u(changes, 24);
        let (key, cached_key) =
            (self.ins().bor(shifted, class), self.load(line, offset_of!(Line, key) as isize));
        let is_hit = self.ins().icmp(IntCC::Equal, key, cached_key);
        self.require(is_hit, otherwise);
        let cached_selector = self.load(line, offset_of!(Line, selector) as isize);
        self.require_equal(cached_selector, selector.bits(), otherwise);
        let method = self.load(line, offset_of!(Line, method) as isize);
        self.through_lambda(method)
    }
}

enum Target {
    /// The address of its declaration.
    Builtin(Word),
    Closure {
        closure: Word,
        entry: Word,
    },
}
