//! Finds members and methods at run time, and checks whatever a search returns before it is used.

use std::sync::Arc;

use super::Step;
use super::access::words_in;
use crate::code::{Instruction, Register, TypeId};
use crate::error::{Trap, fault, printable};
use crate::heap::NIL;
use crate::machine::Machine;
use crate::program::Routine;
use crate::task::Task;

impl Machine {
    /// Searches a built-in type directly. For a user-defined one, calls the method of its type object.
    pub(super) fn search(&mut self, task: &mut Task, instruction: Instruction) -> Step {
        let (for_member, dst, object, string, expected) = match instruction {
            Instruction::SearchMember { dst, object, string, ty } => (true, dst, object, string, ty),
            Instruction::SearchMethod { dst, object, string, ty } => (false, dst, object, string, ty),
            _ => unreachable!("{instruction:?} is not a search"),
        };
        let (heap, statics, program) = (&mut self.heap, &mut self.statics, &*self.newest);
        let real = heap.follow(task.get(object))?.ty;
        let text = task.string(string);
        let name = statics.name(heap, text)?;
        if program.types.is_user_defined(real) {
            let target = statics.type_object(heap, program, real)?;
            let arguments = [target, name, statics.type_object(heap, program, expected)?];
            let (method, result) = if for_member {
                ("search-member", TypeId::STRONG_MEMBER)
            } else {
                ("search-method", TypeId::STRONG_METHOD)
            };
            let searcher = program.searcher(heap.entry(target).ty, method, result)?;
            let base = self.push_frame(task, self.routine(task, searcher), dst)?;
            task.stack[base..base + 3].copy_from_slice(&arguments);
            return Ok(None);
        }
        let mut found = [NIL; 3];
        if !for_member {
            if let Some(method) = task.program.method(real, text).or_else(|| self.program.method(real, text))
            {
                let function = statics.function(heap, program, method.function)?;
                found = [name, function, statics.type_object(heap, program, method.ty)?];
            }
        } else if let Some((member, offset)) =
            program.types.members(real).find(|(it, _)| it.name.as_bytes() == text)
        {
            found = [name, offset as u64, statics.type_object(heap, program, member.ty)?];
        }
        task.registers(dst)[..3].copy_from_slice(&found);
        Ok(None)
    }

    /// Checks that a search found something, and that the type it gave is included in `expected`.
    fn found_type(&self, task: &Task, what: &str, search: Search) -> Result<TypeId, Trap> {
        let types = &self.newest.types;
        let name = || printable(task.string(search.string).iter().copied());
        if task.get(search.found) == NIL {
            fault!("{} has no {what} {}", types.show(search.real), name());
        }
        let Some(ty) = self.heap.entry(task.get(search.found + 2)).denotes else {
            fault!("search-{what} gave no type object for {}", name());
        };
        if !types.includes(search.expected, ty) {
            let (real, ty, expected) = (types.show(search.real), types.show(ty), types.show(search.expected));
            fault!("type error: the {what} {} of {real} is {ty}, but {expected} was expected", name());
        }
        Ok(ty)
    }

    /// Gives the offset of a member, once the object is known to hold a value of the found type there.
    pub(super) fn check_member(
        &mut self,
        task: &Task,
        object: Register,
        found: Register,
        string: u16,
        expected: TypeId,
    ) -> Result<u64, Trap> {
        let object = self.heap.follow(task.get(object))?;
        let (real, offset) = (object.ty, task.get(found + 1));
        let ty = self.found_type(task, "member", Search { real, found, string, expected })?;
        let types = &self.newest.types;
        let claimed = types.words(ty);
        let agrees =
            |shape: &[TypeId]| shape.iter().zip(claimed).all(|(&is, &said)| is == said || is == TypeId::VOID);
        match words_in(&self.heap, object, offset, claimed.len() as u16) {
            Ok((range, shape)) if agrees(shape) && types.get(real).name().is_some() => {
                self.heap.shapes[real.index()][range].copy_from_slice(claimed);
                Ok(offset)
            }
            _ => fault!(
                "search-member put {} at offset {} with type {}, but {} holds no such member there",
                printable(task.string(string).iter().copied()),
                offset as i64,
                types.show(ty),
                types.show(real)
            ),
        }
    }

    /// Gives the function that a search found, once it is known to take this target and these arguments.
    pub(super) fn check_method(
        &self,
        task: &Task,
        target: Register,
        found: Register,
        string: u16,
        expected: TypeId,
    ) -> Result<Arc<Routine>, Trap> {
        let types = &self.newest.types;
        let real = self.heap.follow(task.get(target))?.ty;
        self.found_type(task, "method", Search { real, found, string, expected })?;
        let function = task.get(found + 1);
        let function_type = self.heap.entry(function).ty;
        if let Some((result, [taker, taken @ ..])) = types.signature(function_type)
            && let Some((wanted, passed)) = types.signature(expected)
            // A register of a user-defined type may hold any object, as each use of it is checked.
            && (types.includes(*taker, real) || types.is_user_defined(*taker))
            && types.includes(wanted, result)
            && types.includes_each(taken, passed)
        {
            return self.callee(task, function);
        }
        fault!(
            "type error: search-method gave {} for {}, which cannot be a method of {} with type {}",
            if function == NIL { "NIL".into() } else { types.show(function_type) },
            printable(task.string(string).iter().copied()),
            types.show(real),
            types.show(expected)
        )
    }
}

/// A search that has been made: in what type, with its result where, for what name and type.
#[derive(Clone, Copy)]
struct Search {
    real: TypeId,
    found: Register,
    string: u16,
    expected: TypeId,
}
