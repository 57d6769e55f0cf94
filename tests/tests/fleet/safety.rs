//! The latch and the lease bind the fleet, a stop gets past what hangs, and no call runs late.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::rig::{Frozen, Rig, bridge_of};
use crate::support::{assert_has, eventually, is_gone};

#[test]
fn the_latch_and_the_lease_apply_as_to_any_other_client() {
    let rig = Rig::new();
    rig.lab.keygen("robot.key");
    let target = rig.target("a", "--export * --key robot.key");
    let (mut fleet, mut direct) = (rig.host(1), rig.lab.connect(target.port, ":key \"robot.key\""));
    direct.run("(vxw-arm s :lease 600)");
    fleet.check(
        r#"(sure (fleet-call "a" "move" 1)) !! control
        (sure (fleet-call "a" "read_gain")) => 1.5
        (fleet-stop "*" "a drill") => (("a" :ok t))
        (sure (fleet-call "a" "move" 1)) !! stopped | a drill
        (sure (fleet-call "a" "read_gain")) => 1.5"#,
    );
    assert_eq!((rig.lab.count("stop"), rig.lab.count("move 1")), (1, 0));
    direct.check("(state s) => :stopped\n(vxw-arm s :lease 600)\n(vxw-disarm s)");
    fleet.check(r#"(sure (fleet-call "a" "move" 2)) => nil"#);

    // Calls from the fleet renew nobody's lease.
    direct.run("(vxw-arm s :lease 0.2 :renew :calls)");
    eventually("the lease to end", || fleet.eval(r#"(fleet-call "a" "move" 3)"#).contains("lease"));
    assert_eq!((rig.lab.count("move 2"), rig.lab.count("move 3")), (1, 0));
}

#[test]
fn a_stop_gets_past_a_call_that_hangs_and_a_worker_that_crashed() {
    let rig = Rig::new();
    let _targets =
        [rig.target("hung", "--export * --serialize ./driver.so"), rig.target("crashed", "--export *")];
    let (mut caller, mut stopper) = (rig.host(2), rig.host(2));
    caller.send(r#"(fleet-call "hung" "hold" 7)"#);
    rig.lab.await_note("hold", 1);
    stopper.check(
        r#"(sure (fleet-call "crashed" "crash")) !! died in crash | SIGSEGV
        (fleet-stop "*") => (("crashed" :ok t) ("hung" :ok t))
        (sure (fleet-call "crashed" "move" 1)) !! stopped"#,
    );
    assert_eq!((rig.lab.count("stop"), rig.lab.count("released")), (2, 0));
    rig.lab.write("release", "");
    assert_eq!(caller.answer(), r#"(("hung" :ok 7))"#);
}

#[test]
fn a_stop_that_fails_or_cannot_run_is_never_confirmed() {
    let rig = Rig::new();
    let joining = ["--zenoh-config", "member.json5", "--fleet"];
    let _targets = [
        rig.lab.serve(&[&joining[..], &["bare"]].concat()),
        rig.lab.serve(&[&joining[..], &["broken", "--on-stop", "crash"]].concat()),
    ];
    rig.host(2).check(
        r#"(sure (fleet-stop "bare")) !! :error | --on-stop
        (sure (fleet-stop "broken")) !! :error | FAILED"#,
    );
    assert_has(&rig.lab.read("errors"), &["NOT confirmed by bare", "NOT confirmed by broken"]);
}

#[test]
fn a_call_that_waits_past_its_timeout_never_runs() {
    let rig = Rig::new();
    let _target = rig.target("a", "--export * --export getpid --serialize ./driver.so");
    let mut patient = rig.host(1);
    let mut hasty = rig.host_with(":config \"member.json5\" :timeout 2 :silence 120", 1);

    // Behind a frozen worker.
    let worker = patient.run(r#"(sure (fleet-call "a" '("getpid" :integer)))"#).parse().unwrap();
    let frozen = Frozen::new(Pid::from_raw(worker));
    hasty.check(r#"(sure (fleet-call "a" "move" 1)) !! :error | time"#);
    drop(frozen);

    // Behind another call.
    patient.send(r#"(fleet-call "a" "hold" 7)"#);
    rig.lab.await_note("hold", 1);
    hasty.check(r#"(sure (fleet-call "a" "move" 1)) !! :error | time"#);
    // This one only leaves a busy machine the time to drop the first.
    hasty.check(r#"(sure (fleet-call "a" "version")) !! :error | time"#);
    rig.lab.write("release", "");
    assert_eq!(patient.answer(), r#"(("a" :ok 7))"#);
    patient.run(r#"(sure (fleet-call "a" "move" 2))"#);
    assert_eq!((rig.lab.count("move 1"), rig.lab.count("move 2")), (0, 1));
}

#[test]
fn a_silent_target_is_named_and_its_call_does_not_run_when_it_is_back() {
    let rig = Rig::new();
    let targets = [rig.target("a", "--export *"), rig.target("b", "--export *")];
    // Only silence can end this call within the tests' patience.
    let mut lisp = rig.host_with(":config \"member.json5\" :timeout 3600 :silence 3", 2);
    lisp.await_value(r#"(named :ok (fleet-call "*" "version"))"#, r#"("a" "b")"#);
    let frozen = Frozen::new(bridge_of(&targets[1]));
    lisp.check(
        r#"(sure (fleet-call "b" "move" 1)) !! :dead | silent
        (sure (fleet-call "b" "move" 1)) !! :dead | was not sent"#,
    );
    lisp.await_value(r#"(named :ok (fleet-call "*" "version"))"#, r#"("a")"#);
    drop(frozen);
    lisp.await_value(r#"(named :ok (fleet-call "b" "move" 2))"#, r#"("b")"#);
    assert_eq!(rig.lab.count("move 1"), 0);

    // A stop is never too late.
    let frozen = Frozen::new(bridge_of(&targets[1]));
    lisp.check(r#"(sure (fleet-stop "b")) !! :dead | NOT confirmed"#);
    drop(frozen);
    rig.lab.await_note("stop", 1);
}

#[test]
fn the_bridge_is_no_part_of_the_stop_and_lives_as_long_as_the_daemon() {
    let rig = Rig::new();
    let mut target = rig.target("a", "--export *");
    let (mut fleet, mut direct) = (rig.host(1), rig.lab.connect(target.port, ""));
    direct.run("(vxw-arm s :lease 600)");
    kill(bridge_of(&target), Signal::SIGKILL).unwrap();
    eventually("a new bridge", || target.log().matches("on the fleet as a").count() == 2);
    fleet.await_value(r#"(fleet-call "a" "read_gain")"#, r#"(("a" :ok 1.5))"#);
    direct.check("(state s) => :armed");

    let bridge = bridge_of(&target);
    let frozen = Frozen::new(bridge);
    drop(direct);
    rig.lab.await_note("stop", 1);
    drop(frozen);
    target.end(Signal::SIGKILL);
    eventually("the bridge to end", || is_gone(&bridge.to_string()));
}

#[test]
fn ctrl_c_ends_the_wait_for_a_call() {
    let rig = Rig::new();
    let _target = rig.target("a", "--export *");
    let mut lisp = rig.host(1);
    lisp.run("(unix:signal 2 #'(lambda (&rest ignored) (error \"Ctrl-C\")))");
    lisp.send(r#"(fleet-call "a" "hold" 7)"#);
    rig.lab.await_note("hold", 1);
    lisp.signal(Signal::SIGINT);
    assert_has(&lisp.answer(), &["error: ", "Ctrl-C"]);
    lisp.check(r#"(sure (fleet-call "a" "add" 1 2)) => 3"#);
}
