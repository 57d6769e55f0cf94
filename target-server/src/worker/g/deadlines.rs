//! The thread that stops the target when a periodic loop is stuck.

use std::sync::{Mutex, OnceLock};
use std::thread::Thread;
use std::time::Duration;

use m_machine::{LateLoop, Runtime};

use crate::control::ConnectionId;
use crate::lock;
use crate::worker::Worker;

/// Without a deadline, a loop is listed as late this long after its period.
const LATE: Duration = Duration::from_millis(100);
/// The bounds on the time between two looks, which is otherwise a quarter of the deadline.
const SOONEST_LOOK: Duration = Duration::from_micros(500);
const LATEST_LOOK: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Deadlines {
    /// What the last host to arm asked for.
    asked: Mutex<Option<(ConnectionId, Duration)>>,
    /// The task that was too late, and the reason that the stop was given, until the next arming.
    culprit: Mutex<Option<(u64, String)>>,
    thread: OnceLock<Thread>,
}

impl Deadlines {
    /// Holds while `connection` is in control.
    pub fn ask(&self, connection: ConnectionId, deadline: Option<Duration>) {
        *lock(&self.asked) = deadline.map(|deadline| (connection, deadline));
        *lock(&self.culprit) = None;
        self.wake();
    }

    pub fn wake(&self) {
        self.thread.get().inspect(|thread| thread.unpark());
    }

    /// Why `task` stopped the target, if it did.
    pub fn blame_on(&self, task: u64) -> Option<String> {
        lock(&self.culprit).clone().filter(|(culprit, _)| *culprit == task).map(|(_, reason)| reason)
    }
}

impl Worker {
    fn deadline(&self) -> Option<Duration> {
        let asked =
            lock(&self.deadlines.asked).filter(|(connection, _)| self.gate.is_in_control(*connection));
        asked.map(|(_, deadline)| deadline).or(self.config.deadline)
    }

    pub(super) fn late_loops(&self, machine: &Runtime) -> Vec<LateLoop> {
        machine.late_loops(self.deadline().map_or(LATE, |deadline| deadline.min(LATE)))
    }

    /// Sleeps unless there is a deadline, and a task to hold to it.
    pub(super) fn watch_deadlines(&self) -> ! {
        self.priorities.enter_monitor();
        _ = self.deadlines.thread.set(std::thread::current());
        loop {
            let is_moving = self.gate.vitals.has_tasks() && !self.gate.is_stopped();
            let Some((machine, deadline)) = self.gate.machine().zip(self.deadline()).filter(|_| is_moving)
            else {
                std::thread::park();
                continue;
            };
            if let Some(late) =
                machine.late_loops(deadline).into_iter().max_by_key(|late| late.silence - late.period)
            {
                let LateLoop { task, name, period, place, .. } = late;
                let (period, deadline) = (period.as_secs_f64(), deadline.as_secs_f64());
                let reason = format!(
                    "G task {task} ({name:.100}) finished no cycle within its period of {period} s and the \
                     deadline of {deadline} s; it is stuck at {:.400}",
                    place.to_string()
                );
                *lock(&self.deadlines.culprit) = Some((task, reason.clone()));
                _ = self.gate.request_stop(reason, || {});
            }
            std::thread::park_timeout((deadline / 4).clamp(SOONEST_LOOK, LATEST_LOOK));
        }
    }
}
