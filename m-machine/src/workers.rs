//! The threads that run tasks, and the lock around the machine.
//!
//! One worker at a time runs M code. It lets go of the lock to call C. If that call lasts and other work is
//! waiting, an idle worker takes over. So a short call costs no change of thread, and a long one stalls nobody.
//!
//! Invariant: while a worker is outside the lock, another is due to wake by the time there is work to do.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::code::Instruction;
use crate::error::Trap;
use crate::machine::{Machine, Outcome};
use crate::program::Program;
use crate::queues::Rank;
use crate::task::{TaskKey, Time};
use crate::{Environment, Limits, Value};

/// Instructions in a slice: about ten microseconds.
const SLICE: isize = 4000;
/// What a call out of the machine counts as, in instructions.
const CALL_COST: isize = 50;
/// How long a C call may keep other tasks waiting.
const GRACE: Time = 100_000;
/// At real-time priority, endless work would shut out the rest of the system until the kernel throttles us.
/// So background work rests after `SHORT_SHIFT`, and any work after `LONG_SHIFT`.
const SHORT_SHIFT: Time = 500_000;
const LONG_SHIFT: Time = 5_000_000;
const MAX_WORKERS: usize = 256;
/// Beyond this many C calls at once, only a periodic cycle may begin another.
const MAX_BACKGROUND_CALLS: usize = 64;
const CALL_RETRY: Time = 1_000_000;
const NEVER: Time = Time::MAX;

pub(crate) struct Shared {
    state: Mutex<State>,
    wakeup: Condvar,
    pub environment: Box<dyn Environment>,
    /// Threads of the embedding program that want the lock.
    visitors: AtomicUsize,
    /// Goes up by one at each stop and each resumption, so it is odd while stopped.
    pub stops: AtomicU64,
    pub calls_in_progress: AtomicUsize,
}

pub(crate) struct State {
    pub machine: Machine,
    pub closing: bool,
    workers: usize,
    /// When each idle worker will wake by itself.
    alarms: Vec<Time>,
    /// Whether a worker has been told to look for work, and has yet to.
    summoned: bool,
    /// The call that the worker in charge is making, until another worker takes over.
    away: Option<Away>,
    calls_begun: u64,
    shift_began: Option<Time>,
    rest_until: Time,
}

#[derive(Clone, Copy)]
struct Away {
    call: u64,
    in_cycle: bool,
    /// When an idle worker first saw work waiting for it.
    noticed: Option<Time>,
}

type Guard<'a> = MutexGuard<'a, State>;

impl Shared {
    pub fn start(environment: Box<dyn Environment>, limits: Limits) -> std::io::Result<Arc<Self>> {
        let state = State {
            machine: Machine::new(limits),
            closing: false,
            workers: 0,
            alarms: Vec::with_capacity(MAX_WORKERS),
            summoned: false,
            away: None,
            calls_begun: 0,
            shift_began: None,
            rest_until: 0,
        };
        let shared = Arc::new(Self {
            state: Mutex::new(state),
            wakeup: Condvar::new(),
            environment,
            visitors: AtomicUsize::new(0),
            stops: AtomicU64::new(0),
            calls_in_progress: AtomicUsize::new(0),
        });
        // The second worker stands by, so that no control loop has to wait for a thread to be made.
        (0..2).try_for_each(|_| shared.add_worker(&mut shared.lock())).inspect_err(|_| shared.close())?;
        Ok(shared)
    }

    /// Lets a thread that is not a worker act on the machine, between two slices.
    pub fn visit<T>(self: &Arc<Self>, action: impl FnOnce(&mut Machine) -> T) -> T {
        self.visitors.fetch_add(1, SeqCst);
        let mut state = self.lock();
        self.visitors.fetch_sub(1, SeqCst);
        let result = action(&mut state.machine);
        if state.machine.has_work() {
            let now = state.machine.now();
            self.summon_by(&mut state, now);
        }
        result
    }

    /// Ends every task. A worker that is in C ends when its call returns.
    pub fn close(&self) {
        self.stops.fetch_or(1, SeqCst);
        let mut state = self.lock();
        state.closing = true;
        state.machine.stop_tasks(|_| true);
        self.wakeup.notify_all();
    }

    fn lock(&self) -> Guard<'_> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add_worker(self: &Arc<Self>, state: &mut State) -> std::io::Result<()> {
        let shared = self.clone();
        std::thread::Builder::new().name("m-machine".into()).spawn(move || {
            shared.environment.thread_started();
            Worker { shared: &shared, arguments: Vec::new(), topic: String::new() }.run();
        })?;
        state.workers += 1;
        state.summoned = true;
        Ok(())
    }

    /// Sees to it that some idle worker looks for work no later than `time`.
    fn summon_by(self: &Arc<Self>, state: &mut State, time: Time) {
        if state.summoned || time == NEVER || state.alarms.iter().any(|&alarm| alarm <= time) {
            return;
        }
        if !state.alarms.is_empty() {
            state.summoned = true;
            self.wakeup.notify_one();
        } else if state.workers < MAX_WORKERS {
            // Without another thread, the work waits until a call returns.
            self.add_worker(state).ok();
        }
    }

    /// Waits until `time` or a summons. If another worker wakes by then, waits for a summons only.
    fn idle<'a>(&'a self, mut state: Guard<'a>, time: Time) -> Guard<'a> {
        let alarm = if state.alarms.iter().any(|&other| other <= time) { NEVER } else { time };
        state.alarms.push(alarm);
        let mut state = if alarm == NEVER {
            self.wakeup.wait(state).unwrap_or_else(PoisonError::into_inner)
        } else {
            let timeout = Duration::from_nanos(alarm.saturating_sub(state.machine.now()));
            self.wakeup.wait_timeout(state, timeout).unwrap_or_else(PoisonError::into_inner).0
        };
        if let Some(index) = state.alarms.iter().position(|&other| other == alarm) {
            state.alarms.swap_remove(index);
        }
        state.summoned = false;
        state
    }
}

