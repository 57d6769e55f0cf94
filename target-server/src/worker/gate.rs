//! Decides who may move the robot, and carries out the supervisor's stops.
//!
//! Invariant: a call holds a [`Pass`] while it is in driver code, and a stop has settled only when the
//! stop function has started after the last pass was given back. Between the order and the stop
//! function there is no lock that a call can hold.

use std::os::fd::BorrowedFd;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use foreign::Function;
use m_machine::Runtime;
use vxws_protocol::State;
use vxws_protocol::v2::{Failure, FailureCode};

use super::catalog::run_hook;
use crate::control::{Channel, ConnectionId, Mode, Report, Verdict};
use crate::lock;
use crate::sys::Heartbeat;

/// Values of `Gate::access` that no connection has as its id.
const ANYONE: u64 = 0;
const NOBODY: u64 = u64::MAX;
const POLL: Duration = Duration::from_micros(500);

/// Who asks, and since when.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub connection: ConnectionId,
    /// [`Gate::stops`] when the request arrived. One that has waited through a stop never runs.
    pub stops: u64,
    /// Whether the host has given up, which ends a wait for a library.
    pub is_gone: &'a dyn Fn() -> bool,
}

type Waiter = Box<dyn FnOnce() + Send>;

pub struct Gate {
    supervisor: &'static Channel,
    heartbeat: Heartbeat,
    access: AtomicU64,
    stops: AtomicU64,
    passes: AtomicUsize,
    /// A call has returned since the stop function last started.
    undone: AtomicBool,
    /// A stop is ordered or owed, and has not settled.
    stopping: AtomicBool,
    stop_functions: Mutex<Vec<Function>>,
    mode: Mutex<Mode>,
    /// Who waits for the stop function to return. `None` once it has, until the stop settles.
    waiters: Mutex<Option<Vec<Waiter>>>,
    /// Held from a question to the supervisor until its verdict.
    verdicts: Mutex<Receiver<Verdict>>,
    /// Runs G tasks, from the first program on. Each stop ends them.
    machine: OnceLock<Runtime>,
}

/// The right to be in driver code that can move the robot.
pub struct Pass<'a> {
    gate: &'a Gate,
    stops: u64,
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        if self.gate.stops() != self.stops {
            self.gate.undone.store(true, SeqCst);
        }
        self.gate.passes.fetch_sub(1, SeqCst);
    }
}

impl Gate {
    /// Also yields where to send the supervisor's verdicts.
    pub fn new(supervisor: &'static Channel, heartbeat: Heartbeat, mode: Mode) -> (Self, Sender<Verdict>) {
        let (sender, verdicts) = channel();
        let gate = Self {
            supervisor,
            heartbeat,
            access: AtomicU64::new(NOBODY),
            stops: AtomicU64::new(0),
            passes: AtomicUsize::new(0),
            undone: AtomicBool::new(false),
            stopping: AtomicBool::new(matches!(mode, Mode::Stopped(_))),
            stop_functions: Mutex::default(),
            mode: Mutex::new(Mode::Idle),
            waiters: Mutex::new(Some(Vec::new())),
            verdicts: Mutex::new(verdicts),
            machine: OnceLock::new(),
        };
        gate.set_mode(mode);
        (gate, sender)
    }

    /// A count that changes with every stop.
    pub fn stops(&self) -> u64 {
        self.stops.load(SeqCst)
    }

    pub fn is_in_control(&self, connection: ConnectionId) -> bool {
        self.access.load(SeqCst) == connection
    }

    pub fn is_armed(&self) -> bool {
        !matches!(self.access.load(SeqCst), ANYONE | NOBODY)
    }

    pub fn is_stopped(&self) -> bool {
        self.access.load(SeqCst) == NOBODY
    }

    pub fn state(&self) -> (State, Option<String>) {
        match &*lock(&self.mode) {
            Mode::Idle => (State::Idle, None),
            Mode::Armed(_) => (State::Armed, None),
            Mode::Stopped(reason) => (State::Stopped, Some(reason.clone())),
            Mode::StopFailed(reason) => (State::StopFailed, Some(reason.clone())),
        }
    }

    pub fn renew(&self, connection: ConnectionId) {
        if self.is_in_control(connection) {
            self.heartbeat.beat();
        }
    }

    /// Whether `caller` may move the robot at this moment.
    pub fn check(&self, caller: Caller) -> Result<(), Failure> {
        match self.access.load(SeqCst) {
            NOBODY => Err(self.stopped()),
            _ if self.stops() != caller.stops => Err(overtaken()),
            holder if holder == ANYONE || holder == caller.connection => Ok(()),
            _ => Err(taken()),
        }
    }

