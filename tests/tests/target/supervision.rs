//! Backlogs, stuck loops and bad commands, from the prompt.

use nix::sys::signal::Signal;
use reus_tests::{finish, reus};

use crate::support::session::Session;
use crate::support::{Lab, SAFE, assert_has};

const SERVO: &str = "
    #include <math.h>
    #include <unistd.h>
    double torque; int bad_sensor, hang, stops;
    double read_sensor(void) { while (hang) usleep(1000); return bad_sensor ? NAN : 0; }
    void set_torque(double t) { torque = t; }
    void halt(void) { stops++; torque = 0; }";
const TORQUE_LOOP: &str = "(defextern float read_sensor ()) (defextern void set_torque ((float x)))
    (defun void run () (periodically 0.001 (set_torque (clamp (* 10.0 (- 5.0 (read_sensor))) -2.0 2.0))))
    (task run)";

/// A prompt whose local target runs the loop, armed with `keywords`.
fn servo(lab: &Lab, keywords: &str) -> Session {
    lab.write("servo.c", SERVO);
    lab.write("loop.g", TORQUE_LOOP);
    lab.compile(&["-g", "servo.c", "-o", "servo.so"]);
    let mut lisp = Session::start(lab);
    lisp.run(r#"(setq s (start-local-target :load "servo.so" :on-stop "halt" :read-only "read_*" :stop-timeout 60))"#);
    lisp.run(&format!(r#"(progn (vxw-arm s :lease 60 :stop-on-error nil {keywords}) (g-load "loop.g"))"#));
    lisp.await_value(r#"(vxw-variable s "torque")"#, "2.0");
    lisp
}

#[test]
fn a_nan_never_reaches_the_motor() {
    let lab = Lab::new();
    let mut lisp = servo(&lab, "");
    lisp.run(r#"(setf (vxw-variable s "bad_sensor") 1)"#);
    lisp.await_value(r#"(list (state s) (vxw-variable s "torque"))"#, "(:stopped 0.0)");
    assert_has(&lisp.run("(vxw-status s)"), &["loop.g:2", "clamp was given a NaN"]);
}

#[test]
fn a_local_target_takes_limits_and_a_deadline() {
    Session::start(&Lab::new()).check(
        r#"
        (start-local-target :load "driver.so" :limit "move.stp=0:1") !! stp | step (or 1)
        (start-local-target :load "driver.so" :deadline 1) !! --on-stop
        (setq s (start-local-target :load "driver.so" :on-stop "halt" :deadline 1 :limit '("add.a=0:1" "add.2=:0")))
        (vxw s "add" :auto 1 -7) => -6
        (vxw s "add" :auto 1 1) !! add: argument 2 is 1 | --limit add.2=:0
        "#,
    );
}

#[test]
fn a_hung_loop_is_late_and_with_a_deadline_a_stop() {
    let lab = Lab::new();
    let mut lisp = servo(&lab, "");
    lisp.run(r#"(setf (vxw-variable s "hang") 1)"#);
    lisp.await_value("(list (property (car (g-tasks)) :state) (state s))", "(:late :armed)");
    lisp.check("(vxw-arm s :deadline 0) !! :deadline\n(vxw-arm s :deadline 1e-5) !! 0.001");
    lisp.run("(vxw-arm s :lease 60 :deadline 0.02)");
    lisp.await_value(r#"(list (state s) (vxw-variable s "torque"))"#, "(:stopped 0.0)");
    assert_has(&lisp.run("(vxw-status s)"), &["(run)", "loop.g:2", "calling read_sensor"]);
}

#[test]
fn disarming_under_a_running_loop_warns_and_the_end_of_the_target_stops_it() {
    let lab = Lab::new();
    let mut lisp = servo(&lab, "");
    lisp.check("(list (vxw-disarm s) (state s)) => (t :idle)");
    assert_eq!(lisp.finish(), Some(0));
    assert_has(
        &lab.read("errors"),
        &["vxw-disarm: warning: G tasks are still running", "run (task", "while G tasks ran"],
    );
}

#[test]
fn ctrl_c_and_a_freeze_stop_the_robot_ahead_of_a_queue_of_large_calls() {
    for (fate, lease) in [(Signal::SIGINT, 3600), (Signal::SIGSTOP, 1)] {
        let lab = Lab::new();
        let server = lab.serve(SAFE);
        let mut lisp = lab.connect(server.port, "");
        lisp.run(&format!(r#"(progn (vxw-arm s :lease {lease}) (vxw-async s "hold" :auto 1))"#));
        lisp.run(r#"(dotimes (i 200) (vxw-async s "strlen" :auto (make-string 80000)) (vxw-async s "move" :auto i))"#);
        lisp.signal(fate);
        lab.await_note("stop", 1);
        lab.write("release", "");
        lab.await_note("stop", 2);
        lab.connect(server.port, "").run("(vxw-arm s :lease 60)");
        assert!(!lab.read("notes").contains("move"));
    }
}

#[test]
fn the_shell_stops_a_target_that_has_run_out_of_descriptors() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let (mut lisp, port) = (lab.connect(server.port, ""), server.port.to_string());
    lisp.run(r#"(unix:system (format nil "prlimit --nofile=64 --pid ~d" (vxw s "getpid" :integer)))"#);
    lisp.run(
        "(length (setq crowd (mapcar #'(lambda (n) (connect-vxw :port port :timeout 120)) (make-list 70))))",
    );
    let called = finish(reus(lab.folder()).args(["call", "--port", &port, "add", "1", "2"]));
    assert_has(&called.stderr, &["run out of file descriptors"]);
    assert_eq!(finish(reus(lab.folder()).args(["stop", "--port", &port])).status, Some(0));
    assert_eq!(lab.count("stop"), 1);
}
