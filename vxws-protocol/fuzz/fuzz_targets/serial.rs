//! Nothing on a serial line crashes the framing or the session, and a sound packet is found after any noise.
#![no_main]
#![allow(dead_code)]

// These are private to the crate.
#[path = "../../src/serial/packet.rs"]
mod packet;
#[path = "../../src/serial/session.rs"]
mod session;

use std::time::{Duration, Instant};

use packet::{Deframer, Kind, Packet};
use session::Session;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut deframer, mut now) = (Deframer::default(), Instant::now());
    let mut session = Session::new(7, input.len() % 2 == 0, 115_200, now);
    // Noise rarely has a right checksum, so each step also makes a packet of its bytes.
    for step in input.split(|byte| *byte == 0xff) {
        step.iter().filter_map(|byte| deframer.push(*byte)).for_each(|packet| session.handle(&packet, now));
        let [kind, pause, offset, received, payload @ ..] = step else { continue };
        let kind = [Kind::Open, Kind::Data, Kind::Gap, Kind::Reset][usize::from(kind % 4)];
        let [offset, received] = [offset, received].map(|byte| (i32::from(byte.cast_signed()) * 3).cast_unsigned());
        let payload = payload[..payload.len().min(packet::MAX_PAYLOAD)].to_vec();
        let (packet, mut line) = (Packet { kind, session: 7, offset, received, payload }, Vec::new());
        packet.encode(&mut line);
        assert_eq!(line.iter().filter_map(|byte| deframer.push(*byte)).last().as_ref(), Some(&packet));
        session.handle(&packet, now);
        session.write(&step[..step.len().min(session.room())]);
        now += Duration::from_millis((*pause).into());
        session.transmit(now, &mut line);
    }
});
