//! One direction of a link, with a buffer that never fills: the worst case for a stop.

use std::collections::VecDeque;
use std::time::Duration;

use vxws_protocol::pacing::Assembler;
use vxws_protocol::v2::Frame;

use super::NEVER;
use super::schedule::{Dice, Schedule};

pub struct Link {
    rate: f64,
    delay: Duration,
    jitter: Duration,
    dice: Dice,
    /// When the last byte so far will have left.
    free_at: Duration,
    /// Frames with the times at which their last bytes arrive. An empty one is the end of the stream.
    in_flight: VecDeque<(Duration, Vec<u8>)>,
    is_cut: bool,
    assembler: Assembler,
}

impl Link {
    pub fn new(plan: &Schedule, rate: f64) -> Self {
        let (free_at, in_flight, assembler) = Default::default();
        let (delay, jitter, dice) = (plan.delay, plan.jitter, Dice::new(plan.seed ^ rate.to_bits()));
        Self { rate, delay, jitter, dice, free_at, in_flight, is_cut: false, assembler }
    }

    /// Takes all of `wire`.
    pub fn send(&mut self, wire: &mut Vec<u8>, now: Duration) {
        let mut rest = &wire[..];
        while let Ok(Some(frame)) = Frame::split(rest) {
            self.carry(rest.split_off(..frame.size()).unwrap().to_vec(), now);
        }
        assert!(rest.is_empty(), "only whole frames are sent");
        wire.clear();
    }

    /// The end follows what is in flight, as it does through a relay.
    pub fn close(&mut self, now: Duration) {
        self.carry(Vec::new(), now);
    }

    pub fn cut(&mut self) {
        self.is_cut = true;
        self.in_flight.clear();
    }

    fn carry(&mut self, bytes: Vec<u8>, now: Duration) {
        self.free_at =
            self.free_at.max(now) + Duration::from_nanos((1e9 * bytes.len() as f64 / self.rate) as u64);
        let arrival = self.free_at + self.delay + self.dice.within(self.jitter);
        if !self.is_cut {
            self.in_flight
                .push_back((self.in_flight.back().map_or(arrival, |last| last.0.max(arrival)), bytes));
        }
    }

    pub fn next_arrival(&self) -> Duration {
        self.in_flight.front().map_or(NEVER, |(time, _)| *time)
    }

    /// The next whole frame that has arrived, joined from its pieces. An empty one is the end.
    pub fn receive(&mut self, now: Duration) -> Option<Vec<u8>> {
        loop {
            let (_, bytes) = self.in_flight.pop_front_if(|(time, _)| *time <= now)?;
            match Frame::whole(&bytes).ok().and_then(|frame| Some((frame.id, frame.piece()?))) {
                None => return Some(bytes),
                Some((offset, part)) => {
                    if let Some(whole) = self.assembler.push(offset, part).unwrap() {
                        return Some(whole);
                    }
                }
            }
        }
    }
}
