//! Whether periodic loops still finish their cycles, and which tasks run by themselves.

use std::sync::Arc;
use std::time::Duration;

use crate::code::Instruction;
use crate::machine::Machine;
use crate::task::{Frame, Task, Time};
use crate::{Fault, TaskState};

/// A `periodically` that has finished no cycle for longer than its period.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LateLoop {
    pub task: u64,
    /// The function or method that the task started in.
    pub name: Arc<str>,
    pub period: Duration,
    /// Since it last finished a cycle, or began its first.
    pub silence: Duration,
    /// Where the task is, and what it is doing there.
    pub place: Fault,
}

/// The loops that a task has entered, the innermost last. One that it has left stays until its next cycle.
#[derive(Default)]
pub(crate) struct Progress {
    loops: Vec<Entered>,
    last_begun: Time,
    /// Whether it counts in [`OwnWork`].
    is_own_work: bool,
}

struct Entered {
    frame: usize,
    site: usize,
    period: Time,
    last_finished: Time,
}

/// Counts the tasks that go on without a caller: those in the background, and those that have begun a loop.
#[derive(Default)]
pub(crate) struct OwnWork {
    count: usize,
    pub observer: Option<Box<dyn Fn(bool) + Send>>,
}

impl OwnWork {
    pub fn add(&mut self, task: &mut Task) {
        if !std::mem::replace(&mut task.progress.is_own_work, true) {
            self.set(self.count + 1);
        }
    }

    pub fn remove(&mut self, task: &Task) {
        if task.progress.is_own_work {
            self.set(self.count - 1);
        }
    }

    fn set(&mut self, count: usize) {
        self.count = count;
        self.observer.iter().for_each(|observer| observer(count > 0));
    }
}

impl Task {
    pub fn note_cycle_begun(&mut self, site: usize, is_first: bool, now: Time) {
        let frame = self.frames.len() - 1;
        if self.return_to_loop(site) && !is_first {
            self.progress.last_begun = now;
            return;
        }
        let frames = &self.frames;
        self.progress.loops.retain(|it| it.is_live(frames) && (it.frame, it.site) != (frame, site));
        self.progress.loops.push(Entered { frame, site, period: 0, last_finished: now });
        self.progress.last_begun = now;
    }

    pub fn note_period(&mut self, site: usize, period: Time) {
        if self.return_to_loop(site)
            && let Some(entered) = self.progress.loops.last_mut()
        {
            // The wait before this cycle was for the old period, and is no lateness.
            entered.last_finished += entered.period.saturating_sub(period);
            entered.period = period;
        }
    }

    pub fn note_cycle_finished(&mut self, site: usize, now: Time) {
        if self.return_to_loop(site)
            && let Some(entered) = self.progress.loops.last_mut()
        {
            entered.last_finished = now;
        }
    }

    /// Forgets the loops inside the top frame's loop at `site`, and says whether that one is known.
    fn return_to_loop(&mut self, site: usize) -> bool {
        let (here, loops) = ((self.frames.len() - 1, site), &mut self.progress.loops);
        let found = loops.iter().rposition(|it| (it.frame, it.site) == here);
        found.inspect(|index| loops.truncate(index + 1)).is_some()
    }

    /// The period of the innermost loop that it is in, and the time since that loop got anywhere.
    fn silence(&self, now: Time) -> Option<(Time, Time)> {
        let Progress { loops, last_begun, .. } = &self.progress;
        let index = loops.iter().rposition(|it| it.is_live(&self.frames))?;
        // The cycles of an inner loop were this one's progress too.
        let since = if index + 1 == loops.len() { loops[index].last_finished } else { *last_begun };
        Some((loops[index].period, now.saturating_sub(since)))
    }
}

impl Entered {
    fn is_live(&self, frames: &[Frame]) -> bool {
        let Some(frame) = frames.get(self.frame) else { return false };
        frame.routine.body.loops.get(self.site).is_some_and(|site| site.contains(frame.pc))
    }
}

impl Machine {
    pub fn late_loops(&self, allowance: Duration) -> Vec<LateLoop> {
        let now = self.now();
        let late = self.tasks.iter().filter_map(|task| {
            let (period, silence) = task.silence(now)?;
            let (period, silence) = (Duration::from_nanos(period), Duration::from_nanos(silence));
            (silence > period + allowance).then(|| {
                let place = task.fault(self.activity_of(task));
                LateLoop { task: task.info.id, name: task.info.name.clone(), period, silence, place }
            })
        });
        late.collect()
    }

    fn activity_of(&self, task: &Task) -> String {
        let frame = task.frame();
        match (task.info.state, frame.routine.body.code[frame.pc.saturating_sub(1)]) {
            (TaskState::Sleeping, _) => "sleeping".into(),
            (TaskState::Waiting, _) => "waiting at a guard, or for memory".into(),
            (_, Instruction::CallExtern { function, .. }) if self.calls_in_progress.contains(&function) => {
                format!("calling {}", self.newest.externs[usize::from(function.0)].declared.symbol)
            }
            _ if task.cycle.is_none() => "waiting for the processor".into(),
            _ => "computing".into(),
        }
    }
}
