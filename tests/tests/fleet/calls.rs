//! Calls and streams from Lisp: values, what is on the fleet and what is not, and bad input.

use nix::sys::signal::Signal;

use crate::rig::{PATIENT, Rig};
use crate::support::{assert_has, eventually};

#[test]
fn values_go_there_and_back_as_on_a_direct_connection() {
    let rig = Rig::new();
    let _targets = [rig.target("b", "--export * --export sin"), rig.target("a", "--export *")];
    rig.host(2).check(
        r#"(fleet-targets) => ("a" "b")
        (fleet-targets "?b*") => nil
        (fleet-call "*" "add" 40 2) => (("a" :ok 42) ("b" :ok 42))
        (fleet-call "a" "set_gain" 2) => (("a" :ok nil))
        (fleet-call "?" "read_gain") => (("a" :ok 2.0) ("b" :ok 1.5))
        (sure (fleet-call "a" "echo_unsigned" 18446744073709551615)) => 18446744073709551615
        (sure (fleet-call "a" "greeting")) => "hello"
        (sure (fleet-call "a" "gait_number" :gait_trot)) => 4
        (sure (fleet-call "a" "mirror" '(:x 1.0 :y 2.0))) => (:x 2.0 :y 1.0)
        (sure (fleet-call "a" '("reverse3" (integer-vector 3)) #i(1 2 3))) => #i(3 2 1)
        (sure (fleet-call "b" '("sin" :float) 0)) => 0.0
        (only (fleet-call "a" "scale" #f(1 2) 2 3)) => (:ok nil :written ((0 #f(3.0 6.0))))
        (sure (fleet-call "a" "device_id" (sure (fleet-call "a" "open_device" 7)))) => 7
        (sure (fleet-call "a" "add" 1)) !! :error | add
        (sure (fleet-call "a" "add" 1.5 1)) !! :error | add"#,
    );
}

#[test]
fn only_what_is_exported_can_be_called() {
    let rig = Rig::new();
    let _targets = [
        rig.target("narrow", "--export read_* --export add --allow read_* --allow move"),
        rig.target("wide", "--export *"),
        rig.target("mute", ""),
    ];
    rig.host(3).check(
        r#"(named :ok (fleet-call "*" "read_gain")) => ("narrow" "wide")
        (sure (fleet-call "mute" "read_gain")) !! not exported | --export
        (sure (fleet-call "narrow" "move" 1)) !! not exported
        (sure (fleet-call "narrow" "add" 1 2)) !! --allow
        (sure (fleet-call "wide" "abs" -1)) !! not exported
        (sure (fleet-call "wide" "_abs" -1)) !! not exported
        (sure (fleet-call "wide" "findsymbol" "abs")) !! not exported
        (sure (fleet-call "wide" "gain")) !! not exported"#,
    );
    assert_eq!(rig.lab.count("move 1"), 0);
}

#[test]
fn bad_input_is_refused_with_its_remedy() {
    let mut rig = Rig::without_router();
    rig.lab.write("broken.json5", "{mode: ");
    let mut lisp = rig.lisp();
    lisp.check(
        r#"(fleet-targets) !! call fleet-open first
        (fleet-close) => nil
        (fleet-open :config "missing.json5") !! missing.json5 | No such file
        (fleet-open :config "broken.json5") !! broken.json5
        (fleet-open :config ".") !! .json5 or .yaml
        (fleet-open :config "member.json5" :timeout 0) !! :timeout is a positive number
        (fleet-open :config "member.json5") !! cannot join the fleet | check the router"#,
    );
    // A target may be up before its router is.
    let target = rig.target("a", "--export *");
    eventually("the complaint", || target.log().contains("waiting for the fleet"));
    rig.start_router();
    lisp.run(&format!("(fleet-open :config (pathname \"member.json5\") {PATIENT})"));
    lisp.await_value("(fleet-targets)", r#"("a")"#);
    lisp.check(
        r#"(fleet-call "b*" "add" 1 2) !! no target matches "b*"
        (fleet-stop "b*") !! no target matches
        (named :dead (fleet-call "b" "add" 1 2)) => ("b")
        (fleet-call "a/b" "add") !! is no pattern
        (fleet-call "a" "a*") !! is no entry
        (fleet-call "a" "") !! is no entry
        (fleet-call "a" 'add) !! in a string
        (fleet-call "a" "add" (make-hash-table) 1) !! argument 1 | cannot send
        (cadar (fleet-call "a" "add" t 1)) => :error
        (fleet-call "a" "total" (instantiate integer-vector 2200000) 1) !! limit of 4 MiB
        (fleet-subscribe "a" "read_gain") !! --publish read_gain@RATE
        (let ((child (unix:fork))) (if (= child 0) (exit (handler-case (fleet-targets) (error (e) 3))) (cadr (unix:waitpid child)))) => 768
        (sure (fleet-call "a" "add" 1 2)) => 3
        (fleet-close) => t
        (fleet-call "a" "add" 1 2) !! call fleet-open first"#,
    );
    assert_eq!(lisp.finish(), Some(0));

    rig.kill_router();
    eventually("the warning", || target.log().contains("no link to the fleet"));
    let log = target.log();
    assert!(log.lines().count() < 12 && !log.contains("u{1b}") && !log.contains(".rs:"), "{log}");
}

#[test]
fn targets_that_share_a_name_are_stopped_but_not_called() {
    let rig = Rig::new();
    let mut twins = [rig.target("twin", "--export *"), rig.target("twin", "--export *")];
    let mut lisp = rig.host(1);
    eventually("both twins", || {
        lisp.eval(r#"(fleet-call "*" "version")"#).contains("2 targets have this name")
    });
    lisp.check(r#"(fleet-stop "twin") => (("twin" :ok t) ("twin" :ok t))"#);
    twins[0].end(Signal::SIGTERM);
    lisp.await_value(r#"(fleet-call "*" "read_gain")"#, r#"(("twin" :ok 1.5))"#);
}

#[test]
fn one_stream_has_the_samples_of_every_matching_target() {
    let rig = Rig::new();
    let flags = "--publish gain@50 --publish home@50 --export crash --export set_gain";
    let (first, _other) = (rig.target("arm1", flags), rig.target("arm10", flags));
    let mut lisp = rig.host(2);
    lisp.run(&format!("(setq direct (vxw-subscribe (connect-vxw :port {}) \"gain\" :auto))", first.port));
    lisp.check(
        r#"(setq gains (fleet-subscribe "arm?" "gain") homes (fleet-subscribe "arm10" "home"))
        (eq (class gains) (class direct)) => t
        (cddr (read homes)) => ((:x 1.0 :y 2.0) "arm10")
        (let ((a (read gains)) (b (read gains))) (and (< (car a) (car b)) (< (cadr a) (cadr b)))) => t
        (< (abs (- (cadr (read gains)) (now))) 3600) => t
        (let (names) (dotimes (i 10 names) (pushnew (cadddr (read gains)) names :test #'equal))) => ("arm1")
        (progn (setq heard nil) (def-async homes #'(lambda (s) (setq heard (read s nil)) (def-async s nil))))
        (do () (heard (cadddr heard)) (unix:usleep 1000)) => "arm10"
        (sure (fleet-call "arm1" "set_gain" 2))
        (do () ((= (caddr (read gains)) 2.0)))
        (sure (fleet-call "arm1" "crash")) !! SIGSEGV
        (do () ((= (caddr (read gains)) 1.5)))"#,
    );
    let _late = rig.target("arm2", flags);
    lisp.check(
        r#"(do () ((equal (cadddr (read gains)) "arm2")))
        (close gains)
        (fleet-close) => t
        (do () ((eq (read homes nil :end) :end) :ended)) => :ended"#,
    );
}

#[test]
fn a_stream_that_cannot_work_is_logged_and_harms_nothing() {
    let rig = Rig::new();
    let target = rig
        .target("a", "--on-start begin --publish crash@10 --publish add@10 --publish typo@10 --export add");
    for words in ["--publish crash has ended", "--publish add waits", "--publish typo: there is no such"] {
        eventually(words, || target.log().contains(words));
    }
    rig.host(1).check(r#"(sure (fleet-call "a" "add" 1 2)) => 3"#);
    assert_eq!(rig.lab.count("start"), 2);
    assert_has(&target.log(), &["no mutual TLS"]);
}

#[test]
fn a_g_program_that_comes_later_is_exported_and_published() {
    let rig = Rig::new();
    let target = rig.target("a", "--export g-* --publish error@1");
    let (mut fleet, mut direct) = (rig.host(1), rig.lab.connect(target.port, ""));
    fleet.check(
        r#"(sure (fleet-call "a" "g-twice" 21)) !! not exported
        (setq errors (fleet-subscribe "a" "error"))"#,
    );
    rig.lab.write(
        "late.g",
        r#"(defun int g-twice ((int n)) (* 2 n))
        (defun void report () (periodically 0.02 (emit "error" 0.5)))
        (task report)"#,
    );
    direct.run(r#"(g-load "late.g")"#);
    fleet.check(
        r#"(sure (fleet-call "a" "g-twice" 21)) => 42
        (cddr (read errors)) => (0.5 "a")"#,
    );
}

#[test]
fn a_fleet_is_recorded_and_its_samples_replay_with_their_names() {
    let rig = Rig::new();
    let _targets = ["a", "b"].map(|name| rig.target(name, "--export add --publish read_gain@100"));
    rig.host(2).check(
        r#"(start-recording "run.mcap")
        (defun take (stream) (let (all) (dotimes (i 20 all) (push (read stream) all))))
        (setq live (with-open-stream (feed (fleet-subscribe "*" "read_gain")) (take feed)))
        (progn (fleet-call "*" "add" 40 2) (fleet-call "a" "absent") (fleet-stop "b" "lunch") (stop-recording))
        (equal (take (replay "run.mcap" :speed :full)) live) => t"#,
    );
    let bytes = std::fs::read(rig.lab.folder().join("run.mcap")).unwrap();
    let stopped = r#"{"target":"b","event":"stopped","reason":"lunch"}"#;
    let parts = ["/calls/add", "/results/add/a", "/results/add/b", r#""target":"a","message""#, stopped];
    assert_has(&String::from_utf8_lossy(&bytes), &parts);
}
