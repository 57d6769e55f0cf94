//! The list operations that macros and backquote are built from.

use crate::{Cons, Error, ErrorKind, ListBuilder, NIL, Result, Value, Vm, builtin};

/// Returns the first element of LIST, or `nil` if it is empty.
///
///     (car '(a b)) => a
#[builtin("car")]
fn car(list: Value) -> Result<Value> {
    list.car()
}

/// Returns LIST without its first element, or `nil` if it is empty.
///
///     (cdr '(a b)) => (b)
#[builtin("cdr")]
fn cdr(list: Value) -> Result<Value> {
    list.cdr()
}

/// Returns a new cons of CAR and CDR.
///
///     (cons 1 '(2)) => (1 2)
#[builtin("cons")]
fn cons(vm: &Vm, car: Value, cdr: Value) -> Value {
    vm.cons(car, cdr)
}

/// Returns a new list of ELEMENTS.
///
///     (list 1 (+ 1 1)) => (1 2)
#[builtin("list")]
fn list(vm: &Vm, elements: &[Value]) -> Value {
    vm.list(elements)
}

/// Joins LISTS into one. All but the last are copied.
///
///     (append '(1) nil '(2 3)) => (1 2 3)
#[builtin("append")]
fn append(vm: &Vm, lists: &[Value]) -> Result<Value> {
    let (&last, leading) = lists.split_last().unwrap_or((&NIL, &[]));
    let mut joined = ListBuilder::new(vm);
    for &list in leading {
        if !list.is_list() {
            return Err(Error::expected(ErrorKind::LIST_EXPECTED, list));
        }
        list.elements().take(list.list_length()?).try_for_each(|element| joined.push(element))?;
    }
    Ok(joined.finish_onto(last))
}

/// Stores VALUE in the car of CONS, and returns VALUE.
///
///     (let ((l (list 1 2))) (rplaca2 l 'a) l) => (a 2)
#[builtin("rplaca2")]
fn store_car(cons: Cons, value: Value) -> Value {
    cons.set_car(value);
    value
}

/// Stores VALUE in the cdr of CONS, and returns VALUE.
///
///     (let ((l (list 1 2))) (rplacd2 l 'a) l) => (1 . a)
#[builtin("rplacd2")]
fn store_cdr(cons: Cons, value: Value) -> Value {
    cons.set_cdr(value);
    value
}

/// Whether OBJECT is a cons.
///
///     (consp nil) => nil
#[builtin("consp")]
fn consp(object: Value) -> bool {
    object.is_cons()
}

/// Whether OBJECT is anything but a cons.
///
///     (atom "text") => t
#[builtin("atom")]
fn atom(object: Value) -> bool {
    !object.is_cons()
}

/// Whether OBJECT is `nil`.
///
///     (null '()) => t
#[builtin("null", "not")]
fn null(object: Value) -> bool {
    object.is_nil()
}
