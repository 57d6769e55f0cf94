//! Who gets in, and what they can reach.

use std::io::Read;
use std::net::TcpStream;

use vxws_protocol::{
    Client, Entry, ErrorKind, FailureCode, Key, Options, Protocol, ResultType, Value, never,
};

use crate::support::{Calls, PATIENCE, Target, connect, fails, refused};

#[test]
fn a_keyed_target_admits_only_its_key_even_on_loopback() {
    let target = Target::start("--key robot.key");
    let wrong = Key::create(&target.bench.path("wrong.key")).unwrap();
    fails(Client::connect(target.options(), &mut never), ErrorKind::Refused, &["needs a key"]);
    fails(
        Client::connect(Options { key: Some(wrong), ..target.options() }, &mut never),
        ErrorKind::Refused,
        &["same key"],
    );
    refused(target.connect_with(Protocol::Classic).int("move", &[1]), FailureCode::NotPermitted, &[]);
    let large = [Value::Bytes(vec![b'a'; 100_000])];
    assert!(connect(target.keyed_options()).auto("upcase", &large) == Ok(Value::Bytes(vec![b'A'; 100_000])));
    assert_eq!(target.events(), "");
}

#[test]
fn a_host_with_a_key_refuses_a_target_without() {
    let target = Target::start("");
    fails(Client::connect(target.keyed_options(), &mut never), ErrorKind::Refused, &["--key"]);
}

#[test]
fn allow_classic_admits_its_network_to_the_classic_protocol_only() {
    let target = Target::start("--key robot.key --allow-classic 127.0.0.0/8");
    target.await_log("can run any code");
    let old = target.connect();
    assert_eq!((old.protocol(), old.int("add", &[1, 2])), (Some(Protocol::Classic), Ok(3)));
    assert_eq!(connect(target.keyed_options()).protocol(), Some(Protocol::V2));
    let elsewhere = Target::start("--key robot.key --allow-classic 127.0.0.2");
    refused(elsewhere.connect_with(Protocol::Classic).int("add", &[1, 2]), FailureCode::NotPermitted, &[]);
}

#[test]
fn allow_limits_every_way_to_a_symbol() {
    let target = Target::start("--allow add --allow read_* --on-stop halt");
    for protocol in [Protocol::Classic, Protocol::V2] {
        let client = target.connect_with(protocol);
        assert_eq!(client.int("_add", &[1, 2]), Ok(3));
        for name in ["move", "_move", "halt", "getpid"] {
            refused(client.int(name, &[]), FailureCode::NotPermitted, &[name]);
            refused(client.address(name, &mut never), FailureCode::NoSuchSymbol, &[name]);
        }
    }
    let client = target.connect();
    refused(client.read_variable("gain", &mut never), FailureCode::NotPermitted, &["--allow"]);
    refused(
        client.subscribe(Entry::Name("next"), ResultType::Auto, &[], 1.0, &mut never),
        FailureCode::NotPermitted,
        &[],
    );
    refused(
        client.load(&target.bench.path("driver.so"), &mut never),
        FailureCode::NotPermitted,
        &["--allow"],
    );
    let names: Vec<_> = client.symbols(&mut never).unwrap().into_iter().map(|symbol| symbol.name).collect();
    assert_eq!(names, ["add", "read_gain", "read_image"]);
    client.stop("it needs no pattern", &mut never).unwrap();
}

#[test]
fn silent_strangers_crowd_nobody_out_and_are_shown_the_door() {
    let target = Target::start("--key robot.key");
    let inside = connect(target.keyed_options());
    let strangers: Vec<_> =
        (0..300).map(|_| TcpStream::connect(("127.0.0.1", target.port)).unwrap()).collect();
    assert_eq!(inside.int("next", &[]), Ok(1));
    assert_eq!(connect(target.keyed_options()).int("next", &[]), Ok(2));
    for mut stranger in strangers {
        stranger.set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(stranger.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn a_peers_text_cannot_forge_a_log_line() {
    let target = Target::stoppable("");
    target.connect().stop("one\nERROR two\x1b[2J", &mut never).unwrap();
    target.await_log("one\\nERROR two");
    assert!(!target.log().contains('\x1b'));
}
