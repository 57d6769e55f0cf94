//! Translating a function: its entry, its control flow, and its ways out.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{AbiParam, Block, Function, InstBuilder, Signature, UserFuncName};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

use super::builder::{Bailout, TRUSTED, Translator, Word};
use super::flow::{Flow, Type, falls_through, jump_target, landing, numeric_operands};
use super::runtime;
use crate::data::symbol::DEFINITIONS;
use crate::memory::value::{CONS_TAG, FLOAT_TAG};
use crate::vm::code::{Code, Parameters};
use crate::vm::native::EXITED;
use crate::vm::op::Op;
use crate::{Kind, NIL, UNBOUND, Value, Vm};

/// The function, and the values that it holds.
pub(super) fn translate(
    isa: &dyn TargetIsa,
    code: &Code,
    flow: &Flow,
    is_loop: bool,
) -> (Function, Vec<Value>) {
    let signature = |count: usize| Signature {
        params: vec![AbiParam::new(I64); count],
        returns: vec![AbiParam::new(I64)],
        call_conv: isa.default_call_conv(),
    };
    let mut function = Function::with_name_signature(UserFuncName::default(), signature(3));
    let mut context = FunctionBuilderContext::new();
    let mut ir = FunctionBuilder::new(&mut function, &mut context);
    let entry = ir.create_block();
    ir.append_block_params_for_function_params(entry);
    ir.switch_to_block(entry);
    let [vm, frame, count] = [0, 1, 2].map(|index| ir.block_params(entry)[index]);
    let mut translator = Translator {
        words: (0..code.frame_size).map(|_| ir.declare_var(I64)).collect(),
        doubles: (0..code.frame_size).map(|_| ir.declare_var(F64)).collect(),
        signatures: [1, 2, 3, 4].map(|count| ir.import_signature(signature(count))),
        ir,
        code,
        flow,
        vm,
        frame,
        index: flow.start,
        bailouts: Vec::new(),
        failures: Vec::new(),
        constants: Vec::new(),
    };
    translator.enter((!is_loop).then_some(count));
    let blocks = translator.body();
    translator.exits(&blocks);
    let Translator { mut ir, constants, .. } = translator;
    ir.seal_all_blocks();
    ir.finalize(isa.frontend_config());
    (function, constants)
}

