//! Loading while a program runs.

use m_machine::Value::*;

use crate::rig::{Rig, wait_for};

#[test]
fn a_running_loop_takes_its_new_body_and_keeps_its_state() {
    let version = |extra: &str, body: &str| {
        format!(
            "(defvar int gain 1)
             (defun void run ((int base)) (let ({extra} (int n 0)) (periodically 0.001 (incf n) (note {body}))))"
        )
    };
    let rig = Rig::new(&version("", "n"));
    rig.run("(setq gain -1) (task run 1000000)");
    rig.await_cycles("run", 3);
    rig.run(&version("(int scale 2)", "(* gain (+ n (* scale base)))"));
    rig.await_cycles("run", 3);
    let notes = rig.robot().notes.clone();
    let counts = notes.iter().map(|&note| if note < 0 { -note - 2_000_000 } else { note });
    assert!(counts.eq(1..=notes.len() as i64) && notes[0] > 0 && notes[notes.len() - 1] < 0, "{notes:?}");
}

#[test]
fn a_cycle_never_mixes_two_versions() {
    let version = |n| format!("(defun int first () {n}) (defun int second () {n})");
    let rig = Rig::new(&version(1));
    rig.run("(defun void run () (periodically 0.001 (note (first)) (block) (note (second)))) (task run)");
    wait_for(|| !rig.robot().notes.is_empty());
    rig.run(&version(2));
    rig.open_gate();
    rig.await_cycles("run", 3);
    assert_eq!(rig.robot().notes[..4], [1, 1, 2, 2]);
}

#[test]
fn a_load_that_does_not_fit_is_refused_whole() {
    let rig = Rig::new(
        "(defstruct pair (int a)) (defvar int count 5) (defun int answer () 1) (defun int step ((int n)) n)
         (defun int caller () (step 1))
         (defun void run () (let ((int n 0)) (periodically 0.001 (incf n)))) (task run)",
    );
    rig.await_cycles("run", 1);
    for (change, reason) in [
        ("(defvar float count)", "loaded as int and cannot become float"),
        ("(defstruct pair (float a))", "differs from the one that is loaded"),
        ("(defun float step ((float n)) n)", "caller still calls it"),
        ("(defun void run ((int n)))", "the type of run would change"),
        ("(defun void run ())", "lacks that loop"),
        ("(defun void run () (let ((float n 0)) (periodically 0.001 n)))", "n would change its type"),
        ("(defun void run () (let ((float since (now))) (periodically 0.001 since)))", "new variable since"),
        ("(defextern void missing ())", "no such"),
        ("(defstruct extra (int a)) (defvar int bad (/ 1 0))", "division by zero"),
    ] {
        rig.check_errors(&[(&format!("(defun int answer () 2) (defvar int fresh 1) {change}"), reason)]);
        rig.check(&[("(+ count (answer))", Int(6))]);
        assert!(rig.runtime.variable("fresh").is_err());
    }
    rig.await_cycles("run", 2);
    rig.check(&[
        ("(defstruct extra (float b)) (defvar float bad 1.5) bad", Float(1.5)),
        ("(defun float step ((float n)) n) (defun int caller () (round (step 3))) (caller)", Int(3)),
    ]);
    rig.runtime.unload();
    rig.check(&[("(defvar float count 0.5) count", Float(0.5))]);
}

#[test]
fn a_task_started_by_an_initial_value_lives_only_if_the_load_succeeds() {
    let program = "(defun void run () (periodically 0.001)) (defvar task runner (task run))";
    let rig = Rig::new("");
    rig.check_errors(&[(&format!("{program} (defvar int bad (/ 1 0))"), "division by zero")]);
    assert!(rig.task("run").state.has_ended());
    rig.run(program);
    rig.run(program);
    rig.await_cycles("run", 3);
    assert_eq!(rig.runtime.tasks().iter().filter(|task| !task.state.has_ended()).count(), 1);
}
