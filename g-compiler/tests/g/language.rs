//! What forms evaluate to.

use m_machine::Value::{self, *};

use crate::rig::Rig;

pub const SHAPES: &str = "
    (defstruct point (int x) (int y))
    (defstruct label (name text) (float weight) (int x))
    (deftype s-point (strong point))
    (defstruct line (s-point from) (s-point to) ((strong vector int 3) marks))
    (defmethod void (point . move) ((int dx) (int dy)) (setq x (+ x dx)) (setq (self . y) (+ y dy)))
    (defmethod void (point . lift) ((int y)) (move 0 y))
    (defmethod void (label . move) ((int dx) (int dy)) (setq x (* dx dy)))
    (defun void slide ((* p) (int d)) (declare (void move (int int))) ((p . move) d d))
    (defun int bump ((* p)) (declare (int x)) (setq (p . x) (+ (p . x) 1)))
    (defun int twice ((int n)) (* 2 n))";

fn text(text: &str) -> Value {
    Text(text.into())
}

#[test]
fn numbers_and_logic() {
    Rig::new("").check(&[
        ("(+ 1 2 3)", Int(6)),
        ("(- (* 2 3.5) 1 (/ 2.0))", Float(5.5)),
        ("#((/ -7 2) (mod -7 2) (rem -7 2) (floor -7 2) (ceiling 7 2))", Ints(vec![-3, 1, -1, -4, 4])),
        ("#((round 2.5) (round 3.5) (truncate -2.7) (floor -2.5) (the int 2.9))", Ints(vec![2, 4, -2, -3, 2])),
        ("#((logand 12 10) (logior 12 10) (logxor 12 10) (lognot 0) (ash 1 40) (ash -8 -1))", Ints(vec![8, 14, 6, -1, 1 << 40, -4])),
        ("#((min 3 1 2) (max 3 1) (abs -4) (expt 2 10) (gcd 12 18) (1+ 4) (1- 4))", Ints(vec![1, 3, 4, 1024, 6, 5, 3])),
        ("#((sqrt 16) (cos 0) (atan 0 1) (log 8 2) (mod -1.5 1) 1d2 .5 1.)", Floats(vec![4.0, 1.0, 0.0, 3.0, 0.5, 100.0, 0.5, 1.0])),
        ("(+ 9223372036854775807 1)", Int(i64::MIN)),
        ("(let ((u-int u #xffffffffffffffff)) (and (> u 1) (= (/ u 2) 9223372036854775807)))", Bool(true)),
        ("(and (< 1 2 3) (not (< 1 3 2)) (/= 1 2 3) (not (/= 1 2 1)) (>= 2 2.0) (evenp 4) (logbitp 2 4))", Bool(true)),
        ("(or #f (and) (error))", Bool(true)),
        ("(and (eq 'a 'A) (not (eq 'a 'b)) (eq #\\a (vref \"abc\" 0)) (null NIL) (eq 1 1.0))", Bool(true)),
        ("(let ((int x 1)) (+ x (setq x 10) x))", Int(21)),
        ("(let ((int x 1)) (+ (incf x) (incf x)))", Int(5)),
        ("(defvar float gain 3) (defun float half ((float x)) (/ x 2)) (half (+ gain (twice-of 1))) (defun int twice-of ((int n)) (* 2 n))", Float(2.5)),
    ]);
}

