//! A worker and a supervisor around the real latch, machine, watches and pacer, with messages between them that
//! take time.

use std::collections::VecDeque;
use std::time::Duration;

use vxws_protocol::pacing::Pacer;
use vxws_protocol::v2::{self, Frame, Request, Response, Signal};
use vxws_protocol::{ResultType, Value};

use super::NEVER;
use super::link::Link;
use super::schedule::{Dice, Schedule};
use crate::control::{Mode, Order, Report, Verdict};
use crate::safety::{Action, Alarm, CONTROL_CLOSED, Event, LEASE_RAN_OUT, Latch, Machine, Proof, Watch};

const HOST: u64 = 1;

pub struct Target {
    plan: Schedule,
    dice: Dice,
    supervisor: Supervisor,
    worker: Worker,
    orders: VecDeque<(Duration, Order)>,
    reports: VecDeque<(Duration, Report)>,
    renewed_at: Duration,
    stops: Vec<Duration>,
    last_command: Duration,
}

struct Supervisor {
    machine: Machine,
    watch: Watch,
    pulse: u64,
    looks_at: Duration,
    is_frozen: bool,
    worker_ready_at: Duration,
}

struct Worker {
    latch: Latch,
    watch: Watch,
    pulse: u64,
    looks_at: Duration,
    is_running: bool,
    /// Only the first worker has the host's connection.
    is_connected: bool,
    proof: Proof,
    pacer: Option<Pacer>,
    wire: Vec<u8>,
    queue: VecDeque<(u32, v2::Call)>,
    /// The running call's id and reply, and when it returns.
    call: Option<(Duration, u32, Response)>,
    stop_returns_at: Duration,
}

impl Worker {
    fn new(mode: Mode, is_connected: bool) -> Self {
        let (pulse, proof, pacer, wire, queue, call) = Default::default();
        let (latch, watch, looks_at, stop_returns_at) = (Latch::new(mode), Watch::new(), NEVER, NEVER);
        Self {
            latch,
            watch,
            pulse,
            looks_at,
            is_running: true,
            is_connected,
            proof,
            pacer,
            wire,
            queue,
            call,
            stop_returns_at,
        }
    }

    fn is_armed(&self) -> bool {
        *self.latch.mode() == Mode::Armed(HOST)
    }
}

fn first<T>(messages: &VecDeque<(Duration, T)>) -> Duration {
    messages.front().map_or(NEVER, |(time, _)| *time)
}

impl Target {
    pub fn new(plan: &Schedule) -> Self {
        let mut machine = Machine::new();
        machine.handle(Event::WorkerReady);
        let supervisor = Supervisor {
            machine,
            watch: Watch::new(),
            pulse: 0,
            looks_at: NEVER,
            is_frozen: false,
            worker_ready_at: NEVER,
        };
        let (orders, reports, renewed_at, stops, last_command) = Default::default();
        let (plan, dice, worker) =
            (plan.clone(), Dice::new(plan.seed.rotate_left(32)), Worker::new(Mode::Idle, true));
        Self { plan, dice, supervisor, worker, orders, reports, renewed_at, stops, last_command }
    }

    /// When the stop function started.
    pub fn stops(&self) -> &[Duration] {
        &self.stops
    }

    pub fn last_command(&self) -> Duration {
        self.last_command
    }

    pub fn is_latched(&self) -> bool {
        let (machine, latch) = (&self.supervisor.machine, &self.worker.latch);
        matches!(machine.mode(), Mode::Stopped(_))
            && machine.mode() == latch.mode()
            && !machine.is_stopping()
            && !latch.is_stopping()
    }

    pub fn freeze_supervisor(&mut self) {
        self.supervisor.is_frozen = true;
    }

    pub fn thaw_supervisor(&mut self) {
        self.supervisor.is_frozen = false;
    }

    pub fn freeze_worker(&mut self) {
        self.worker.is_running = false;
    }

    pub fn kill_worker(&mut self, now: Duration) {
        self.worker.is_running = false;
        self.orders.clear();
        self.reports.clear();
        self.handle(Event::WorkerDied("killed".into()), now);
    }

