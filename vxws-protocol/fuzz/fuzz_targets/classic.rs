//! The classic decoders never panic, and where the input is cut makes no difference.
#![no_main]

use vxws_protocol::classic::{Decoded, Reply, RequestDecoder, ResultType};

/// Requests are compared as bytes, since a NaN is not equal to itself.
fn decode(bytes: &[u8], piece_size: usize) -> Vec<u8> {
    let (mut decoder, mut seen) = (RequestDecoder::new(256), Vec::new());
    for mut piece in bytes.chunks(piece_size) {
        while let Some(decoded) = decoder.decode(&mut piece) {
            match decoded {
                Decoded::Request(request) => request.encode(&mut seen),
                Decoded::Refused(status) => seen.push(status as u8),
                Decoded::Fatal(status) => return [seen, vec![status as u8]].concat(),
            }
        }
    }
    seen
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&knob, bytes)) = input.split_first() else { return };
    assert_eq!(decode(bytes, usize::from(knob) + 1), decode(bytes, usize::MAX));
    for expected in [ResultType::Integer, ResultType::Float, ResultType::Vector(knob.into())] {
        if let Ok(Some((reply, size))) = Reply::decode(bytes, expected) {
            let mut again = Vec::new();
            reply.encode(&mut again);
            assert_eq!(again, bytes[..size]);
        }
    }
});
