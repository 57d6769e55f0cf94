//! The supervisor's side of a stop.
//!
//! Invariants, which the tests check over all short sequences of events:
//! - Control ends either by `Disarm` from its holder or with a stop.
//! - A stop is latched until a granted `Arm`, and none is granted before the stop has settled.
//! - A stop that is owed is run, in this worker or the next, or the mode becomes `StopFailed`.

use super::{CONTROL_CLOSED, LEASE_RAN_OUT};
use crate::control::{ConnectionId, Mode, Order, Verdict};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Arm(ConnectionId),
    Disarm(ConnectionId),
    Closed(ConnectionId),
    LeaseExpired,
    StopRequested(String),
    /// The stop function has returned, after every call that was running.
    Settled,
    /// The time for the last `RunStop` or `StartWorker` is up.
    TimedOut,
    WorkerReady,
    WorkerDied(String),
    Terminate(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Tell the worker the new mode.
    Publish(Mode),
    Answer(Verdict),
    RunStop,
    /// Let a new worker take connections.
    Serve,
    /// `WorkerDied` must follow.
    KillWorker,
    StartWorker,
    Exit {
        safely: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Starting,
    Serving,
    /// The worker that was serving runs the stop.
    Stopping,
    /// A new worker runs the stop before it serves. This is the last try.
    StoppingAfresh,
}

#[derive(Clone, Debug)]
pub struct Machine {
    mode: Mode,
    phase: Phase,
    terminating: bool,
}

impl Machine {
    /// The state while the first worker starts.
    pub fn new() -> Self {
        Self { mode: Mode::Idle, phase: Phase::Starting, terminating: false }
    }

    pub fn mode(&self) -> &Mode {
        &self.mode
    }

    pub fn handle(&mut self, event: Event) -> Vec<Action> {
        let (mode_before, mut actions) = (self.mode.clone(), Vec::new());
        let armed = matches!(self.mode, Mode::Armed(_));
        match event {
            Event::Arm(connection) => actions.push(Action::Answer(self.arm(connection))),
            Event::Disarm(connection) if self.mode == Mode::Armed(connection) => self.mode = Mode::Idle,
            Event::Closed(connection) if self.mode == Mode::Armed(connection) => {
                self.stop(CONTROL_CLOSED.into(), &mut actions);
            }
            Event::LeaseExpired if armed => self.stop(LEASE_RAN_OUT.into(), &mut actions),
            Event::StopRequested(reason) => self.stop(reason, &mut actions),
            Event::Settled if self.is_stopping() => self.serve(&mut actions),
            Event::TimedOut if self.owes_stop() => actions.push(Action::KillWorker),
            Event::WorkerReady if self.phase == Phase::Starting && self.owes_stop() => {
                // Also when the last worker had stopped: the start function may have undone that.
                self.phase = Phase::StoppingAfresh;
                actions.push(Action::RunStop);
            }
            Event::WorkerReady if self.phase == Phase::Starting => self.serve(&mut actions),
            Event::WorkerDied(cause) => self.replace_worker(&cause, &mut actions),
            Event::Terminate(reason) => {
                self.terminating = true;
                if armed {
                    self.stop(reason, &mut actions);
                } else if !self.owes_stop() {
                    actions.push(self.exit());
                }
            }
            _ => {}
        }
        if self.mode != mode_before {
            actions.insert(0, Action::Publish(self.mode.clone()));
        }
        actions
    }

    /// What the worker is told of `action`.
    pub fn order_for(&self, action: &Action) -> Option<Order> {
        match (action, &self.mode) {
            (Action::Publish(Mode::Stopped(_)), _) => None,
            (Action::Publish(mode), _) => Some(Order::Mode(mode.clone())),
            (Action::Answer(verdict), _) => Some(Order::Verdict(*verdict)),
            (Action::RunStop, Mode::Stopped(reason)) => Some(Order::RunStop { reason: reason.clone() }),
            (Action::Serve, _) => Some(Order::Serve),
            _ => None,
        }
    }

    pub fn is_stopping(&self) -> bool {
        matches!(self.phase, Phase::Stopping | Phase::StoppingAfresh)
    }

    fn owes_stop(&self) -> bool {
        matches!(self.mode, Mode::Stopped(_)) && self.phase != Phase::Serving
    }

    fn arm(&mut self, connection: ConnectionId) -> Verdict {
        match self.mode {
            _ if self.phase != Phase::Serving => Verdict::Busy,
            Mode::Armed(holder) if holder != connection => Verdict::Taken,
            _ => {
                self.mode = Mode::Armed(connection);
                Verdict::Granted
            }
        }
    }

    fn stop(&mut self, reason: String, actions: &mut Vec<Action>) {
        // The first reason is the one that explains what happened.
        if !matches!(self.mode, Mode::Stopped(_)) {
            self.mode = Mode::Stopped(reason);
        }
        if self.phase == Phase::Serving {
            self.phase = Phase::Stopping;
            actions.push(Action::RunStop);
        }
    }

    fn serve(&mut self, actions: &mut Vec<Action>) {
        let is_new = self.phase != Phase::Stopping;
        self.phase = Phase::Serving;
        if self.terminating {
            actions.push(self.exit());
        } else if is_new {
            actions.push(Action::Serve);
        }
    }

    fn replace_worker(&mut self, cause: &str, actions: &mut Vec<Action>) {
        match (&self.mode, self.phase) {
            (Mode::Armed(_), _) => self.mode = Mode::Stopped(cause.into()),
            (Mode::Stopped(reason), phase)
                if phase == Phase::StoppingAfresh || phase == Phase::Starting && self.terminating =>
            {
                self.mode =
                    Mode::StopFailed(format!("{reason}; then the stop failed in a new worker: {cause}"));
            }
            _ => {}
        }
        self.phase = Phase::Starting;
        actions.push(if self.terminating && !self.owes_stop() { self.exit() } else { Action::StartWorker });
    }

    fn exit(&self) -> Action {
        Action::Exit { safely: !matches!(self.mode, Mode::StopFailed(_)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What an observer who sees only events and actions knows about the robot.
    #[derive(Clone, Default)]
    struct World {
        holder: Option<ConnectionId>,
        latched: bool,
        /// The robot may be moving, and nobody is in control.
        needs_stop: bool,
        stop_running: bool,
        worker_ready: bool,
        gave_up: bool,
        terminating: bool,
        exited: bool,
    }

    fn events() -> [Event; 12] {
        [
            Event::Arm(1),
            Event::Arm(2),
            Event::Disarm(1),
            Event::Closed(1),
            Event::Closed(2),
            Event::LeaseExpired,
            Event::StopRequested("asked".into()),
            Event::Settled,
            Event::TimedOut,
            Event::WorkerReady,
            Event::WorkerDied("crashed".into()),
            Event::Terminate("signal".into()),
        ]
    }

    impl World {
        fn observe(&mut self, event: &Event) {
            let ends_control = match event {
                Event::Closed(connection) => self.holder == Some(*connection),
                Event::LeaseExpired | Event::WorkerDied(_) | Event::Terminate(_) => self.holder.is_some(),
                Event::StopRequested(_) => true,
                _ => false,
            };
            if ends_control {
                (self.holder, self.latched, self.needs_stop, self.gave_up) = (None, true, true, false);
            }
            match event {
                Event::Disarm(connection) if self.holder == Some(*connection) => self.holder = None,
                Event::Settled if self.stop_running => (self.stop_running, self.needs_stop) = (false, false),
                Event::WorkerReady => self.worker_ready = true,
                Event::WorkerDied(_) => {
                    (self.worker_ready, self.stop_running) = (false, false);
                    self.needs_stop = self.latched && !self.gave_up;
                }
                Event::Terminate(_) => self.terminating = true,
                _ => {}
            }
        }

        fn step(&mut self, machine: &mut Machine, event: &Event) {
            self.observe(event);
            for action in machine.handle(event.clone()) {
                match (action, event) {
                    (Action::Answer(Verdict::Granted), &Event::Arm(connection)) => {
                        assert!(!self.needs_stop && self.holder.is_none_or(|holder| holder == connection));
                        (self.holder, self.latched, self.gave_up) = (Some(connection), false, false);
                    }
                    (Action::Answer(Verdict::Taken), _) => assert!(self.holder.is_some()),
                    (Action::Answer(_), _) => assert!(self.needs_stop || !self.worker_ready),
                    (Action::RunStop, _) => {
                        assert!(self.needs_stop && self.worker_ready && !self.stop_running);
                        self.stop_running = true;
                    }
                    (Action::Publish(Mode::StopFailed(_)), _) => {
                        assert!(self.needs_stop && matches!(event, Event::WorkerDied(_)));
                        (self.needs_stop, self.gave_up) = (false, true);
                    }
                    (Action::Serve, _) => assert!(!self.needs_stop),
                    (Action::KillWorker, _) => {
                        assert!(self.needs_stop);
                        self.step(machine, &Event::WorkerDied("killed".into()));
                    }
                    (Action::Exit { safely }, _) => {
                        assert!(self.terminating && !self.needs_stop && self.holder.is_none());
                        assert_eq!(safely, !self.gave_up);
                        self.exited = true;
                    }
                    (Action::Publish(_) | Action::StartWorker, _) => {}
                }
            }
            assert_eq!(self.stop_running, self.needs_stop && self.worker_ready, "an owed stop runs at once");
            assert_eq!(self.exited, self.terminating && !self.needs_stop, "exit waits only for a stop");
            match machine.mode() {
                Mode::Idle => assert!(self.holder.is_none() && !self.latched),
                Mode::Armed(holder) => assert!(self.holder == Some(*holder) && !self.latched),
                Mode::Stopped(_) => assert!(self.latched && !self.gave_up),
                Mode::StopFailed(_) => assert!(self.latched && self.gave_up),
            }
        }
    }

    /// Yields how many sequences it tried.
    fn explore(machine: &Machine, world: &World, events: &[Event], depth: usize) -> usize {
        if depth == 0 || world.exited {
            return 1;
        }
        let explore_after = |event| {
            let (mut machine, mut world) = (machine.clone(), world.clone());
            world.step(&mut machine, event);
            explore(&machine, &world, events, depth - 1)
        };
        events.iter().map(explore_after).sum()
    }

    #[test]
    fn the_invariants_hold_over_every_sequence_of_six_events() {
        let (mut machine, mut world) = (Machine::new(), World::default());
        assert!(explore(&machine, &world, &events(), 4) > 10_000);
        world.step(&mut machine, &Event::WorkerReady);
        assert!(explore(&machine, &world, &events(), 6) > 1_000_000);
    }

    #[test]
    fn a_stop_that_hangs_twice_has_failed_and_keeps_its_first_reason() {
        let (mut machine, mut world) = (Machine::new(), World::default());
        let (ready, late) = (Event::WorkerReady, Event::TimedOut);
        for event in [&ready, &Event::Arm(1), &Event::LeaseExpired, &Event::Closed(1), &late, &ready, &late] {
            world.step(&mut machine, event);
        }
        let reason = "the lease ran out; then the stop failed in a new worker: killed";
        assert_eq!(machine.mode(), &Mode::StopFailed(reason.into()));
        assert_eq!(machine.handle(ready), [Action::Serve]);
    }
}
