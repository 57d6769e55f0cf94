//! Safe stop, from the host's side.

use nix::sys::signal::Signal;
use reus_tests::{finish, reus};

use crate::support::session::Terminal;
use crate::support::{Lab, SAFE, assert_has};

#[test]
fn a_stop_is_latched_until_someone_arms() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    lab.connect(server.port, "").check(
        r#"
        (setq other (connect-vxw :port port) old (connect-vxw :port port :protocol :classic))
        (list (state s) (vxw-arm s :lease 60) (state other)) => (:idle t :armed)
        (mapcar #'(lambda (each) (property (vxw-status each) :in-control)) (list s other)) => (t nil)
        (vxw-arm other) !! in control
        (vxw other "move" :auto 1) !! move | in control
        (list (vxw other "read_gain" :auto) (vxw old "read_gain" :float) (vxw-variable other "gain")) => (1.5 1.5 1.5)
        (list (vxw-stop other "a person is in the cell") (state s)) => (t :stopped)
        (vxw s "move" :auto 2) !! move | stopped | a person is in the cell
        (vxw old "move" :integer 3) !! stopped
        (setf (vxw-variable s "gain") 0) !! stopped
        (subseq (property (vxw-status s) :reason) 0 8) => "a person"
        (progn (vxw-arm other :lease 60) (vxw other "move" :auto 4) (vxw-disarm other) (close other) (state s)) => :idle
        (< 0 (property (vxw-status s) :round-trip-time) 120) => t
        (property (vxw-status s) :scheduling) => :normal
        "#,
    );
    assert_eq!(lab.read("notes"), "stop\nmove 4\n");
}

#[test]
fn arming_needs_a_stop_function_and_sound_keywords() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    lab.connect(server.port, "").check(
        "
        (vxw-arm s) !! --on-stop
        (vxw-arm s :lease -1) !! :lease is a positive number
        (vxw-arm s :lease 0.0001) !! 0.005
        (vxw-arm s :renew :often) !! :background or :calls
        (state s) => :idle
        ",
    );
}

#[test]
fn the_robot_stops_when_its_host_closes_ends_dies_or_freezes() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut observer = lab.connect(server.port, "");
    for (round, fate) in ["close", "end", "die", "freeze"].into_iter().enumerate() {
        let mut lisp = lab.connect(server.port, "");
        lisp.run(if fate == "freeze" { "(vxw-arm s :lease 1)" } else { "(vxw-arm s :lease 3600)" });
        match fate {
            "close" => drop(lisp.run("(close s)")),
            "end" => assert_eq!(lisp.finish(), Some(0)),
            "die" => lisp.signal(Signal::SIGKILL),
            _ => lisp.signal(Signal::SIGSTOP),
        }
        lab.await_note("stop", round + 1);
        observer.await_value("(state s)", ":stopped");
        assert_has(&observer.run("(vxw-status s)"), &[if fate == "freeze" { "lease" } else { "closed" }]);
    }
}

#[test]
fn the_lease_outlasts_a_busy_program_a_long_call_and_a_collection() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(
        r#"
        (setq armed (connect-vxw :port port))
        (vxw-arm armed :lease 2 :renew :calls)
        (progn (vxw armed "usleep" :auto 3000000) (vxw-arm armed :lease 2) (setq armed nil *vxw-stream* nil))
        (let ((end (+ (now) 3))) (while (< (now) end) (sys:gc)))
        (state s) => :armed
        "#,
    );
    assert_eq!(lab.count("stop"), 0);
}

#[test]
fn with_renewal_by_calls_a_hung_program_stops_the_robot() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut lisp = lab.connect(server.port, "");
    lisp.send("(progn (vxw-arm s :lease 0.05 :renew :calls) (loop (unix:usleep 1000)))");
    lab.await_note("stop", 1);
}

