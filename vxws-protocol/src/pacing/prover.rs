//! The host's side of a lease.
//!
//! Invariant: a proof is no later than a reading that the host has heard. So it is from before the host died or
//! went deaf, however late it arrives.

use std::time::Duration;

use super::Path;
use crate::Renewal;
use crate::v2::Signal;

pub struct Prover {
    renewal: Renewal,
    interval: Duration,
    due: Duration,
    /// The newest reading of the target's clock, and when it was heard.
    reading: (u64, Duration),
    last_proof: u64,
    called_at: Duration,
    unanswered: u32,
    /// More would only queue on a link that is too slow for them.
    most_unanswered: u32,
}

impl Prover {
    /// `reading` is one that has just been heard. The first pulse is due at once.
    pub fn new(path: Path, lease: Duration, renewal: Renewal, reading: u64, now: Duration) -> Self {
        let interval = path.pulse_interval(lease);
        let most_unanswered = (path.round_trip + lease / 3).div_duration_f64(interval) as u32 + 2;
        let reading = (reading, now);
        Self {
            renewal,
            interval,
            due: now,
            reading,
            last_proof: 0,
            called_at: now,
            unanswered: 0,
            most_unanswered,
        }
    }

    /// When [`poll`](Self::poll) should next be called, after reading what has arrived.
    pub fn due(&self) -> Duration {
        self.due
    }

    pub fn handle_tick(&mut self, time: u64, now: Duration) {
        self.unanswered = self.unanswered.saturating_sub(1);
        self.reading = self.reading.max((time, now));
    }

    /// Notes that the program has made a call. Yields a pulse if that renews a lease which is kept by calls.
    #[inline]
    pub fn handle_call(&mut self, clock: &impl Fn() -> Duration) -> Option<Signal> {
        if self.renewal == Renewal::Background {
            return None;
        }
        self.called_at = clock();
        // Only after a pause, since the next regular pulse may then come too late.
        let is_stale =
            Duration::from_nanos(self.reading.0.saturating_sub(self.last_proof)) > 2 * self.interval;
        is_stale.then(|| self.pulse())
    }

    /// `in_call` says that the program waits for a call, and so has not hung.
    pub fn poll(&mut self, in_call: bool, now: Duration) -> Option<Signal> {
        if now < self.due {
            return None;
        }
        self.due = now + self.interval;
        if in_call || self.renewal == Renewal::Background {
            self.called_at = now;
        }
        (self.unanswered < self.most_unanswered).then(|| self.pulse())
    }

    fn pulse(&mut self) -> Signal {
        let (time, heard_at) = self.reading;
        let idle = heard_at.saturating_sub(self.called_at);
        self.last_proof = self.last_proof.max(time.saturating_sub(idle.as_nanos() as u64));
        self.unanswered += 1;
        Signal::Pulse { proof: self.last_proof }
    }
}
