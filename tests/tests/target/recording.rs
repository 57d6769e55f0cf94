//! What a recording holds, and what becomes of it when things go wrong.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::session::Session;
use crate::support::{Lab, SAFE, assert_has, eventually};

pub const HELPERS: &str = r#"
    (defun take (count stream) (let (all) (dotimes (i count (nreverse all)) (push (read stream) all))))
    (defun rest-of (stream) (let (all one) (while (setq one (read stream nil nil)) (push one all)) (nreverse all)))
    (defun played (file &rest keys) (rest-of (apply #'replay file (append keys '(:speed :full)))))
"#;

/// The messages are JSON, and not compressed.
fn text_of(lab: &Lab, name: &str) -> String {
    String::from_utf8_lossy(&std::fs::read(lab.folder().join(name)).unwrap()).into_owned()
}

fn is_complete(lab: &Lab, name: &str) -> bool {
    text_of(lab, name).ends_with("MCAP0\r\n")
}

#[test]
fn calls_are_recorded_with_their_results_and_errors() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    lab.connect(server.port, "").check(
        r#"
        (vxw s "add" :auto 1000 1000)
        (start-recording "run.mcap") => t
        (vxw s (vxw-address "add" s) :auto 40 2) => 42
        (vxw s "scale" :auto (float-vector 1 2) 2 1.5)
        (vxw s "absent" :auto) !! no such symbol
        (progn (vxw-async s "echo_unsigned" :auto 18446744073709551615) (vxw-async s "half" :auto "text") (sys:gc))
        (setf (vxw-variable s "gain") 2.5)
        (vxw-variable s "gain") => 2.5
        (vxw-wait (vxw-async (connect-vxw :port port :protocol :classic) "add" :integer 5 6)) => 11
        (subseq (stop-recording) 0 8) => (:file "run.mcap" :messages 18 :dropped 0 :error nil)
        (vxw s "add" :auto 1000 1000)
        (list (stop-recording) (recording-status)) => (nil nil)
        "#,
    );
    let text = text_of(&lab, "run.mcap");
    assert_has(
        &text,
        &[
            r#"{"id":0,"entry":"add","arguments":{"arg1":40,"arg2":2}}"#,
            r#""value":42}"#,
            r#""written":{"arg1":[1.5,3.0]}}"#,
            r#""message":"absent: no such symbol"#,
            r#""value":18446744073709551615}"#,
            r#""message":"half: argument 1"#,
            r#""entry":"set-vxw-variable/gain","arguments":{"arg1":2.5}}"#,
            r#""value":11}"#,
        ],
    );
    assert!(!text.contains(r#""arg1":1000"#));
}

#[test]
fn stops_are_recorded_whoever_causes_them() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let (mut lisp, mut other) = (lab.connect(server.port, ""), lab.connect(server.port, ""));
    lisp.check(r#"(progn (start-recording "run.mcap") (vxw-stop s "too close") (vxw-arm s :lease 600))"#);
    other.run(r#"(vxw-stop s "lunch")"#);
    eventually("the stop", || text_of(&lab, "run.mcap").contains(r#""event":"stopped","reason":"lunch"#));
    // The recorder's own questions must not keep this lease.
    lisp.run("(vxw-arm s :lease 0.5 :renew :calls)");
    lab.await_note("stop", 3);
    lisp.run("(vxw-arm s :lease 600)");
    assert_eq!(lisp.finish(), Some(0));
    let requested = ["too close", "the host ended"].map(|why| format!(r#""requested","reason":"{why}""#));
    assert_has(
        &text_of(&lab, "run.mcap"),
        &[&requested[0], &requested[1], r#""stopped","reason":"too close"#],
    );
}

#[test]
fn g_topics_are_recorded_unread_and_replayed_once() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(HELPERS);
    lisp.check(
        r#"
        (start-recording "run.mcap")
        (g-eval "(defun void tell ((int n)) (emit \"heard\" n) (emit \"unheard\" (* 0.5 n))) (defun void other () (emit \"unheard\" \"text\"))")
        (setq heard (vxw-subscribe s "heard" :auto))
        (progn (dotimes (i 3) (vxw s "tell" :auto i)) (vxw s "other" :auto) (setq live (take 3 heard)))
        (until (>= (property (recording-status) :messages) 21))
        (property (stop-recording) :dropped) => 0
        (equal (played "run.mcap" :entry "heard") live) => t
        (mapcar #'caddr (played "run.mcap" :entry "unheard")) => (0.0 0.5 1.0 "text")
        (mapcar #'cddr (played "run.mcap" :entry "/emitted/heard" :named t)) => ((0 "/emitted/heard") (1 "/emitted/heard") (2 "/emitted/heard"))
        (length (played "run.mcap")) => 7
        "#,
    );
}

#[test]
fn a_topic_never_turns_into_a_call_of_the_function_with_its_name() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    lab.connect(server.port, "").check(
        r#"
        (progn (start-recording "run.mcap") (g-eval "(defun void tell () (emit \"begin\" 1))"))
        (vxw s "crash" :auto) !! SIGSEGV
        (progn (vxw s "add" :auto 1 2) (stop-recording))
        "#,
    );
    assert_eq!(lab.count("start"), 0);
}

#[test]
fn no_file_is_overwritten_unasked() {
    let lab = Lab::new();
    lab.write("old.mcap", "precious");
    std::os::unix::fs::symlink("nowhere", lab.folder().join("link.mcap")).unwrap();
    let mut lisp = Session::start(&lab);
    lisp.check(
        r#"
        (start-recording "old.mcap") !! old.mcap | already exists | :overwrite t
        (start-recording "link.mcap") !! already exists
        (start-recording "no/such.mcap") !! no/such.mcap | No such file
        (start-recording "." :overwrite t) !! not a regular file
        (start-recording "new.mcap") => t
        (start-recording "old.mcap" :overwrite t) !! already recording | new.mcap
        (stop-recording)
        "#,
    );
    assert_eq!(lab.read("old.mcap"), "precious");
    lisp.run(r#"(unix:chmod "old.mcap" #o600)"#);
    lisp.check(r#"(progn (start-recording "old.mcap" :overwrite t) (stop-recording) (read (replay "old.mcap") nil :end)) => :end"#);
    assert_eq!(lab.folder().join("old.mcap").metadata().unwrap().mode() & 0o777, 0o600);
}

#[test]
fn a_kill_leaves_a_complete_file() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.run(
        r#"(progn (start-recording "run.mcap") (setq feed (vxw-subscribe s "read_next" :auto :rate 500)))"#,
    );
    lisp.await_value("(> (property (recording-status) :messages) 300)", "t");
    lisp.signal(Signal::SIGKILL);
    assert_eq!(lisp.finish(), None);
    let mut lisp = Session::start(&lab);
    lisp.check(HELPERS);
    lisp.check(
        r#"(let ((all (played "run.mcap"))) (list (>= (length all) 300) (caddr (car all)))) => (t 1)"#,
    );
}

#[test]
fn termination_stops_the_robot_and_completes_the_file_whatever_lisp_is_doing() {
    let in_c = r#"(progn (defforeign nap (sys:sysmod) "sleep" (:integer) :integer) (loop (nap 1000)))"#;
    let calling = r#"(loop (vxw s "add" :auto 1 2))"#;
    for (signal, work) in [(Signal::SIGTERM, in_c), (Signal::SIGHUP, calling), (Signal::SIGTERM, "nil")] {
        let lab = Lab::new();
        let server = lab.serve(SAFE);
        let mut lisp = lab.connect(server.port, "");
        lisp.run(r#"(progn (vxw-arm s :lease 60) (start-recording "run.mcap") (vxw s "add" :auto 40 2))"#);
        lisp.send(work);
        lisp.signal(signal);
        assert_eq!(lisp.finish(), None);
        assert!(is_complete(&lab, "run.mcap"));
        assert_has(&text_of(&lab, "run.mcap"), &[r#""value":42}"#, "the host was terminated"]);
        lab.connect(server.port, "").await_value("(cadr (vxw-status s))", ":stopped");
    }
}

#[test]
fn a_recording_leaves_alone_the_signals_that_a_program_handles_or_ignores() {
    let lab = Lab::new();
    let mut lisp = Session::start(&lab);
    lisp.check(
        r#"
        (progn (unix:signal unix::sighup 1) (unix:signal unix::sigterm #'(lambda (&rest all) (setq seen t))))
        (start-recording "run.mcap")
        (progn (unix:kill (unix:getpid) unix::sighup) (unix:kill (unix:getpid) unix::sigterm))
        (until (boundp 'seen))
        (unix:signal unix::sigterm 0)
        (let ((child (unix:fork))) (if (zerop child) (unix:sleep 1000)) (unix:kill child 15) (cadr (unix:wait))) => 15
        "#,
    );
    lisp.signal(Signal::SIGTERM);
    assert_eq!(lisp.finish(), None);
}

#[test]
fn a_full_disk_costs_only_what_comes_while_it_is_full() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    let process = lisp.run("(unix:getpid)");
    let limit = |bytes| {
        let limited =
            Command::new("prlimit").args(["--pid", &process, &format!("--fsize={bytes}:")]).status();
        assert!(limited.unwrap().success());
    };
    lisp.check(HELPERS);
    limit("20000");
    lisp.run(
        r#"(progn (start-recording "run.mcap") (setq feed (vxw-subscribe s "read_next" :auto :rate 100)))"#,
    );
    lisp.await_value("(> (property (recording-status) :dropped) 0)", "t");
    lisp.check(
        r#"(list (vxw s "add" :auto 1 2) (property (recording-status) :error)) => (3 "File too large")"#,
    );
    assert_has(&lab.read("errors"), &["cannot write \"run.mcap\"", "dropped"]);
    lisp.run("(setq before (property (recording-status) :messages))");
    limit("unlimited");
    lisp.await_value("(> (property (recording-status) :messages) (+ before 100))", "t");
    lisp.check(
        r#"
        (> (property (stop-recording) :dropped) 0) => t
        (let ((all (mapcar #'caddr (played "run.mcap")))) (list (car all) (apply #'< all) (> (car (last all)) (length all)))) => (1 t t)
        "#,
    );

    limit("3000");
    lisp.check(
        r#"(progn (start-recording "full.mcap") (dotimes (i 100) (vxw s "add" :auto i i)) (close feed))"#,
    );
    lisp.check(
        "(let ((end (stop-recording))) (> (+ (property end :messages) (property end :dropped)) 200)) => t",
    );
    assert!(is_complete(&lab, "full.mcap"));
    limit("10");
    lisp.check(r#"(start-recording "none.mcap") !! File too large"#);
    assert!(!lab.folder().join("none.mcap").exists());
}

#[test]
fn what_is_too_large_is_counted() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    lab.connect(server.port, "").check(
        r#"
        (start-recording "run.mcap")
        (vxw s "strnlen" :auto (make-string 34000000) 0) => 0
        (property (stop-recording) :dropped) => 1
        "#,
    );
    assert_has(&text_of(&lab, "run.mcap"), &[r#"{"count":1}"#]);
}

#[test]
fn the_child_of_a_fork_leaves_the_recording_and_the_replay_to_its_parent() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(HELPERS);
    lisp.check(
        r#"
        (progn (start-recording "first.mcap") (take 5 (setq feed (vxw-subscribe s "gain" :auto))) (close feed) (stop-recording))
        (progn (start-recording "parent.mcap") (setq again (replay "first.mcap")) (vxw s "add" :auto 111 0))
        (defun child () (assert (not (or (stop-recording) (ignore-errors (read again))))) (close again) (start-recording "child.mcap") (vxw (connect-vxw :port port) "add" :auto 222 0))
        (progn (when (zerop (unix:fork)) (exit (if (ignore-errors (child)) 0 1))) (unix:wait))
        (vxw s "add" :auto 333 0)
        (>= (length (rest-of again)) 5) => t
        (property (stop-recording) :messages) => 6
        "#,
    );
    let has =
        |name| [111, 222, 333].map(|number| text_of(&lab, name).contains(&format!("\"value\":{number}")));
    assert_eq!([has("parent.mcap"), has("child.mcap")], [[true, false, true], [false, true, false]]);
}
