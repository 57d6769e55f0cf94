//! A host around the real pacer and prover. Like the client, it reads at once only while it expects something.

use std::collections::VecDeque;
use std::time::Duration;

use vxws_protocol::pacing::{Pacer, Path, Prover};
use vxws_protocol::v2::{Call, Entry, Frame, Request, Response, Signal};
use vxws_protocol::{ResultType, Value};

use super::NEVER;
use super::link::Link;
use super::schedule::{Burst, Dice, Schedule};

/// Ids below this are for the steps of arming.
const FIRST_CALL: u32 = 10;

pub struct Host {
    plan: Schedule,
    dice: Dice,
    wire: Vec<u8>,
    pacer: Option<Pacer>,
    prover: Option<Prover>,
    /// When its thread next wakes by itself.
    wakes_at: Duration,
    armed_at: Option<Duration>,
    bursts: VecDeque<Burst>,
    next_id: u32,
    unanswered: u32,
    is_halted: bool,
}

impl Host {
    pub fn new(plan: &Schedule) -> Self {
        let mut wire = Vec::new();
        Request::Clock.encode(1, &mut wire).unwrap();
        Self {
            plan: plan.clone(),
            dice: Dice::new(!plan.seed),
            wire,
            pacer: None,
            prover: None,
            wakes_at: Duration::ZERO,
            armed_at: None,
            bursts: plan.bursts.iter().copied().collect(),
            next_id: FIRST_CALL,
            unanswered: 1,
            is_halted: false,
        }
    }

    pub fn is_armed(&self) -> bool {
        self.armed_at.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.bursts.is_empty() && self.unanswered == 0
    }

    pub fn halt(&mut self) {
        self.is_halted = true;
    }

    pub fn stop(&mut self, up: &mut Link, now: Duration) {
        self.prover = None;
        self.pacer.as_mut().unwrap().withdraw(None);
        Request::Stop { reason: "Ctrl-C".into(), only_if_in_control: true }
            .encode(3, &mut self.wire)
            .unwrap();
        up.send(&mut self.wire, now);
    }

    pub fn due(&self, down: &Link) -> Duration {
        let arrival = if self.unanswered > 0 { down.next_arrival() } else { NEVER };
        if self.is_halted { NEVER } else { self.wakes_at.min(arrival).min(self.next_burst()) }
    }

    fn next_burst(&self) -> Duration {
        self.armed_at.zip(self.bursts.front()).map_or(NEVER, |(armed_at, burst)| armed_at + burst.after)
    }

    pub fn step(&mut self, down: &mut Link, up: &mut Link, now: Duration) {
        if self.due(down) > now {
            return;
        }
        while let Some(bytes) = down.receive(now) {
            self.take(Frame::whole(&bytes).unwrap(), now);
        }
        if self.next_burst() <= now
            && let Some(burst) = self.bursts.pop_front()
        {
            (0..burst.count).for_each(|_| self.call(burst, now));
        }
        if self.wakes_at <= now {
            // A healthy program that renews by calls is always making one, or waiting for one.
            let pulse = self.prover.as_mut().and_then(|prover| prover.poll(true, now));
            pulse.inspect(|pulse| pulse.encode(0, &mut self.wire));
            let lateness = self.dice.within(self.plan.lateness);
            self.wakes_at = self.prover.as_ref().map_or(NEVER, |prover| prover.due() + lateness);
        }
        up.send(&mut self.wire, now);
    }

    fn take(&mut self, frame: Frame, now: Duration) {
        match (frame.signal().map(Result::unwrap), &mut self.pacer, &mut self.prover) {
            (Some(Signal::Tick { time }), _, Some(prover)) => prover.handle_tick(time, now),
            (Some(Signal::Mark), ..) => Signal::Passed.encode(frame.id, &mut self.wire),
            (Some(Signal::Passed), Some(pacer), _) => pacer.passed(frame.id, &mut self.wire, &|| now),
            (Some(_), ..) => {}
            (None, ..) => match (frame.id, frame.response().unwrap()) {
                (1, Response::Clock { time }) => self.arm(time, now),
                (2, Response::Done) => (self.armed_at, self.unanswered) = (Some(now), 0),
                (FIRST_CALL.., _) => self.unanswered -= 1,
                _ => {}
            },
        }
    }

    /// The clock was asked for at time zero.
    fn arm(&mut self, reading: u64, now: Duration) {
        let (path, lease) = (Path { round_trip: now, baud: None }, self.plan.lease);
        assert!(path.shortest_lease() <= lease);
        let terms = path.terms(lease, None);
        let mut prover = Prover::new(path, lease, self.plan.renewal, reading, now);
        Signal::Terms(terms).encode(0, &mut self.wire);
        prover.poll(true, now).unwrap().encode(0, &mut self.wire);
        Request::Arm { lease: lease.as_nanos() as u64 }.encode(2, &mut self.wire).unwrap();
        (self.wakes_at, self.pacer, self.prover) = (prover.due(), Some(Pacer::new(terms)), Some(prover));
    }

    /// The target's stand-in takes the reply's size from the result type, and the call's duration from the entry.
    fn call(&mut self, burst: Burst, now: Duration) {
        let (entry, result) =
            (Entry::Address(burst.duration.as_micros() as u32), ResultType::Bytes(burst.reply_size as u32));
        let (arguments, mut frame) = (vec![Value::Bytes(vec![0; burst.request_size])], Vec::new());
        Request::Call(Call { entry, result, arguments }).encode(self.next_id, &mut frame).unwrap();
        let send = if self.plan.is_paced { Pacer::send } else { Pacer::send_unpaced };
        send(self.pacer.as_mut().unwrap(), self.next_id, &mut frame, &mut self.wire, &|| now);
        let pulse = self.prover.as_mut().and_then(|prover| prover.handle_call(&|| now));
        pulse.inspect(|pulse| pulse.encode(0, &mut self.wire));
        (self.next_id, self.unanswered) = (self.next_id + 1, self.unanswered + 1);
    }
}
