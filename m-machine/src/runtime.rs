//! The handle through which a target loads, calls and stops G programs, from any thread.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use crate::code::Instruction::{CallMethod, CallObject, Spawn, SpawnMethod};
use crate::code::{ExternId, Module, Table, TypeId};
use crate::error::Trap;
use crate::link::{Linked, link};
use crate::machine::Machine;
use crate::marshal::{Exporter, Importer};
use crate::program::{Program, Routine};
use crate::workers::Shared;
use crate::{Environment, Error, LateLoop, Limits, Signature, TaskInfo, Value, ValueType};

/// No other load can begin while an initializer runs.
const INITIALIZER_TIMEOUT: Duration = Duration::from_secs(10);

/// A machine with its own threads. Dropping it ends every task.
///
/// G ignores the case of names, and so do these methods.
pub struct Runtime {
    shared: Arc<Shared>,
    loading: Mutex<()>,
}

/// A call that runs as a task. Dropping this leaves the task running.
pub struct PendingCall {
    task: u64,
    reply: mpsc::Receiver<Result<Value, Error>>,
}

impl PendingCall {
    /// The id to give to [`Runtime::stop_task`].
    pub fn task(&self) -> u64 {
        self.task
    }

    pub fn wait(self) -> Result<Value, Error> {
        self.reply.recv().unwrap_or(Err(Error::Stopped))
    }

    /// Gives `None` if the call is still running after `timeout`.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Result<Value, Error>> {
        match self.reply.recv_timeout(timeout) {
            Err(mpsc::RecvTimeoutError::Timeout) => None,
            reply => Some(reply.unwrap_or(Err(Error::Stopped))),
        }
    }
}

impl Runtime {
    /// Fails only if its threads cannot be started.
    pub fn new(environment: impl Environment, limits: Limits) -> std::io::Result<Self> {
        Ok(Self { shared: Shared::start(Box::new(environment), limits)?, loading: Mutex::new(()) })
    }

    /// Verifies and loads M code, whole or not at all. Then runs its top-level expressions, if any,
    /// and gives the value of the last.
    pub fn load(&self, code: &[u8]) -> Result<Value, Error> {
        self.start_load(code)?.map_or(Ok(Value::Void), PendingCall::wait)
    }

    /// As [`Self::load`], but does not wait for the top-level expressions.
    pub fn start_load(&self, code: &[u8]) -> Result<Option<PendingCall>, Error> {
        let module = Module::from_bytes(code)?;
        let _loading = self.lock_loading();
        let old = self.program();
        let resolve = |symbol: &str, declared: &Signature| self.shared.environment.resolve(symbol, declared);
        let linked = link(&old, module, &resolve).map_err(Error::Refused)?;
        let fits = |machine: &Machine| machine.check_fit(&linked.program, &linked.displaced);
        self.shared
            .visit(|machine| fits(machine).and_then(|()| machine.stage(&linked.program)))
            .map_err(Error::Refused)?;
        let published = self
            .initialize(&linked)
            .and_then(|()| self.shared.visit(|machine| fits(machine).map(|()| machine.publish())));
        if let Err(reason) = published {
            let fallback = Arc::new(old.after_failure_of(&linked.program));
            self.shared.visit(|machine| machine.abandon(fallback));
            return Err(Error::Refused(reason));
        }
        linked.main.as_ref().map(|main| self.start_entry_point(&linked.program, main)).transpose()
    }

