//! Keeps a way open for stops and renewals, and proves that a host is alive. No I/O, and no clock.
//!
//! Bytes that a socket has taken cannot be overtaken or called back. So a [`Pacer`] gives it only what the link
//! carries in a few milliseconds, in pieces if need be, and an [`Assembler`] joins those again. A [`Prover`] echoes
//! the target's clock, and the lease runs from the reading that it echoes.
//!
//! Times are from any origin, on a monotonic clock.

mod assembler;
mod pacer;
mod prover;
mod window;

use std::time::Duration;

pub use assembler::Assembler;
pub use pacer::Pacer;
pub use prover::Prover;
pub use window::LARGEST_WINDOW;

use crate::v2::Terms;

/// What a stop may wait behind, however long the lease.
const LONGEST_QUEUE: Duration = Duration::from_millis(25);
const SHORTEST_QUEUE: Duration = Duration::from_micros(300);
/// The least that went each way in the exchange that was timed.
const TIMED_BYTES: f64 = 16.0;

/// What a host knows about its link before it has carried anything large.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// The quickest round trip seen.
    pub round_trip: Duration,
    /// `None` on a network.
    pub baud: Option<u32>,
}

impl Path {
    /// A proof is a round trip old when it arrives, and must last until the next one does.
    pub fn shortest_lease(self) -> Duration {
        self.round_trip * 4 / 3
    }

    /// Terms under which proofs pass in time for `lease`, with room to spare for late threads.
    pub fn terms(self, lease: Duration, deadline: Option<Duration>) -> Terms {
        let spare = lease.saturating_sub(self.round_trip + 2 * self.pulse_interval(lease));
        let queue_time = (spare / 6).clamp(SHORTEST_QUEUE, LONGEST_QUEUE);
        let first_window = match self.baud {
            Some(baud) => (f64::from(baud) / 10.0 * queue_time.as_secs_f64()).min(1024.0),
            None => (TIMED_BYTES * queue_time.div_duration_f64(self.round_trip)).clamp(192.0, 1024.0),
        };
        Terms { round_trip: self.round_trip, queue_time, first_window: first_window as u32, deadline }
    }

    fn pulse_interval(self, lease: Duration) -> Duration {
        // With its packet and the acknowledgement, a pulse is about 60 bytes, and gets a third of a line at most.
        let on_line = self.baud.map_or(Duration::ZERO, |baud| Duration::from_secs(3 * 600) / baud.max(1));
        (lease / 10).min(Duration::from_millis(250)).max(on_line.min(lease / 4))
    }
}