impl Translator<'_> {
    /// Declines what it was not compiled for, and reads the live registers from the frame.
    fn enter(&mut self, argument_count: Option<Word>) {
        let declined = self.cold_block();
        if let Some(count) = argument_count {
            self.accept_arguments(count, declined);
            let [checked_at, definitions] = [&self.code.checked_at, &DEFINITIONS].map(|counter| {
                let address = self.address(counter);
                self.load(address, 0)
            });
            let is_current = self.ins().icmp(IntCC::Equal, checked_at, definitions);
            self.require(is_current, declined);
        }
        if argument_count.is_some() && self.code.ops.iter().any(Op::is_call) {
            let limit = self.load(self.vm, offset_of!(Vm, mutator.limit) as isize);
            let has_room = self.ir.ins().icmp(IntCC::UnsignedLessThan, self.frame, limit);
            self.require(has_room, declined);
            let (stack, limit) = (
                self.ins().get_stack_pointer(I64),
                self.load(self.vm, offset_of!(Vm, native_limit) as isize),
            );
            let has_room = self.ins().icmp(IntCC::UnsignedGreaterThan, stack, limit);
            self.require(has_room, declined);
        }
        for register in self.flow.live[self.flow.start].iter() {
            let word = self.load(self.frame, 8 * register as isize);
            self.ir.def_var(self.words[usize::from(register)], word);
            match self.flow.entry_state.type_of(register) {
                Type::Fixnum => self.require_tag(word, 0, declined),
                Type::Float => {
                    self.require_tag(word, FLOAT_TAG, declined);
                    let double = self.untag_float(word);
                    self.ir.def_var(self.doubles[usize::from(register)], double);
                }
                Type::Any => {}
            }
        }
        let entered = self.ir.create_block();
        self.ins().jump(entered, &[]);
        self.ir.switch_to_block(declined);
        self.leave_exited(0);
        self.ir.switch_to_block(entered);
    }

    /// The count is `plain_count` when the runtime has fitted the arguments. Missing optional ones are
    /// filled in here too, in a way that does no harm if the call is then declined.
    fn accept_arguments(&mut self, count: Word, declined: Block) {
        let Parameters { required, optional, rest, ref keywords, .. } = self.code.parameters;
        if self.code.plain_count == required {
            return self.require_equal(count, required, declined);
        }
        let is_fitted = self.ins().icmp_imm_s(IntCC::Equal, count, -1);
        let (extra, fitted) = (self.ins().iadd_imm_s(count, -(required as i64)), self.ir.create_block());
        self.forbid(is_fitted, fitted);
        let fits = self.ins().icmp_imm_s(IntCC::UnsignedLessThanOrEqual, extra, optional as i64);
        self.require(fits, declined);
        let positional = required + optional;
        let unbound = self.word(UNBOUND.bits());
        for index in required..positional {
            let (given, is_given) = (
                self.load(self.frame, 8 * index as isize),
                self.ins().icmp_imm_s(IntCC::UnsignedGreaterThan, count, index as i64),
            );
            let word = self.ins().select(is_given, given, unbound);
            self.store(word, self.frame, 8 * index as isize);
        }
        let others = rest.then_some(NIL).into_iter().chain(keywords.iter().flatten().map(|_| UNBOUND));
        for (index, value) in (positional..).zip(others) {
            let word = self.word(value.bits());
            self.store(word, self.frame, 8 * index as isize);
        }
        self.ins().jump(fitted, &[]);
        self.ir.switch_to_block(fitted);
    }

    /// Gives the block of each instruction that is reached other than from the one before.
    fn body(&mut self) -> Vec<Option<Block>> {
        let (ops, flow) = (&self.code.ops, self.flow);
        let reachable = || (0..ops.len()).filter(|&index| flow.states[index].is_some());
        let mut blocks: Vec<Option<Block>> = vec![None; ops.len()];
        let target_of =
            |index| jump_target(&ops[index], index).or(landing(&ops[index], index).map(|it| it.1));
        for target in reachable().filter_map(target_of).chain([flow.start]) {
            blocks[target].get_or_insert_with(|| self.ir.create_block());
        }
        blocks[flow.start].map(|start| self.ins().jump(start, &[]));
        let mut is_open = false;
        for index in reachable() {
            self.index = index;
            if let Some(block) = blocks[index] {
                is_open.then(|| self.ins().jump(block, &[]));
                self.ir.switch_to_block(block);
            }
            self.write_to_frame(flow.newly_named[index]);
            match jump_target(&ops[index], index).and_then(|target| blocks[target]) {
                Some(target) => self.jump(target),
                None => self.instruction(blocks[index].is_none()),
            }
            is_open = falls_through(&ops[index]);
        }
        blocks
    }

    fn jump(&mut self, target: Block) {
        let (condition, sense) = match *self.op() {
            Op::JumpEq { sense, a, b, .. } => {
                let (a, b) = (self.get(a), self.get(b));
                (self.ins().icmp(IntCC::Equal, a, b), sense)
            }
            Op::JumpEqConstant { sense, a, value, .. } => {
                let a = self.get(a);
                (self.ins().icmp_imm_s(IntCC::Equal, a, value.bits() as i64), sense)
            }
            Op::JumpCons { sense, a, .. } => {
                let a = self.get(a);
                (self.has_tag(a, CONS_TAG), sense)
            }
            Op::JumpSymbol { sense, a, .. } => {
                let (a, next) = (self.get(a), self.ir.create_block());
                let (if_symbol, if_not) = if sense { (target, next) } else { (next, target) };
                self.header_of(a, Kind::Symbol, if_not);
                self.ins().jump(if_symbol, &[]);
                return self.ir.switch_to_block(next);
            }
            Op::Jump { .. } => {
                self.ins().jump(target, &[]);
                return;
            }
            _ => return self.compare(target),
        };
        if sense { self.forbid(condition, target) } else { self.require(condition, target) }
    }

    /// `follows_previous` says that no jump comes here.
    fn instruction(&mut self, follows_previous: bool) {
        match *self.op() {
            Op::Move { dst, src } if self.state().type_of(src) == Type::Float => {
                let double = self.ir.use_var(self.doubles[usize::from(src)]);
                self.set_float(dst, double);
            }
            Op::Move { dst, src } => {
                let word = self.get(src);
                self.set(dst, word);
            }
            Op::Load { dst, value } if let Some(number) = value.as_float() => {
                let double = self.ins().f64const(number);
                self.set_float(dst, double);
            }
            Op::Load { dst, value } => {
                let word = self.word(value.bits());
                self.set(dst, word);
            }
            Op::Poll { .. } => {
                // An atomic load, so that it stays inside the loop, and so do the loads around it.
                let address = self.ir.ins().iadd_imm_s(self.vm, offset_of!(Vm, mutator.limit) as i64);
                let limit = self.ins().atomic_load(I64, TRUSTED, address);
                self.fast_or_step(|this, slow| this.require(limit, slow));
            }
            Op::Return { src } => {
                let word = self.get(src);
                self.ins().return_(&[word]);
            }
            Op::Bind { src, symbol } => {
                let (symbol, value) = (self.word(symbol.bits()), self.get(src));
                self.call(runtime::bind as *const (), &[self.vm, symbol, value]);
            }
            Op::PushCatch { tag, .. } | Op::PushBlock { tag, .. } => {
                let (op, tag) = (self.address(self.op()), self.get(tag));
                self.call(runtime::push_landing as *const (), &[self.vm, self.frame, op, tag]);
            }
            Op::Unwind { count } => {
                let count = self.word(count.into());
                self.call(runtime::unwind as *const (), &[self.vm, count]);
            }
            Op::ExitBlock { .. } => {
                self.step();
                self.leave_exited(self.state().depth);
            }
            _ if self.op().is_call() => self.lisp_call(),
            _ if numeric_operands(self.op()).is_some() => self.arithmetic(follows_previous),
            _ => self.access(),
        }
    }

    fn exits(&mut self, blocks: &[Option<Block>]) {
        for Bailout { block, index, wrong_guess } in std::mem::take(&mut self.bailouts) {
            self.index = index;
            self.ir.switch_to_block(block);
            self.spill(self.flow.live[index]);
            let op = self.address(self.op());
            let guess = self.word(if wrong_guess { self.flow.seen[index].into() } else { runtime::NO_GUESS });
            self.call(runtime::bail_out as *const (), &[self.vm, self.frame, op, guess]);
            self.leave_exited(self.state().depth);
        }
        for (depth, block) in std::mem::take(&mut self.failures) {
            self.ir.switch_to_block(block);
            self.try_landings(depth, blocks);
            self.leave_exited(depth);
        }
    }

    /// Goes on after one of the function's catches or blocks below `depth`, if the failure is a jump to it.
    fn try_landings(&mut self, depth: usize, blocks: &[Option<Block>]) {
        let (code, flow) = (self.code, self.flow);
        for (index, op) in code.ops.iter().enumerate() {
            let is_below = flow.states[index].is_some_and(|state| state.depth < depth);
            let Some((dst, to)) = landing(op, index).filter(|_| is_below) else { continue };
            let (op, other) = (self.address(op), self.cold_block());
            let value = self.call(runtime::land_at as *const (), &[self.vm, self.frame, op]);
            let is_other = self.ins().icmp_imm_s(IntCC::Equal, value, EXITED as i64);
            self.forbid(is_other, other);
            self.store(value, self.frame, 8 * dst as isize);
            for register in flow.live[to].iter() {
                let word = self.load(self.frame, 8 * register as isize);
                self.ir.def_var(self.words[usize::from(register)], word);
            }
            self.ins().jump(blocks[to].expect("a landing has a block"), &[]);
            self.ir.switch_to_block(other);
        }
    }
}
