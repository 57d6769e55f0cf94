//! G programs on the target: loading them, and what a host may do with their functions and tasks.
//!
//! The machine starts with the first program, so a target without G pays nothing for it. The
//! [gate](super::gate) owns it, because every stop ends its tasks.

mod callback;
mod convert;
mod deadlines;
mod direct;
mod externs;
mod names;
mod signatures;
mod topics;

use std::time::Duration;

pub use convert::{as_result, plain_from_c};
pub use deadlines::Deadlines;
use m_machine::{Error, Limits, PendingCall, Runtime, TaskInfo};
pub use names::{Function, Programs};
use rustc_hash::FxHashMap;
use tracing::info;
use vxws_protocol::v2::{Failure, FailureCode, Task};
use vxws_protocol::{ResultType, Value};

use super::catalog::{Source, no_such_symbol};
use super::gate::Caller;
use super::invoke::{dropped, mismatch, still_wanted};
use super::turns::{Replacement, Turn};
use super::{Worker, spawn};
use crate::lock;

/// How often a call that waits for its task asks whether the host still does.
const PATIENCE: Duration = Duration::from_millis(10);

impl Worker {
    pub fn program(&self) -> Option<Vec<u8>> {
        self.gate.machine().map(Runtime::interface)
    }

    /// A stopped target takes a program too, so that one can be mended before arming. It cannot call C yet.
    pub fn load_program(&'static self, code: &[u8], caller: Caller) -> Result<Value, Failure> {
        let turn = self.turn_to_change(caller)?;
        let machine = self.start_machine()?;
        let main = machine.start_load(code);
        self.programs.learn_names(machine, &self.config.read_only);
        drop(turn);
        match main.map_err(|error| self.failure_from(error))? {
            Some(main) => convert::to_wire(self.finish(machine, main, caller)?),
            None => Ok(Value::Nil),
        }
    }

    pub fn unload_program(&self, caller: Caller) -> Result<(), Failure> {
        let _turn = self.turn_to_change(caller)?;
        if let Some(machine) = self.gate.machine() {
            machine.unload();
            self.programs.learn_names(machine, &self.config.read_only);
            info!("unloaded the G program for connection {}", caller.connection);
        }
        Ok(())
    }

    pub fn tasks(&self) -> Vec<Task> {
        let Some(machine) = self.gate.machine() else { return Vec::new() };
        let late: FxHashMap<_, _> =
            self.late_loops(machine).into_iter().map(|late| (late.task, late)).collect();
        let describe = |task: TaskInfo| {
            let (stuck, blame) =
                (late.get(&task.id).filter(|_| !task.state.has_ended()), self.deadlines.blame_on(task.id));
            // The machine counts overruns when a cycle ends, which a stuck one has not.
            let skipped = stuck
                .and_then(|late| (late.silence - late.period).as_nanos().checked_div(late.period.as_nanos()));
            Task {
                id: task.id,
                name: task.name.to_string(),
                state: if stuck.is_some() || blame.is_some() { "late" } else { task.state.name() }.into(),
                cycles: task.cycles,
                overruns: task.overruns + skipped.unwrap_or(0) as u64,
                worst_lateness: task.worst_lateness.as_nanos() as u64,
                error: blame.or_else(|| task.error.map(|fault| fault.to_string())),
            }
        };
        machine.tasks().into_iter().map(describe).collect()
    }

    pub fn stop_task(&self, task: u64, caller: Caller) -> Result<bool, Failure> {
        self.may_change(caller)?;
        Ok(self.gate.machine().is_some_and(|machine| machine.stop_task(task)))
    }

    pub fn call_g(
        &self,
        function: &Function,
        arguments: &mut [Value],
        result: ResultType,
        caller: Caller,
    ) -> Result<Value, Failure> {
        self.run_g(
            function,
            arguments.iter_mut().map(std::mem::take).map(convert::from_wire).collect(),
            result,
            caller,
        )
    }

    /// Runs a G function as a new task. It holds no pass: each of its C calls takes its own.
    pub fn run_g(
        &self,
        function: &Function,
        arguments: Vec<m_machine::Value>,
        result: ResultType,
        caller: Caller,
    ) -> Result<Value, Failure> {
        let machine = self.gate.machine().ok_or_else(no_such_symbol)?;
        convert::check_result(&function.signature.result, result)?;
        let may_run = || if function.read_only { Ok(()) } else { self.gate.check(caller) };
        may_run()?;
        let turn = self.programs.turns.take(false, || still_wanted(caller).and_then(|()| may_run()))?;
        let call =
            machine.start_call(&function.name, &arguments).map_err(|error| self.failure_from(error))?;
        drop(turn);
        // A stop that came between the check and the start has missed this task.
        if self.gate.stops() != caller.stops && !function.read_only {
            machine.stop_task(call.task());
        }
        convert::as_result(convert::to_wire(self.finish(machine, call, caller)?)?, result)
    }

