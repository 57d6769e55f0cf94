//! A machine with no C functions, no threads and a step limit, in which a compiler runs a program's meta-types.

use std::sync::{Arc, mpsc};

use crate::code::{FunctionId, Module, TypeId};
use crate::error::Trap;
use crate::heap::NIL;
use crate::link::link;
use crate::machine::{Machine, Outcome};
use crate::program::Routine;
use crate::{Error, ExternFunction, Limits, Signature};

const SLICE: isize = 4000;

pub struct Sandbox {
    machine: Machine,
    step_limit: usize,
    /// The machine's id for each type of the module loaded last.
    types: Vec<TypeId>,
}

impl Sandbox {
    /// Each initializer and each search may run `step_limit` instructions.
    pub fn new(step_limit: usize) -> Self {
        let limits = Limits { task_bytes: 16 << 20, total_bytes: 64 << 20, tasks: 1000, call_depth: 10_000 };
        Self { machine: Machine::new(limits), step_limit, types: Vec::new() }
    }

    /// Loads M code, and gives the user-defined types whose initializers failed, with the reasons.
    /// A variable whose initializer fails here, as one that calls C will, is left as zero.
    pub fn load(&mut self, code: &[u8]) -> Result<Vec<(TypeId, Error)>, Error> {
        let unreachable: ExternFunction = Arc::new(|_, _| Err("there is no C here".into()));
        let resolve = |_: &str, _: &Signature| Ok(unreachable.clone());
        let linked =
            link(&self.machine.program, Module::from_bytes(code)?, &resolve).map_err(Error::Refused)?;
        self.machine.stage(&linked.program).map_err(Error::Refused)?;
        self.machine.publish();
        self.types = linked.types;
        let mut failures = Vec::new();
        for (defines, initializer) in linked.initializers {
            if let (Err(error), Some(ty)) = (self.run(initializer, &[]), defines) {
                failures.extend(self.outer_type(ty).map(|ty| (ty, error)));
            }
        }
        Ok(failures)
    }

    /// What is loaded, as [`crate::Runtime::interface`] gives it.
    pub fn interface(&self) -> Vec<u8> {
        self.machine.program.to_module().to_bytes()
    }

    /// Runs the top-level expressions of the M code as well. For testing the verifier against the interpreter.
    pub fn load_and_run(&mut self, code: &[u8]) -> Result<(), Error> {
        let mut module = Module::from_bytes(code)?;
        let main = module.main.take();
        module.initializers.extend(main.map(|function| crate::code::Initializer {
            global: None,
            defines: None,
            function,
        }));
        self.load(&module.to_bytes()).map(drop)
    }

    /// Asks the type object of a user-defined type for a member: its offset and type.
    pub fn search_member(&mut self, ty: TypeId, name: &str) -> Result<Option<(u16, TypeId)>, Error> {
        let Some([offset, member_type]) = self.search(ty, name, "search-member", TypeId::STRONG_MEMBER)?
        else {
            return Ok(None);
        };
        let (machine, ty) = (&self.machine, self.types[ty.index()]);
        let denoted = machine.heap.entry(member_type).denotes.filter(|&ty| ty != TypeId::VOID);
        let Some((inner, outer)) = denoted.and_then(|inner| Some((inner, self.outer_type(inner)?))) else {
            return Err(Error::Mismatch(format!("search-member gave no type for {name}")));
        };
        let size = machine.statics.sizes.get(&ty).copied().unwrap_or(u16::MAX.into());
        if offset.saturating_add(machine.program.types.words(inner).len() as u64) > size as u64 {
            let offset = offset as i64;
            return Err(Error::Mismatch(format!(
                "search-member put {name} at offset {offset}, outside the object"
            )));
        }
        Ok(Some((offset as u16, outer)))
    }

    /// Asks the type object of a user-defined type for a method: the owner and name of the function found.
    pub fn search_method(
        &mut self,
        ty: TypeId,
        name: &str,
    ) -> Result<Option<(Option<TypeId>, String)>, Error> {
        let Some([function, method_type]) = self.search(ty, name, "search-method", TypeId::STRONG_METHOD)?
        else {
            return Ok(None);
        };
        let (heap, program) = (&self.machine.heap, &self.machine.program);
        let types = &program.types;
        let claimed = heap.entry(method_type).denotes.and_then(|ty| types.signature(ty));
        if let Some((result, [taker, taken @ ..])) = types.signature(heap.entry(function).ty)
            && types.is_weak(*taker)
            && let Some((wanted, passed)) = claimed
            && types.includes(wanted, result)
            && types.includes_each(taken, passed)
            && let slot = FunctionId(heap.entry(function).words[0] as u16)
            && let Some((owner, name, _)) = program.named_functions().find(|&(.., id)| id == slot)
        {
            return Ok(Some((owner.and_then(|owner| self.outer_type(owner)), name.into())));
        }
        Err(Error::Mismatch(format!(
            "search-method did not give {name} a function of the type that it claims"
        )))
    }

    fn outer_type(&self, inner: TypeId) -> Option<TypeId> {
        self.types.iter().position(|&ty| ty == inner).map(|index| TypeId(index as u16))
    }

    /// Gives the last two words of what the search returns, unless its name is NIL.
    fn search(
        &mut self,
        ty: TypeId,
        name: &str,
        method: &str,
        result: TypeId,
    ) -> Result<Option<[u64; 2]>, Error> {
        let trapped = |trap: Trap| Error::Mismatch(trap.into_message());
        let Machine { heap, statics, program, .. } = &mut self.machine;
        let target = statics.type_object(heap, program, self.types[ty.index()]).map_err(trapped)?;
        let name = statics.name(heap, name.as_bytes()).map_err(trapped)?;
        let searcher = program.searcher(heap.entry(target).ty, method, result).map_err(trapped)?;
        let routine = program.routine(searcher).clone();
        let words = self.run(routine, &[target, name, NIL])?;
        Ok(match words[..] {
            [name, first, second] if name != NIL => Some([first, second]),
            _ => None,
        })
    }

    /// Runs one call to its end, and gives the words of its result. They are valid until the next run.
    fn run(&mut self, routine: Arc<Routine>, arguments: &[u64]) -> Result<Vec<u64>, Error> {
        let machine = &mut self.machine;
        let (sender, reply) = mpsc::channel();
        let label = routine.label.clone();
        machine.last_result.clear();
        machine.start(machine.program.clone(), routine, arguments, sender)?;
        let mut result = Err(Error::Exhausted(format!("{label} did not finish within the step limit")));
        for _ in 0..=self.step_limit / SLICE as usize {
            // Time does not count here: every sleep ends at once.
            machine.queues.release_timers(u64::MAX - 1);
            if let Some(key) = machine.queues.pop(0)
                && let Outcome::CallOut(_) = machine.run_slice(key, &mut { SLICE })
                && let Some(task) = machine.tasks.take(key)
            {
                machine.fail(
                    task,
                    Trap::new(format_args!("C functions and emit are not available to the compiler")),
                );
            }
            if let Ok(reply) = reply.try_recv() {
                result = reply.map(|_| machine.last_result.clone());
                break;
            }
            if machine.has_garbage_work() {
                machine.collect_step();
            }
        }
        machine.stop_tasks(|_| true);
        while machine.queues.pop(0).is_some() {}
        result
    }
}
