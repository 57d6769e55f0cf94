//! Polls briefly before a read blocks. Waking a thread that sleeps takes longer than a call does.
//!
//! Invariant: a spin that finds nothing makes the next ones rarer. So a peer that is idle, slow or far away, or
//! a machine with no core to spare, costs next to nothing.

use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

/// About the time that a sleeping peer on this machine takes to answer.
const LONGEST_SPIN: Duration = Duration::from_micros(50);
const MOST_SKIPPED: u32 = 511;

#[derive(Default)]
pub(crate) struct Spinner {
    /// Whether the last spin found something.
    is_winning: bool,
    /// How many reads block at once after the last failure, and how many of them are left.
    penalty: u32,
    to_skip: u32,
}

impl Spinner {
    /// Repeats `attempt` until it gives something, or gives `None` when it is time to block instead.
    #[inline]
    pub fn spin<T>(&mut self, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return None;
        }
        if self.is_winning || has_another_core() {
            let began = Instant::now();
            while began.elapsed() < LONGEST_SPIN {
                if let Some(found) = attempt() {
                    (self.is_winning, self.penalty) = (true, self.penalty / 2);
                    return Some(found);
                }
            }
        }
        self.is_winning = false;
        self.penalty = (4 * self.penalty + 3).min(MOST_SKIPPED);
        self.to_skip = self.penalty;
        None
    }
}

/// On one core, the peer cannot answer while this thread spins.
fn has_another_core() -> bool {
    sched_getaffinity(Pid::from_raw(0)).is_ok_and(|cores| {
        (0..CpuSet::count()).filter(|core| cores.is_set(*core) == Ok(true)).nth(1).is_some()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_never_answers_in_time_is_rarely_waited_for() {
        let mut spinner = Spinner::default();
        let spins = (0..10_000).filter(|_| {
            let mut has_tried = false;
            spinner.spin(|| {
                has_tried = true;
                None::<()>
            });
            has_tried
        });
        assert!(spins.count() < 30);
    }
}
