//! Subscriptions.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::{Duration, SystemTime};

use nix::poll::PollFlags;
use vxws_protocol::stream::wait_for;
use vxws_protocol::{
    Client, Entry, Error, ErrorKind, FailureCode, Renewal, ResultType, Sample, Subscription, Value, never,
};

use crate::support::proxy::Proxy;
use crate::support::{Calls, PATIENCE, Process, Target, connect, eventually, fails, refused};

fn subscribe(client: &Client, name: &str, rate: f64) -> Result<Subscription, Error> {
    client.subscribe(Entry::Name(name), ResultType::Auto, &[], rate, &mut never)
}

fn next(stream: &Subscription) -> Sample {
    stream.next(Some(PATIENCE), &mut never).unwrap()
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

#[test]
fn samples_are_numbered_and_timed_on_the_hosts_clock() {
    let target = Target::start("");
    let (client, before) = (target.connect(), now());
    let stream = subscribe(&client, "next", 500.0).unwrap();
    let samples: Vec<_> = (0..50).map(|_| next(&stream)).collect();
    assert_eq!((samples[0].sequence, &samples[49].value), (0, &Value::Integer(50)));
    assert!(samples.is_sorted_by(|a, b| a.sequence < b.sequence && a.seconds < b.seconds));
    assert!(before - 0.5 < samples[0].seconds && samples[49].seconds < now() + 0.5);
    assert!(samples[49].seconds - samples[0].seconds > 0.09, "it sampled too fast");
}

#[test]
fn the_descriptor_is_readable_exactly_while_there_is_something_to_learn() {
    let target = Target::start("");
    let client = target.connect();
    let stream = subscribe(&client, "gain", 0.001).unwrap();
    let is_readable = |timeout| wait_for(&stream, PollFlags::POLLIN, Some(timeout));
    assert!(is_readable(PATIENCE));
    assert_eq!(stream.try_next().unwrap().unwrap().value, Value::Float(1.5));
    assert!(!is_readable(Duration::ZERO) && stream.try_next() == Ok(None));
    client.close();
    eventually("the end shows", || is_readable(Duration::ZERO));
    fails(stream.try_next(), ErrorKind::Closed, &[]);
}

#[test]
fn a_sample_raises_sigio_for_the_descriptors_owner() {
    let target = Target::start("");
    let stream = subscribe(&target.connect(), "gain", 100.0).unwrap();
    let mut owner = Process(Command::new("sleep").arg("60").spawn().unwrap());
    // SAFETY: both commands take an integer, and the descriptor is open.
    unsafe {
        libc::fcntl(stream.as_fd().as_raw_fd(), libc::F_SETOWN, owner.0.id());
        libc::fcntl(stream.as_fd().as_raw_fd(), libc::F_SETFL, libc::O_ASYNC | libc::O_NONBLOCK);
    }
    assert_eq!(owner.0.wait().unwrap().signal(), Some(libc::SIGIO));
}

#[test]
fn closing_ends_the_sampling() {
    let target = Target::start("");
    let client = target.connect();
    drop(subscribe(&client, "next", 1000.0).unwrap());
    eventually("the counter rests", || {
        let before = client.read_variable("counter", &mut never);
        std::thread::sleep(Duration::from_millis(50));
        client.read_variable("counter", &mut never) == before
    });
}

#[test]
fn what_cannot_be_sampled_is_refused_at_once() {
    let target = Target::start("");
    let client = target.connect();
    refused(subscribe(&client, "missing", 10.0), FailureCode::NoSuchSymbol, &["missing"]);
    refused(subscribe(&client, "add", 10.0), FailureCode::Mismatch, &["add"]);
    for rate in [0.0, -1.0, 1e9, f64::NAN, f64::INFINITY] {
        fails(subscribe(&client, "gain", rate), ErrorKind::Invalid, &["rate"]);
    }
}

#[test]
fn a_slow_reader_loses_the_oldest_and_sees_the_gap() {
    let target = Target::start("");
    let client = target.connect();
    let stream = subscribe(&client, "next", 5000.0).unwrap();
    eventually("the oldest is dropped", || {
        client.status(&mut never).unwrap().dropped_samples > 0
            && matches!(client.read_variable("counter", &mut never), Ok(Value::Integer(1500..)))
    });
    assert!(next(&stream).sequence > 0);
}

#[test]
fn a_host_that_takes_nothing_delays_neither_the_target_nor_others() {
    let target = Target::start("");
    let proxy = Proxy::to(target.port);
    let (slow, other) = (connect(proxy.options(target.options())), target.connect());
    let _images = slow
        .subscribe(Entry::Name("read_image"), ResultType::Bytes(1 << 16), &[], 1000.0, &mut never)
        .unwrap();
    let counts = subscribe(&slow, "next", 1000.0).unwrap();
    proxy.with(|controls| controls.held[1] = true);
    eventually("sampling goes on", || {
        matches!(other.read_variable("counter", &mut never), Ok(Value::Integer(1000..)))
    });
    proxy.with(|controls| controls.held[1] = false);
    let mut last = next(&counts).sequence;
    eventually("a gap shows", || std::mem::replace(&mut last, next(&counts).sequence) + 1 < last);
}

#[test]
fn a_lost_link_restores_subscriptions_but_not_control() {
    let target = Target::stoppable("");
    let proxy = Proxy::to(target.port);
    let client = connect(proxy.options(target.options()));
    let (gains, counts) =
        (subscribe(&client, "read_gain", 200.0).unwrap(), subscribe(&client, "next", 200.0).unwrap());
    let first = next(&gains);
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    proxy.with(|controls| controls.refusing = true);
    proxy.cut();
    target.await_log("stopped: the connection in control closed");
    eventually("the host notices", || !client.is_armed());
    let last = std::iter::from_fn(|| gains.try_next().unwrap()).last().unwrap_or(first);
    proxy.with(|controls| controls.refusing = false);
    assert!(next(&gains).sequence > last.sequence);
    refused(client.int("move", &[1]), FailureCode::Stopped, &[]);

    // A function that is not read-only pauses while the target is stopped.
    let paused_at = client.read_variable("counter", &mut never);
    (0..10).for_each(|_| _ = next(&gains));
    assert_eq!(client.read_variable("counter", &mut never), paused_at);
    while counts.try_next().unwrap().is_some() {}
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    assert_ne!(Ok(next(&counts).value), paused_at);
}

#[test]
fn a_link_that_falls_silent_is_replaced() {
    let target = Target::start("");
    let proxy = Proxy::to(target.port);
    let stream = subscribe(&connect(proxy.options(target.options())), "gain", 100.0).unwrap();
    proxy.with(|controls| controls.dead_up_to = 1);
    target.connect().write_variable("gain", Value::Float(2.0), &mut never).unwrap();
    eventually("new samples arrive", || next(&stream).value == Value::Float(2.0));
}

#[test]
fn a_sampled_function_that_crashes_ends_only_its_own_stream() {
    let target = Target::start("");
    let client = target.connect();
    let (gains, doomed) =
        (subscribe(&client, "gain", 100.0).unwrap(), subscribe(&client, "crash_later", 10.0).unwrap());
    let end = (0..10).find_map(|_| doomed.next(Some(PATIENCE), &mut never).err()).unwrap();
    fails(Err::<(), _>(end), ErrorKind::Crashed, &["crash_later", "SIGSEGV"]);
    client.write_variable("gain", Value::Float(2.0), &mut never).unwrap();
    eventually("the other stream goes on", || next(&gains).value == Value::Float(2.0));
}
