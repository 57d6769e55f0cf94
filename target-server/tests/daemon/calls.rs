//! What holds for a call on either protocol: timeouts, interrupts, crashes, threads and forks.
#![allow(unsafe_code)]

use std::thread;
use std::time::Duration;

use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};
use vxws_protocol::{Client, Entry, ErrorKind, FailureCode, Options, Protocol, ResultType, Value, never};

use crate::support::{Calls, Target, connect, eventually, fails, integers, refused};

const BOTH: [Protocol; 2] = [Protocol::Classic, Protocol::V2];

#[test]
fn bad_calls_name_their_cause_and_leave_the_connection_usable() {
    let target = Target::start("");
    for protocol in BOTH {
        let client =
            connect(Options { protocol: Some(protocol), buffer_size: Some(1024), ..target.options() });
        refused(
            client.int("missing", &[]),
            FailureCode::NoSuchSymbol,
            &["missing: no such symbol", "--load"],
        );
        refused(client.int("add", &[1]), FailureCode::Mismatch, &["add: "]);
        refused(client.int("echo8", &[256]), FailureCode::Mismatch, &["echo8: "]);
        refused(client.int("gain", &[]), FailureCode::Mismatch, &["gain: "]);
        refused(
            client.get("nothing", ResultType::Floats(3), &[]),
            FailureCode::BadResult,
            &["nothing: ", "null"],
        );
        fails(client.int("add", &[0; 33]), ErrorKind::Invalid, &["at most 32"]);
        let long = [Value::Bytes(vec![b'a'; 1000])];
        fails(client.get("strlen", ResultType::Integer, &long), ErrorKind::Invalid, &["buffer size of 1024"]);
        assert_eq!(client.get("_sin", ResultType::Float, &integers(&[0])), Ok(Value::Float(0.0)));
    }
}

#[test]
fn sixteen_mebibytes_go_there_and_back() {
    let target = Target::start("");
    for protocol in BOTH {
        let client =
            connect(Options { protocol: Some(protocol), buffer_size: Some(17 << 20), ..target.options() });
        let arguments = [Value::Bytes(vec![b'a'; 16 << 20])];
        assert!(
            client.get("upcase", ResultType::Bytes(16 << 20), &arguments)
                == Ok(Value::Bytes(vec![b'A'; 16 << 20]))
        );
    }
}

#[test]
fn a_stuck_call_delays_none_of_three_hundred_other_connections() {
    let target = Target::start("");
    let _held =
        target.connect().begin_call(Entry::Name("hold"), ResultType::Integer, &[], &mut never).unwrap();
    target.await_events("hold");
    let clients: Vec<_> = (0..300).map(|index| target.connect_with(BOTH[index % 2])).collect();
    assert!(clients.iter().all(|client| client.int("add", &[40, 2]) == Ok(42)));
}

#[test]
fn after_an_interrupt_the_next_call_works_and_never_gets_the_late_reply() {
    for protocol in BOTH {
        let target = Target::start("");
        let client = target.connect_with(protocol);
        let outcome =
            client.call(Entry::Name("hold"), ResultType::Integer, &[], &mut || target.events() == "hold");
        fails(outcome, ErrorKind::Interrupted, &["hold: ", "may still be running"]);
        assert_eq!(client.int("add", &[40, 2]), Ok(42));
        target.set("release");
        target.await_events("hold, released");
        assert!((0..50).all(|number| client.int("add", &[number, 100]) == Ok(number + 100)));
    }
}

#[test]
fn a_call_times_out() {
    let target = Target::start("");
    let options = Options { timeout: Some(Duration::from_millis(300)), ..target.options() };
    for protocol in BOTH {
        eventually("a connection is quick enough", || {
            let client = Client::connect(Options { protocol: Some(protocol), ..options.clone() }, &mut never);
            client
                .map(|client| {
                    fails(client.int("hold", &[]), ErrorKind::TimedOut, &["0.3 s", "still be running"])
                })
                .is_ok()
        });
    }
}

#[test]
fn calls_queued_behind_one_that_was_given_up_never_run() {
    let target = Target::start("");
    let client = target.connect();
    let begin = |name, arguments| {
        client.begin_call(Entry::Name(name), ResultType::Integer, &integers(arguments), &mut never)
    };
    let (held, queued) = (begin("hold", &[]).unwrap(), begin("move", &[1]).unwrap());
    fails(held.wait(&mut || target.events() == "hold"), ErrorKind::Interrupted, &[]);
    refused(queued.wait(&mut never), FailureCode::Dropped, &["move: "]);
    client.int("move", &[2]).unwrap();
    target.set("release");
    target.await_events("hold, move 2, released");
}