impl Machine {
    fn has_work(&self) -> bool {
        self.queues.has_any() || self.has_garbage_work()
    }
}

impl State {
    /// The time until which a worker should stay idle, or `None` if it should work now.
    fn idle_until(&mut self, now: Time, has_visitors: bool) -> Option<Time> {
        let queues = &self.machine.queues;
        let (urgent, next_deadline) = (queues.has_urgent(), queues.next_deadline());
        if !self.machine.has_work() {
            self.shift_began = self.shift_began.filter(|_| next_deadline < now + GRACE / 4);
            return Some(next_deadline);
        }
        if let Some(away) = &mut self.away {
            let patience = *away.noticed.get_or_insert(now) + GRACE;
            if now < patience && (away.in_cycle || !urgent) {
                return Some(patience.min(next_deadline));
            }
            self.away = None;
        }
        let worked = now.saturating_sub(*self.shift_began.get_or_insert(now));
        if worked > if urgent { LONG_SHIFT } else { SHORT_SHIFT } {
            self.rest_until = now + worked.min(LONG_SHIFT) / 5;
            self.shift_began = Some(self.rest_until);
            return Some(if urgent { self.rest_until } else { self.rest_until.min(next_deadline) });
        }
        let gives_way = !urgent && (now < self.rest_until || has_visitors);
        gives_way.then(|| self.rest_until.max(now + GRACE / 2).min(next_deadline))
    }
}

struct Worker<'a> {
    shared: &'a Arc<Shared>,
    /// The arguments of the last call of each C function and, first, of `emit`. Their vectors are used again.
    arguments: Vec<Vec<Value>>,
    topic: String,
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
                state = self.run_slice(state, task);
            }
            let machine = &mut state.machine;
            let hurried = !machine.collector.starved.is_empty();
            if machine.has_garbage_work() && (hurried || !machine.queues.has(Rank::Due)) {
                machine.collect_step();
            }
        }
    }

    fn run_slice(&mut self, mut state: Guard<'a>, task: TaskKey) -> Guard<'a> {
        let mut fuel = SLICE;
        // A clone of the task's program, to keep its C functions alive outside the lock.
        let mut program = None;
        loop {
            let mut outcome = state.machine.run_slice(task, &mut fuel);
            if let Outcome::CallOut(instruction) = outcome {
                let result;
                (state, result) = self.call_out(state, task, instruction, &mut program, &mut fuel);
                outcome = match result {
                    Ok(true) => continue,
                    Ok(false) => Outcome::Nothing,
                    Err(trap) => match state.machine.tasks.take(task) {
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
        key: TaskKey,
        instruction: Instruction,
        program: &mut Option<Arc<Program>>,
        fuel: &mut isize,
    ) -> (Guard<'a>, Result<bool, Trap>) {
        let crowded = self.shared.calls_in_progress.load(SeqCst) >= MAX_BACKGROUND_CALLS;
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
            let (symbol, stops) = (&bound.declared.symbol, self.shared.stops.load(SeqCst));
            let call = |shared: &Shared| shared.call_c(symbol, stops, || (bound.call)(&mut arguments));
            (state, in_charge, result) = self.outside(state, in_cycle, call);
            outcome = match result.unwrap_or_else(|| Err("the call panicked".into())) {
                Ok(value) => state.machine.import_results(key, function, (dst, &value), (args, &arguments)),
                Err(reason) => Err(Trap::new(format_args!("{symbol}: {reason}"))),
            };
        } else {
            let emit = |shared: &Shared| shared.environment.emit(&self.topic, &arguments[0]);
            (state, in_charge, _) = self.outside(state, in_cycle, emit);
        }
        self.arguments[buffer] = arguments;
        // C takes time that fuel does not count, so a task outside a cycle looks at the clock.
        let machine = &mut state.machine;
        let deadline = machine.queues.next_deadline();
        let nothing_presses =
            || !machine.queues.has_urgent() && (deadline == NEVER || machine.now() < deadline);
        let goes_on = in_charge && (in_cycle || nothing_presses());
        if outcome.is_ok() && !goes_on {
            machine.wake(key);
        }
        (state, outcome.map(|()| goes_on))
    }
}

impl Shared {
    /// Makes a C call unless there has been a stop. `stops` is the count when the task was last seen alive.
    fn call_c(
        &self,
        symbol: &str,
        stops: u64,
        call: impl FnOnce() -> Result<Value, String>,
    ) -> Result<Value, String> {
        struct InProgress<'a>(&'a AtomicUsize);
        impl Drop for InProgress<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, SeqCst);
            }
        }
        self.calls_in_progress.fetch_add(1, SeqCst);
        let _in_progress = InProgress(&self.calls_in_progress);
        if stops % 2 == 1 || self.stops.load(SeqCst) != stops {
            return Err("no C function may be called after a stop; arm the target again".into());
        }
        let result = call();
        if self.stops.load(SeqCst) != stops {
            self.environment.returned_after_stop(symbol);
        }
        result
    }
}
