//! Drives garbage collection in short steps between the slices of tasks, and knows the roots.

use crate::heap::{Heap, Phase};
use crate::machine::Machine;
use crate::task::{Task, TaskKey};

/// Words scanned or entries swept in one step: about ten microseconds.
const STEP: usize = 2000;

#[derive(Default)]
pub(crate) struct Collector {
    /// Counts the collections that have begun.
    pub round: u64,
    next_task: usize,
    /// Tasks that ran out of memory, and wait for a collection that has not yet begun.
    pub starved: Vec<TaskKey>,
    /// Tasks that wait for the present collection.
    waiting: Vec<TaskKey>,
}

impl Collector {
    /// Shades the task's references once in each collection. Returns the work done.
    pub fn scan(&self, heap: &mut Heap, task: &mut Task) -> usize {
        if heap.phase != Phase::Marking || task.scanned_round == self.round {
            return 0;
        }
        task.scanned_round = self.round;
        heap.shade(task.myself);
        heap.shade(task.object);
        for frame in &task.frames {
            heap.shade_all(&frame.routine.body.registers, &task.stack[frame.base..]);
        }
        task.stack.len() + 8
    }
}

impl Machine {
    pub fn has_garbage_work(&self) -> bool {
        self.heap.phase != Phase::Idle || self.heap.wants_collection() || !self.collector.starved.is_empty()
    }

    pub fn collect_step(&mut self) {
        match self.heap.phase {
            Phase::Idle => self.begin_collection(),
            Phase::Marking => {
                if self.scan_tasks() && self.heap.mark(STEP) {
                    self.heap.phase = Phase::Sweeping { next: 1 };
                }
            }
            Phase::Sweeping { next } => {
                self.heap.sweep(next, STEP);
                if self.heap.phase == Phase::Idle {
                    self.forget_idle_monitors();
                    while let Some(task) = self.collector.waiting.pop() {
                        self.wake(task);
                    }
                }
            }
        }
    }

    /// Variables are scanned at once, so that stores into them need no barrier.
    fn begin_collection(&mut self) {
        let collector = &mut self.collector;
        collector.round += 1;
        collector.next_task = 0;
        collector.waiting.append(&mut collector.starved);
        self.heap.begin_marking();
        for (global, words) in self.newest.globals.iter().zip(&self.globals) {
            self.heap.shade_all(self.newest.types.words(global.ty), words);
        }
        self.statics.shade(&mut self.heap);
    }

    /// Scans some stacks. Returns whether all have been scanned.
    fn scan_tasks(&mut self) -> bool {
        let mut work = 0;
        while let Some(slot) = self.tasks.slots.get_mut(self.collector.next_task) {
            if work > STEP {
                return false;
            }
            work += 1 + slot.as_mut().map_or(0, |task| self.collector.scan(&mut self.heap, task));
            self.collector.next_task += 1;
        }
        true
    }
}
