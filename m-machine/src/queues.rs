//! Which task runs next: three ranks of ready tasks, and a heap of absolute deadlines.
//!
//! An ended task is not removed. Its key goes stale, and is skipped when it comes up.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::task::{TaskKey, Time};

/// Even under overload, each lower rank gets a slice this often.
const LONGEST_NEGLECT: Time = 2_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// A cycle whose deadline has come.
    Due,
    /// A cycle under way, or a sleep that has ended.
    Soon,
    Background,
}

#[derive(Default)]
pub(crate) struct Queues {
    ready: [VecDeque<TaskKey>; 3],
    /// By rank: since when it has been passed over.
    neglected_since: [Option<Time>; 3],
    timers: BinaryHeap<Reverse<(Time, Rank, TaskKey)>>,
}

impl Queues {
    pub fn push(&mut self, rank: Rank, task: TaskKey) {
        self.ready[rank as usize].push_back(task);
    }

    pub fn push_at(&mut self, deadline: Time, rank: Rank, task: TaskKey) {
        self.timers.push(Reverse((deadline, rank, task)));
    }

    /// `Time::MAX` when there is none.
    pub fn next_deadline(&self) -> Time {
        self.timers.peek().map_or(Time::MAX, |timer| timer.0.0)
    }

    pub fn release_timers(&mut self, now: Time) {
        while self.next_deadline() <= now
            && let Some(Reverse((_, rank, task))) = self.timers.pop()
        {
            self.push(rank, task);
        }
    }

    pub fn has(&self, rank: Rank) -> bool {
        !self.ready[rank as usize].is_empty()
    }

    pub fn has_urgent(&self) -> bool {
        self.has(Rank::Due) || self.has(Rank::Soon)
    }

    pub fn has_any(&self) -> bool {
        self.has_urgent() || self.has(Rank::Background)
    }

    pub fn pop(&mut self, now: Time) -> Option<TaskKey> {
        let mut chosen = None;
        for (rank, _) in self.ready.iter().enumerate().filter(|(_, queue)| !queue.is_empty()) {
            if chosen.is_none() || now >= *self.neglected_since[rank].get_or_insert(now) + LONGEST_NEGLECT {
                chosen = Some(rank);
            }
        }
        self.neglected_since[chosen?] = None;
        self.ready[chosen?].pop_front()
    }

    /// Drops the timers of ended tasks once they outnumber those of the `live` ones.
    pub fn prune(&mut self, live: usize, mut is_live: impl FnMut(TaskKey) -> bool) {
        if live == 0 || self.timers.len() > 2 * live + 64 {
            self.timers.retain(|timer| is_live(timer.0.2));
        }
    }
}
