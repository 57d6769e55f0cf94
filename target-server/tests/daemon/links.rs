//! A link that is cut, delayed or damaged on the way.

use vxws_protocol::{Entry, ErrorKind, Options, Protocol, Renewal, ResultType, State, never};

use crate::classic::converse;
use crate::safety::{LEASE, armed, await_state};
use crate::support::proxy::Proxy;
use crate::support::{Calls, Target, connect, fails, integers};

#[test]
fn a_call_that_is_cut_off_is_not_sent_again() {
    for protocol in [Protocol::Classic, Protocol::V2] {
        let target = Target::start("");
        let proxy = Proxy::to(target.port);
        let client = connect(Options { protocol: Some(protocol), ..proxy.options(target.options()) });
        let mut has_cut = false;
        let outcome = client.call(Entry::Name("hold"), ResultType::Integer, &[], &mut || {
            if target.events() == "hold" && !std::mem::replace(&mut has_cut, true) {
                proxy.cut();
            }
            false
        });
        fails(outcome, ErrorKind::LinkLost, &["hold: ", "may or may not have run"]);
        client.int("move", &[1]).unwrap();
        assert_eq!(target.events(), "hold, move 1");
    }
}

#[test]
fn a_delay_longer_than_the_lease_stops_the_robot_for_good() {
    let target = Target::stoppable("");
    let proxy = Proxy::to(target.port);
    let client = armed(proxy.options(target.options()), LEASE, Renewal::Background);
    proxy.with(|controls| controls.held[0] = true);
    let late =
        client.begin_call(Entry::Name("move"), ResultType::Integer, &integers(&[1]), &mut never).unwrap();
    target.await_events("stop");
    proxy.with(|controls| controls.held[0] = false);
    assert!(late.wait(&mut never).is_err());
    await_state(&client, State::Stopped, "lease ran out");
    assert_eq!(target.events(), "stop");
}

#[test]
fn after_a_call_vanishes_in_a_dead_network_the_next_one_reconnects() {
    let target = Target::start("");
    let proxy = Proxy::to(target.port);
    let client = connect(proxy.options(target.options()));
    proxy.with(|controls| controls.dead_up_to = 1);
    let lost = client.call(Entry::Name("move"), ResultType::Integer, &integers(&[1]), &mut || true);
    fails(lost, ErrorKind::Interrupted, &[]);
    client.int("move", &[2]).unwrap();
    assert_eq!(target.events(), "move 2");
}

#[test]
fn with_a_key_nothing_can_be_read_changed_or_replayed() {
    let target = Target::start("--key robot.key");
    let proxy = Proxy::to(target.port);
    let client = connect(proxy.options(target.keyed_options()));
    client.int("move", &[1]).unwrap();
    let recorded = proxy.with(|controls| controls.recorded[0].clone());
    assert!(!recorded.windows(4).any(|bytes| bytes == b"move"));
    converse(target.port, &recorded);
    target.await_log("authentication failed");

    proxy.with(|controls| controls.damage[0] = true);
    fails(client.int("move", &[2]), ErrorKind::LinkLost, &[]);
    proxy.with(|controls| controls.damage[1] = true);
    fails(client.int("move", &[3]), ErrorKind::LinkLost, &["authentication failed"]);
    client.int("move", &[4]).unwrap();
    assert_eq!(target.events(), "move 1, move 3, move 4");
}

#[test]
fn giving_up_on_a_status_drops_no_call() {
    let target = Target::start("");
    let proxy = Proxy::to(target.port);
    let client = connect(proxy.options(target.options()));
    let begin = |name| client.begin_call(Entry::Name(name), ResultType::Integer, &[], &mut never).unwrap();
    let (_held, queued) = (begin("hold"), begin("next"));
    proxy.with(|controls| controls.held[1] = true);
    fails(client.status(&mut || true), ErrorKind::Interrupted, &[]);
    proxy.with(|controls| controls.held[1] = false);
    client.status(&mut never).unwrap();
    target.set("release");
    assert!(queued.wait(&mut never).is_ok());
}