    pub fn due(&self, up: &Link) -> Duration {
        self.supervisor_due().min(self.worker_due(up))
    }

    fn supervisor_due(&self) -> Duration {
        let it = &self.supervisor;
        if it.is_frozen { NEVER } else { it.looks_at.min(it.worker_ready_at).min(first(&self.reports)) }
    }

    fn worker_due(&self, up: &Link) -> Duration {
        let it = &self.worker;
        let returns_at = it.call.as_ref().map_or(NEVER, |call| call.0).min(it.stop_returns_at);
        let arrival = if it.is_connected { up.next_arrival() } else { NEVER };
        if it.is_running { it.looks_at.min(returns_at).min(first(&self.orders)).min(arrival) } else { NEVER }
    }

    pub fn step(&mut self, up: &mut Link, down: &mut Link, now: Duration) {
        if self.supervisor_due() <= now {
            self.step_supervisor(now);
        }
        if self.worker_due(up) <= now {
            self.step_worker(up, now);
            down.send(&mut self.worker.wire, now);
        }
    }

    fn soon(&mut self, time: Duration) -> Duration {
        time + self.dice.within(self.plan.lateness)
    }

    fn order(&mut self, order: Order, now: Duration) {
        let arrival = self.soon(now);
        self.orders.push_back((arrival, order));
    }

    fn report(&mut self, report: Report, now: Duration) {
        let arrival = self.soon(now);
        self.reports.push_back((arrival, report));
    }

    fn step_supervisor(&mut self, now: Duration) {
        while let Some((_, report)) = self.reports.pop_front_if(|(time, _)| *time <= now) {
            let event = match report {
                Report::Arm { connection, lease, from } => {
                    self.renewed_at = from;
                    self.supervisor.watch.grant(lease, from);
                    self.order(Order::Lease { length: lease, from }, now);
                    Event::Arm(connection)
                }
                Report::Stop { reason } => Event::StopRequested(reason),
                Report::Closed { connection } => Event::Closed(connection),
                _ => Event::Settled,
            };
            self.handle(event, now);
        }
        if self.supervisor.worker_ready_at <= now {
            self.supervisor.worker_ready_at = NEVER;
            self.worker = Worker::new(self.supervisor.machine.mode().clone(), false);
            self.handle(Event::WorkerReady, now);
        }
        let is_armed = |it: &Supervisor| matches!(it.machine.mode(), Mode::Armed(_));
        let it = &mut self.supervisor;
        if !is_armed(it) && !it.machine.is_stopping() {
            it.watch.rest();
            it.looks_at = NEVER;
            return;
        }
        it.pulse += 1;
        match it.watch.check(is_armed(it).then_some(self.renewed_at), self.worker.pulse, now) {
            Some(Alarm::LeaseExpired) => self.handle(Event::LeaseExpired, now),
            Some(Alarm::OtherFrozen) => self.kill_worker(now),
            None => {}
        }
        self.supervisor.looks_at = self.soon(self.supervisor.watch.due(is_armed(&self.supervisor)));
    }

    fn handle(&mut self, event: Event, now: Duration) {
        for action in self.supervisor.machine.handle(event) {
            if let Some(order) = self.supervisor.machine.order_for(&action) {
                self.order(order, now);
            }
            if action == Action::StartWorker {
                self.supervisor.watch.rest();
                self.supervisor.worker_ready_at = now + self.plan.restart;
            }
        }
    }

    fn step_worker(&mut self, up: &mut Link, now: Duration) {
        while self.worker.is_connected
            && let Some(bytes) = up.receive(now)
        {
            match Frame::whole(&bytes) {
                Ok(frame) => self.take(frame, now),
                Err(_) => {
                    self.worker.is_connected = false;
                    if self.worker.is_armed() {
                        self.request_stop(CONTROL_CLOSED, now);
                    }
                    self.report(Report::Closed { connection: HOST }, now);
                }
            }
        }
        let has_orders = first(&self.orders) <= now;
        while let Some((_, order)) = self.orders.pop_front_if(|(time, _)| *time <= now) {
            self.obey(order, now);
        }
        if self.worker.stop_returns_at <= now {
            self.worker.stop_returns_at = NEVER;
            self.worker.latch.settle();
            self.report(Report::Settled, now);
        }
        if has_orders || self.worker.looks_at <= now {
            self.keep_watch(now);
        }
        self.execute(now);
    }

