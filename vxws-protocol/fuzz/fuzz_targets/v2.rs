//! The vxws 2 decoders never panic, and whatever they accept encodes back to the same bytes.
#![no_main]

use vxws_protocol::v2::Frame;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    _ = Frame::split(body);
    let bytes = [&(4 + body.len() as u32).to_le_bytes(), &[0; 4], body].concat();
    let frame = Frame::split(&bytes).unwrap().unwrap();
    let (mut request, mut response) = (Vec::new(), Vec::new());
    if let Ok(decoded) = frame.request() {
        decoded.encode(0, &mut request).unwrap();
        assert!(body.starts_with(&request[8..]));
    }
    if let Ok(decoded) = frame.response() {
        decoded.encode(0, &mut response).unwrap();
        assert!(body.starts_with(&response[8..]));
    }
});
