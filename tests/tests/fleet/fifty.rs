//! Fifty targets, while some of them and the router come and go.

use nix::sys::signal::{Signal, kill};

use crate::rig::{Rig, bridge_of};

const KILLED_IN_A_CALL: [usize; 2] = [0, 3];
const KILLED_AT_REST: [usize; 3] = [21, 33, 49];

const SENDERS: &str = "(defun senders (stream count)
  (do (names) ((= (length names) count) count) (pushnew (cadddr (read stream)) names :test #'equal)))";

#[test]
fn fifty_targets_outlive_kills_and_a_restart_of_the_router() {
    let mut rig = Rig::new();
    let start =
        |rig: &Rig, number: usize| rig.target(&format!("arm{number:02}"), "--export * --publish gain@2");
    let mut targets: Vec<_> = (0..50).map(|number| start(&rig, number)).collect();
    let mut lisp = rig.host(50);
    lisp.run(SENDERS);
    lisp.check(
        r#"(setq gains (fleet-subscribe "*" "gain"))
        (senders gains 50) => 50
        (equal (named :ok (fleet-call "*" "move" 1)) (fleet-targets)) => t"#,
    );
    assert_eq!(rig.lab.count("move 1"), 50);

    // Ten are in the driver at once, and some die there.
    lisp.send(
        r#"(let ((ten (fleet-call "arm0?" "hold" 1))) (list (length (named :ok ten)) (named :dead ten)))"#,
    );
    rig.lab.await_note("hold", 10);
    for number in KILLED_IN_A_CALL {
        // The bridge first: as when the power fails, it gets no last word.
        kill(bridge_of(&targets[number]), Signal::SIGKILL).unwrap();
        targets[number].end(Signal::SIGKILL);
    }
    rig.lab.write("release", "");
    assert_eq!(lisp.answer(), r#"(8 ("arm00" "arm03"))"#);
    KILLED_AT_REST.into_iter().for_each(|number| targets[number].end(Signal::SIGKILL));
    lisp.await_value("(length (fleet-targets))", "45");
    lisp.check(r#"(named :dead (fleet-call "*" "move" 2)) => ("arm00" "arm03" "arm21" "arm33" "arm49")"#);

    for number in KILLED_IN_A_CALL.into_iter().chain(KILLED_AT_REST) {
        targets[number] = start(&rig, number);
    }
    lisp.await_value("(length (fleet-targets))", "50");
    lisp.check(r#"(length (named :ok (fleet-call "*" "move" 3))) => 50"#);

    rig.kill_router();
    lisp.await_value("(fleet-targets)", "nil");
    lisp.check(r#"(length (named :dead (fleet-call "*" "move" 4))) => 50"#);
    targets[1].end(Signal::SIGTERM);
    rig.start_router();
    lisp.await_value("(length (fleet-targets))", "49");
    lisp.check(
        r#"(named :dead (fleet-call "*" "set_gain" 2)) => ("arm01")
        (fleet-forget) => ("arm01")
        (do () ((= (caddr (read gains)) 2.0)))
        (senders gains 49) => 49
        (length (fleet-call "*" "version")) => 49
        (length (named :ok (fleet-stop "*"))) => 49"#,
    );
    let counts = ["move 2", "move 3", "move 4", "stop"].map(|event| rig.lab.count(event));
    assert_eq!(counts, [45, 50, 0, 49]);
}
