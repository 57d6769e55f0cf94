//! Every way in which an armed target stops, and what holds afterwards.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use vxws_protocol::{
    Client, Entry, ErrorKind, FailureCode, Options, PendingCall, Protocol, Renewal, ResultType, State, Value,
    never,
};

use crate::support::{
    Calls, PATIENCE, Process, Target, connect, eventually, fails, integers, refused, signal,
};

/// Long enough that a busy machine does not miss it, and short enough to wait for.
pub const LEASE: Duration = Duration::from_secs(1);

pub fn armed(options: Options, lease: Duration, renewal: Renewal) -> Client {
    let client = connect(options);
    client.arm(lease, renewal, &mut never).unwrap();
    client
}

fn in_control(target: &Target) -> Client {
    armed(target.options(), PATIENCE, Renewal::Background)
}

fn begin(client: &Client, name: &str, arguments: &[i64]) -> PendingCall {
    client.begin_call(Entry::Name(name), ResultType::Integer, &integers(arguments), &mut never).unwrap()
}

#[track_caller]
pub fn await_state(client: &Client, state: State, reason: &str) {
    eventually(reason, || client.status(&mut never).is_ok_and(|status| status.state == state));
    let status = client.status(&mut never).unwrap();
    assert!(status.reason.as_deref().unwrap_or_default().contains(reason), "{status:?}");
}

#[test]
fn arming_needs_a_stop_function_and_a_sane_lease() {
    let target = Target::start("");
    let client = target.connect();
    refused(client.arm(LEASE, Renewal::Background, &mut never), FailureCode::Unsupported, &["--on-stop"]);
    refused(client.stop("now", &mut never), FailureCode::Unsupported, &["--on-stop"]);
    fails(client.arm(Duration::ZERO, Renewal::Background, &mut never), ErrorKind::Invalid, &["lease"]);
    assert!(!client.is_armed() && client.int("add", &[1, 2]) == Ok(3));
}

#[test]
fn others_may_only_look_while_one_is_in_control() {
    let target = Target::stoppable("");
    let (holder, other, classic) =
        (in_control(&target), target.connect(), target.connect_with(Protocol::Classic));
    holder.int("move", &[1]).unwrap();
    refused(other.arm(LEASE, Renewal::Background, &mut never), FailureCode::NotPermitted, &["in control"]);
    refused(other.disarm(&mut never), FailureCode::NotPermitted, &["in control"]);
    refused(
        other.write_variable("gain", Value::Float(0.0), &mut never),
        FailureCode::NotPermitted,
        &["gain"],
    );
    assert_eq!(other.read_variable("gain", &mut never), Ok(Value::Float(1.5)));
    for client in [&other, &classic] {
        refused(client.int("move", &[2]), FailureCode::NotPermitted, &["move"]);
        assert_eq!(client.get("_read_gain", ResultType::Float, &[]), Ok(Value::Float(1.5)));
    }
    assert!(holder.status(&mut never).unwrap().in_control && !other.status(&mut never).unwrap().in_control);
    holder.disarm(&mut never).unwrap();
    drop(holder);
    target.await_log("connection 1 ended");
    classic.int("move", &[3]).unwrap();
    assert_eq!(target.events(), "move 1, move 3");
}

#[test]
fn anyone_can_stop_and_the_stop_is_latched_until_someone_arms() {
    let target = Target::stoppable("");
    let (holder, other) = (in_control(&target), target.connect());
    other.stop_if_armed("not mine to stop", &mut never).unwrap();
    other.stop("a person is in the cell", &mut never).unwrap();
    assert_eq!(target.events(), "stop");
    refused(holder.int("move", &[1]), FailureCode::Stopped, &["move: ", "a person is in the cell"]);
    refused(
        target.connect_with(Protocol::Classic).int("move", &[1]),
        FailureCode::NotPermitted,
        &["status 10"],
    );
    other.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    holder.stop_if_armed("no longer mine to stop", &mut never).unwrap();
    other.int("move", &[2]).unwrap();
    other.stop_if_armed("Ctrl-C", &mut never).unwrap();
    await_state(&holder, State::Stopped, "Ctrl-C");
    assert_eq!(target.events(), "stop, move 2, stop");
}

#[test]
fn a_program_that_stops_calling_stops_the_robot_but_a_long_call_does_not() {
    let target = Target::stoppable("");
    let (client, began) = (armed(target.options(), LEASE, Renewal::Calls), Instant::now());
    let mut release_in_time = || {
        if began.elapsed() > 2 * LEASE {
            target.set("release");
        }
        false
    };
    client.call(Entry::Name("hold"), ResultType::Integer, &[], &mut release_in_time).unwrap();
    assert_eq!(target.events(), "hold, released");
    // Asking for the status is not a call, and does not renew.
    await_state(&client, State::Stopped, "lease ran out");
    target.await_events("hold, released, stop");
}

