//! The interpreter. It trusts what the verifier has shown, and checks everything else as it runs.
//!
//! `registers` runs the instructions that stay within one frame. The rest come here, one at a time.

mod access;
mod arithmetic;
mod calls;
mod externs;
mod registers;
mod search;
mod timing;

use crate::Value;
use crate::code::{Instruction, Register, TypeId};
use crate::error::{Trap, fault, printable};
use crate::heap::NIL;
use crate::machine::Machine;
use crate::task::{Task, Time};

/// What an instruction outside the register loop costs, in simple instructions.
const SLOW_COST: isize = 12;

/// Why a task gave up the machine.
pub(crate) enum Exit {
    Preempted,
    Waiting,
    Sleeping { until: Time },
    BetweenCycles { until: Time },
    CallOut(Instruction),
    Finished(Value),
}

/// The result of one instruction: `None` to go on.
type Step = Result<Option<Exit>, Trap>;

impl Machine {
    pub fn interpret(&mut self, task: &mut Task, fuel: &mut isize) -> Result<Exit, Trap> {
        loop {
            let Some(instruction) = self.run_in_frame(task, fuel)? else { return Ok(Exit::Preempted) };
            if matches!(instruction, Instruction::CallExtern { .. } | Instruction::Emit { .. }) {
                return Ok(Exit::CallOut(instruction));
            }
            let bytes_before = self.heap.bytes;
            let exit = self.step(task, instruction, fuel)?;
            task.starved = false;
            *fuel -= SLOW_COST + (self.heap.bytes.saturating_sub(bytes_before) / 8) as isize;
            if let Some(exit) = exit {
                return Ok(exit);
            }
        }
    }

    /// An instruction that traps for lack of memory has changed nothing, so it can be tried again.
    #[inline(never)]
    fn step(&mut self, task: &mut Task, instruction: Instruction, fuel: &mut isize) -> Step {
        use Instruction::*;
        let (heap, program, owner) = (&mut self.heap, &*self.newest, Some(task.key));
        let (dst, word) = match instruction {
            Call { dst, args, function } => {
                return self.call(task, self.routine(task, function), dst, args, fuel);
            }
            CallObject { dst, args, callee } => {
                return self.call(task, self.callee(task, task.get(callee))?, dst, args, fuel);
            }
            CallMethod { dst, args, found, string, ty } => {
                return self.call(task, self.check_method(task, args, found, string, ty)?, dst, args, fuel);
            }
            Return { src } => return self.leave(task, src),
            Throw { tag, src, ty } => return self.throw(task, tag, src, ty, fuel),
            Fail { message } if task.get(message) == NIL => fault!("error"),
            Fail { message } => fault!("{}", printable(heap.entry(task.get(message)).bytes())),
            Exit => return Ok(Some(self::Exit::Finished(Value::Void))),

            Name { dst, string } => (dst, self.statics.name(heap, task.string(string))?),
            Text { dst, string } => (dst, heap.allocate_text(task.string(string), owner)?),
            FunctionObject { dst, function } => (dst, self.statics.function(heap, program, function)?),
            TypeObject { dst, ty } => (dst, self.statics.type_object(heap, program, ty)?),
            New { dst, ty } => (dst, self.new_structure(task, ty)?),
            NewVector { dst, ty, length } => {
                let Ok(length) = usize::try_from(task.get(length) as i64) else {
                    fault!("a vector cannot have the length {}", task.get(length) as i64);
                };
                (dst, heap.allocate(ty, length.saturating_mul(program.types.contents(ty).len()), owner)?)
            }

            RequireDomain { test, object, ty } if task.get(test) == 0 => {
                return Err(access::wrong_type(&program.types, ty, heap.entry(task.get(object)).ty));
            }
            RequireDomain { .. } => return Ok(None),
            TypeOf { dst, object } if task.get(object) == NIL => (dst, NIL),
            TypeOf { dst, object } => {
                let ty = heap.entry(task.get(object)).ty;
                (dst, self.statics.type_object(heap, program, ty)?)
            }
            Included { dst, a, b } => {
                let (inner, outer) = (self.denoted(task.get(a))?, self.denoted(task.get(b))?);
                (dst, self.newest.types.includes(outer, inner).into())
            }
            MethodsOf { dst, src } => {
                let ty = self.denoted(task.get(src))?;
                (dst, self.statics.methods(&mut self.heap, &self.newest, ty)?)
            }
            DefineType { src, ty } => {
                return self.statics.define(heap, program, ty, task.get(src)).map(|()| None);
            }
            SearchMember { .. } | SearchMethod { .. } => return self.search(task, instruction),
            CheckMember { dst, object, found, string, ty } => {
                (dst, self.check_member(task, object, found, string, ty)?)
            }

            Spawn { dst, args, callee, base } => {
                let callee = self.callee(task, task.get(callee))?;
                (dst, self.spawn_child(task, callee, args, base)?)
            }
            SpawnMethod { dst, args, found, string, ty } => {
                let callee = self.check_method(task, args, found, string, ty)?;
                (dst, self.spawn_child(task, callee, args, args)?)
            }
            Myself { dst } => (dst, task.myself),
            MyTask { dst } => {
                if task.object == NIL {
                    task.object = self.task_object(task.info.id, task.key)?;
                }
                (dst, task.object)
            }
            EnterGuard { object } => {
                let object = task.get(object);
                heap.follow(object)?;
                return Ok((!self.enter_monitor(task, object)).then_some(self::Exit::Waiting));
            }
            GuardFailed => return self.fail_guard(task).map(|()| Some(self::Exit::Waiting)),
            Now { dst } => (dst, (self.now() as f64 * 1e-9).to_bits()),
            Sleep { seconds } => return self.sleep(task.get(seconds)),
            BeginCycle { site } => return self.begin_cycle(task, site.into()),
            Period { site, seconds } => return task.set_period(site.into(), seconds),
            EndCycle { site, seconds } => return self.end_cycle(task, site.into(), seconds),
            _ => unreachable!("{instruction:?} is carried out elsewhere"),
        };
        task.set(dst, word);
        Ok(None)
    }

    fn new_structure(&mut self, task: &Task, ty: TypeId) -> Result<u64, Trap> {
        let types = &self.newest.types;
        if types.is_user_defined(ty) && !self.statics.sizes.contains_key(&ty) {
            fault!(
                "{} has no objects of its own, as its meta-type lacks an int member `size`",
                types.show(ty)
            );
        }
        self.heap.allocate(ty, self.heap.shapes[ty.index()].len(), Some(task.key))
    }

    /// The type that a type object stands for.
    fn denoted(&self, reference: u64) -> Result<TypeId, Trap> {
        let object = self.heap.follow(reference)?;
        match object.denotes {
            Some(ty) => Ok(ty),
            None => fault!("expected a type object, but found {}", self.newest.types.show(object.ty)),
        }
    }
}

impl Task {
    fn string(&self, index: u16) -> &[u8] {
        &self.frame().routine.body.strings[usize::from(index)]
    }

    fn register_type(&self, register: Register) -> TypeId {
        self.frame().routine.body.registers[usize::from(register)]
    }
}
