//! The classic codec against exchanges observed with the original, and against arbitrary input.

use proptest::collection::vec;
use proptest::prelude::*;
use vxws_protocol::classic::{
    Argument, Decoded, Entry, Opening, Reply, Request, RequestDecoder, ResultType, Status,
};

use crate::{hex, seeded};

fn request(name: &str, arguments: &[Argument], result: ResultType) -> Request {
    Request { entry: Entry::Name(name.into()), arguments: arguments.to_vec(), result }
}

fn floats(numbers: [f32; 3]) -> Vec<u8> {
    numbers.into_iter().flat_map(f32::to_be_bytes).collect()
}

fn encoded(request: &Request) -> Vec<u8> {
    let mut bytes = Vec::new();
    request.encode(&mut bytes);
    bytes
}

/// Everything that `pieces` decode to, up to the first fatal error.
fn decode<'a>(buffer_size: u32, pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<Decoded> {
    let (mut decoder, mut all) = (RequestDecoder::new(buffer_size), Vec::new());
    for mut piece in pieces {
        while let Some(decoded) = decoder.decode(&mut piece) {
            all.push(decoded);
            if let Some(Decoded::Fatal(_)) = all.last() {
                return all;
            }
        }
        assert!(piece.is_empty());
    }
    all
}

#[test]
fn the_observed_exchanges_hold_when_cut_at_every_byte() {
    use Argument::{Float, Long, Vector};
    let exchanges = [
        (
            request("sin", &[Float(1.0)], ResultType::Float),
            "05 03 73 69 6e 03 3f 80 00 00 08 03",
            Reply::Float(1f32.sin()),
            "00 3f 57 6a a4",
        ),
        (
            request("_add", &[Long(40), Long(2)], ResultType::Integer),
            "05 04 5f 61 64 64 02 00 00 00 28 02 00 00 00 02 08 02",
            Reply::Integer(42),
            "00 00 00 00 2a",
        ),
        (
            request("strlen", &[Vector("robot".into())], ResultType::Integer),
            "05 06 73 74 72 6c 65 6e 06 05 72 6f 62 6f 74 08 02",
            Reply::Integer(5),
            "00 00 00 00 05",
        ),
        (
            request("upcase", &[Vector("move".into())], ResultType::Vector(4)),
            "05 06 75 70 63 61 73 65 06 04 6d 6f 76 65 08 06 04",
            Reply::Vector("MOVE".into()),
            "00 4d 4f 56 45",
        ),
        (
            request(
                "_vadd",
                &[Vector(floats([1.0, 2.0, 3.0])), Vector(floats([0.5, 0.25, -4.0]))],
                ResultType::Vector(12),
            ),
            "05 05 5f 76 61 64 64 06 0c 3f 80 00 00 40 00 00 00 40 40 00 00 \
             06 0c 3f 00 00 00 3e 80 00 00 c0 80 00 00 08 06 0c",
            Reply::Vector(floats([1.5, 2.25, -1.0])),
            "00 3f c0 00 00 40 10 00 00 bf 80 00 00",
        ),
        (request("x", &[], ResultType::Integer), "05 01 78 08 02", Reply::Failed(Status::NoSuchSymbol), "01"),
    ];
    for (request, request_bytes, reply, reply_bytes) in exchanges {
        let (request_bytes, reply_bytes) = (hex(request_bytes), hex(reply_bytes));
        assert_eq!(encoded(&request), request_bytes);
        for cut in 0..request_bytes.len() {
            let (first, second) = request_bytes.split_at(cut);
            assert_eq!(decode(1024, [first]), []);
            assert_eq!(decode(1024, [first, second]), [Decoded::Request(request.clone())]);
        }
        let mut bytes = Vec::new();
        reply.encode(&mut bytes);
        assert_eq!(bytes, reply_bytes);
        for cut in 0..bytes.len() {
            assert_eq!(Reply::decode(&bytes[..cut], request.result), Ok(None));
        }
        assert_eq!(Reply::decode(&bytes, request.result), Ok(Some((reply, bytes.len()))));
    }
}

