//! Registers, labels and the emitting of instructions.

use std::collections::HashMap;

use m_machine::code::{Instruction, LoopVariable, Register, TypeId};

use super::{Builder, Val};
use crate::unit::Compiled;

/// A run of registers in use.
struct Slot {
    first: Register,
    words: Vec<TypeId>,
    /// How it is carried into a newer version of the function. Absent for a block of arguments.
    variable: Option<LoopVariable>,
}

/// A register never changes its type, so a freed run is used again only for the same types.
#[derive(Default)]
pub(super) struct Registers {
    live: Vec<Slot>,
    free: HashMap<Vec<TypeId>, Vec<Register>>,
    /// The temporary that the last instruction computed, while no jump lands after that instruction.
    just_computed: Option<Val>,
}

impl Registers {
    pub fn mark(&self) -> usize {
        self.live.len()
    }

    pub fn release(&mut self, mark: usize) {
        for slot in self.live.drain(mark..) {
            self.free.entry(slot.words).or_default().push(slot.first);
        }
    }

    /// Names the registers taken since `mark`, by which a reloaded loop finds their values.
    pub fn name_since(&mut self, mark: usize, name: &str, initial: Option<u64>) {
        for variable in self.live[mark..].iter_mut().filter_map(|slot| slot.variable.as_mut()) {
            (variable.name, variable.initial) = (name.into(), initial);
        }
    }

    pub fn live_variables(&self) -> Vec<LoopVariable> {
        let each_word = |slot: &Slot| -> Vec<_> {
            let words = slot.words.iter().zip(slot.first..);
            words
                .map(|(&ty, register)| LoopVariable { name: "argument".into(), ty, register, initial: None })
                .collect()
        };
        self.live
            .iter()
            .flat_map(|slot| slot.variable.clone().map_or_else(|| each_word(slot), |it| vec![it]))
            .collect()
    }
}

/// A jump whose target is not yet known.
#[must_use]
pub(super) struct Patch(usize);

impl Builder<'_, '_> {
    /// Takes consecutive registers for values of these types.
    pub(super) fn block(&mut self, types: &[TypeId]) -> Compiled<Register> {
        let words: Vec<_> = types.iter().flat_map(|&ty| self.unit.types().words(ty)).copied().collect();
        let first = match self.registers.free.get_mut(&words).and_then(Vec::pop) {
            Some(first) => first,
            None if self.body.registers.len() + words.len() >= Register::MAX.into() => {
                return Err(self.error("a function's variables hold at most 65535 words; use weak vectors"));
            }
            None => {
                self.body.registers.extend(&words);
                (self.body.registers.len() - words.len()) as Register
            }
        };
        self.registers.live.push(Slot { first, words, variable: None });
        Ok(first)
    }

    pub(super) fn temporary(&mut self, ty: TypeId) -> Compiled<Val> {
        if ty == TypeId::VOID {
            return Ok(Val::VOID);
        }
        let register = self.block(&[ty])?;
        if let Some(slot) = self.registers.live.last_mut() {
            slot.variable = Some(LoopVariable { name: String::new(), ty, register, initial: Some(0) });
        }
        Ok(Val { reg: register, ty })
    }

    /// A register that keeps its value across the cycles of a loop within its scope.
    pub(super) fn variable(&mut self, name: &str, ty: TypeId, initial: Option<u64>) -> Compiled<Val> {
        let mark = self.registers.mark();
        let value = self.temporary(ty)?;
        self.registers.name_since(mark, name, initial);
        Ok(value)
    }

    pub(super) fn emit(&mut self, instruction: Instruction) {
        self.registers.just_computed = None;
        self.body.code.push(instruction);
        self.body.lines.push(self.unit.source.line_of(self.span.start) as u32);
    }

    /// Emits an instruction that computes a new temporary.
    pub(super) fn compute(
        &mut self,
        ty: TypeId,
        instruction: impl FnOnce(Register) -> Instruction,
    ) -> Compiled<Val> {
        let value = self.temporary(ty)?;
        self.emit(instruction(value.reg));
        self.registers.just_computed = Some(value);
        Ok(value)
    }

    pub(super) fn constant(&mut self, ty: TypeId, bits: u64) -> Compiled<Val> {
        self.compute(ty, |dst| Instruction::Constant { dst, bits })
    }

    pub(super) fn clear(&mut self, value: Val) {
        if value.ty != TypeId::VOID {
            self.emit(Instruction::Clear { dst: value.reg, count: self.size(value.ty) });
        }
    }

    /// Moves a value whose type `dst` includes. A temporary may be left unwritten, so do not use it again.
    pub(super) fn transfer(&mut self, dst: Val, value: Val) {
        let count = self.size(dst.ty);
        if count == 0 || dst == value {
            return;
        }
        if self.registers.just_computed.take() == Some(value)
            && dst.ty == value.ty
            && let Some(result) = self.body.code.last_mut().and_then(result_register)
        {
            *result = dst.reg;
        } else if count == 1 {
            self.emit(Instruction::Move { dst: dst.reg, src: value.reg });
        } else {
            self.emit(Instruction::Copy { dst: dst.reg, src: value.reg, count });
        }
    }

    /// Moves a value into a new temporary of a type that includes its own.
    pub(super) fn copy(&mut self, value: Val, ty: TypeId) -> Compiled<Val> {
        let copy = self.temporary(ty)?;
        self.transfer(copy, value);
        Ok(copy)
    }

    pub(super) fn string(&mut self, text: &str) -> Compiled<u16> {
        let strings = &mut self.body.strings;
        let recent = strings.iter().enumerate().rev().take(64).find(|(_, it)| *it == text.as_bytes());
        let index = recent.map(|(index, _)| index).unwrap_or_else(|| {
            strings.push(text.into());
            strings.len() - 1
        });
        self.unit.next_index(index, self.span)
    }

    /// The position of the next instruction, as the target of jumps.
    pub(super) fn label(&mut self) -> u32 {
        self.registers.just_computed = None;
        self.body.code.len() as u32
    }

    pub(super) fn jump(&mut self) -> Patch {
        self.emit(Instruction::Jump { target: 0 });
        Patch(self.body.code.len() - 1)
    }

    /// Jumps when the truth of `test` is `truth`.
    pub(super) fn jump_if(&mut self, test: Val, truth: bool) -> Patch {
        let (test, target) = (test.reg, 0);
        self.emit(if truth {
            Instruction::JumpIf { test, target }
        } else {
            Instruction::JumpUnless { test, target }
        });
        Patch(self.body.code.len() - 1)
    }

    /// Makes a jump go to the next instruction.
    pub(super) fn land(&mut self, patch: Patch) {
        use Instruction::*;
        let here = self.label();
        if let Jump { target } | JumpIf { target, .. } | JumpUnless { target, .. } =
            &mut self.body.code[patch.0]
        {
            *target = here;
        }
    }
}

/// The result of an instruction that writes it only after reading its operands.
fn result_register(instruction: &mut Instruction) -> Option<&mut Register> {
    use Instruction::*;
    match instruction {
        Constant { dst, .. }
        | AddInt { dst, .. }
        | SubtractInt { dst, .. }
        | AddFloat { dst, .. }
        | SubtractFloat { dst, .. }
        | MultiplyFloat { dst, .. }
        | Int { dst, .. }
        | Float { dst, .. }
        | Unary { dst, .. }
        | GetGlobal { dst, .. }
        | GetGlobalAt { dst, .. }
        | GetMember { dst, .. }
        | GetElement { dst, .. }
        | Call { dst, .. }
        | CallExtern { dst, .. } => Some(dst),
        _ => None,
    }
}
