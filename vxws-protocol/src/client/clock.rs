//! Estimates how the target's clock stands to ours.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

/// Old measurements are forgotten, because the two clocks drift.
const REMEMBERED: usize = 16;

#[derive(Default)]
pub(super) struct Clock {
    measurements: VecDeque<Measurement>,
}

struct Measurement {
    round_trip: Duration,
    /// Our time and the target's, taken to be the same moment.
    ours: Instant,
    theirs: u64,
}

impl Clock {
    /// Notes that a question sent at `asked` was just answered with the target's `time`.
    pub fn measure(&mut self, asked: Instant, time: u64) {
        if self.measurements.len() == REMEMBERED {
            self.measurements.pop_front();
        }
        let round_trip = asked.elapsed();
        self.measurements.push_back(Measurement { round_trip, ours: asked + round_trip / 2, theirs: time });
    }

    /// The quickest recent exchange.
    pub fn round_trip(&self) -> Duration {
        self.measurements.iter().map(|measurement| measurement.round_trip).min().unwrap_or_default()
    }

    /// A time of the target's, in seconds since 1970 on our clock.
    pub fn to_host_seconds(&self, time: u64) -> f64 {
        let today = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        // The quickest exchange leaves the least doubt about when the target read its clock.
        let Some(best) = self.measurements.iter().min_by_key(|measurement| measurement.round_trip) else {
            return today;
        };
        today
            + (time.wrapping_sub(best.theirs).cast_signed() as f64 / 1e9 - best.ours.elapsed().as_secs_f64())
    }
}