#[test]
fn ctrl_c_stops_every_armed_target_even_during_a_call() {
    let (lab, other_lab) = (Lab::new(), Lab::new());
    let (server, other) = (lab.serve(SAFE), other_lab.serve(SAFE));
    let mut prompt = Terminal::start(&lab, &[]);
    prompt.enter(&format!("(vxw-arm (connect-vxw :port {}) :lease 3600)", other.port));
    prompt.enter(&format!("(vxw-arm (connect-vxw :port {}) :lease 3600 :stop-on-error nil)", server.port));
    prompt.enter(r#"(vxw *vxw-stream* "hold" :auto 1)"#);
    lab.await_note("hold", 1);
    prompt.press("\x03");
    lab.await_note("stop", 1);
    other_lab.await_note("stop", 1);
    lab.write("release", "");
    // The call that returned after the stop may have undone it.
    lab.await_note("stop", 2);
    prompt.enter("(vxw-status)");
    prompt.expect("Ctrl-C");
}

#[test]
fn ctrl_c_at_an_idle_prompt_stops_only_an_armed_target() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut prompt = Terminal::start(&lab, &[]);
    prompt.enter(&format!("(connect-vxw :port {})", server.port));
    prompt.expect("$ ");
    prompt.press("\x03");
    prompt.expect("\n");
    prompt.enter("(list (cadr (vxw-status)) (vxw-arm *vxw-stream* :lease 3600))");
    prompt.expect("(:idle t)");
    prompt.expect("$ ");
    prompt.press("\x03");
    lab.await_note("stop", 1);
}

#[test]
fn only_an_unhandled_error_stops_and_only_if_asked() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut prompt = Terminal::start(&lab, &[]);
    prompt.enter(&format!("(vxw-arm (connect-vxw :port {}) :lease 3600 :stop-on-error nil)", server.port));
    prompt.enter("(car 1)");
    prompt.enter("(list (cadr (vxw-status)) (vxw-arm *vxw-stream* :lease 3600))");
    prompt.expect("(:armed t)");
    prompt.enter("(list (ignore-errors (car 2)) (cadr (vxw-status)))");
    prompt.expect("(nil :armed)");
    assert_eq!(lab.count("stop"), 0);
    prompt.enter("(car 3)");
    prompt.enter("(vxw-status)");
    prompt.expect("unhandled error");
    assert_eq!(lab.count("stop"), 1);
}

#[test]
fn a_crash_while_armed_stops_the_robot_and_the_host_does_not_arm_again() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(
        r#"
        (vxw-arm s :lease 60)
        (vxw s "crash" :auto) !! crash | SIGSEGV
        (vxw s "move" :auto 1) !! stopped | SIGSEGV
        "#,
    );
    lisp.await_value("(state s)", ":stopped");
    lab.await_note("stop", 1);
}

#[test]
fn a_call_that_hangs_cannot_hold_up_a_stop() {
    let lab = Lab::new();
    let server = lab.serve(&["--on-stop", "halt", "--stop-timeout", "2"]);
    let mut lisp = lab.connect(server.port, "");
    lisp.run(r#"(setq held (vxw-async s "hold" :auto 1))"#);
    lab.await_note("hold", 1);
    lisp.check(
        r#"
        (vxw-stop s) => t
        (vxw-wait held) !! hold
        (progn (vxw-arm s :lease 60) (vxw s "add" :auto 1 2)) => 3
        "#,
    );
    assert!(lab.count("stop") >= 2);
}

#[test]
fn ctrl_c_stops_the_robot_even_if_the_program_handles_it() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut lisp = lab.connect(server.port, "");
    lisp.run("(progn (unix:signal unix::sigint #'(lambda (signal code) nil)) (vxw-arm s :lease 3600))");
    lisp.signal(Signal::SIGINT);
    lab.await_note("stop", 1);
    // Arming again waits behind the held call, and Ctrl-C ends that wait.
    lisp.send(r#"(progn (vxw-arm s :lease 3600) (vxw-async s "hold" :auto 1) (vxw-arm s :lease 3600))"#);
    lab.await_note("hold", 1);
    let stops = lab.count("stop");
    lisp.signal(Signal::SIGINT);
    lab.await_note("stop", stops + 1);
}

#[test]
fn an_error_in_a_script_or_a_thread_stops_the_robot() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let mut lisp = lab.connect(server.port, "");
    lab.write("script.l", &format!("(vxw-arm (connect-vxw :port {}) :lease 3600) (car 1)", server.port));
    assert_eq!(finish(reus(lab.folder()).arg("script.l")).status, Some(1));
    assert_has(&lisp.run("(vxw-status s)"), &[":stopped", "unhandled error"]);
    lisp.run("(progn (vxw-arm s :lease 3600) (sys:make-thread 1) (sys:thread-no-wait #'car 1))");
    lab.await_note("stop", 2);
}