    fn take(&mut self, frame: Frame, now: Duration) {
        let (it, time) = (&mut self.worker, now.as_nanos() as u64);
        match frame.signal().map(Result::unwrap) {
            Some(Signal::Terms(terms)) => it.pacer = Some(Pacer::new(terms)),
            Some(Signal::Pulse { proof }) => {
                it.proof.accept(Duration::from_nanos(proof), now);
                if it.is_armed() {
                    self.renewed_at = it.proof.time();
                }
                Signal::Tick { time }.encode(0, &mut it.wire);
            }
            Some(Signal::Mark) => Signal::Passed.encode(frame.id, &mut it.wire),
            Some(_) => it.pacer.as_mut().unwrap().passed(frame.id, &mut it.wire, &|| now),
            None => match frame.request().unwrap() {
                Request::Call(call) => it.queue.push_back((frame.id, call)),
                Request::Arm { lease } => {
                    let (lease, from) = (Duration::from_nanos(lease), it.proof.time());
                    assert!(it.proof.covers(lease, now));
                    self.report(Report::Arm { connection: HOST, lease, from }, now);
                }
                Request::Stop { reason, .. } => self.request_stop(&reason, now),
                _ => Response::Clock { time }.encode(frame.id, &mut it.wire).unwrap(),
            },
        }
    }

    fn obey(&mut self, order: Order, now: Duration) {
        let it = &mut self.worker;
        match order {
            Order::Mode(mode) => it.latch.follow(mode),
            Order::Lease { length, from } => it.watch.grant(length, from),
            Order::RunStop { reason } => {
                let must_run = it.latch.order(reason);
                if must_run {
                    self.run_stop(now);
                }
            }
            Order::Verdict(Verdict::Granted) => {
                self.renewed_at = it.proof.time();
                Response::Done.encode(2, &mut it.wire).unwrap();
            }
            _ => {}
        }
    }

    fn keep_watch(&mut self, now: Duration) {
        let it = &mut self.worker;
        let is_armed = it.is_armed();
        if !is_armed && !it.latch.is_stopping() {
            it.watch.rest();
            it.looks_at = NEVER;
            return;
        }
        it.pulse += 1;
        match it.watch.check(is_armed.then_some(self.renewed_at), self.supervisor.pulse, now) {
            Some(Alarm::LeaseExpired) => self.request_stop(LEASE_RAN_OUT, now),
            Some(Alarm::OtherFrozen) if is_armed => self.request_stop("the supervisor froze", now),
            _ => {}
        }
        self.worker.looks_at = self.soon(self.worker.watch.due(self.worker.is_armed()));
    }

    fn request_stop(&mut self, reason: &str, now: Duration) {
        if self.worker.latch.request(reason) {
            self.run_stop(now);
            self.report(Report::Stop { reason: reason.into() }, now);
        }
    }

    fn run_stop(&mut self, now: Duration) {
        self.stops.push(now);
        self.worker.stop_returns_at = now + self.plan.stop_time;
    }

    fn execute(&mut self, now: Duration) {
        let it = &mut self.worker;
        loop {
            if let Some((_, id, response)) = it.call.take_if(|call| call.0 <= now) {
                let mut frame = Vec::new();
                response.encode(id, &mut frame).unwrap();
                it.pacer.as_mut().unwrap().send(id, &mut frame, &mut it.wire, &|| now);
            }
            let Some((id, call)) = it.queue.pop_front_if(|_| it.call.is_none()) else { return };
            it.call = Some(match (call.entry, call.result) {
                (v2::Entry::Address(micros), ResultType::Bytes(size)) if it.is_armed() => {
                    self.last_command = now;
                    let reply = Response::Returned(Value::Bytes(vec![0; size as usize]).into());
                    (now + Duration::from_micros(micros.into()), id, reply)
                }
                _ => (now, id, Response::Done),
            });
        }
    }
}
