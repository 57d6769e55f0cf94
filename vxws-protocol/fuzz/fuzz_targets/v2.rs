//! The vxws 2 decoders never panic, and whatever they accept encodes back to the same bytes.
#![no_main]

use vxws_protocol::pacing::Assembler;
use vxws_protocol::v2::Frame;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let (mut stream, mut assembler) = (body, Assembler::default());
    while let Ok(Some(frame)) = Frame::split(stream) {
        if let Some(Ok(Some(whole))) = frame.piece().map(|part| assembler.push(frame.id, part)) {
            assert_eq!(Frame::whole(&whole).unwrap().size(), whole.len());
        }
        stream = &stream[frame.size()..];
    }
    let bytes = [&(4 + body.len() as u32).to_le_bytes(), &[0; 4], body].concat();
    let frame = Frame::split(&bytes).unwrap().unwrap();
    let (mut request, mut response) = (Vec::new(), Vec::new());
    if let Ok(decoded) = frame.request() {
        decoded.encode(0, &mut request).unwrap();
        assert!(body.starts_with(&request[8..]));
    }
    if let Some(Ok(decoded)) = frame.signal() {
        let mut signal = Vec::new();
        decoded.encode(0, &mut signal);
        assert!(body.starts_with(&signal[8..]));
    }
    if let Ok(decoded) = frame.response() {
        decoded.encode(0, &mut response).unwrap();
        assert!(body.starts_with(&response[8..]));
    }
});
