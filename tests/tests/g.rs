//! G from the Lisp prompt: `reus` compiles it, and a real target with the simulated arm runs it.

use reus_tests::{Outcome, finish, repository, reus, run_program};

/// Waits by the arm's state, never by the clock.
const HELPERS: &str = r#"
    (start-local-target :sim t :stop-timeout 100)
    (defun property (key list) (cadr (member key list)))
    (defun task-named (name) (find name (g-tasks) :key #'(lambda (task) (property :name task)) :test #'equal))
    (defmacro await (test) `(while (not ,test) (unix:usleep 2000)))
    (defmacro refused (form) `(handler-case (progn ,form (print :accepted)) (error (e) (format t "~a~%" e))))"#;

#[track_caller]
fn run(program: &str) -> String {
    let Outcome { status, stdout, stderr } = run_program(&format!("{HELPERS}\n{program}"), &[]);
    assert_eq!(status, Some(0), "{stdout}{stderr}");
    stdout
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

fn example(name: &str) -> String {
    format!("(g-load {:?})", repository().join("examples/g").join(name))
}

#[test]
fn a_loop_holds_a_joint_and_changes_while_it_runs() {
    let output = run(&format!(
        r#"{}
        (vxw-arm *vxw-stream* :lease 60)
        (setq errors (vxw-subscribe *vxw-stream* "error" :auto))
        (vxw *vxw-stream* "set-goal" :auto 0.5)
        (vxw *vxw-stream* "start" :auto)
        (format t "first ~a~%" (let ((sample (read errors))) (list (car sample) (caddr sample))))
        (await (< (abs (- (vxw *vxw-stream* "read_angle" :auto 0) 0.5)) 0.05))
        (g-eval "(defun void hold ((int joint)) (periodically 0.001 (emit \"error\" (* goal 100))))")
        (while (/= (caddr (read errors)) 50.0))
        (setf (vxw-variable *vxw-stream* "goal") 0.25)
        (while (/= (caddr (read errors)) 25.0))
        (refused (g-eval "(defvar int goal)"))
        (print (list (property :state (task-named "hold")) (g-stop (property :id (task-named "hold")))
                     (property :state (task-named "hold"))))"#,
        example("hold.g")
    ));
    assert_has(&output, &["first (0 0.5)", "goal is loaded as float", "(:running t :stopped)"]);
}

#[test]
fn the_examples_move_the_simulated_arm() {
    let output = run(&format!(
        r#"{} {} {} {} {}
        (vxw-import *vxw-stream*)
        (print (list (inheritance-demo) (union-demo)))
        (vxw-arm *vxw-stream* :lease 60)
        (trajectory-start)
        (dotimes (i 20) (trajectory-add (float-vector (* 0.01 (1+ i)) 0 0 0 0 0) 0.005))
        (trajectory-wait)
        (format t "goal ~4,2f~%" (read-goal 0))
        (set-table 0.48)
        (print (list (guarded-move 0 0.21 1.0) (guarded-move 1 1.0 0.2) (< (read-goal 1) 0.5)))
        (set-table 0.0)
        (pid-start)
        (pid-goal 1 0.4)
        (await (< (abs (- (read-angle 1) 0.4)) 0.02))"#,
        example("inheritance.g"),
        example("union.g"),
        example("trajectory.g"),
        example("guarded-move.g"),
        example("pid.g"),
    ));
    assert_has(&output, &["(17.5 4.5)", "goal 0.20", "(nil 1 t)"]);
}

#[test]
fn a_fault_is_the_calls_error_or_else_a_stop() {
    let output = run(r#"
        (g-eval "(defvar (vector int) few #(1 2))
                 (defun int pick ((int i)) (vref few i))")
        (refused (vxw *vxw-stream* "pick" :auto 2))
        (refused (g-eval "(pick 0.5)"))
        (print (property :state (vxw-status *vxw-stream*)))
        (refused (g-eval "(task pick 3) (sleep 100)"))
        (print (property :error (task-named "pick")))
        (refused (vxw *vxw-stream* "pick" :auto 0))
        (vxw-arm *vxw-stream* :lease 60)
        (print (g-eval "(defstruct span (int from) (name to_text)) (the span #((pick 1) \"end\"))"))"#);
    assert_has(
        &output,
        &[
            "pick: g-eval:2: in pick: index 2",
            "g-eval:1:7: error: expected int, but found float",
            ":idle",
            "\"g-eval:2: in pick: index 3",
            "pick: the target is stopped (G task",
            "(:from 2 :to-text \"end\")",
        ],
    );
}

#[test]
fn each_function_takes_a_stream() {
    let output = run(r#"
        (setq first-target *vxw-stream*)
        (start-local-target)
        (setq id (g-eval "(defun void nap () (sleep 100)) (task nap)" :stream first-target))
        (print (list (g-tasks) (length (g-tasks :stream first-target)) (g-stop id) (g-stop id :stream first-target)))
        (g-unload :stream first-target)
        (refused (vxw first-target "nap" :auto))"#);
    assert_has(&output, &["(nil 1 nil t)", "no such symbol"]);
}

#[test]
fn check_reports_every_file_without_a_target() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("base.g", "(defextern int anything ()) (defvar int gain 1)"),
        ("builds-on.g", "(defun int twice () (* 2 gain))"),
        ("alone.g", "(defvar float gain 0.5)"),
        ("bad.g", "(defun int f ()\n  \"text\")"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let check = |files: &[&str]| finish(reus(folder.path()).args(["g", "check"]).args(files));
    let good = check(&["base.g", "builds-on.g", "alone.g"]);
    assert_eq!((good.status, &*good.stdout, &*good.stderr), (Some(0), "", ""));
    let bad = check(&["bad.g", "missing.g", "builds-on.g"]);
    assert_eq!(bad.status, Some(1));
    assert_has(
        &bad.stderr,
        &[
            "bad.g:2:3: error: expected int, but found (vector char)",
            "2 |   \"text\")",
            "missing.g",
            "builds-on.g:1:",
        ],
    );
    assert_eq!(check(&[]).status, Some(2));
}
