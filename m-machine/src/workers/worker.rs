//! What one worker thread does: slices of tasks, steps of the collector, and calls out of the machine.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::{Away, GRACE, Guard, NEVER, Shared};
use crate::code::Instruction;
use crate::error::Trap;
use crate::machine::Outcome;
use crate::program::Program;
use crate::queues::Rank;
use crate::task::{TaskKey, Time};
use crate::{Clearance, Error, Value};

/// Instructions in a slice: about ten microseconds.
const SLICE: isize = 4000;
/// What a call out of the machine counts as, in instructions.
const CALL_COST: isize = 50;
/// How long a cycle that calls C may go on while other urgent work waits.
const CYCLE_TURN: Time = 50_000;
/// Beyond this many C calls at once, only a periodic cycle may begin another.
const MAX_BACKGROUND_CALLS: usize = 64;
const CALL_RETRY: Time = 1_000_000;

/// One turn of a task, across the calls that it makes out of the machine.
struct Slice {
    task: TaskKey,
    began: Time,
    fuel: isize,
    /// A clone of the task's program, to keep its C functions alive outside the lock.
    program: Option<Arc<Program>>,
}

struct Worker<'a> {
    shared: &'a Arc<Shared>,
    /// The arguments of the last call of each C function and, first, of `emit`. Their vectors are used again.
    arguments: Vec<Vec<Value>>,
    topic: String,
}

pub(super) fn run(shared: &Arc<Shared>) {
    Worker { shared, arguments: Vec::new(), topic: String::new() }.run();
}

impl<'a> Worker<'a> {
    fn run(&mut self) {
        let shared = self.shared;
        let mut state = shared.lock();
        state.summoned = false;
        let mut has_worked = false;
        while !state.closing {
            let now = state.machine.now();
            state.machine.queues.release_timers(now);
            let has_visitors = has_worked && shared.visitors.load(SeqCst) > 0;
            has_worked = false;
            if let Some(time) = state.idle_until(now, has_visitors) {
                state = shared.idle(state, time);
                continue;
            }
            has_worked = true;
            if let Some(task) = state.machine.queues.pop(now) {
                state = self.run_slice(state, task, now);
            }
            let machine = &mut state.machine;
            let hurried = !machine.collector.starved.is_empty();
            if machine.has_garbage_work() && (hurried || !machine.queues.has(Rank::Due)) {
                machine.collect_step();
            }
        }
    }

