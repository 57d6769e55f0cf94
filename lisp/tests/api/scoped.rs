//! What a scope promises, and the views and conversions.

use std::sync::Arc;

use lisp::scoped::{
    Array, FloatVector, Function, List, ListBuilder, Matrix, NIL, Native, Result, Root, Value, Vm, builtin,
    field, sym,
};

use crate::{check, run, with_lisp};

/// Lists the results of COUNT calls of FUNCTION, which only a `Vec` holds meanwhile.
#[builtin("gather")]
fn gather(vm: &Vm, function: Function, count: i64) -> Result<List<Value>> {
    (0..count)
        .map(|index| vm.call(function.value(), &[Value::fixnum(index)]))
        .collect::<Result<_>>()
        .map(List)
}

/// Takes LIST apart in every way, calls SPOIL, and returns the parts.
#[builtin("parts-before")]
fn parts_before(vm: &Vm, list: Value, spoil: Function) -> Result<List<Value>> {
    let mut parts: Vec<_> = list.elements().collect();
    let mut walk = Box::new(list.cdr()?.elements());
    parts.extend([list.car()?, list.slot(0), list.get(field!("car"))?]);
    vm.call(spoil.value(), &[list])?;
    parts.extend(&mut walk);
    Ok(List(parts))
}

/// Calls SPOIL, and returns the numbers that MATRICES had.
#[builtin("numbers-before")]
fn numbers_before(vm: &Vm, matrices: List<Matrix>, spoil: Function) -> Result<List<f64>> {
    vm.call(spoil.value(), &[])?;
    Ok(List(matrices.0.iter().flat_map(|matrix| matrix.numbers()).collect()))
}

