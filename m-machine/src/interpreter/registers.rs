//! The inner loop: instructions that neither allocate nor leave the frame.

use super::access::{self, check_transfer, element_offset, words_at};
use super::arithmetic;
use crate::code::{Body, Instruction, Register, Types};
use crate::error::Trap;
use crate::heap::Heap;
use crate::machine::Machine;
use crate::task::Task;

impl Machine {
    /// Runs until the fuel is used up, or up to and past an instruction that the caller must carry out.
    pub(super) fn run_in_frame(
        &mut self,
        task: &mut Task,
        fuel: &mut isize,
    ) -> Result<Option<Instruction>, Trap> {
        let frame = task.frames.last_mut().expect("a live task has a frame");
        let mut run = Run {
            body: &frame.routine.body,
            registers: &mut task.stack[frame.base..],
            pc: frame.pc,
            fuel: *fuel,
            heap: &mut self.heap,
            globals: &mut self.globals,
            program: &self.newest,
        };
        let result = run.execute();
        (frame.pc, *fuel) = (run.pc, run.fuel);
        result
    }
}

struct Run<'a> {
    body: &'a Body,
    registers: &'a mut [u64],
    pc: usize,
    fuel: isize,
    heap: &'a mut Heap,
    globals: &'a mut [Box<[u64]>],
    program: &'a crate::program::Program,
}

fn span(first: impl Into<usize>, count: u16) -> std::ops::Range<usize> {
    let first = first.into();
    first..first + usize::from(count)
}

/// Copies words, and gives the cost beyond that of one instruction.
#[inline(always)]
fn copy(to: &mut [u64], from: &[u64]) -> isize {
    match (&mut *to, from) {
        ([to], [from]) => *to = *from,
        _ => to.copy_from_slice(from),
    }
    to.len() as isize / 4
}

