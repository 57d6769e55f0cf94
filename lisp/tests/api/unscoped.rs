//! Builtins on the unscoped API, used as its rules allow.

use lisp::{Class, Error, ErrorKind, Function, Native, Result, Value, ValueVec, Vm, builtin};

use crate::check;

struct Holder(Value);

impl Native for Holder {
    const NAME: &'static str = "holder";

    fn trace(&self, visit: &mut dyn FnMut(Value)) {
        visit(self.0);
    }
}

/// Returns a native object that holds VALUE.
#[builtin("hold")]
fn hold(vm: &Vm, value: Value) -> Value {
    vm.native(Holder(value))
}

/// Returns what HOLDER holds.
#[builtin("held")]
fn held(holder: Value) -> Result<Value> {
    holder
        .as_native()
        .map(|it: &Holder| it.0)
        .ok_or_else(|| Error::expected(ErrorKind::TYPE_MISMATCH, holder))
}

/// Lists the results of COUNT calls of FUNCTION.
#[builtin("gather-unscoped")]
fn gather(vm: &Vm, function: Function, #[key(default = 3)] count: i64) -> Result<Value> {
    let mut results = ValueVec::new(vm);
    (0..count).try_for_each(|index| results.push(vm.call(function.value(), &[Value::fixnum(index)])?))?;
    Ok(vm.list(&results))
}

#[test]
fn builtins_work_beside_scoped_ones() {
    check(&[
        ("(let ((h (hold (list 1 2)))) (sys:gc) (make-list 100) (held h))", "(1 2)"),
        ("(gather-unscoped #'(lambda (n) (gather #'list n)))", "(nil ((0)) ((0) (1)))"),
        ("(held 1)", "error: type mismatch: 1"),
    ]);
}

#[test]
fn stress_collects_wherever_making_a_vector_can() {
    crate::with_lisp(|vm| {
        let vm = vm.unscoped();
        let before = vm.heap_statistics().collections;
        // One may only start a major cycle.
        (0..2).for_each(|_| drop(vm.make_vector(Class::VECTOR, 1)));
        assert!(vm.heap_statistics().collections > before);
    });
}
