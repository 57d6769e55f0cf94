//! The watch on the lease and on the other process. Times are on the monotonic clock.

use std::time::Duration;

/// How often each process gives a sign of life, and looks for the other's, while it watches.
const BEAT: Duration = Duration::from_millis(20);
/// The other process gets as long as the host does, within these bounds.
const LEAST_PATIENCE: Duration = Duration::from_millis(100);
const MOST_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    LeaseExpired,
    OtherFrozen,
}

/// The latest time at which a host is known to have been alive and listening.
#[derive(Clone, Copy, Debug, Default)]
pub struct Proof(Duration);

impl Proof {
    pub fn at(time: Duration) -> Self {
        Self(time)
    }

    /// A time in the future is no reading of this clock, and proves nothing.
    pub fn accept(&mut self, time: Duration, now: Duration) {
        if time <= now {
            self.0 = self.0.max(time);
        }
    }

    pub fn time(self) -> Duration {
        self.0
    }

    /// Whether a lease that was granted now would still be running.
    pub fn covers(self, lease: Duration, now: Duration) -> bool {
        now < self.0 + lease
    }
}

pub struct Watch {
    lease: Duration,
    proof: Proof,
    next_beat: Duration,
    other_pulse: u64,
    /// Beats are counted, not seconds, so that a pause of the whole computer blames nobody.
    silent_beats: u32,
}

impl Watch {
    pub fn new() -> Self {
        let (proof, next_beat) = Default::default();
        Self { lease: MOST_PATIENCE, proof, next_beat, other_pulse: 0, silent_beats: 0 }
    }

    pub fn grant(&mut self, lease: Duration, from: Duration) {
        (self.lease, self.proof, self.silent_beats) = (lease, Proof(from), 0);
    }

    /// For a process with nothing to watch.
    pub fn rest(&mut self) {
        self.silent_beats = 0;
    }

    /// When [`check`](Self::check) is next due.
    pub fn due(&self, is_armed: bool) -> Duration {
        if is_armed { self.next_beat.min(self.proof.0 + self.lease) } else { self.next_beat }
    }

    /// `renewed_at` is `None` unless the target is armed. `other_pulse` changes with each of the other's checks.
    pub fn check(&mut self, renewed_at: Option<Duration>, other_pulse: u64, now: Duration) -> Option<Alarm> {
        if std::mem::replace(&mut self.other_pulse, other_pulse) != other_pulse {
            self.silent_beats = 0;
        }
        if now >= self.next_beat {
            // Lateness does not add up, and missed beats are not made up.
            self.next_beat = if now < self.next_beat + BEAT / 2 { self.next_beat } else { now } + BEAT;
            self.silent_beats += 1;
        }
        renewed_at.inspect(|time| self.proof.accept(*time, now));
        if renewed_at.is_some() && !self.proof.covers(self.lease, now) {
            return Some(Alarm::LeaseExpired);
        }
        let is_frozen = BEAT * self.silent_beats > self.lease.clamp(LEAST_PATIENCE, MOST_PATIENCE) + BEAT;
        is_frozen.then_some(Alarm::OtherFrozen)
    }
}