    /// `None` if G has no variable of that name.
    pub fn read_g_variable(&self, name: &str) -> Option<Result<Value, Failure>> {
        let machine = self.gate.machine().filter(|_| self.programs.has_variable(name))?;
        Some(machine.variable(name).map_err(|error| self.failure_from(error)).and_then(convert::to_wire))
    }

    pub fn write_g_variable(&self, name: &str, value: Value, caller: Caller) -> Result<(), Failure> {
        self.gate.check(caller)?;
        let machine = self.gate.machine().ok_or_else(no_such_symbol)?;
        machine.set_variable(name, &convert::from_wire(value)).map_err(|error| self.failure_from(error))
    }

    /// Keeps hosts from starting G code while the libraries change. Refuses if a task uses `replaced`.
    pub fn hold_programs(
        &self,
        replaced: Option<&Source>,
        may_wait: impl Fn() -> Result<(), Failure>,
    ) -> Result<Replacement<'_>, Failure> {
        let held = self.programs.turns.replace(may_wait)?;
        let (Some(machine), Some(replaced)) = (self.gate.machine(), replaced) else { return Ok(held) };
        let catalog = self.catalog();
        let is_its = |name: &String| catalog.find(name).is_ok_and(|it| it.source.serial == replaced.serial);
        match machine.externs_in_use().into_iter().find(is_its) {
            None => Ok(held),
            Some(name) => Err(Failure::new(
                FailureCode::NotPermitted,
                format!("cannot replace a library while a G task uses its {name}; end the task with g-stop"),
            )),
        }
    }

    fn start_machine(&'static self) -> Result<&'static Runtime, Failure> {
        if let Some(machine) = self.gate.machine() {
            return Ok(machine);
        }
        let no_thread = |error| Failure::new(FailureCode::Limit, format!("no thread for G tasks: {error}"));
        let machine = Runtime::new(externs::Surroundings(self), Limits::default()).map_err(no_thread)?;
        spawn("deadlines", || self.watch_deadlines()).map_err(no_thread)?;
        machine.observe_own_work(|has_work| {
            self.gate.vitals.set_has_tasks(has_work);
            self.deadlines.wake();
        });
        let _nobody_arms = lock(&self.arming);
        Ok(self.gate.adopt(machine))
    }

    /// Anyone may change the program, unless another connection is in control.
    fn may_change(&self, caller: Caller) -> Result<(), Failure> {
        match self.gate.check(caller) {
            Err(_) if self.gate.is_stopped() => Ok(()),
            verdict => verdict,
        }
    }

    fn turn_to_change(&self, caller: Caller) -> Result<Option<Turn<'_>>, Failure> {
        self.may_change(caller)?;
        self.programs.turns.take(true, || still_wanted(caller).and_then(|()| self.may_change(caller)))
    }

    /// Waits for a task. If the host gives up, the task goes on in the background.
    fn finish(
        &self,
        machine: &Runtime,
        call: PendingCall,
        caller: Caller,
    ) -> Result<m_machine::Value, Failure> {
        loop {
            if let Some(outcome) = call.wait_timeout(PATIENCE) {
                return outcome.map_err(|error| self.failure_from(error));
            }
            if (caller.is_gone)() {
                machine.detach(call);
                return Err(dropped());
            }
        }
    }

    fn failure_from(&self, error: Error) -> Failure {
        let code = match error {
            Error::Invalid(_) | Error::Refused(_) => FailureCode::LoadFailed,
            Error::UnknownFunction(_) | Error::UnknownVariable(_) => FailureCode::NoSuchSymbol,
            // The caller puts the name in front, as the host spelled it.
            Error::Mismatch(why) => return mismatch(why.split_once(": ").map_or(&*why, |(_, why)| why)),
            Error::Exhausted(_) => FailureCode::Limit,
            Error::Fault(_) | Error::Stopped => FailureCode::Unfinished,
        };
        // A stop is the likely cause, and its reason is what the person needs to know.
        if matches!(error, Error::Fault(_) | Error::Stopped) && self.gate.is_stopped() {
            return Failure::new(code, format!("{error}; {}", self.gate.stopped()));
        }
        Failure::new(code, error.to_string())
    }
}
