//! A record of how long the collector has held threads up.

use std::sync::Mutex;
use std::time::Duration;

/// Each bucket is an eighth longer than the one before, from a microsecond to minutes.
const GROWTH: f64 = 1.125;
const BUCKETS: usize = 160;

pub(super) struct Pauses {
    pub total: Duration,
    pub longest: Duration,
    counts: [usize; BUCKETS],
}

pub(super) static PAUSES: Mutex<Pauses> =
    Mutex::new(Pauses { total: Duration::ZERO, longest: Duration::ZERO, counts: [0; BUCKETS] });

impl Pauses {
    pub fn record(&mut self, pause: Duration) {
        self.total += pause;
        self.longest = self.longest.max(pause);
        self.counts[((pause.as_secs_f64() * 1e6).log(GROWTH).ceil() as usize).min(BUCKETS - 1)] += 1;
    }

    pub fn count(&self) -> usize {
        self.counts.iter().sum()
    }

    /// A time that at least this share of the pauses did not exceed.
    pub fn percentile(&self, share: f64) -> Duration {
        let (wanted, mut seen) = ((self.count() as f64 * share).ceil() as usize, 0);
        let bucket = self.counts.iter().position(|count| {
            seen += count;
            seen >= wanted
        });
        Duration::from_secs_f64(GROWTH.powi(bucket.unwrap_or(0) as i32) / 1e6).min(self.longest)
    }
}
