//! The vxws 2 codec against the examples in its specification, and against arbitrary input.

use proptest::collection::vec;
use proptest::prelude::*;
use vxws_protocol::v2::{Call, DecodeError, Entry, Frame, MAX_FRAME, Request, Response};
use vxws_protocol::{Reply, ResultType, Value};

use crate::{hex, seeded};

fn call(result: ResultType, arguments: Vec<Value>) -> Request {
    Request::Call(Call { entry: Entry::Name("add".into()), result, arguments })
}

fn encoded(request: &Request) -> Vec<u8> {
    let mut bytes = Vec::new();
    request.encode(1, &mut bytes).unwrap();
    bytes
}

fn framed(body: &[u8]) -> Vec<u8> {
    [&(4 + body.len() as u32).to_le_bytes(), &[1, 0, 0, 0], body].concat()
}

fn decoded(bytes: &[u8]) -> Result<Request, DecodeError> {
    let frame = Frame::split(bytes)?.expect("a whole frame");
    let entry = vxws_protocol::v2::Entry::Name("earlier".into());
    let spare = Call { entry, result: ResultType::Float, arguments: vec![Value::Nil] };
    // Compared as text, since NaN differs from itself.
    assert_eq!(format!("{:?}", frame.request_reusing(&mut Some(spare))), format!("{:?}", frame.request()));
    frame.request()
}

#[test]
fn the_specifications_example_has_these_bytes() {
    let request = call(ResultType::Auto, vec![Value::Integer(40), Value::Integer(2)]);
    let expected = "24 00 00 00 01 00 00 00 02 00 03 00 00 00 61 64 64 00 02 00 00 00 \
                    01 28 00 00 00 00 00 00 00 01 02 00 00 00 00 00 00 00";
    assert_eq!(encoded(&request), hex(expected));
    let mut bytes = Vec::new();
    Response::Returned(Value::Integer(42).into()).encode(1, &mut bytes).unwrap();
    assert_eq!(bytes, hex("12 00 00 00 01 00 00 00 03 01 2a 00 00 00 00 00 00 00 00 00 00 00"));
}

#[test]
fn declared_sizes_are_checked_before_they_are_believed() {
    assert_eq!(Frame::split(&(MAX_FRAME as u32 + 1).to_le_bytes()), Err(DecodeError::TooLarge));
    let write = |value: &[u8]| decoded(&framed(&[&hex("05 00 00 00 00"), value].concat()));
    assert_eq!(write(&hex("06 ff ff ff ff")), Err(DecodeError::Truncated));
    assert_eq!(write(&hex("0a ff ff ff ff")), Err(DecodeError::TooLarge));
    assert_eq!(write(&hex("0a 01 00 00 00").repeat(100_000)), Err(DecodeError::TooLarge));
    assert_eq!(write(&hex("08 00 00 00 00 00 00 00 00")), Err(DecodeError::Ragged));
}

#[test]
fn fields_from_a_later_version_are_ignored() {
    assert_eq!(decoded(&framed(&hex("0d 01 02 03"))), Ok(Request::Status));
}

fn any_value() -> impl Strategy<Value = Value> {
    let name = || vec(any::<char>(), 0..6).prop_map(String::from_iter);
    let leaf = prop_oneof![
        Just(Value::Nil),
        any::<i64>().prop_map(Value::Integer),
        any::<u64>().prop_map(Value::Unsigned),
        any::<f64>().prop_map(Value::Float),
        vec(any::<u8>(), 0..20).prop_map(Value::Bytes),
        vec(any::<i64>(), 0..5).prop_map(Value::Integers),
        vec(any::<f64>(), 0..5).prop_map(Value::Floats),
        vec(any::<i64>(), 6).prop_map(|elements| Value::IntegerMatrix { columns: 2, elements }),
        vec(any::<f64>(), 6).prop_map(|elements| Value::FloatMatrix { columns: 3, elements }),
        (any::<u64>(), name()).prop_map(|(id, c_type)| Value::Handle { id, c_type }),
    ];
    leaf.prop_recursive(3, 12, 3, move |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::List),
            vec((name(), inner), 0..3).prop_map(Value::Struct)
        ]
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_call_loses_nothing_and_waits_for_its_last_byte(arguments in vec(any_value(), 0..5), count: u32) {
        let request = call(ResultType::Floats(count), arguments);
        let bytes = encoded(&request);
        prop_assert_eq!(decoded(&bytes), Ok(request));
        prop_assert!((0..bytes.len()).all(|cut| Frame::split(&bytes[..cut]) == Ok(None)));
        prop_assert!((8..bytes.len()).all(|cut| decoded(&framed(&bytes[8..cut])).is_err()));
    }

    #[test]
    fn a_reply_loses_nothing(value in any_value(), written in vec((0..32u8, any_value()), 0..3), id: u32) {
        let (response, mut bytes) = (Response::Returned(Reply { value, written }), Vec::new());
        response.encode(id, &mut bytes).unwrap();
        let frame = Frame::split(&bytes).unwrap().unwrap();
        prop_assert_eq!((frame.id, frame.size(), frame.response()), (id, bytes.len(), Ok(response)));
    }

    #[test]
    fn a_damaged_frame_is_refused_or_means_what_its_bytes_say(
        arguments in vec(any_value(), 0..4),
        damage in vec((any::<prop::sample::Index>(), 0..16u8), 1..4),
    ) {
        let mut bytes = encoded(&call(ResultType::Auto, arguments));
        for (place, byte) in damage {
            *place.get_mut(&mut bytes[8..]) = byte;
        }
        if let Ok(request) = decoded(&bytes) {
            prop_assert!(bytes[8..].starts_with(&encoded(&request)[8..]));
        }
        if let Ok(response) = Frame::split(&bytes).unwrap().unwrap().response() {
            let mut again = Vec::new();
            response.encode(1, &mut again).unwrap();
            prop_assert!(bytes[8..].starts_with(&again[8..]));
        }
    }
}
