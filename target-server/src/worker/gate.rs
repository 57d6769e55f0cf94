//! Decides who may move the robot, and carries out stops.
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
use crate::safety::{Latch, Proof};
use crate::sys::monotonic;
use crate::vitals::Vitals;

/// Values of `Gate::access` that no connection has as its id.
const ANYONE: u64 = 0;
const NOBODY: u64 = u64::MAX;
const POLL: Duration = Duration::from_micros(500);
/// A supervisor that takes longer to answer is frozen.
const VERDICT_WAIT: Duration = Duration::from_secs(5);
/// How long an arming waits for a fresh proof from a host that was held up.
const PROOF_WAIT: Duration = Duration::from_millis(500);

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
    pub vitals: Vitals,
    access: AtomicU64,
    stops: AtomicU64,
    passes: AtomicUsize,
    /// A call has returned since the stop function last started.
    undone: AtomicBool,
    stop_functions: Mutex<Vec<Function>>,
    /// Wakes the thread that runs [`stop`](Self::stop).
    stopper: Sender<()>,
    stopping: Mutex<Stopping>,
    /// Held from a question to the supervisor until its verdict, with the count of verdicts that came too late.
    verdicts: Mutex<(Receiver<Verdict>, usize)>,
    /// Runs G tasks, from the first program on. Each stop ends them.
    machine: OnceLock<Runtime>,
}

struct Stopping {
    latch: Latch,
    /// Who waits for the stop function to return. `None` once it has, until the stop settles.
    waiters: Option<Vec<Waiter>>,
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
    pub fn new(
        supervisor: &'static Channel,
        vitals: Vitals,
        mode: Mode,
        stopper: Sender<()>,
    ) -> (Self, Sender<Verdict>) {
        let (sender, verdicts) = channel();
        let gate = Self {
            supervisor,
            vitals,
            access: AtomicU64::new(access_in(&mode)),
            stops: AtomicU64::new(0),
            passes: AtomicUsize::new(0),
            undone: AtomicBool::new(false),
            stop_functions: Mutex::default(),
            stopper,
            stopping: Mutex::new(Stopping { latch: Latch::new(mode), waiters: Some(Vec::new()) }),
            verdicts: Mutex::new((verdicts, 0)),
            machine: OnceLock::new(),
        };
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
        match lock(&self.stopping).latch.mode() {
            Mode::Idle => (State::Idle, None),
            Mode::Armed(_) => (State::Armed, None),
            Mode::Stopped(reason) => (State::Stopped, Some(reason.clone())),
            Mode::StopFailed(reason) => (State::StopFailed, Some(reason.clone())),
        }
    }

