//! Guarded methods: one task at a time in each exclusive structure, and its two queues.

use std::collections::VecDeque;

use crate::error::{Trap, fault};
use crate::machine::Machine;
use crate::task::{Task, TaskKey};

#[derive(Default)]
pub(crate) struct Monitor {
    /// The task that is testing its guard or running its method.
    holder: Option<TaskKey>,
    /// Tasks whose guard has not been tested since the last method ended.
    untested: VecDeque<TaskKey>,
    /// Tasks whose guard was false.
    failed: VecDeque<TaskKey>,
}

impl Machine {
    /// Returns whether the task has the turn. If not, it is woken when it gets it.
    pub fn enter_monitor(&mut self, task: &mut Task, object: u64) -> bool {
        let monitor = self.monitors.entry(object).or_default();
        match monitor.holder {
            None => {
                monitor.holder = Some(task.key);
                task.turns.push((task.frames.len(), object));
            }
            Some(holder) if holder == task.key => {}
            Some(_) => monitor.untested.push_back(task.key),
        }
        monitor.holder == Some(task.key)
    }

    pub fn fail_guard(&mut self, task: &mut Task) -> Result<(), Trap> {
        let Some((_, object)) = task.turns.pop_if(|(depth, _)| *depth == task.frames.len()) else {
            fault!("deadlock: this guard is false, and its structure is held by the calling method");
        };
        self.monitors.entry(object).or_default().failed.push_back(task.key);
        self.pass_turn(object);
        Ok(())
    }

    /// Gives up the turns that were taken with more than `frames` frames.
    pub fn leave_monitors(&mut self, task: &mut Task, frames: usize) {
        while let Some((_, object)) = task.turns.pop_if(|(depth, _)| *depth > frames) {
            let Monitor { untested, failed, .. } = self.monitors.entry(object).or_default();
            untested.append(failed);
            self.pass_turn(object);
        }
    }

    fn pass_turn(&mut self, object: u64) {
        let monitor = self.monitors.entry(object).or_default();
        monitor.holder = None;
        while let Some(key) = monitor.untested.pop_front() {
            if let Some(task) = self.tasks.get_mut(key) {
                monitor.holder = Some(key);
                task.turns.push((task.frames.len(), object));
                return self.wake(key);
            }
        }
    }

    /// Monitors are kept between calls so that waiting allocates nothing.
    pub fn forget_idle_monitors(&mut self) {
        let tasks = &mut self.tasks;
        self.monitors.retain(|_, monitor| {
            monitor.holder.is_some() || monitor.failed.iter().any(|&key| tasks.get_mut(key).is_some())
        });
    }
}