#[test]
fn control() {
    Rig::new("(defun void bail ((int n)) (throw 'out n))").check(&[
        ("(if (> 1 2) 1 2.5)", Float(2.5)),
        ("(if (< 1 2) 1 2.5)", Float(1.0)),
        ("(cond ((> 1 2) 1) ((> 2 1) 2) (#t 3))", Int(2)),
        ("(cond (((> 1 2) 1) (#t 3)))", Int(3)),
        ("(cond ((> 2 1) (+ 1 1)))", Int(2)),
        ("(case (+ 1 2) (1 10) ((2 3) 20) (t 30))", Int(20)),
        ("(unless #f 1 2)", Int(2)),
        ("(do ((int i 0 (+ i 1)) (int sum 0 (+ sum i))) (when (= i 5) (lreturn sum)))", Int(10)),
        ("(let ((int n 0)) (loop (incf n) (when (> n 3) (return))) n)", Int(4)),
        ("(let ((int n 0)) (dotimes (i 4) (dotimes (j 9) (when (= j 2) (lreturn)) (incf n))) n)", Int(8)),
        ("(let ((int n 0)) (dotimes (i 3) (let ((int fresh)) (incf fresh) (incf n fresh))) n)", Int(3)),
        (
            "(let ((int a 1) (int b 2)) (let ((int a b) (int b a) (int c 5) (int d c)) #(a b d)))",
            Ints(vec![2, 1, 5]),
        ),
        ("(catch 'out (catch 'in (bail 7)) 0)", Int(7)),
        ("(+ 1 (catch 'a (dotimes (i 9) (when (= i 4) (throw 'a i)))))", Int(5)),
        ("(the float (catch 'out (bail 7) 0.5))", Float(7.0)),
        ("(!defun int find () (dotimes (i 9) (when (> (* i i) 20) (freturn i))) -1) (find)", Int(5)),
        ("(defun int fib ((int n)) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2))))) (FIB 15)", Int(610)),
        ("(let ((int n 0)) (periodically 0.001 (when (= (incf n) 3) (lreturn n))))", Int(3)),
        ("(let ((float start (now))) (sleep 0.01) (>= (- (now) start) 0.01))", Bool(true)),
    ]);
}

#[test]
fn weak_values_are_shared_and_strong_ones_copied() {
    let point = |x, y| Struct(vec![("x".into(), Int(x)), ("y".into(), Int(y))]);
    Rig::new(SHAPES).check(&[
        ("(let* ((point p (new)) (point q p)) (setq (q . x) 5) p)", point(5, 0)),
        ("(let* ((point p #(1 2)) (s-point q p)) (setq (q . x) 5) #(p q))", List(vec![point(1, 2), point(5, 2)])),
        ("(let ((line l (new))) (with (l . to) (setq y 4)) (setq (vref (l . marks) (l . from . x)) 3) (+ ((l . to) . y) (vref (l . marks) 0)))", Int(7)),
        ("(let (((vector s-point) v (vnew 3))) (setq ((vref v 2) . y) 9) (with (vref v 2) (setq x (vlength v))) (vref v 2))", point(3, 9)),
        ("(defvar (strong vector (strong vector int 2) 2) m #(#(1 2) #(3 4))) (dotimes (i 2) (dotimes (j 2) (incf (vref (vref m i) j) i))) m", List(vec![Ints(vec![1, 2]), Ints(vec![4, 5])])),
        ("(let (((strong vector float 3) a #(1 2 3))) (dotimes (i 3) (setq (vref a i) (* 2 (vref a i)))) a)", Floats(vec![2.0, 4.0, 6.0])),
        ("(let ((s-point a #(1 2))) (setq a #((a . y) (a . x))) a)", point(2, 1)),
        ("(defun s-point flip ((s-point p)) (setq (p . x) 0) p) (let ((s-point a #(1 2))) (+ (a . x) ((flip a) . y)))", Int(3)),
        ("(let (((vector char) s \"abc\")) (setq (vref s 0) #\\x) s)", text("xbc")),
        ("(let (((vector name) days #(\"Sun\" \"Mon\"))) (vref days 1))", text("Mon")),
        ("(let* (((vector point) v (vnew 1)) ((vector *) w v)) (setq (vref w 0) (the point #(1 1))) (vref v 0))", point(1, 1)),
    ]);
}