impl Run<'_> {
    #[inline(always)]
    fn get(&self, register: Register) -> u64 {
        self.registers[usize::from(register)]
    }

    #[inline(always)]
    fn int(&self, register: Register) -> i64 {
        self.get(register) as i64
    }

    #[inline(always)]
    fn float(&self, register: Register) -> f64 {
        f64::from_bits(self.get(register))
    }

    #[inline(always)]
    fn execute(&mut self) -> Result<Option<Instruction>, Trap> {
        use Instruction::*;
        let code = &self.body.code[..];
        let types: &Types = &self.program.types;
        while self.fuel > 0 {
            let instruction = &code[self.pc];
            self.pc += 1;
            self.fuel -= 1;
            let (dst, word) = match *instruction {
                Constant { dst, bits } => (dst, bits),
                Move { dst, src } => (dst, self.get(src)),
                AddInt { dst, a, b } => (dst, self.get(a).wrapping_add(self.get(b))),
                SubtractInt { dst, a, b } => (dst, self.get(a).wrapping_sub(self.get(b))),
                LessInt { dst, a, b } => (dst, (self.int(a) < self.int(b)).into()),
                LessOrEqualInt { dst, a, b } => (dst, (self.int(a) <= self.int(b)).into()),
                Equal { dst, a, b } => (dst, (self.get(a) == self.get(b)).into()),
                AddFloat { dst, a, b } => (dst, (self.float(a) + self.float(b)).to_bits()),
                SubtractFloat { dst, a, b } => (dst, (self.float(a) - self.float(b)).to_bits()),
                MultiplyFloat { dst, a, b } => (dst, (self.float(a) * self.float(b)).to_bits()),
                LessFloat { dst, a, b } => (dst, (self.float(a) < self.float(b)).into()),
                LessOrEqualFloat { dst, a, b } => (dst, (self.float(a) <= self.float(b)).into()),
                EqualFloat { dst, a, b } => (dst, (self.float(a) == self.float(b)).into()),
                Int { op, dst, a, b } => (dst, arithmetic::int(op, self.int(a), self.int(b))? as u64),
                Float { op, dst, a, b } => {
                    (dst, arithmetic::float(op, self.float(a), self.float(b))?.to_bits())
                }
                Unary { op, dst, src } => (dst, arithmetic::unary(op, self.get(src))?),

                GetGlobal { dst, global, offset, count: 1 } => {
                    (dst, self.globals[usize::from(global.0)][usize::from(offset)])
                }
                GetMember { dst, object, offset, count: 1 } => {
                    (dst, self.heap.follow(self.get(object))?.words[usize::from(offset)])
                }
                GetElement { dst, vector, index } => {
                    let words = &self.heap.follow(self.get(vector))?.words;
                    (dst, words[element_offset(self.int(index), words.len(), 1)?])
                }
                SetElement { src, vector, index } => {
                    let (reference, word) = (self.get(vector), self.get(src));
                    let object = self.heap.follow_to_write(reference)?;
                    let offset = element_offset(self.int(index), object.words.len(), 1)?;
                    if object.ty != self.body.registers[usize::from(vector)] {
                        let from = &self.body.registers[span(src, 1)];
                        check_transfer(self.heap, types, types.contents(object.ty), from, &[word])?;
                    }
                    self.heap.store(reference, offset, &[word]);
                    continue;
                }
                Length { dst, vector } => (dst, access::measure(self.heap, self.get(vector))?.0 as u64),
                ElementOffset { dst, vector, index } => {
                    let (length, stride) = access::measure(self.heap, self.get(vector))?;
                    (dst, element_offset(self.int(index), length, stride)? as u64)
                }
                StrongOffset { dst, index, length, stride } => {
                    (dst, element_offset(self.int(index), length.into(), stride.into())? as u64)
                }
                Cast { dst, src } => {
                    let (ty, reference) = (self.body.registers[usize::from(dst)], self.get(src));
                    if !self.heap.admits(types, ty, reference) && !types.is_user_defined(ty) {
                        return Err(access::wrong_type(types, ty, self.heap.entry(reference).ty));
                    }
                    (dst, reference)
                }

                Jump { target } => {
                    self.pc = target as usize;
                    continue;
                }
                JumpIf { test, target } => {
                    if self.get(test) != 0 {
                        self.pc = target as usize;
                    }
                    continue;
                }
                JumpUnless { test, target } => {
                    if self.get(test) == 0 {
                        self.pc = target as usize;
                    }
                    continue;
                }
                _ => match self.transfer(instruction)? {
                    Some(cost) => {
                        self.fuel -= cost;
                        continue;
                    }
                    None => return Ok(Some(*instruction)),
                },
            };
            self.registers[usize::from(dst)] = word;
        }
        Ok(None)
    }

    /// Carries out an instruction that moves a run of words, and gives its cost. Gives `None` for any other.
    #[inline(always)]
    fn transfer(&mut self, instruction: &Instruction) -> Result<Option<isize>, Trap> {
        use Instruction::*;
        let (registers, locals) = (&mut *self.registers, &self.body.registers[..]);
        let (heap, types) = (&mut *self.heap, &self.program.types);
        let global_shape = |index: u16| types.words(self.program.globals[usize::from(index)].ty);
        Ok(Some(match *instruction {
            Copy { dst, src, count } => {
                registers.copy_within(span(src, count), dst.into());
                count as isize / 4
            }
            Clear { dst, count } => {
                registers[span(dst, count)].fill(0);
                count as isize / 4
            }
            GetGlobal { dst, global, offset, count } => copy(
                &mut registers[span(dst, count)],
                &self.globals[usize::from(global.0)][span(offset, count)],
            ),
            SetGlobal { src, global, offset, count } => copy(
                &mut self.globals[usize::from(global.0)][span(offset, count)],
                &registers[span(src, count)],
            ),
            GetMember { dst, object, offset, count } => {
                let words = &heap.follow(registers[usize::from(object)])?.words;
                copy(&mut registers[span(dst, count)], &words[span(offset, count)])
            }
            SetMember { src, object, offset, count } => {
                let reference = registers[usize::from(object)];
                heap.follow_to_write(reference)?;
                heap.store(reference, offset.into(), &registers[span(src, count)]);
                count as isize / 4
            }
            GetLocalAt { dst, at, count } => {
                let from = words_at(registers[usize::from(at)], count, locals.len())?;
                check_transfer(
                    heap,
                    types,
                    &locals[span(dst, count)],
                    &locals[from.clone()],
                    &registers[from.clone()],
                )?;
                registers.copy_within(from, dst.into());
                count as isize
            }
            SetLocalAt { src, at, count } => {
                let (to, from) =
                    (words_at(registers[usize::from(at)], count, locals.len())?, span(src, count));
                check_transfer(
                    heap,
                    types,
                    &locals[to.clone()],
                    &locals[from.clone()],
                    &registers[from.clone()],
                )?;
                registers.copy_within(from, to.start);
                count as isize
            }
            GetGlobalAt { dst, global, at, count } => {
                let (words, shape) = (&self.globals[usize::from(global.0)], global_shape(global.0));
                let from = words_at(registers[usize::from(at)], count, words.len())?;
                check_transfer(
                    heap,
                    types,
                    &locals[span(dst, count)],
                    &shape[from.clone()],
                    &words[from.clone()],
                )?;
                copy(&mut registers[span(dst, count)], &words[from])
            }
            SetGlobalAt { src, global, at, count } => {
                let (words, shape) = (&mut self.globals[usize::from(global.0)], global_shape(global.0));
                let (to, from) =
                    (words_at(registers[usize::from(at)], count, words.len())?, span(src, count));
                check_transfer(
                    heap,
                    types,
                    &shape[to.clone()],
                    &locals[from.clone()],
                    &registers[from.clone()],
                )?;
                copy(&mut words[to], &registers[from])
            }
            GetAt { dst, object, at, count } => {
                let object = heap.follow(registers[usize::from(object)])?;
                let (from, shape) = access::words_in(heap, object, registers[usize::from(at)], count)?;
                check_transfer(heap, types, &locals[span(dst, count)], shape, &object.words[from.clone()])?;
                copy(&mut registers[span(dst, count)], &object.words[from])
            }
            SetAt { src, object, at, count } => {
                let (reference, from) = (registers[usize::from(object)], span(src, count));
                let (to, shape) = access::words_in(
                    heap,
                    heap.follow_to_write(reference)?,
                    registers[usize::from(at)],
                    count,
                )?;
                check_transfer(heap, types, shape, &locals[from.clone()], &registers[from.clone()])?;
                heap.store(reference, to.start, &registers[from]);
                count as isize
            }
            _ => return Ok(None),
        }))
    }
}