#[test]
fn a_call_from_inside_the_hook_gets_its_own_reply() {
    for protocol in BOTH {
        let target = Target::start("");
        let (client, mut nested) = (target.connect_with(protocol), None);
        let outer = client.call(Entry::Name("hold"), ResultType::Integer, &[], &mut || {
            target.set("release");
            nested.get_or_insert_with(|| client.int("add", &[40, 2]));
            false
        });
        assert_eq!((outer.unwrap().value, nested), (Value::Integer(1), Some(Ok(42))));
    }
}

#[test]
fn threads_share_a_client() {
    let target = Target::start("");
    for protocol in BOTH {
        let client = &target.connect_with(protocol);
        thread::scope(|scope| {
            for base in [1000, 2000, 3000, 4000] {
                scope.spawn(move || {
                    (0..200).for_each(|n| assert_eq!(client.int("add", &[base, n]), Ok(base + n)))
                });
            }
        });
    }
}

#[test]
fn asynchronous_calls_run_in_order_even_if_nobody_waits() {
    let target = Target::start("");
    let client = target.connect();
    let begin = |name, arguments: &[i64]| {
        client.begin_call(Entry::Name(name), ResultType::Integer, &integers(arguments), &mut never).unwrap()
    };
    let calls: Vec<_> = (0..10_000).map(|_| begin("next", &[])).collect();
    for (index, call) in calls.into_iter().enumerate().rev() {
        assert_eq!(call.wait(&mut never).unwrap().value, Value::Integer(index as i64 + 1));
    }
    (1..=3).for_each(|step| drop(begin("move", &[step])));
    target.await_events("move 1, move 2, move 3");
}

#[test]
fn a_serialized_library_runs_one_call_at_a_time() {
    let overlaps = |flags| {
        let target = Target::start(flags);
        thread::scope(|scope| {
            for client in BOTH.repeat(2).into_iter().map(|protocol| target.connect_with(protocol)) {
                scope.spawn(move || (0..100).for_each(|_| _ = client.int("count_overlaps", &[]).unwrap()));
            }
        });
        target.connect().int("count_overlaps", &[]).unwrap()
    };
    assert_eq!(overlaps("--serialize driver.so"), 0);
    eventually("calls overlap without the flag", || overlaps("") > 0);
}

#[test]
fn a_crash_names_the_function_and_the_signal_and_the_next_call_works() {
    let target = Target::start("");
    let (client, bystander) = (target.connect(), target.connect());
    let add = client.address("add", &mut never).unwrap();
    assert!((1..1 << 29).contains(&add));
    for (name, arguments, cause) in [
        ("crash", &[][..], "SIGSEGV"),
        ("overflow", &[0], "SIGSEGV"),
        ("abort", &[], "SIGABRT"),
        ("exit", &[3], "exit status 3"),
    ] {
        let story = format!("died in {name}: {cause}");
        fails(client.int(name, arguments), ErrorKind::Crashed, &[&story]);
        target.await_log(&story);
        let sum = client.call(Entry::Address(add), ResultType::Integer, &integers(&[40, 2]), &mut never);
        assert_eq!(sum.unwrap().value, Value::Integer(42));
        assert_eq!(bystander.int("add", &[1, 2]), Ok(3));
    }
    refused(
        bystander.call(Entry::Address(add), ResultType::Integer, &[], &mut never),
        FailureCode::NoSuchSymbol,
        &[],
    );
    let classic = target.connect_with(Protocol::Classic);
    fails(classic.int("crash", &[]), ErrorKind::LinkLost, &["crash: ", "log"]);
    assert_eq!(classic.int("add", &[1, 2]), Ok(3));
}

#[test]
fn the_child_of_a_fork_loses_the_connection_and_the_parent_keeps_it() {
    let target = Target::start("");
    let client = target.connect();
    // SAFETY: the child only calls the client, which is made for this, and then ends at once.
    match unsafe { fork() }.unwrap() {
        ForkResult::Child => {
            let closed = client.int("next", &[]).is_err_and(|error| error.kind() == ErrorKind::Closed);
            drop(client);
            // SAFETY: ends the child without running the parent's destructors.
            unsafe { libc::_exit(i32::from(!closed)) }
        }
        ForkResult::Parent { child } => assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0))),
    }
    assert_eq!(client.int("next", &[]), Ok(1));
    target.await_log("connection 1 from");
    assert!(!target.log().contains("connection 2"), "the parent had to reconnect");
}
