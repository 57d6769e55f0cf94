//! How many bytes may be in flight: what the link has lately shown that it carries in a round trip and the
//! queue time.
//!
//! Invariant: every estimate of the link's rate is one that it has reached, so an error makes the window small.

use std::collections::VecDeque;
use std::time::Duration;

use crate::v2::{Signal, Terms};

/// No sender that keeps to its window has more in flight.
pub const LARGEST_WINDOW: usize = 4 << 20;
const SMALLEST_WINDOW: usize = 48;
/// A large window that has gone unused for this long may no longer fit the link.
const MEMORY: Duration = Duration::from_secs(1);
/// Fewer slow marks in a row than this are taken for jitter, unless one is this many times too slow.
const SLOW_MARKS: u32 = 8;
/// About the bytes that the quickest round trip had to carry itself.
const TIMED_BYTES: usize = 32;

pub(super) struct Window {
    size: usize,
    first_size: usize,
    round_trip: Duration,
    queue_time: Duration,
    in_flight: usize,
    /// The bytes in flight that no mark follows yet.
    unmarked: usize,
    marks: VecDeque<Mark>,
    last_mark: u32,
    used_at: Duration,
    /// How many marks in a row took too long, and the largest window that one of them allows.
    slow_marks: u32,
    best_of_slow: usize,
}

struct Mark {
    id: u32,
    sent_at: Duration,
    /// The bytes since the mark before.
    covers: usize,
    /// Those of them that left together with it.
    burst: usize,
    /// All that the link had to carry before it passed, and how long those bytes took to send.
    load: usize,
    sending_time: Duration,
}

impl Window {
    pub fn new(terms: Terms) -> Self {
        let mut window = Self {
            size: LARGEST_WINDOW,
            first_size: 0,
            round_trip: Duration::ZERO,
            queue_time: Duration::ZERO,
            in_flight: 0,
            unmarked: 0,
            marks: VecDeque::new(),
            last_mark: 0,
            used_at: Duration::ZERO,
            slow_marks: 0,
            best_of_slow: 0,
        };
        window.set_terms(terms);
        window
    }

    pub fn set_terms(&mut self, terms: Terms) {
        self.first_size = (terms.first_window as usize).clamp(SMALLEST_WINDOW, LARGEST_WINDOW);
        (self.size, self.round_trip, self.queue_time) = (self.first_size, terms.round_trip, terms.queue_time);
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn first_size(&self) -> usize {
        self.first_size
    }

    pub fn is_overdrawn(&self) -> bool {
        self.in_flight > 2 * self.size.max(self.first_size)
    }

    /// The bytes that may leave now.
    #[inline]
    pub fn room(&mut self, clock: &impl Fn() -> Duration) -> usize {
        if self.size > self.first_size && self.marks.is_empty() && clock() > self.used_at + MEMORY {
            self.size = self.first_size;
        }
        self.size.saturating_sub(self.in_flight)
    }

    /// Whether a `Passed` is on its way, and so more room.
    pub fn awaits_room(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Counts bytes that have just left. A mark follows them if `is_needed`, or once enough have gone without.
    #[inline]
    pub fn sent(&mut self, burst: usize, is_needed: bool, wire: &mut Vec<u8>, clock: &impl Fn() -> Duration) {
        self.in_flight += burst;
        self.unmarked += burst;
        if is_needed || self.unmarked >= self.size / 4 {
            self.mark(burst, wire, clock());
        }
    }

    fn mark(&mut self, burst: usize, wire: &mut Vec<u8>, now: Duration) {
        let before = wire.len();
        self.last_mark = self.last_mark.wrapping_add(1);
        Signal::Mark.encode(self.last_mark, wire);
        let own_size = wire.len() - before;
        self.in_flight += own_size;
        let (covers, burst) = (std::mem::take(&mut self.unmarked) + own_size, burst + own_size);
        // Bytes that left earlier without a mark may have arrived long ago.
        let load = self.marks.back().map_or(burst, |_| self.in_flight);
        let sending_time =
            self.marks.front().map_or(Duration::ZERO, |first| now.saturating_sub(first.sent_at));
        self.marks.push_back(Mark { id: self.last_mark, sent_at: now, covers, burst, load, sending_time });
    }

    /// Frees the room up to the mark `id`, and learns from how long it took.
    pub fn passed(&mut self, id: u32, now: Duration) {
        let Some(index) = self.marks.iter().position(|mark| mark.id == id) else { return };
        self.in_flight -= self.marks.drain(..index).map(|mark| mark.covers).sum::<usize>();
        let Some(mark) = self.marks.pop_front() else { return };
        self.in_flight -= mark.covers;
        let delay = now.saturating_sub(mark.sent_at).max(Duration::from_micros(1));
        self.round_trip = self.round_trip.min(delay);
        let (queued, allowed) = (delay - self.round_trip, self.round_trip + self.queue_time);
        let proven = mark.load as f64 * allowed.div_duration_f64(delay.max(mark.sending_time));
        if queued > self.queue_time {
            // A lone call's mark may be answered with the next call, which says nothing about the link.
            let least = if 2 * mark.load < self.size { self.first_size } else { SMALLEST_WINDOW };
            self.slow_marks += 1;
            self.best_of_slow = self.best_of_slow.max(proven as usize).max(least);
            if self.slow_marks == SLOW_MARKS || queued > SLOW_MARKS * self.queue_time {
                self.size = self.size.min(self.best_of_slow);
                (self.slow_marks, self.best_of_slow) = (0, 0);
            }
        } else {
            (self.slow_marks, self.best_of_slow) = (0, 0);
            // On a long link, the time that one burst took to pass shows the rate far sooner.
            let spare = (self.queue_time - queued).div_duration_f64(queued.max(Duration::from_micros(1)));
            let by_burst = mark.load as f64 + mark.burst.saturating_sub(TIMED_BYTES) as f64 * spare;
            let grown = (proven.max(by_burst) as usize).min(2 * mark.load);
            self.size = self.size.max(grown).min(LARGEST_WINDOW);
        }
        if 4 * mark.load >= self.size {
            self.used_at = now;
        }
    }
}