    fn run_slice(&mut self, mut state: Guard<'a>, task: TaskKey, began: Time) -> Guard<'a> {
        let mut slice = Slice { task, began, fuel: SLICE, program: None };
        loop {
            let mut outcome = state.machine.run_slice(task, &mut slice.fuel);
            if let Outcome::CallOut(instruction) = outcome {
                let result;
                (state, result) = self.call_out(state, &mut slice, instruction);
                outcome = match result {
                    Ok(true) => continue,
                    Ok(false) => Outcome::Nothing,
                    Err(trap) => match state.machine.tasks.take(task) {
                        // A stop is under way and has yet to get the lock. Its tasks have not failed.
                        Some(task) if task.reply.is_none() && self.shared.stops.load(SeqCst) % 2 == 1 => {
                            state.machine.end(task, Err(Error::Stopped));
                            Outcome::Nothing
                        }
                        Some(task) => state.machine.fail(task, trap),
                        None => Outcome::Nothing,
                    },
                };
            }
            if let Outcome::Failed(info) = outcome {
                (state, ..) = self.outside(state, true, |shared| shared.environment.task_failed(&info));
            }
            return state;
        }
    }

    /// Runs `action` without the lock. Also tells whether this worker is still in charge, and gives the
    /// action's result unless it panicked.
    #[inline]
    fn outside<T>(
        &self,
        mut state: Guard<'a>,
        in_cycle: bool,
        action: impl FnOnce(&Shared) -> T,
    ) -> (Guard<'a>, bool, Option<T>) {
        let (shared, machine) = (self.shared, &state.machine);
        let needed = if machine.has_work() { machine.now() + GRACE } else { NEVER };
        let needed = needed.min(machine.queues.next_deadline());
        shared.summon_by(&mut state, needed);
        state.calls_begun += 1;
        let call = state.calls_begun;
        state.away = Some(Away { call, in_cycle, noticed: None });
        drop(state);
        let result = catch_unwind(AssertUnwindSafe(|| action(shared))).ok();
        let mut state = shared.lock();
        let in_charge = state.away.take_if(|away| away.call == call).is_some();
        (state, in_charge, result)
    }

    /// Carries out a `CallExtern` or an `Emit`. Returns whether the task goes on in this slice.
    fn call_out(
        &mut self,
        mut state: Guard<'a>,
        slice: &mut Slice,
        instruction: Instruction,
    ) -> (Guard<'a>, Result<bool, Trap>) {
        let Slice { task: key, began, ref mut fuel, ref mut program } = *slice;
        let crowded = state.machine.calls_in_progress.len() >= MAX_BACKGROUND_CALLS;
        let Some(task) = state.machine.tasks.get_mut(key) else { return (state, Ok(false)) };
        let in_cycle = task.current_cycle().is_some();
        let (buffer, callee) = match instruction {
            Instruction::CallExtern { function, dst, args } => {
                (usize::from(function.0) + 1, Some((function, dst, args)))
            }
            _ => (0, None),
        };
        if crowded && !in_cycle && callee.is_some() {
            task.frame_mut().pc -= 1;
            let retry = state.machine.now() + CALL_RETRY;
            state.machine.queues.push_at(retry, Rank::Background, key);
            return (state, Ok(false));
        }
        program.take_if(|program| !Arc::ptr_eq(program, &task.program));
        let program = &**program.get_or_insert_with(|| task.program.clone());
        if self.arguments.len() <= buffer {
            self.arguments.resize(buffer + 1, Vec::new());
        }
        let mut arguments = std::mem::take(&mut self.arguments[buffer]);
        match state.machine.export_arguments(key, instruction, &mut arguments, &mut self.topic) {
            Ok(words) => *fuel -= CALL_COST + words as isize / 4,
            Err(trap) => return (state, Err(trap)),
        }
        let (in_charge, result);
        let mut outcome = Ok(());
        if let Some((function, dst, args)) = callee {
            // A function object may lead into code that is newer than the task's program.
            let newest = program.externs.len() <= function.0.into();
            let newest = newest.then(|| state.machine.newest.clone());
            let bound = &newest.as_deref().unwrap_or(program).externs[usize::from(function.0)];
            let (symbol, stops) = (&bound.declared.symbol, &self.shared.stops);
            let clearance = Clearance { stops, granted_at: stops.load(SeqCst) };
            let call = |_: &Shared| {
                if clearance.holds() {
                    (bound.call)(&mut arguments, clearance)
                } else {
                    Err("no C function may be called after a stop; arm the target again".into())
                }
            };
            state.machine.calls_in_progress.push(function);
            (state, in_charge, result) = self.outside(state, in_cycle, call);
            let calls = &mut state.machine.calls_in_progress;
            if let Some(index) = calls.iter().rposition(|&other| other == function) {
                calls.swap_remove(index);
            }
            outcome = match result.unwrap_or_else(|| Err("the call panicked".into())) {
                Ok(value) => state.machine.import_results(key, function, (dst, &value), (args, &arguments)),
                Err(reason) => Err(Trap::new(format_args!("{symbol}: {reason}"))),
            };
        } else {
            let emit = |shared: &Shared| shared.environment.emit(&self.topic, &arguments[0]);
            (state, in_charge, _) = self.outside(state, in_cycle, emit);
        }
        self.arguments[buffer] = arguments;
        // C takes time that fuel does not count, so look at the clock if anything else may be due.
        let machine = &mut state.machine;
        let deadline = machine.queues.next_deadline();
        let must_end = if machine.queues.has_urgent() { 0 } else { deadline };
        let must_end = if in_cycle { must_end.max(began + CYCLE_TURN) } else { must_end };
        let goes_on = in_charge && (must_end == NEVER || machine.now() < must_end);
        if outcome.is_ok() && !goes_on {
            machine.wake(key);
        }
        (state, outcome.map(|()| goes_on))
    }
}