#[test]
fn a_host_that_is_killed_or_frozen_stops_the_robot() {
    // This test is its own host, in a second process.
    if let Ok(port) = std::env::var("HOST_OF_PORT") {
        let client =
            armed(Options { port: port.parse().unwrap(), ..Options::default() }, LEASE, Renewal::Background);
        std::thread::sleep(2 * LEASE);
        client.int("move", &[1]).unwrap();
        return std::thread::sleep(PATIENCE);
    }
    for (fate, reason) in
        [(Signal::SIGKILL, "connection in control closed"), (Signal::SIGSTOP, "lease ran out")]
    {
        let target = Target::stoppable("");
        let mut host = Command::new(std::env::current_exe().unwrap());
        host.arg("a_host_that_is_killed_or_frozen")
            .env("HOST_OF_PORT", target.port.to_string())
            .stdout(Stdio::null());
        let host = Process(host.spawn().unwrap());
        target.await_events("move 1");
        signal(host.0.id(), fate);
        target.await_events("move 1, stop");
        await_state(&target.connect(), State::Stopped, reason);
    }
}

#[test]
fn the_stop_overtakes_a_stuck_call_and_runs_again_after_it() {
    let target = Target::stoppable("--serialize driver.so");
    let client = in_control(&target);
    let (held, queued) = (begin(&client, "hold", &[]), begin(&client, "move", &[1]));
    target.await_events("hold");
    client.stop("stuck", &mut never).unwrap();
    assert_eq!(target.events(), "hold, stop");
    target.set("release");
    held.wait(&mut never).unwrap();
    refused(queued.wait(&mut never), FailureCode::Stopped, &["stuck"]);
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    assert_eq!(target.events(), "hold, stop, released, stop");
}

#[test]
fn a_link_that_closes_during_a_stuck_call_is_seen_and_the_worker_is_replaced() {
    let target = Target::start("--on-start begin --on-stop halt");
    let client = in_control(&target);
    let _held = begin(&client, "hold", &[]);
    target.await_events("start, hold");
    client.close();
    target.await_events("start, hold, stop, start, stop");
    await_state(&target.connect(), State::Stopped, "closed");
}

#[test]
fn a_stop_that_hangs_is_run_in_a_new_worker() {
    let target = Target::start("--on-stop halt");
    let client = in_control(&target);
    client.int("jam_stop", &[]).unwrap();
    client.stop("jammed", &mut never).unwrap();
    assert_eq!(target.events(), "stop, stop");
    await_state(&client, State::Stopped, "jammed");
}

#[test]
fn a_stop_that_hangs_there_too_has_failed() {
    let target = Target::start("--on-stop halt");
    let client = in_control(&target);
    target.set("jam");
    fails(client.stop("jammed", &mut never), ErrorKind::Crashed, &["FAILED"]);
    await_state(&client, State::StopFailed, "jammed");
    refused(client.int("move", &[1]), FailureCode::Stopped, &["FAILED"]);
    assert_eq!(target.events(), "stop, stop");
}

#[test]
fn a_stop_that_crashes_at_once_on_an_idle_target_is_run_by_the_next_worker() {
    // The crash races with the worker's report of the stop.
    for _ in 0..5 {
        let target = Target::stoppable("");
        let client = target.connect();
        client.int("spoil_stop", &[]).unwrap();
        _ = client.stop("asked", &mut never);
        target.await_events("stop");
        await_state(&client, State::Stopped, "");
    }
}

#[test]
fn a_worker_that_crashes_or_is_killed_is_stopped_by_the_next() {
    let target = Target::stoppable("--on-start begin");
    let client = in_control(&target);
    fails(client.int("crash", &[]), ErrorKind::Crashed, &["crash", "SIGSEGV"]);
    assert_eq!(target.events(), "start, start, stop");
    await_state(&client, State::Stopped, "crash: SIGSEGV");
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    signal(client.int("getpid", &[]).unwrap() as u32, Signal::SIGKILL);
    target.await_events("start, start, stop, start, stop");
    await_state(&client, State::Stopped, "SIGKILL");
}

#[test]
fn a_frozen_worker_is_replaced_when_the_lease_runs_out() {
    let target = Target::start("--on-stop halt");
    let client = armed(target.options(), LEASE, Renewal::Background);
    signal(client.int("getpid", &[]).unwrap() as u32, Signal::SIGSTOP);
    target.await_events("stop");
    await_state(&client, State::Stopped, "lease ran out");
}

#[test]
fn the_end_of_vxwserv_stops_an_armed_robot() {
    for fate in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGKILL] {
        let mut target = Target::stoppable("");
        let client = in_control(&target);
        target.signal(fate);
        target.await_events("stop");
        // Under `nohup`, the daemon outlives SIGHUP.
        if fate != Signal::SIGHUP {
            assert_eq!(target.wait().success(), fate != Signal::SIGKILL);
            eventually("the worker ends", || client.status(&mut never).is_err());
        }
    }
}

#[test]
fn neither_polling_the_status_nor_a_hook_that_hangs_keeps_a_lease_by_calls() {
    let target = Target::stoppable("");
    let (client, began) = (armed(target.options(), LEASE, Renewal::Calls), Instant::now());
    while client.status(&mut never).unwrap().state == State::Armed {
        assert!(began.elapsed() < PATIENCE);
    }
    client.arm(LEASE, Renewal::Calls, &mut never).unwrap();
    let mut hang = || {
        target.await_events("stop, hold, stop");
        true
    };
    fails(client.call(Entry::Name("hold"), ResultType::Integer, &[], &mut hang), ErrorKind::Interrupted, &[]);
}

#[test]
fn ctrl_z_does_not_suspend_the_watch_on_the_lease() {
    let target = Target::stoppable("");
    let _client = armed(target.options(), LEASE, Renewal::Calls);
    target.signal(Signal::SIGTSTP);
    target.await_log("not suspending");
    target.await_events("stop");
}