#[test]
fn methods_and_functions_as_values() {
    Rig::new(SHAPES).check(&[
        ("(let ((point p (new))) ((p . move) 1 2) ((p . lift) 10) (p . y))", Int(12)),
        (
            "(let ((point p (new)) (label l (new))) (slide p 3) (slide l 3) #((bump p) (bump l)))",
            Ints(vec![4, 10]),
        ),
        ("(let ((* o (the point #(1 2)))) (declare (int y)) (with o (+ y ((the point o) . x))))", Int(3)),
        ("(defun int use (((function int (int)) f)) (f (funcall f 1))) (use twice)", Int(4)),
        ("(defstruct hook ((function int (int)) run)) (let ((hook h #(#'twice))) ((h . run) 4))", Int(8)),
        (
            "(defun point same ((* x)) x) (let (((function * (point)) f same)) (typep (f (new)) point))",
            Bool(true),
        ),
        ("(defmethod int (point . sum) () (+ x y)) (let ((point p #(1 2))) (p . sum))", Int(3)),
        ("(defun float sin ((float x)) 42) (sin 0)", Float(42.0)),
    ]);
}

#[test]
fn type_objects() {
    Rig::new(SHAPES).check(&[
        ("(eq (type-of (the point (new))) @point)", Bool(true)),
        ("(and (eq (type-of @point) @structure) (eq (type-of @*) @**) (eq (type-of @s-point) @strong$structure))", Bool(true)),
        ("#((@line . size) ((vref (@line . members) 2) . offset) (vlength (@point . methods)))", Ints(vec![7, 4, 2])),
        ("((vref (@point . members) 1) . name)", text("y")),
        ("(eq (@(vector point) . element-type) @point)", Bool(true)),
        ("(and (type<= @(vector point) @(vector *)) (not (type<= @(vector int) @(vector *))))", Bool(true)),
        ("(and ((@point . dom) (new point)) (not ((@point . dom) \"x\")))", Bool(true)),
        ("(((@label . search-member) 'x @int) . offset)", Int(2)),
        ("(eq (((@point . search-method) 'move NIL) . type) @(function void (int int)))", Bool(true)),
        ("(deftype name (vector char)) (defstruct strong$vector (* element-type) (int number-of-elements))", Void),
        ("(defmethod (strong structure$member) (** . search-member) ((name m) (* type)) #(#(NIL 0 NIL)))", Void),
    ]);
}

#[test]
fn c_functions_take_and_fill_vectors() {
    let rig = Rig::new(
        "(defextern void count_up (((vector float) v))) (defextern void (fill \"count_up\") ((strong vector float 2)))
         (defextern int strlen (name)) (defextern (vector char) Version ())",
    );
    rig.check(&[
        ("(let (((vector float) v #(10 20))) (count_up v) v)", Floats(vec![11.0, 22.0])),
        ("(defvar (strong vector float 2) pair) (fill pair) (fill pair) pair", Floats(vec![2.0, 4.0])),
        ("(+ (strlen \"hello\") (strlen (version)))", Int(8)),
        ("(emit \"pair\" pair)", Void),
    ]);
    assert_eq!(rig.robot().emitted, [("pair".into(), Floats(vec![2.0, 4.0]))]);
}

#[test]
fn callers_outside_pass_and_read_values() {
    let rig = Rig::new(&format!(
        "{SHAPES} (defvar float Gain 1) (defvar point origin)
         (defun float dot (((vector float) a) (s-point p)) (+ (* (vref a 0) (p . x)) (* (vref a 1) (p . y))))"
    ));
    let (runtime, point) = (&rig.runtime, Struct(vec![("Y".into(), Int(3))]));
    assert_eq!(runtime.call("dot", &[Ints(vec![1, 2]), point.clone()]), Ok(Float(6.0)));
    assert_eq!(
        runtime.function("DOT").unwrap().to_string(),
        "(function float ((vector float) (strong point)))"
    );
    runtime.set_variable("gain", &Int(4)).unwrap();
    runtime.set_variable("origin", &point).unwrap();
    assert_eq!(rig.run("(* gain (origin . y))"), Float(12.0));
    let refusal = |result: Result<Value, m_machine::Error>| result.unwrap_err().to_string();
    assert_eq!(
        refusal(runtime.call("twice", &[Float(1.5)])),
        "twice: argument 1: expected int, but got the float 1.5"
    );
    assert!(refusal(runtime.call("twice", &[])).contains("takes 1"));
    assert!(runtime.set_variable("gain", &text("x")).is_err());
    assert_eq!(runtime.variable("gain"), Ok(Float(4.0)));
}
