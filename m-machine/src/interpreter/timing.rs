//! `sleep`, and the cycles of `periodically` on absolute deadlines.

use std::time::Duration;

use super::{Exit, Step};
use crate::code::Register;
use crate::error::{Trap, fault};
use crate::machine::Machine;
use crate::task::{Cycle, Task, Time};

const SHORTEST_PERIOD: f64 = 1e-5;
/// Thirty years. Times stay far from overflow.
const LONGEST_WAIT: f64 = 1e9;
/// A cycle that computes for longer than this, or than its period, no longer goes before other work.
const LONGEST_URGENCY: Time = 5_000_000;
/// No slice makes a cycle this late. The system has been running something else.
const CONTENDED: Duration = Duration::from_micros(700);

fn nanoseconds(seconds: f64) -> Time {
    (seconds.min(LONGEST_WAIT) * 1e9).round() as Time
}

fn period(word: u64) -> Result<Time, Trap> {
    match f64::from_bits(word) {
        seconds @ SHORTEST_PERIOD.. => Ok(nanoseconds(seconds)),
        seconds => fault!("the period is {seconds:?} seconds, and must be at least {SHORTEST_PERIOD}"),
    }
}

impl Task {
    fn clock(&self, site: usize) -> Register {
        self.frame().routine.body.loops[site].clock
    }

    pub(super) fn set_period(&mut self, site: usize, seconds: Register) -> Step {
        let period = period(self.get(seconds))?;
        self.note_period(site, period);
        let end = self.get(self.clock(site)).saturating_add(period);
        if let Some(cycle) = &mut self.cycle {
            cycle.urgent_until = cycle.urgent_until.min(end);
        }
        Ok(None)
    }
}

impl Machine {
    pub(super) fn sleep(&self, seconds: u64) -> Step {
        match f64::from_bits(seconds) {
            seconds if seconds.is_nan() => fault!("cannot sleep for NaN seconds"),
            ..=0.0 => Ok(Some(Exit::Preempted)),
            seconds => Ok(Some(Exit::Sleeping { until: self.now() + nanoseconds(seconds) })),
        }
    }

    /// This is the only place where a task in a periodic loop moves to a newer program.
    pub(super) fn begin_cycle(&mut self, task: &mut Task, site: usize) -> Step {
        if task.program.version < self.program.version {
            task.program = self.program.clone();
        }
        task.renew_frame(site);
        let (now, clock) = (self.now(), task.clock(site));
        task.note_cycle_begun(site, task.get(clock) == 0, now);
        if task.get(clock) == 0 {
            task.set(clock, now);
            self.own_work.add(task);
        }
        let lateness = Duration::from_nanos(now.saturating_sub(task.get(clock)));
        task.info.worst_lateness = task.info.worst_lateness.max(lateness);
        if lateness > CONTENDED {
            self.last_late_cycle = Some(now);
        }
        task.info.cycles += 1;
        task.cycle = Some(Cycle { frame: task.frames.len() - 1, site, urgent_until: now + LONGEST_URGENCY });
        Ok(None)
    }

    /// Deadlines that have passed are skipped and counted, so cycles never come in a burst.
    pub(super) fn end_cycle(&mut self, task: &mut Task, site: usize, seconds: Register) -> Step {
        let (now, clock, period) = (self.now(), task.clock(site), period(task.get(seconds))?);
        let deadline = task.get(clock).min(now);
        let missed = (now - deadline) / period;
        let until = deadline + (missed + 1) * period;
        task.info.overruns += missed;
        task.set(clock, until);
        task.cycle = None;
        task.note_cycle_finished(site, now);
        let frame = task.frame_mut();
        frame.pc = frame.routine.body.loops[site].start as usize;
        Ok(Some(Exit::BetweenCycles { until }))
    }
}