#[test]
fn the_opening_is_seven_bytes_and_starts_with_zero() {
    let (opening, mut bytes) = (Opening { priority: 128, options: 0x1c, buffer_size: 1024 }, Vec::new());
    opening.encode(&mut bytes);
    assert_eq!(bytes, hex("00 80 1c 00 00 04 00"));
    assert_eq!(Opening::decode(bytes.try_into().unwrap()), Some(opening));
    assert_eq!(Opening::decode(*b"GET / H"), None);
}

#[test]
fn a_length_takes_one_two_or_four_bytes() {
    for (length, bytes) in [(127, "7f"), (132, "80 84"), (0x3fff, "bf ff"), (0x4000, "c0 00 40 00")] {
        let request = request("f", &[], ResultType::Vector(length));
        assert_eq!(encoded(&request)[5..], hex(bytes));
        assert_eq!(decode(1024, [&encoded(&request)[..]]), [Decoded::Request(request)]);
    }
}

#[test]
fn vectors_that_do_not_fit_are_skipped_and_the_stream_keeps_its_place() {
    let with = |length| request("f", &[Argument::Vector(vec![8; length])], ResultType::Vector(200));
    let stream = [with(1000), with(920), with(919)].map(|request| encoded(&request)).concat();
    let refused = Decoded::Refused(Status::VectorsDoNotFit);
    assert_eq!(decode(1024, [&stream[..]]), [refused.clone(), refused, Decoded::Request(with(919))]);
}

#[test]
fn what_has_no_known_length_is_fatal() {
    let with = |count| encoded(&request("f", &vec![Argument::Char(1); count], ResultType::Integer));
    for (bytes, status) in [
        (hex("03"), Status::BadEntryTag),
        (hex("05 01 66 04"), Status::BadArgumentTag),
        (hex("05 01 66 07"), Status::BadArgumentTag),
        (hex("05 01 66 08 05"), Status::BadArgumentTag),
        (with(33), Status::TooManyArguments),
    ] {
        assert_eq!(decode(1024, [&bytes[..]]), [Decoded::Fatal(status)]);
    }
    assert!(matches!(decode(1024, [&with(32)[..]])[..], [Decoded::Request(_)]));
}

fn any_request() -> impl Strategy<Value = Request> {
    let bytes = || vec(any::<u8>(), 0..200);
    let entry = prop_oneof![any::<u32>().prop_map(Entry::Address), bytes().prop_map(Entry::Name)];
    let argument = prop_oneof![
        any::<u8>().prop_map(Argument::Char),
        any::<u16>().prop_map(Argument::Short),
        any::<i32>().prop_map(Argument::Long),
        any::<f32>().prop_map(Argument::Float),
        bytes().prop_map(Argument::Symbol),
        bytes().prop_map(Argument::Vector),
    ];
    let result = prop_oneof![
        Just(ResultType::Integer),
        Just(ResultType::Float),
        (0..1u32 << 20).prop_map(ResultType::Vector)
    ];
    (entry, vec(argument, 0..=32), result).prop_map(|(entry, arguments, result)| Request {
        entry,
        arguments,
        result,
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn requests_survive_pieces_of_any_size(requests in vec(any_request(), 1..3), piece in 1..50usize) {
        let stream: Vec<u8> = requests.iter().flat_map(encoded).collect();
        let expected: Vec<_> = requests.into_iter().map(Decoded::Request).collect();
        prop_assert_eq!(decode(16384, stream.chunks(piece)), expected);
    }

    #[test]
    fn noise_decodes_the_same_however_it_is_cut(noise in vec(prop_oneof![4 => 0..9u8, 1 => any::<u8>()], 0..300)) {
        let stream = [hex("05 01 66"), noise].concat();
        // As text, since a NaN is not equal to itself.
        let (whole, cut) = (decode(128, [&stream[..]]), decode(128, stream.chunks(1)));
        prop_assert_eq!(format!("{whole:?}"), format!("{cut:?}"));
    }
}
