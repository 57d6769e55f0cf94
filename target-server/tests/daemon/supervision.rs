//! The target's watch on its own loops and processes.

use std::time::Duration;

use nix::sys::signal::Signal;
use vxws_protocol::{Client, Entry, Renewal, ResultType, State, never};

use crate::g::Programs;
use crate::safety::{LEASE, armed, await_state};
use crate::support::{Calls, PATIENCE, Target, eventually, signal};

const DEADLINE: Duration = Duration::from_millis(500);
const LOOPS: &str = "(defextern int hold ()) (defextern void move ((int step))) (defvar bool stuck #f)
    (defun void in-c () (periodically 0.001
        (when stuck (hold))))
    (defun void spinning () (periodically 0.001 (while stuck)))
    (defun void brief () (let ((int n 0)) (periodically 0.001 (when (> (setq n (+ n 1)) 3) (lreturn)))))
    (defun void after-inner () (periodically 0.001 (brief) (while stuck (sleep 0.01))))
    (defun void slow () (periodically 1.5))
    (defun void leaves () (brief) (sleep 60))";

fn get_stuck(client: &Client, name: &str) {
    client.g(&format!("{LOOPS} (task {name})")).unwrap();
    eventually("it cycles", || client.task(name).cycles > 10);
    client.g("(setq stuck #t)").unwrap();
}

#[test]
fn a_stuck_loop_stops_the_target_and_the_reason_says_where() {
    for (name, place) in
        [("in-c", ":3: in in-c: calling hold"), ("spinning", "computing"), ("after-inner", ":6: ")]
    {
        let target = Target::stoppable("");
        let client = target.connect();
        client.arm_with_deadline(PATIENCE, Renewal::Background, Some(DEADLINE), &mut never).unwrap();
        get_stuck(&client, name);
        await_state(&client, State::Stopped, &format!("({name}) finished no cycle"));
        await_state(&client, State::Stopped, place);
        assert_eq!(client.task(name).state, "late");
    }
}

#[test]
fn the_targets_own_deadline_holds_without_a_lease_too() {
    let target = Target::stoppable("--deadline 0.5");
    let client = target.connect();
    get_stuck(&client, "spinning");
    await_state(&client, State::Stopped, "deadline of 0.5 s");
}

#[test]
fn a_slow_loop_and_one_that_has_ended_are_not_late() {
    let target = Target::stoppable("--deadline 0.5");
    let client = target.connect();
    client.g(&format!("{LOOPS} (task slow) (task leaves)")).unwrap();
    eventually("two cycles", || client.task("slow").cycles == 2);
    assert_eq!((target.events(), client.task("leaves").state), ("".into(), "sleeping".into()));
}

#[test]
fn without_a_deadline_a_stuck_loop_is_listed_as_late_until_it_goes_on() {
    let target = Target::stoppable("");
    let client = armed(target.options(), PATIENCE, Renewal::Background);
    get_stuck(&client, "spinning");
    eventually(
        "it is late",
        || matches!(client.task("spinning"), it if it.state == "late" && it.overruns > 90),
    );
    client.g("(setq stuck #f)").unwrap();
    eventually("it goes on", || client.task("spinning").state == "running");
    assert_eq!(target.events(), "");
}

#[test]
fn tasks_that_run_without_a_lease_are_warned_of_and_stopped_when_the_target_ends() {
    for (fate, is_of_worker) in [(Signal::SIGTERM, false), (Signal::SIGKILL, false), (Signal::SIGKILL, true)]
    {
        let target = Target::stoppable("");
        let client = armed(target.options(), PATIENCE, Renewal::Background);
        assert_eq!(client.warning_of_tasks(&mut never), None);
        client.g(&format!("{LOOPS} (task spinning)")).unwrap();
        client.disarm(&mut never).unwrap();
        assert!(client.warning_of_tasks(&mut never).unwrap().contains("spinning (task"));
        signal(
            if is_of_worker { client.int("getpid", &[]).unwrap() as u32 } else { target.process.0.id() },
            fate,
        );
        target.await_events("stop");
    }
}

#[test]
fn a_target_whose_tasks_have_ended_ends_without_a_stop() {
    let mut target = Target::stoppable("");
    let client = target.connect();
    client.g(&format!("{LOOPS} (task brief)")).unwrap();
    eventually("it ends", || client.task("brief").state == "finished");
    target.signal(Signal::SIGTERM);
    assert!(target.wait().success() && target.events().is_empty());
}

#[test]
fn the_worker_stops_the_robot_without_its_supervisor() {
    for reason in ["supervisor froze", "in control closed", "asked"] {
        let target = Target::stoppable("");
        let (client, other) = (armed(target.options(), PATIENCE, Renewal::Background), target.connect());
        target.signal(Signal::SIGSTOP);
        match reason {
            "in control closed" => client.close(),
            "asked" => other.stop(reason, &mut never).unwrap(),
            _ => {}
        }
        target.await_events("stop");
        await_state(&other, State::Stopped, reason);
        target.signal(Signal::SIGCONT);
        other.arm(LEASE, Renewal::Background, &mut never).unwrap();
        other.int("move", &[1]).unwrap();
        assert_eq!(target.events(), "stop, move 1");
    }
}

#[test]
fn a_frozen_worker_is_replaced_long_before_a_long_lease_ends() {
    let target = Target::stoppable("");
    let client = armed(target.options(), 10 * PATIENCE, Renewal::Background);
    signal(client.int("getpid", &[]).unwrap() as u32, Signal::SIGSTOP);
    target.await_events("stop");
    await_state(&target.connect(), State::Stopped, "it froze");
}

#[test]
fn arming_waits_for_the_worker_that_replaces_a_stuck_one() {
    let target = Target::start("--on-stop halt");
    let client = armed(target.options(), PATIENCE, Renewal::Background);
    let _held = client.begin_call(Entry::Name("hold"), ResultType::Integer, &[], &mut never).unwrap();
    target.await_events("hold");
    client.stop("stuck", &mut never).unwrap();
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    client.int("move", &[1]).unwrap();
    assert_eq!(target.events(), "hold, stop, stop, move 1");
}