    fn initialize(&self, linked: &Linked) -> Result<(), String> {
        for (_, initializer) in &linked.initializers {
            let call =
                self.start_entry_point(&linked.program, initializer).map_err(|error| error.to_string())?;
            let late = || format!("{} did not finish in {INITIALIZER_TIMEOUT:?}", initializer.label);
            call.wait_timeout(INITIALIZER_TIMEOUT).ok_or_else(late)?.map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    fn start_entry_point(
        &self,
        program: &Arc<Program>,
        routine: &Arc<Routine>,
    ) -> Result<PendingCall, Error> {
        let (sender, reply) = mpsc::channel();
        let task =
            self.shared.visit(|machine| machine.start(program.clone(), routine.clone(), &[], sender))?;
        Ok(PendingCall { task, reply })
    }

    /// Stops every task and forgets everything that is loaded.
    pub fn unload(&self) {
        let _loading = self.lock_loading();
        self.shared.visit(Machine::unload);
    }

    /// What is loaded, in the form that the compiler takes to compile against it.
    pub fn interface(&self) -> Vec<u8> {
        self.program().to_module().to_bytes()
    }

    /// The functions that [`Self::call`] reaches, by name.
    pub fn functions(&self) -> Vec<(String, Signature)> {
        let program = self.program();
        let signature = |&id| Signature::of(&program.types, program.routine(id).signature);
        program.function_names.iter().map(|(name, id)| (name.clone(), signature(id))).collect()
    }

    /// The topics that the loaded functions name in an `emit`.
    pub fn topics(&self) -> Vec<String> {
        let program = self.program();
        let topics = program.named_functions().flat_map(|(.., id)| program.routine(id).topics());
        topics.map(|topic| String::from_utf8_lossy(topic).into_owned()).collect()
    }

    pub fn function(&self, name: &str) -> Option<Signature> {
        let program = self.program();
        let id = program.function_names.get(&name.to_lowercase())?;
        Some(Signature::of(&program.types, program.routine(*id).signature))
    }

    pub fn variables(&self) -> Vec<(String, ValueType)> {
        let program = self.program();
        let named = program.globals.iter().filter(|global| !global.name.is_empty());
        named.map(|global| (global.name.clone(), ValueType::of(&program.types, global.ty))).collect()
    }

    pub fn variable_type(&self, name: &str) -> Option<ValueType> {
        let program = self.program();
        Some(ValueType::of(&program.types, find_variable(&program, name).ok()?.1))
    }

    /// Calls a function in a new task and waits for its result. An integer is taken for a float.
    pub fn call(&self, name: &str, arguments: &[Value]) -> Result<Value, Error> {
        self.start_call(name, arguments)?.wait()
    }

    pub fn start_call(&self, name: &str, arguments: &[Value]) -> Result<PendingCall, Error> {
        let (sender, reply) = mpsc::channel();
        let folded = name.to_lowercase();
        let task = self.shared.visit(|machine| {
            let program = machine.program.clone();
            let id =
                program.function_names.get(&folded).ok_or_else(|| Error::UnknownFunction(name.into()))?;
            let routine = program.routine(*id).clone();
            let words = import_arguments(machine, &routine, arguments)?;
            machine.start(program, routine, &words, sender)
        })?;
        Ok(PendingCall { task, reply })
    }

    /// Leaves a call to go on as a background task, whose fault is then reported to the environment.
    pub fn detach(&self, call: PendingCall) {
        self.shared.visit(|machine| {
            let mut tasks = machine.tasks.slots.iter_mut().flatten();
            if let Some(task) = tasks.find(|task| task.info.id == call.task) {
                task.reply = None;
                machine.own_work.add(task);
            }
        });
    }

    pub fn variable(&self, name: &str) -> Result<Value, Error> {
        self.shared.visit(|machine| {
            let (index, ty) = find_variable(&machine.program, name)?;
            let value =
                Exporter::new(&machine.heap, &machine.newest.types).value(ty, &machine.globals[index]);
            value.map_err(|trap| Error::Exhausted(trap.into_message()))
        })
    }

    /// Sets the whole variable at once, or leaves it as it was.
    pub fn set_variable(&self, name: &str, value: &Value) -> Result<(), Error> {
        self.shared.visit(|machine| {
            let (index, ty) = find_variable(&machine.program, name)?;
            let mut words = machine.globals[index].clone();
            let mut importer =
                Importer { heap: &mut machine.heap, types: &machine.newest.types, owner: None };
            importer.fill(&mut words, ty, value).map_err(|trap| mismatch(name, trap))?;
            machine.globals[index] = words;
            Ok(())
        })
    }

    /// The live tasks and the latest to have ended, by id. A call from outside is listed only while it runs.
    pub fn tasks(&self) -> Vec<TaskInfo> {
        let mut tasks = self.shared.visit(|machine| machine.task_list());
        tasks.sort_unstable_by_key(|task| task.id);
        tasks
    }

    /// The periodic loops that have finished no cycle within their period and `allowance`.
    pub fn late_loops(&self, allowance: Duration) -> Vec<LateLoop> {
        self.shared.visit(|machine| machine.late_loops(allowance))
    }

    /// Tells `observer` of each change in whether tasks go on by themselves, in the background or in a periodic
    /// loop. It runs with the machine locked, so it must not wait, nor use this runtime.
    pub fn observe_own_work(&self, observer: impl Fn(bool) + Send + 'static) {
        self.shared.visit(|machine| machine.own_work.observer = Some(Box::new(observer)));
    }

    /// Ends a task, without waiting for a C call that it is in. Returns whether it was alive.
    pub fn stop_task(&self, id: u64) -> bool {
        self.shared.visit(|machine| machine.stop_tasks(|task| task.info.id == id)) > 0
    }

    /// The first half of [`Self::stop_all`], which must follow: no task begins another C call. It takes no lock.
    pub fn forbid_calls(&self) {
        self.shared.stops.fetch_or(1, SeqCst);
    }

    /// Ends every task, without waiting for those that are in C. Until [`Self::resume`], G code that calls C
    /// or starts a task faults. Other calls, loads and variables still work.
    pub fn stop_all(&self) {
        self.forbid_calls();
        self.shared.visit(|machine| {
            self.shared.stops.fetch_or(1, SeqCst);
            machine.stopped = true;
            machine.stop_tasks(|_| true);
        });
    }

    /// Allows C calls and new tasks again after [`Self::stop_all`]. No task from before goes on.
    pub fn resume(&self) {
        self.shared.visit(|machine| {
            if std::mem::take(&mut machine.stopped) {
                machine.stop_tasks(|_| true);
                self.shared.stops.fetch_add(1, SeqCst);
            }
        });
    }

    /// How many C calls are under way, including those of tasks that have been stopped.
    pub fn calls_in_progress(&self) -> usize {
        self.shared.visit(|machine| machine.calls_in_progress.len())
    }

    /// The C symbols that a live task can reach through the functions that it is in, or may still be calling.
    pub fn externs_in_use(&self) -> Vec<String> {
        let (program, mut reached, escaped, calls) = self.shared.visit(|machine| {
            let frames = machine.tasks.iter().flat_map(|task| &task.frames);
            let mut routines: Vec<_> = frames.map(|frame| frame.routine.clone()).collect();
            routines.dedup_by(|a, b| Arc::ptr_eq(a, b));
            let calls = machine.calls_in_progress.clone();
            (machine.newest.clone(), routines, machine.statics.functions_with_objects(), calls)
        });
        let mut used: Vec<_> =
            (0..program.externs.len() as u16).map(|id| calls.contains(&ExternId(id))).collect();
        let newer: Vec<_> = reached.iter().filter_map(|routine| routine.slot).collect();
        reached.extend(newer.into_iter().map(|id| program.routine(id).clone()));
        let methods = program.named_functions().filter(|(owner, ..)| owner.is_some()).map(|(.., id)| id);
        let (mut methods, mut escaped) = (methods.collect::<Vec<_>>(), escaped);
        let mut seen = vec![false; program.functions.len()];
        while let Some(routine) = reached.pop() {
            for mut instruction in routine.body.code.iter().copied() {
                let unnamed = match instruction {
                    CallObject { .. } | Spawn { .. } => std::mem::take(&mut escaped),
                    CallMethod { .. } | SpawnMethod { .. } => {
                        [&mut methods, &mut escaped].map(std::mem::take).concat()
                    }
                    _ => Vec::new(),
                };
                reached.extend(unnamed.into_iter().map(|id| program.routine(id).clone()));
                instruction.visit_indices(|table, &mut index| match (table, usize::from(index)) {
                    (Table::Externs, index) => used[index] = true,
                    (Table::Functions, index) if !std::mem::replace(&mut seen[index], true) => {
                        reached.push(program.functions[index].clone());
                    }
                    _ => {}
                });
            }
        }
        let used = program.externs.iter().zip(used).filter(|(_, used)| *used);
        used.map(|(bound, _)| bound.declared.symbol.clone()).collect()
    }

    /// Resolves every loaded `defextern` again, as is needed after a C library has been replaced.
    /// One that no longer resolves faults with the reason when it is called.
    pub fn resolve_again(&self) {
        let _loading = self.lock_loading();
        let mut program = Program::clone(&self.program());
        program.version += 1;
        for bound in &mut program.externs {
            let declared = Signature::of(&program.types, bound.declared.signature);
            let resolved = self.shared.environment.resolve(&bound.declared.symbol, &declared);
            bound.call = resolved.unwrap_or_else(|reason| Arc::new(move |_, _| Err(reason.clone())));
        }
        let program = Arc::new(program);
        self.shared.visit(|machine| {
            machine.newest = program;
            machine.publish();
            // A task that waits would otherwise keep the old library loaded.
            for task in machine.tasks.slots.iter_mut().flatten().filter(|it| it.current_cycle().is_none()) {
                task.program = machine.program.clone();
            }
        });
    }

    /// The bytes held by stacks, variables and objects, including garbage not yet collected.
    pub fn memory_in_use(&self) -> usize {
        self.shared.visit(|machine| machine.heap.bytes)
    }

    fn program(&self) -> Arc<Program> {
        self.shared.visit(|machine| machine.program.clone())
    }

    fn lock_loading(&self) -> MutexGuard<'_, ()> {
        self.loading.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.shared.close();
    }
}

fn find_variable(program: &Program, name: &str) -> Result<(usize, TypeId), Error> {
    let id =
        program.global_names.get(&name.to_lowercase()).ok_or_else(|| Error::UnknownVariable(name.into()))?;
    Ok((id.0.into(), program.globals[usize::from(id.0)].ty))
}

fn mismatch(context: &str, trap: Trap) -> Error {
    Error::Mismatch(format!("{context}: {}", trap.into_message()))
}

fn import_arguments(
    machine: &mut Machine,
    routine: &Routine,
    arguments: &[Value],
) -> Result<Vec<u64>, Error> {
    let (types, name) = (&machine.newest.types, &routine.label);
    let parameters = types.signature(routine.signature).map_or(&[][..], |(_, parameters)| parameters);
    if parameters.len() != arguments.len() {
        let (taken, given, ty) = (parameters.len(), arguments.len(), types.show(routine.signature));
        let plural = if taken == 1 { "" } else { "s" };
        return Err(Error::Mismatch(format!(
            "{name}: takes {taken} argument{plural}, got {given}; it is {ty}"
        )));
    }
    let mut words = vec![0; routine.argument_words];
    let mut importer = Importer { heap: &mut machine.heap, types, owner: None };
    let mut next = 0;
    for (index, (&ty, value)) in parameters.iter().zip(arguments).enumerate() {
        let filled = importer.fill(&mut words[next..], ty, value);
        filled.map_err(|trap| mismatch(&format!("{name}: argument {}", index + 1), trap))?;
        next += types.words(ty).len();
    }
    Ok(words)
}