    pub fn renew(&self, connection: ConnectionId, from: impl FnOnce() -> Duration) {
        if self.is_in_control(connection) {
            self.vitals.renew(from());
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

    /// Asks the supervisor for control. It waits for a stop that is under way, and for a `proof` that `lease`
    /// has not outrun, for at most `patience`.
    pub fn arm(
        &self,
        caller: Caller,
        lease: Duration,
        proof: impl Fn() -> Proof,
        patience: Duration,
    ) -> Result<(), Failure> {
        self.need_stop_function()?;
        let (began, mut is_late) = (Instant::now(), false);
        while self.stops() == caller.stops && !(caller.is_gone)() && began.elapsed() < patience {
            let (connection, proof) = (caller.connection, proof());
            is_late = !proof.covers(lease, monotonic());
            if is_late && began.elapsed() > PROOF_WAIT {
                break;
            }
            let question = Report::Arm { connection, lease, from: proof.time() };
            match if is_late { Verdict::Busy } else { self.ask(&question)? } {
                Verdict::Granted => {
                    self.resume_tasks(caller.stops);
                    return Ok(());
                }
                Verdict::Taken => return Err(taken()),
                Verdict::Busy => std::thread::sleep(if is_late { POLL } else { 4 * POLL }),
            }
        }
        Err(match is_late {
            true => Failure::new(
                FailureCode::Limit,
                "the host's renewals take longer than that lease; give a longer one",
            ),
            false => Failure::new(FailureCode::Stopped, "cannot arm while a stop is under way; try again"),
        })
    }

    pub fn disarm(&self, connection: ConnectionId) -> Result<(), Failure> {
        if self.is_in_control(connection) {
            self.ask(&Report::Disarm { connection })?;
        } else if self.is_armed() {
            return Err(taken());
        }
        Ok(())
    }

    fn ask(&self, question: &Report) -> Result<Verdict, Failure> {
        let (verdicts, missed) = &mut *lock(&self.verdicts);
        let next = || {
            let message = "vxwserv's supervisor is frozen; continue or restart it";
            verdicts.recv_timeout(VERDICT_WAIT).map_err(|_| Failure::new(FailureCode::Stopped, message))
        };
        while *missed > 0 {
            next()?;
            *missed -= 1;
        }
        self.supervisor.send(question, None);
        next().inspect_err(|_| *missed += 1)
    }

    pub fn report(&self, report: &Report, descriptor: Option<BorrowedFd>) {
        self.supervisor.send(report, descriptor);
    }

    /// Begins a stop, and does not wait. `done` runs when the stop function has returned.
    pub fn request_stop(&self, reason: String, done: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
        self.need_stop_function()?;
        let mut stopping = lock(&self.stopping);
        let Stopping { latch, waiters: Some(waiters) } = &mut *stopping else {
            drop(stopping);
            done();
            return Ok(());
        };
        waiters.push(Box::new(done));
        self.shut();
        // Also when already stopped, so that an arming that waits in a queue does not undo this.
        self.stops.fetch_add(1, SeqCst);
        if latch.request(&reason) {
            self.vitals.set_stopping(true);
            _ = self.stopper.send(());
            self.supervisor.send(&Report::Stop { reason }, None);
        }
        Ok(())
    }

    pub fn order_stop(&self, reason: String) {
        let mut stopping = lock(&self.stopping);
        self.shut();
        if stopping.latch.order(reason) {
            _ = self.stopper.send(());
        }
    }

    /// Lets no more calls in, and begins a stop if the robot may be moving. Says whether it may be.
    pub fn close(&self, reason: &str) -> bool {
        let mut stopping = lock(&self.stopping);
        let has_tasks = self.vitals.has_tasks() && self.need_stop_function().is_ok();
        let must_stop = self.is_armed() || stopping.latch.is_stopping() || has_tasks;
        self.shut();
        if !must_stop {
            stopping.latch.follow(Mode::Stopped(reason.into()));
        } else if stopping.latch.request(reason) {
            _ = self.stopper.send(());
        }
        must_stop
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

    pub fn follow(&self, mode: Mode) {
        let mut stopping = lock(&self.stopping);
        stopping.latch.follow(mode);
        match access_in(stopping.latch.mode()) {
            NOBODY => self.shut(),
            access => self.access.store(access, SeqCst),
        }
    }

    /// Lets no more calls in. Those that are in will have the stop function run again.
    fn shut(&self) {
        self.machine().inspect(|machine| machine.forbid_calls());
        if self.access.swap(NOBODY, SeqCst) != NOBODY {
            self.stops.fetch_add(1, SeqCst);
        }
    }

    /// Whether a stop is under way or owed, and has not settled.
    pub fn is_stopping(&self) -> bool {
        lock(&self.stopping).latch.is_stopping()
    }

    /// Runs the stop function, and again after each call that outlasts it. The supervisor limits the time.
    pub fn stop(&self) {
        let functions = lock(&self.stop_functions).clone();
        loop {
            self.undone.store(false, SeqCst);
            functions.iter().for_each(run_hook);
            // Only now, since it takes the machine's lock. No task has begun a C call since the latch.
            self.machine().inspect(|machine| machine.stop_all());
            let waiters = lock(&self.stopping).waiters.take();
            waiters.into_iter().flatten().for_each(|done| done());
            while self.passes.load(SeqCst) > 0 && !self.undone.load(SeqCst) {
                std::thread::sleep(POLL);
            }
            if !self.undone.load(SeqCst) {
                break;
            }
        }
        let mut stopping = lock(&self.stopping);
        stopping.waiters = Some(Vec::new());
        stopping.latch.settle();
        self.vitals.set_stopping(false);
        self.supervisor.send(&Report::Settled, None);
    }
}

fn access_in(mode: &Mode) -> u64 {
    match mode {
        Mode::Idle => ANYONE,
        Mode::Armed(holder) => *holder,
        Mode::Stopped(_) | Mode::StopFailed(_) => NOBODY,
    }
}

fn taken() -> Failure {
    Failure::new(FailureCode::NotPermitted, "another connection is in control; it must disarm first")
}

fn overtaken() -> Failure {
    Failure::new(FailureCode::Stopped, "the target was stopped while this waited, so it did not run")
}
