//! Calls, returns, throws and new tasks: everything that adds or removes frames.

use std::sync::Arc;

use super::access::{check_transfer, wrong_type};
use super::{Exit, Step};
use crate::Value;
use crate::code::{FunctionId, Register, TypeId};
use crate::error::{Trap, fault, printable};
use crate::machine::Machine;
use crate::marshal::Exporter;
use crate::program::Routine;
use crate::task::{Frame, Task};

/// Bounds the time to scan one stack.
const MAX_STACK_WORDS: usize = 1 << 21;

impl Machine {
    /// The version of a function that the task should call. A function object may be newer than the task.
    pub(super) fn routine(&self, task: &Task, id: FunctionId) -> Arc<Routine> {
        task.program.functions.get(usize::from(id.0)).unwrap_or_else(|| self.newest.routine(id)).clone()
    }

    /// The function in an object that is known to be of a function type.
    pub(super) fn callee(&self, task: &Task, object: u64) -> Result<Arc<Routine>, Trap> {
        Ok(self.routine(task, FunctionId(self.heap.follow(object)?.words[0] as u16)))
    }

    pub(super) fn call(
        &mut self,
        task: &mut Task,
        callee: Arc<Routine>,
        result: Register,
        args: Register,
        fuel: &mut isize,
    ) -> Step {
        let (from, count) = (task.frame().base + usize::from(args), callee.argument_words);
        *fuel -= callee.body.registers.len() as isize / 8;
        let base = self.push_frame(task, callee, result)?;
        task.stack.copy_within(from..from + count, base);
        Ok(None)
    }

    /// Adds a frame of zeros, and gives its base.
    pub(super) fn push_frame(
        &mut self,
        task: &mut Task,
        routine: Arc<Routine>,
        result: Register,
    ) -> Result<usize, Trap> {
        let base = task.stack.len();
        let top = base + routine.body.registers.len();
        if task.frames.len() >= self.heap.limits.call_depth || top > MAX_STACK_WORDS {
            fault!("stack overflow: the recursion is {} calls deep", task.frames.len());
        }
        let bytes = size_of::<Task>() + 8 * top + size_of::<Frame>() * task.frames.len();
        if bytes > task.stack_bytes {
            self.heap.charge(Some(task.key), bytes - task.stack_bytes)?;
            task.stack_bytes = bytes;
        }
        task.stack.resize(top, 0);
        task.frames.push(Frame { routine, base, pc: 0, result });
        Ok(base)
    }

    pub(super) fn leave(&mut self, task: &mut Task, src: Register) -> Step {
        let Frame { routine, base, result, .. } = task.frame();
        let (from, count, result) = (base + usize::from(src), routine.result_words, usize::from(*result));
        let [.., caller, _] = &task.frames[..] else {
            if task.reply.is_none() {
                return Ok(Some(Exit::Finished(Value::Void)));
            }
            task.stack[from..from + count].clone_into(&mut self.last_result);
            let value =
                Exporter::new(&self.heap, &self.newest.types).value(routine.result, &self.last_result)?;
            return Ok(Some(Exit::Finished(value)));
        };
        task.stack.copy_within(from..from + count, caller.base + result);
        self.unwind(task, task.frames.len() - 1);
        Ok(None)
    }

    /// Drops all but the first `frames` frames.
    fn unwind(&mut self, task: &mut Task, frames: usize) {
        if let Some(first_dropped) = task.frames.get(frames) {
            task.stack.truncate(first_dropped.base);
            task.frames.truncate(frames);
            self.leave_monitors(task, frames);
        }
    }

    pub(super) fn throw(
        &mut self,
        task: &mut Task,
        tag: Register,
        src: Register,
        ty: TypeId,
        fuel: &mut isize,
    ) -> Step {
        let (tag_word, tag_type) = (task.get(tag), task.register_type(tag));
        let found = task.frames.iter().enumerate().rev().find_map(|(depth, frame)| {
            let body = &frame.routine.body;
            *fuel -= 1 + body.catches.len() as isize;
            let catch = body.catches.iter().find(|catch| {
                (catch.start as usize + 1..=catch.end as usize).contains(&frame.pc)
                    && task.stack[frame.base + usize::from(catch.tag)] == tag_word
                    && body.registers[usize::from(catch.tag)].is_reference_word()
                        == tag_type.is_reference_word()
            })?;
            Some((depth, frame.base + usize::from(catch.result), catch.clone()))
        });
        let Some((depth, to, catch)) = found else {
            if tag_type.is_reference_word() && self.heap.entry(tag_word).ty == TypeId::NAME {
                fault!("there is no catch for the tag {}", printable(self.heap.entry(tag_word).bytes()));
            }
            fault!("there is no catch for this tag");
        };
        let types = &self.newest.types;
        let (wanted, given) = (types.words(catch.ty), types.words(ty));
        let from = task.frame().base + usize::from(src);
        match (catch.ty, ty) {
            (TypeId::VOID, _) | (_, TypeId::VOID) => task.stack[to..to + wanted.len()].fill(0),
            (TypeId::FLOAT, TypeId::INT) => task.stack[to] = (task.stack[from] as i64 as f64).to_bits(),
            _ if wanted.len() != given.len() => return Err(wrong_type(types, catch.ty, ty)),
            _ => {
                check_transfer(&self.heap, types, wanted, given, &task.stack[from..])?;
                task.stack.copy_within(from..from + given.len(), to);
            }
        }
        self.unwind(task, depth + 1);
        task.frame_mut().pc = catch.end as usize;
        Ok(None)
    }

    /// Gives the new task's object.
    pub(super) fn spawn_child(
        &mut self,
        parent: &mut Task,
        callee: Arc<Routine>,
        args: Register,
        base: Register,
    ) -> Result<u64, Trap> {
        if self.stopped {
            fault!("no task can start after a stop; arm the target again");
        }
        let object = self.task_object(0, parent.key)?;
        let (myself, program, count) = (parent.get(base), parent.program.clone(), callee.argument_words);
        let child = self.spawn(program, callee, &parent.registers(args)[..count])?;
        (child.myself, child.object) = (myself, object);
        let (id, key) = (child.info.id, child.key);
        self.tasks.get_mut(key).into_iter().for_each(|child| self.own_work.add(child));
        self.heap.entry_mut(object).words[0] = id;
        Ok(object)
    }
}
