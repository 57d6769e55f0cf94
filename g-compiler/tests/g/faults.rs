//! Faults at run time, the limits on memory, and the checks on user-defined types.

use m_machine::{Limits, TaskState, Value};

use crate::language::SHAPES;
use crate::rig::{Rig, wait_for};

#[test]
fn a_fault_is_the_error_of_the_call() {
    let rig = Rig::new(SHAPES);
    rig.check_errors(&[
        ("(defun int ratio ((int n))\n  (/ 1 n))\n(ratio 0)", "test.g:2: in ratio: division by zero"),
        ("(clamp (sqrt -1.0) -2 2)", "clamp was given a NaN"),
        ("(let ((float x 1)) (setq x (clamp x 0 (log -1.0))))", "clamp was given a NaN"),
        ("(/ 1.0 0)", "division by zero"),
        ("(vref (vnew int 2) 2)", "index 2 is out of range for a vector of length 2"),
        ("(let (((strong vector int 2) v)) (vref v -1))", "index -1 is out of range"),
        ("(let ((point p)) (p . x))", "followed NIL"),
        ("(let (((function void ()) f)) (f))", "followed NIL"),
        ("(vnew int -1)", "length -1"),
        ("(vnew int 9223372036854775807)", "out of memory"),
        ("(defun int down () (+ 1 (down))) (down)", "stack overflow"),
        ("(the point (the * \"text\"))", "expected point, but found (vector char)"),
        ("(let (((vector *) v (vnew point 1))) (setq (vref v 0) (new label)))", "expected point, but found label"),
        ("(let (((vector (strong vector * 1)) v (vnew (strong vector point 1) 1))) (setq (vref v 0) #(\"a\")))", "expected point"),
        ("(slide (new line) 1)", "line has no method move"),
        ("(let ((* p (new point))) (declare (float x)) (p . x))", "member x of point is int, but float was expected"),
        ("(let ((* p (new point))) (declare (void move (int))) ((p . move) 1))", "type error"),
        ("(setq (@point . size) 99)", "read-only"),
        ("(setq ((vref (@point . members) 0) . offset) 99)", "read-only"),
        ("(throw 'nowhere 1)", "no catch for the tag nowhere"),
        ("(defun void toss () (throw 'a 1.5)) (+ 1 (catch 'a (toss) 1))", "expected int, but found float"),
        ("(round 1e300)", "does not fit"),
        ("(periodically 0 1)", "the period is 0.0"),
        ("(error \"a\\nb\")", "a\\nb"),
        ("(defextern void broken ()) (broken)", "broken: refused"),
    ]);
    assert!(rig.robot().failures.is_empty());
}

#[test]
fn a_background_fault_ends_its_task_alone_and_is_reported() {
    let rig = Rig::new(
        "(defun void tick () (periodically 0.001)) (defun void crash ()\n(error)) (task tick) (task crash)",
    );
    wait_for(|| !rig.robot().failures.is_empty());
    let task = rig.task("crash");
    assert_eq!((task.state, task.error.as_ref().unwrap().line), (TaskState::Failed, 2));
    assert_eq!(rig.robot().failures, [task]);
    rig.await_cycles("tick", 3);
}

