//! Tasks, guarded methods, preemption, blocking C calls and stops.

use m_machine::Value::*;
use m_machine::{Error, TaskState};

use crate::rig::{Rig, wait_for};

const TICK: &str = "(defun void tick () (periodically 0.001 (note 0)))";

#[test]
fn a_task_knows_itself_and_its_base_object() {
    let rig = Rig::new(
        "(defstruct box (int n) (task runner))
         (defun void child () (note ((the box (myself)) . n)) (exit) (note -1))
         (defmethod void (box . run) () (setq runner (mytask)) (task child))
         (defvar box b #(7 NIL)) (defvar * started (task (b . run)))
         (let ((* other (the box #(8 NIL)))) (declare (void run ())) (task (other . run)))",
    );
    wait_for(|| rig.runtime.tasks().iter().filter(|task| task.state == TaskState::Finished).count() == 4);
    rig.robot().notes.sort();
    assert_eq!(rig.robot().notes, [7, 8]);
    rig.check(&[("(and (eq started (b . runner)) (null (myself)))", Bool(true))]);
}

#[test]
fn guarded_methods_exclude_each_other_and_wait_in_order() {
    let rig = Rig::new(
        "(defexstruct gate (int tickets) (int passed))
         (defmethod void (gate . pass) ((int who))
           (when (> tickets 0)
             (let ((int before passed)) (sleep 0.001) (setq passed (+ before 1)))
             (decf tickets)
             (note who)))
         (defmethod void (gate . give) ((int n)) (when #t (incf tickets n)))
         (defmethod void (gate . crash) () (when #t (error)))
         (defmethod void (gate . escape) () (when #t (throw 'out)))
         (defmethod void (gate . starve) () (when #t (pass 0)))
         (defmethod int (gate . await) ((int n)) (when (>= passed n) passed))
         (defvar gate g (new))
         (dotimes (i 5) (task (g . pass) i))",
    );
    wait_for(|| rig.runtime.tasks().iter().all(|task| task.state == TaskState::Waiting));
    assert!(rig.runtime.stop_task(rig.runtime.tasks()[1].id));
    rig.check_errors(&[("((g . crash))", "error"), ("((g . starve))", "deadlock")]);
    rig.check(&[("(catch 'out ((g . escape))) ((g . give) 9) ((g . await) 4)", Int(4))]);
    assert_eq!(rig.robot().notes, [0, 2, 3, 4]);
}

#[test]
fn endless_loops_are_preempted() {
    let rig = Rig::new(&format!(
        "{TICK} (defun void spin () (loop)) (defun void stuck () (periodically 0.001 (loop)))
         (task spin) (task stuck) (task tick)"
    ));
    rig.await_cycles("tick", 20);
    assert_eq!(rig.run("(+ 1 2)"), Int(3));
    assert!(rig.runtime.stop_task(rig.task("spin").id));
    assert_eq!(rig.task("spin").state, TaskState::Stopped);
}

#[test]
fn missed_deadlines_are_skipped_and_counted() {
    let rig = Rig::new("(defun void slow () (periodically 0.001 (sleep 0.0025))) (task slow)");
    rig.await_cycles("slow", 6);
    let task = rig.task("slow");
    assert!(task.overruns >= 2 * (task.cycles - 1), "{task:?}");
}

#[test]
fn blocked_c_calls_stall_no_other_task() {
    let rig = Rig::new(&format!(
        "{TICK} (defun void wait () (block)) (defun void cyclic () (periodically 0.001 (block)))
         (task tick) (task cyclic) (dotimes (i 100) (task wait))"
    ));
    wait_for(|| rig.runtime.calls_in_progress() >= 64);
    rig.await_cycles("tick", 20);
    assert_eq!(rig.run("(+ 1 2)"), Int(3));
    rig.open_gate();
    wait_for(|| rig.runtime.tasks().iter().filter(|task| task.state == TaskState::Finished).count() == 100);
}

#[test]
fn a_stop_waits_for_nothing_and_no_c_call_follows_it() {
    let rig = Rig::new(&format!("{TICK} (defun void wait () (block) (note 1)) (task tick)"));
    let call = rig.runtime.start_call("wait", &[]).unwrap();
    wait_for(|| rig.task("wait").state == TaskState::Calling);
    rig.await_cycles("tick", 20);
    assert_eq!(rig.runtime.externs_in_use(), ["note", "block"]);
    rig.runtime.stop_all();
    assert_eq!(call.wait(), Err(Error::Stopped));
    rig.check_errors(&[("(note 2)", "after a stop"), ("(task tick)", "after a stop")]);
    assert!(rig.runtime.externs_in_use().contains(&"block".into()));
    rig.open_gate();
    wait_for(|| rig.runtime.calls_in_progress() == 0);
    assert!(rig.robot().late_returns.contains(&"block".into()));
    rig.robot().notes.retain(|&note| note != 0);
    rig.runtime.resume();
    rig.run("(sleep 0.01) (note 3)");
    assert_eq!(rig.robot().notes, [3]);
    assert_eq!((rig.task("tick").state, rig.runtime.externs_in_use()), (TaskState::Stopped, vec![]));
    assert_eq!(rig.robot().failures, []);
}