    pub fn enter(&self, caller: Caller) -> Result<Pass<'_>, Failure> {
        // Counted before the check, so that a stop either sees the pass or is seen by it.
        self.passes.fetch_add(1, SeqCst);
        self.check(caller).inspect_err(|_| _ = self.passes.fetch_sub(1, SeqCst))?;
        Ok(Pass { gate: self, stops: caller.stops })
    }

    /// A pass for a G task, which belongs to the target and not to a connection.
    pub fn enter_task(&self) -> Option<Pass<'_>> {
        let stops = self.stops();
        self.passes.fetch_add(1, SeqCst);
        if self.is_stopped() {
            self.passes.fetch_sub(1, SeqCst);
            return None;
        }
        Some(Pass { gate: self, stops })
    }

    pub fn machine(&self) -> Option<&Runtime> {
        self.machine.get()
    }

    /// Makes `machine` follow the stops. Nobody may arm meanwhile.
    pub fn adopt(&self, machine: Runtime) -> &Runtime {
        let machine = self.machine.get_or_init(|| machine);
        if self.is_stopped() {
            machine.stop_all();
        }
        machine
    }

    /// Lets G run again after arming, unless another stop has come since `stops`.
    fn resume_tasks(&self, stops: u64) {
        if let Some(machine) = self.machine() {
            machine.resume();
            if self.stops() != stops {
                machine.stop_all();
            }
        }
    }

    pub fn stopped(&self) -> Failure {
        let message = match self.state() {
            (State::StopFailed, Some(reason)) => format!("the target's stop FAILED ({reason}); make it safe"),
            (_, Some(reason)) => format!("the target is stopped ({reason})"),
            (_, None) => "the target is stopped".into(),
        };
        Failure::new(FailureCode::Stopped, message + "; arm it to go on")
    }

    /// Asks the supervisor for control. It waits for a stop that is under way, for at most `patience`.
    pub fn arm(&self, caller: Caller, lease: Duration, patience: Duration) -> Result<(), Failure> {
        self.need_stop_function()?;
        let began = Instant::now();
        while self.stops() == caller.stops && !(caller.is_gone)() && began.elapsed() < patience {
            match self.ask(&Report::Arm { connection: caller.connection, lease }) {
                Verdict::Granted => {
                    self.resume_tasks(caller.stops);
                    return Ok(());
                }
                Verdict::Taken => return Err(taken()),
                Verdict::Busy => std::thread::sleep(4 * POLL),
            }
        }
        Err(Failure::new(FailureCode::Stopped, "cannot arm while a stop is under way; try again"))
    }

    pub fn disarm(&self, connection: ConnectionId) -> Result<(), Failure> {
        if self.is_in_control(connection) {
            self.ask(&Report::Disarm { connection });
        } else if self.is_armed() {
            return Err(taken());
        }
        Ok(())
    }

    fn ask(&self, question: &Report) -> Verdict {
        let verdicts = lock(&self.verdicts);
        self.supervisor.send(question, None);
        verdicts.recv().unwrap_or(Verdict::Busy)
    }

    pub fn report(&self, report: &Report, descriptor: Option<BorrowedFd>) {
        self.supervisor.send(report, descriptor);
    }

    /// Asks for a stop without waiting. `done` runs when the stop function has returned.
    pub fn request_stop(&self, reason: String, done: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
        self.need_stop_function()?;
        let mut waiters = lock(&self.waiters);
        match &mut *waiters {
            Some(waiting) => {
                self.expect_stop();
                // Also when already stopped, so that an arming that waits in a queue does not undo this.
                self.stops.fetch_add(1, SeqCst);
                waiting.push(Box::new(done));
                self.supervisor.send(&Report::Stop { reason }, None);
            }
            None => {
                drop(waiters);
                done();
            }
        }
        Ok(())
    }

    fn need_stop_function(&self) -> Result<(), Failure> {
        if lock(&self.stop_functions).is_empty() {
            let message = "the target has no stop function; start vxwserv with --on-stop FUNC";
            return Err(Failure::new(FailureCode::Unsupported, message));
        }
        Ok(())
    }

    pub fn set_stop_functions(&self, functions: Vec<Function>) {
        // The old ones may unload a library as they go, which must not happen under the lock.
        let old = std::mem::replace(&mut *lock(&self.stop_functions), functions);
        drop(old);
    }

    pub fn set_mode(&self, mode: Mode) {
        let access = match mode {
            Mode::Idle => ANYONE,
            Mode::Armed(holder) => holder,
            Mode::Stopped(_) | Mode::StopFailed(_) => NOBODY,
        };
        *lock(&self.mode) = mode;
        if access == NOBODY { self.latch() } else { self.access.store(access, SeqCst) }
    }

    /// Lets no more calls in. Those that are in will have the stop function run again.
    fn latch(&self) {
        self.machine().inspect(|machine| machine.forbid_calls());
        if self.access.swap(NOBODY, SeqCst) != NOBODY {
            self.stops.fetch_add(1, SeqCst);
        }
    }

    /// Notes that a stop is on its way to [`stop`](Self::stop).
    pub fn expect_stop(&self) {
        self.stopping.store(true, SeqCst);
        self.latch();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(SeqCst)
    }

    /// Runs the stop function, and again after each call that outlasts it. The supervisor limits the time.
    pub fn stop(&self) {
        let functions = lock(&self.stop_functions).clone();
        loop {
            self.undone.store(false, SeqCst);
            functions.iter().for_each(run_hook);
            // Only now, since it takes the machine's lock. No task has begun a C call since the latch.
            self.machine().inspect(|machine| machine.stop_all());
            let waiters = lock(&self.waiters).take();
            waiters.into_iter().flatten().for_each(|done| done());
            while self.passes.load(SeqCst) > 0 && !self.undone.load(SeqCst) {
                std::thread::sleep(POLL);
            }
            if !self.undone.load(SeqCst) {
                break;
            }
        }
        let mut waiters = lock(&self.waiters);
        *waiters = Some(Vec::new());
        self.stopping.store(false, SeqCst);
        self.supervisor.send(&Report::Settled, None);
    }
}

fn taken() -> Failure {
    Failure::new(FailureCode::NotPermitted, "another connection is in control; it must disarm first")
}

fn overtaken() -> Failure {
    Failure::new(FailureCode::Stopped, "the target was stopped while this waited, so it did not run")
}
