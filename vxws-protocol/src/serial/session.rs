//! A reliable byte stream over packets that may be lost, without I/O and without a clock.
//!
//! Invariant: each byte is delivered once and in order, because it is taken only at the offset that
//! comes next, and only within its session.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packet::{Kind, MAX_PAYLOAD, OVERHEAD, Packet};

const SMALLEST_PAYLOAD: usize = 16;
const MAX_UNDELIVERED: usize = 64 << 10;
const KEEPALIVE: Duration = Duration::from_millis(250);
const SILENCE: Duration = Duration::from_secs(5);
/// What a USB adapter and a scheduler may add to a round trip.
const LATENCY: Duration = Duration::from_millis(20);

pub(super) struct Session {
    pub id: u32,
    /// Bytes from the peer, for the owner to drain.
    pub incoming: Vec<u8>,
    baud: u32,
    opening: bool,
    reset: bool,
    /// Bytes that the peer has not acknowledged, starting at the offset `acknowledged`.
    outgoing: VecDeque<u8>,
    acknowledged: u32,
    in_flight: usize,
    /// Shrinks on a noisy line, where a short packet has the better chance.
    payload_size: usize,
    retries: u32,
    resend_at: Instant,
    received: u32,
    /// The answer that the peer is owed.
    owed: Option<Kind>,
    heard_at: Instant,
    spoke_at: Instant,
}

impl Session {
    /// `opening` is for the side that asks for the session.
    pub fn new(id: u32, opening: bool, baud: u32, now: Instant) -> Self {
        Self {
            id,
            incoming: Vec::new(),
            baud,
            opening,
            reset: false,
            outgoing: VecDeque::new(),
            acknowledged: 0,
            in_flight: 0,
            payload_size: MAX_PAYLOAD,
            retries: 0,
            resend_at: now,
            received: 0,
            owed: None,
            heard_at: now,
            spoke_at: now,
        }
    }

    /// How many more bytes [`write`](Self::write) should be given.
    pub fn room(&self) -> usize {
        // About 50 ms of the line: more would only delay acknowledgements behind data.
        (self.baud as usize / 200).clamp(MAX_PAYLOAD, 8192).saturating_sub(self.outgoing.len())
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.outgoing.extend(bytes);
    }

    pub fn is_drained(&self) -> bool {
        self.outgoing.is_empty()
    }

    pub fn is_over(&self, now: Instant) -> bool {
        self.reset || !self.opening && now > self.heard_at + SILENCE + self.line_time(4 * MAX_PAYLOAD)
    }

    pub fn handle(&mut self, packet: &Packet, now: Instant) {
        self.heard_at = now;
        match packet.kind {
            Kind::Reset => self.reset = true,
            Kind::Open => self.owed = Some(Kind::Data),
            Kind::Data | Kind::Gap => {
                self.opening = false;
                self.handle_acknowledgement(packet, now);
                self.handle_payload(packet);
            }
        }
    }

    fn handle_acknowledgement(&mut self, packet: &Packet, now: Instant) {
        let count = packet.received.wrapping_sub(self.acknowledged) as usize;
        if (1..=self.outgoing.len()).contains(&count) {
            self.outgoing.drain(..count);
            self.acknowledged = packet.received;
            self.in_flight = self.in_flight.saturating_sub(count);
            self.payload_size = (self.payload_size + 4).min(MAX_PAYLOAD);
            self.retries = 0;
            self.restart_timer(now);
        }
        // Every packet after a lost one reports the same gap, and one resend answers them all.
        if packet.kind == Kind::Gap && self.retries == 0 && self.in_flight > 0 {
            self.go_back();
        }
    }

    fn handle_payload(&mut self, packet: &Packet) {
        if packet.payload.is_empty() {
            return;
        }
        let already_here = self.received.wrapping_sub(packet.offset).cast_signed();
        self.owed = Some(if already_here < 0 { Kind::Gap } else { Kind::Data });
        if let Ok(skip) = usize::try_from(already_here)
            && let Some(fresh) = packet.payload.get(skip..)
            && self.incoming.len() < MAX_UNDELIVERED
        {
            self.incoming.extend_from_slice(fresh);
            self.received = self.received.wrapping_add(fresh.len() as u32);
        }
    }