#[test]
fn a_scope_keeps_what_only_rust_containers_hold() {
    run("(defun churn () (sys:gc) (dotimes (i 300) (list i (float-vector i i) (string i))))");
    check(&[
        ("(apply #'+ (mapcar #'car (gather #'(lambda (n) (sys:gc) (list n)) 50)))", "1225"),
        (
            "(parts-before (list (list 1) (list 2) (list 3))
               #'(lambda (l) (setf (car l) nil (cdr l) nil) (churn)))",
            "((1) (2) (3) (1) (1) (1) (2) (3))",
        ),
        (
            "(let ((all (list (matrix '(1 2)) (matrix '(3 4)))))
               (numbers-before all #'(lambda () (dolist (m all) (setq (m . entity) nil)) (churn))))",
            "(1.0 2.0 3.0 4.0)",
        ),
    ]);
}

struct Token(#[expect(dead_code)] Arc<()>);

impl Native for Token {
    const NAME: &'static str = "token";
}

#[test]
fn an_inner_scope_lets_go_and_an_outer_one_does_not() {
    with_lisp(|vm| {
        let (inner, outer) = (Arc::new(()), Arc::new(()));
        for _ in 0..100 {
            vm.native(Token(outer.clone()));
            vm.scope(|vm| _ = vm.native(Token(inner.clone())));
        }
        vm.collect_garbage();
        assert_eq!(Arc::strong_count(&outer), 101);
        // The native stack may still have a stale word or two.
        assert!(Arc::strong_count(&inner) < 10);
    });
}

#[test]
fn a_root_carries_a_value_to_another_thread() {
    with_lisp(|vm| {
        let root = vm.scope(|vm| Root::new(vm.string("carried")));
        vm.collect_garbage();
        let read = move || Vm::attach(|vm| root.get(vm).to::<String>().ok()).expect("it attaches");
        assert_eq!(vm.blocking(|| std::thread::spawn(read).join().unwrap()).as_deref(), Some("carried"));
    });
}

#[test]
fn nothing_can_be_read_out_of_a_static_symbol() {
    run("(setf (get :marked 'key) (list 1))");
    let name = std::thread::spawn(|| {
        assert!((0..6).all(|index| sym!(":marked").slot(index) == NIL));
        assert!(sym!(":marked").get(field!("plist")).is_err());
        assert_eq!(sym!("car").to::<Function>().ok().map(Function::value), Some(sym!("car")));
        format!("{:?}", sym!(":first-named-off-lisp"))
    });
    assert_eq!(name.join().unwrap(), "FIRST-NAMED-OFF-LISP");
}

/// Returns TURN times POINT, in RESULT if it is given.
#[builtin("turned")]
fn turned(vm: &Vm, turn: [[f64; 2]; 2], point: [f64; 2], result: Option<FloatVector>) -> Result<FloatVector> {
    Ok(FloatVector::result(vm, result, 2)?.filled(turn.map(|[a, b]| a * point[0] + b * point[1])))
}

/// Returns the dimensions of ARRAY, and where its active elements start and end.
#[builtin("shape-of")]
fn shape_of(array: Array) -> List<usize> {
    List([array.dimensions(), &[array.active_range().start, array.active_range().end]].concat())
}

/// Returns a matrix with DIAGONAL.
#[builtin("scaling")]
fn scaling(#[key(default = 1.0)] diagonal: f64) -> [[f64; 2]; 2] {
    [[diagonal, 0.0], [0.0, diagonal]]
}

/// Whether TOKEN is one.
#[builtin("check-token")]
fn check_token(_token: &Token) -> bool {
    true
}

/// Returns NUMBERS doubled, in front of TAIL.
#[builtin("doubled")]
fn doubled(vm: &Vm, numbers: List<i64>, tail: &[Value]) -> Result<Value> {
    let mut list = ListBuilder::new(vm);
    numbers.0.into_iter().try_for_each(|number| list.push(vm.integer(2 * i128::from(number))))?;
    Ok(list.finish_onto(vm.list(tail)))
}

#[test]
fn views_check_and_convert() {
    check(&[
        ("(turned #2f((0 -1) (1 0)) #f(1 2))", "#f(-2.0 1.0)"),
        ("(let ((v (float-vector 1 2))) (turned (scaling :diagonal 2) v v) v)", "#f(2.0 4.0)"),
        ("(shape-of (make-matrix 2 3))", "(2 3 0 6)"),
        ("(shape-of (make-array '(5) :fill-pointer 2))", "(5 0 2)"),
        ("(doubled '(1 2) 'a)", "(2 4 a)"),
        ("(doubled nil 'a)", "(a)"),
    ]);
    let refused = [
        ("(turned (scaling) #f(1 2 3))", "it needs 2 elements, and has 3; as the argument POINT"),
        ("(turned (unit-matrix 3) #f(1 2))", "the matrix is 3x3, and must be 2x2"),
        ("(turned (scaling) #f(1 2) #f(0))", "the result needs 2 elements"),
        ("(let ((m (make-matrix 2 3))) (setq (m . dim0) 9) (shape-of m))", "array expected"),
        ("(doubled '(1 . 2))", "list expected"),
        ("(doubled 1)", "list expected"),
        ("(doubled '#1=(1 . #1#))", "circular"),
        ("(check-token 1)", "it is no token"),
    ];
    for (program, words) in refused {
        assert!(run(program).contains(words), "{program} gave {}", run(program));
    }
}

/// Adds 1 to the slot `turns` of OBJECT.
#[builtin("count-turn")]
fn count_turn(vm: &Vm, object: Value) -> Result<Value> {
    object.set(field!("turns"), vm.integer(object.get(field!("turns"))?.to::<i64>()? + 1))?;
    object.get(field!("turns"))
}

#[test]
fn a_field_follows_its_name_from_class_to_class() {
    check(&[
        ("(defclass wheel :slots (turns)) (count-turn (make-instance wheel :turns 1))", "2"),
        ("(defclass gear :slots (teeth turns)) (count-turn (make-instance gear :turns 5 :teeth 0))", "6"),
        ("(defclass gear :slots (a b turns)) (count-turn (make-instance gear :turns 7))", "8"),
        ("(count-turn (list 1))", "error: no such object variable: (1) (it has no slot turns)"),
    ]);
}