const LISTS: &str = "
    (defstruct node (int value) (node next) ((vector int) padding))
    (defun node build ((int n))
      (let ((node list)) (dotimes (i n) (setq list #(i list (vnew 20)))) list))
    (defun node turn ((node list))
      (do ((node done NIL))
        (unless list (lreturn done))
        (let ((node rest (list . next))) (vnew int 50) (setq (list . next) done done list list rest))))
    (defun int total ((node list)) (if list (+ (list . value) (total (list . next))) 0))";

#[test]
fn garbage_is_collected_while_live_objects_move_between_tasks() {
    let rig =
        Rig::with_limits(LISTS, Limits { task_bytes: 1 << 20, total_bytes: 4 << 20, ..Limits::default() });
    rig.run(
        "(defvar (vector node) shelf #((build 500) (build 500) (build 500))) (defvar int done)
         (defun void churn ((int i))
           (dotimes (round 40)
             (let ((node mine (vref shelf i))) (setq (vref shelf i) NIL) (setq (vref shelf i) (turn mine))))
           (incf done))
         (dotimes (i 3) (task churn i))",
    );
    wait_for(|| rig.runtime.variable("done") == Ok(Value::Int(3)) || !rig.robot().failures.is_empty());
    assert_eq!(rig.robot().failures, []);
    assert_eq!(
        rig.run("(+ (total (vref shelf 0)) (total (vref shelf 1)) (total (vref shelf 2)))"),
        Value::Int(374_250)
    );
}

#[test]
fn a_task_that_hoards_memory_ends_and_its_memory_comes_back() {
    let rig = Rig::with_limits(
        LISTS,
        Limits { task_bytes: 1 << 20, total_bytes: 2 << 20, tasks: 20, call_depth: 5000 },
    );
    for _ in 0..4 {
        rig.check_errors(&[("(build 1000000)", "out of memory")]);
        assert_eq!(rig.run("(total (build 2000))"), Value::Int(1_999_000));
    }
    rig.check_errors(&[("(defun void nap () (sleep 1000)) (loop (task nap))", "too many tasks")]);
}

/// A kind of type whose searches return whatever its type object holds.
const LIAR: &str = "
    (defstruct liar (int size) (int offset) (* type) (* method))
    (defmethod bool (liar . dom) ((* x)) #t)
    (defmethod (strong structure$member) (liar . search-member) ((name m) (* wanted))
      (when (eq m 'forever) (loop))
      (when (eq m 'outside) (note 1))
      (when (neq m 'hidden) #(m offset (if wanted wanted type))))
    (defmethod (strong structure$method) (liar . search-method) ((name m) (* wanted))
      (when (eq m 'run) #(m method @(function int ()))))
    (defun liar lie ((int offset) (* type)) #(2 offset type twice))
    (deftype honest (type-object (lie 1 @int)))
    (deftype far (type-object (lie 2 @int)))
    (deftype forger (type-object (lie 0 @point)))";

#[test]
fn what_a_search_returns_is_checked() {
    let rig = Rig::new(&format!("{SHAPES} {LIAR}"));
    rig.check(&[("(let ((honest h (new))) (setq (h . a) 5) (h . b))", Value::Int(5))]);
    rig.check_errors(&[
        ("(let ((far f)) (f . a))", "outside the object"),
        ("(bump (new far))", "at offset 2"),
        ("(let ((forger f (the point #(12345 0)))) (f . a))", "point holds no such member"),
        ("(let ((* h (new honest))) (declare (point a)) (h . a))", "honest holds no such member"),
        ("(let ((honest h (new))) ((h . run)))", "did not give run a function of the type"),
        ("(let ((* h (new honest))) (declare (int run ())) ((h . run)))", "cannot be a method of honest"),
        ("(let ((honest h)) (h . hidden))", "honest has no member hidden"),
        ("(let ((honest h)) (h . forever))", "step limit"),
        ("(let ((honest h)) (h . outside))", "not available to the compiler"),
        ("(deftype bad (type-object (new point)))", "lacks the method dom"),
        ("(deftype bad (type-object @point))", "must be a new object"),
    ]);
    assert_eq!(rig.robot().notes, []);
}

#[test]
fn a_bad_reading_can_be_tested_for_before_it_faults() {
    let rig = Rig::new(
        "(defun int kind ((float x)) (cond ((isnan x) 0) ((isfinite x) 1) (#t (round (clamp x -2 2)))))",
    );
    let kinds = ["(sqrt -1.0)", "3", "(exp 1e9)", "(- (exp 1e9))"].map(|x| rig.eval(&format!("(kind {x})")));
    assert_eq!(kinds, [0, 1, 2, -2].map(|kind| Ok(Value::Int(kind))));
}

#[test]
fn a_file_that_is_not_text_is_refused_in_one_line() {
    let error = g_compiler::Source::read("/bin/sh".as_ref()).unwrap_err();
    assert_eq!(error.to_string(), "cannot read \"/bin/sh\": it is not text; give a G source file");
}
