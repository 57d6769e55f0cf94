//! The server as an old host sees it, byte by byte.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use vxws_protocol::{FailureCode, Protocol, ResultType, Value};

use crate::support::{Bench, Calls, PATIENCE, Target, compile_driver, refused};

const OPENING: &str = "00 80 1c 00 00 04 00";
const ADD: &str = "05 04 5f 61 64 64 02 00 00 00 28 02 00 00 00 02 08 02";

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|digits| u8::from_str_radix(digits, 16).unwrap()).collect()
}

/// Sends `bytes`, ends the input, and yields everything that comes back.
pub fn converse(port: u16, bytes: &[u8]) -> Vec<u8> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
    let mut replies = Vec::new();
    if let Err(error) = stream.read_to_end(&mut replies) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    replies
}

#[test]
fn the_observed_exchanges_work_when_all_are_sent_at_once() {
    let too_long = format!("05 06 73 74 72 6c 65 6e 06 83 e8 {} 08 02", "61 ".repeat(1000));
    let exchanges = [
        ("05 03 73 69 6e 03 3f 80 00 00 08 03", "00 3f 57 6a a4"),
        (ADD, "00 00 00 00 2a"),
        ("05 06 73 74 72 6c 65 6e 06 05 72 6f 62 6f 74 08 02", "00 00 00 00 05"),
        ("05 06 75 70 63 61 73 65 06 04 6d 6f 76 65 08 06 04", "00 4d 4f 56 45"),
        ("05 01 78 08 06 0c", "01"),
        (&too_long, "03"),
        (
            "05 05 5f 76 61 64 64 06 0c 3f 80 00 00 40 00 00 00 40 40 00 00 \
             06 0c 3f 00 00 00 3e 80 00 00 c0 80 00 00 08 06 0c",
            "00 3f c0 00 00 40 10 00 00 bf 80 00 00",
        ),
        // CHAR and SHORT are unsigned, and an address that was never given out reaches nothing.
        ("05 03 61 64 64 00 ff 01 ff ff 08 00", "00 00 01 00 fe"),
        ("02 00 00 12 34 08 02", "01"),
        // An unknown SYMBOL is passed as -1.
        ("05 06 65 63 68 6f 36 34 05 01 78 08 02", "00 ff ff ff ff"),
        ("05 03 61 64 64 08 02", "08"),
        ("05 07 6e 6f 74 68 69 6e 67 08 06 0c", "09"),
    ];
    let (requests, replies): (Vec<_>, Vec<_>) = exchanges.into_iter().unzip();
    let target = Target::start("");
    assert_eq!(
        converse(target.port, &hex(&format!("{OPENING} {}", requests.join(" ")))),
        hex(&replies.join(" "))
    );
}

#[test]
fn a_request_of_unknown_length_gets_its_status_and_ends_the_connection() {
    let target = Target::start("");
    let many = format!("05 01 66 {} 08 02", "00 01 ".repeat(33));
    for (request, status) in [("07", "02"), ("05 01 66 04", "04"), (&many, "05")] {
        assert_eq!(converse(target.port, &hex(&format!("{OPENING} {request} {ADD}"))), hex(status));
    }
    assert_eq!(converse(target.port, &hex(&format!("{OPENING} 05 01 66 06 ff ff ff ff 00"))), hex("06"));
    assert_eq!(converse(target.port, &hex(&format!("47 80 1c 00 00 04 00 {ADD}"))), []);
}

#[test]
fn noise_half_requests_and_silence_do_not_disturb_another_client() {
    let target = Target::start("");
    let client = target.connect();
    let worker = client.int("getpid", &[]);
    let mut half = TcpStream::connect(("127.0.0.1", target.port)).unwrap();
    half.write_all(&hex(&format!("{OPENING} 05 04 5f 61"))).unwrap();
    let _silent = TcpStream::connect(("127.0.0.1", target.port)).unwrap();
    let mut to_v2 = hex(OPENING);
    vxws_protocol::classic::Request::find_symbol(vxws_protocol::v2::PLAIN_PROBE).encode(&mut to_v2);
    let mut in_v2 = to_v2.clone();
    vxws_protocol::v2::Request::Hello { version: 2, priority: None }.encode(0, &mut in_v2).unwrap();
    let mut seed = 1990u64;
    for start in [vec![], hex(OPENING), to_v2, in_v2].iter().cycle().take(80) {
        let noise = std::iter::repeat_with(|| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
            (seed >> 56) as u8
        });
        converse(target.port, &start.iter().copied().chain(noise.take(300)).collect::<Vec<_>>());
    }
    assert_eq!(client.int("getpid", &[]), worker);
}

#[test]
fn vectors_are_widened_by_the_signature_and_results_are_never_cut_short() {
    let target = Target::start("");
    let client = target.connect_with(Protocol::Classic);
    let arguments = [Value::Floats(vec![1.0, -2.5]), Value::Integer(2), Value::Integer(2)];
    assert_eq!(client.get("scale", ResultType::Floats(2), &arguments), Ok(Value::Floats(vec![2.0, -5.0])));
    let sum = |numbers: [i64; 2]| {
        client.get("sum", ResultType::Integer, &[Value::Integers(numbers.into()), Value::Integer(2)])
    };
    assert_eq!(sum([-7, 3]), Ok(Value::Integer(-4)));
    refused(sum([i32::MAX.into(), 1]), FailureCode::BadResult, &["sum", "status 9"]);
}

#[test]
fn a_stripped_library_takes_vectors_only_with_declarations() {
    let stripped = |flags| {
        let bench = Bench::new();
        compile_driver(&["-s"], &bench.path("driver.so"));
        std::fs::write(bench.path("driver.h"), "char *upcase(char *text);").unwrap();
        bench.start(&format!("--load driver.so {flags}"))
    };
    let upcase = |target: &Target| {
        target.connect_with(Protocol::Classic).get("upcase", ResultType::Bytes(2), &["up".into()])
    };
    let target = stripped("");
    assert_eq!(target.connect_with(Protocol::Classic).int("add", &[40, 2]), Ok(42));
    refused(upcase(&target), FailureCode::Mismatch, &["upcase", "status 8"]);
    target.await_log("--declare");
    assert_eq!(upcase(&stripped("--declare driver.h")), Ok("UP".into()));
}
