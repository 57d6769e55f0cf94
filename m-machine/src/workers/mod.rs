//! The threads that run tasks, and the lock around the machine.
//!
//! One worker at a time runs M code. It lets go of the lock to call C. If that call lasts and other work is
//! waiting, an idle worker takes over. So a short call costs no change of thread, and a long one stalls nobody.
//!
//! Invariant: while a worker is outside the lock, another is due to wake by the time there is work to do.

mod worker;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::machine::Machine;
use crate::task::Time;
use crate::{Environment, Limits};

/// How long a C call may keep other tasks waiting.
const GRACE: Time = 100_000;
/// At real-time priority, endless work would shut out the rest of the system until the kernel throttles us.
/// So background work rests after `SHORT_SHIFT`, and any work after `LONG_SHIFT`.
const SHORT_SHIFT: Time = 500_000;
const LONG_SHIFT: Time = 5_000_000;
/// The kernel makes a thread that takes over its share of a busy processor wait, cycles and all. So for this long
/// after a late cycle, background work has shifts of `LEAN_SHIFT` and rests of `LEAN_REST`.
const LEAN_TIME: Time = 1_000_000_000;
const LEAN_SHIFT: Time = 100_000;
const LEAN_REST: Time = 900_000;
/// A shift of fewer slices than this was spent in C or off the processor, and earns urgent work no rest.
const SLICES_IN_LONG_SHIFT: usize = 32;
const MAX_WORKERS: usize = 256;
/// What C code expects of its stack.
const STACK_SIZE: usize = 8 << 20;
const NEVER: Time = Time::MAX;

pub(crate) struct Shared {
    state: Mutex<State>,
    wakeup: Condvar,
    pub environment: Box<dyn Environment>,
    /// Threads of the embedding program that want the lock.
    visitors: AtomicUsize,
    /// Goes up by one at each stop and each resumption, so it is odd while stopped.
    pub stops: AtomicU64,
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
    slices_in_shift: usize,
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
            slices_in_shift: 0,
            rest_until: 0,
        };
        let shared = Arc::new(Self {
            state: Mutex::new(state),
            wakeup: Condvar::new(),
            environment,
            visitors: AtomicUsize::new(0),
            stops: AtomicU64::new(0),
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
        std::thread::Builder::new().name("m-machine".into()).stack_size(STACK_SIZE).spawn(move || {
            shared.environment.thread_started();
            worker::run(&shared);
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
        self.slices_in_shift = if self.shift_began.is_some() { self.slices_in_shift + 1 } else { 0 };
        let worked = now.saturating_sub(*self.shift_began.get_or_insert(now));
        let is_tired = worked > LONG_SHIFT && self.slices_in_shift > SLICES_IN_LONG_SHIFT;
        let is_lean = !urgent && self.machine.last_late_cycle.is_some_and(|late| now < late + LEAN_TIME);
        let shift = if is_lean { LEAN_SHIFT } else { SHORT_SHIFT };
        if is_tired || (!urgent && worked > shift) {
            self.slices_in_shift = 0;
            self.rest_until = now + if is_lean { LEAN_REST } else { worked.min(LONG_SHIFT) / 5 };
            self.shift_began = Some(self.rest_until);
            return Some(if urgent { self.rest_until } else { self.rest_until.min(next_deadline) });
        }
        let gives_way = !urgent && (now < self.rest_until || has_visitors);
        gives_way.then(|| self.rest_until.max(now + GRACE / 2).min(next_deadline))
    }
}
