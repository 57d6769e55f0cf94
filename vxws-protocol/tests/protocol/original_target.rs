//! The client against a scripted target that knows only the classic protocol.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, JoinHandle};

use vxws_protocol::classic::Request;
use vxws_protocol::{
    Client, Entry, ErrorKind, FailureCode, Key, Options, Protocol, ResultType, Value, never, v2,
};

use crate::hex;

const OPENING: &str = "00 80 1c 00 00 40 00";

/// What the target expects next, and what it then answers.
type Script = Vec<(Vec<u8>, Vec<u8>)>;

fn lookup(name: &str, answer: &str) -> (Vec<u8>, Vec<u8>) {
    let mut bytes = Vec::new();
    Request::find_symbol(name).encode(&mut bytes);
    (bytes, hex(answer))
}

fn greeted(probe: &str, rest: Script) -> Script {
    [vec![(hex(OPENING), vec![]), lookup(probe, "00 ff ff ff ff")], rest].concat()
}

fn follow(mut stream: TcpStream, script: Script) {
    for (expected, answer) in script {
        let mut bytes = vec![0; expected.len()];
        stream.read_exact(&mut bytes).unwrap();
        assert_eq!(bytes, expected);
        answer.chunks(1).for_each(|byte| stream.write_all(byte).unwrap());
    }
    assert_eq!(stream.read(&mut [0]).unwrap_or(0), 0, "the host sent more than the script has");
}

/// Follows one script for each connection.
fn original(scripts: Vec<Script>) -> (Options, JoinHandle<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let options = Options { port: listener.local_addr().unwrap().port(), ..Options::default() };
    let serve = move || scripts.into_iter().for_each(|script| follow(listener.accept().unwrap().0, script));
    (options, thread::spawn(serve))
}

#[test]
fn it_falls_back_and_looks_names_up_again_after_the_target_loses_its_place() {
    let first = vec![
        lookup("_add", "00 00 01 02 03"),
        (hex("02 00 01 02 03 02 00 00 00 28 08 02"), hex("00 00 00 00 2a")),
        (hex("02 00 01 02 03 02 00 00 00 28 08 02"), hex("00 ff ff ff fe")),
        (hex("05 01 78 08 06 0c"), hex("01")),
    ];
    let second = vec![
        lookup("_add", "00 00 0a 0b 0c"),
        (hex("02 00 0a 0b 0c 02 00 00 00 28 08 02"), hex("00 00 00 00 07")),
    ];
    let (options, target) = original(vec![greeted(v2::PLAIN_PROBE, first), greeted(v2::PLAIN_PROBE, second)]);
    let client = Client::connect(options, &mut never).unwrap();
    assert_eq!(client.protocol(), Some(Protocol::Classic));
    let add = |number| {
        client.call(Entry::Resolved("_add"), ResultType::Integer, &[Value::Integer(number)], &mut never)
    };
    assert_eq!(add(40).unwrap().value, Value::Integer(42));
    assert_eq!(add(40).unwrap().value, Value::Integer(-2));
    assert_eq!(add(1 << 31).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(client.symbols(&mut never).unwrap_err().kind(), ErrorKind::ClassicOnly);
    let error = client.call(Entry::Name("x"), ResultType::Floats(3), &[], &mut never).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Target(FailureCode::NoSuchSymbol));
    assert!(error.to_string().starts_with("x: no such symbol"), "{error}");
    assert_eq!(add(40).unwrap().value, Value::Integer(7));
    drop(client);
    target.join().unwrap();
}

#[test]
fn it_never_falls_back_with_a_key_or_when_told_not_to() {
    let folder = tempfile::tempdir().unwrap();
    let key = Key::create(&folder.path().join("key")).unwrap();
    let (options, target) =
        original(vec![greeted(v2::KEYED_PROBE, vec![]), greeted(v2::PLAIN_PROBE, vec![])]);
    for options in
        [Options { key: Some(key), ..options.clone() }, Options { protocol: Some(Protocol::V2), ..options }]
    {
        assert_eq!(Client::connect(options, &mut never).unwrap_err().kind(), ErrorKind::Refused);
    }
    target.join().unwrap();
}

#[test]
fn forced_classic_sends_nothing_but_the_opening() {
    let (options, target) = original(vec![vec![(hex("00 05 1c 00 00 04 00"), vec![])]]);
    let options =
        Options { protocol: Some(Protocol::Classic), priority: Some(5), buffer_size: Some(1024), ..options };
    drop(Client::connect(options, &mut never).unwrap());
    target.join().unwrap();
}