    /// Appends to `line` whatever is due.
    pub fn transmit(&mut self, now: Instant, line: &mut Vec<u8>) {
        if self.opening {
            if now >= self.resend_at {
                self.send(Kind::Open, Vec::new(), now, line);
                self.restart_timer(now);
            }
            return;
        }
        if self.in_flight > 0 && now >= self.resend_at {
            self.go_back();
        }
        // After a loss most of a long burst would be thrown away.
        let limit = self.outgoing.len().min(self.payload_size * self.payload_size / 8 + 32);
        while self.in_flight < limit {
            let end = self.outgoing.len().min(self.in_flight + self.payload_size);
            let payload = self.outgoing.range(self.in_flight..end).copied().collect();
            let kind = self.owed.take().unwrap_or(Kind::Data);
            self.send(kind, payload, now, line);
            let was_idle = self.in_flight == 0;
            self.resend_at += self.line_time(end - self.in_flight + OVERHEAD);
            self.in_flight = end;
            if was_idle {
                self.restart_timer(now);
            }
        }
        if let Some(kind) =
            self.owed.take().or((now >= self.spoke_at + self.keepalive()).then_some(Kind::Data))
        {
            self.send(kind, Vec::new(), now, line);
        }
    }

    /// When [`transmit`](Self::transmit) next has something to do, if nothing arrives.
    pub fn next_timer(&self) -> Instant {
        let keepalive = self.spoke_at + self.keepalive();
        if self.opening || self.in_flight > 0 { self.resend_at } else { keepalive }
    }

    fn send(&mut self, kind: Kind, payload: Vec<u8>, now: Instant, line: &mut Vec<u8>) {
        let offset = self.acknowledged.wrapping_add(self.in_flight as u32);
        Packet { kind, session: self.id, offset, received: self.received, payload }.encode(line);
        self.spoke_at = now;
    }

    fn go_back(&mut self) {
        self.in_flight = 0;
        self.retries += 1;
        self.payload_size = (self.payload_size / 2).max(SMALLEST_PAYLOAD);
    }

    fn restart_timer(&mut self, now: Instant) {
        let patience = (LATENCY + self.line_time(4 * OVERHEAD)) * (1 + self.retries.min(8) / 2);
        self.resend_at = now + self.line_time(self.in_flight) + patience;
    }

    fn keepalive(&self) -> Duration {
        KEEPALIVE + self.line_time(4 * OVERHEAD)
    }

    fn line_time(&self, bytes: usize) -> Duration {
        Duration::from_secs(10 * bytes as u64) / self.baud
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::packet::Deframer;
    use super::*;

    struct Side {
        session: Session,
        deframer: Deframer,
        unsent: Vec<u8>,
    }

    /// Moves one millisecond of traffic one way. `noise` says what becomes of each byte.
    fn carry(from: &mut Side, to: &mut Side, now: Instant, noise: &mut impl FnMut(u8) -> Vec<u8>) {
        let count = from.session.room().min(from.unsent.len());
        from.session.write(from.unsent.drain(..count).as_slice());
        let mut line = Vec::new();
        from.session.transmit(now, &mut line);
        for packet in line.into_iter().flat_map(noise).filter_map(|byte| to.deframer.push(byte)) {
            to.session.handle(&packet, now);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn both_streams_arrive_whole_through_flipped_lost_and_doubled_bytes(
            up in prop::collection::vec(any::<u8>(), 0..3000),
            down in prop::collection::vec(any::<u8>(), 0..3000),
            one_in in 80..2000u64,
            mut seed: u64,
        ) {
            let mut noise = |byte: u8| {
                seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
                match (seed >> 33) % (3 * one_in) {
                    0 => vec![byte ^ 1 << (seed >> 61)],
                    1 => vec![],
                    2 => vec![byte, byte],
                    _ => vec![byte],
                }
            };
            let mut now = Instant::now();
            let side = |opening, unsent: &[u8]| {
                let mut session = Session::new(7, opening, 115_200, now);
                // Start just short of the end, so that offsets wrap.
                (session.acknowledged, session.received) = (u32::MAX - 500, u32::MAX - 500);
                Side { session, deframer: Deframer::default(), unsent: unsent.to_vec() }
            };
            let (mut host, mut target) = (side(true, &up), side(false, &down));
            while [&host, &target].iter().any(|side| !side.unsent.is_empty() || !side.session.is_drained()) {
                now += Duration::from_millis(1);
                carry(&mut host, &mut target, now, &mut noise);
                carry(&mut target, &mut host, now, &mut noise);
                prop_assert!(!host.session.is_over(now) && !target.session.is_over(now));
            }
            prop_assert_eq!(target.session.incoming, up);
            prop_assert_eq!(host.session.incoming, down);
        }
    }

    #[test]
    fn a_silent_line_ends_the_session() {
        let now = Instant::now();
        let session = Session::new(7, false, 115_200, now);
        assert!(!session.is_over(now + SILENCE));
        assert!(session.is_over(now + 2 * SILENCE));
    }
}
