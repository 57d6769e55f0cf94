//! The list functions that the core macros expand with.

use smallvec::SmallVec;

use crate::{Error, ErrorKind, Function, ListBuilder, NIL, Result, Value, Vm, builtin};

/// Returns the first pair of ALIST whose car is `eq` to KEY.
#[builtin("assq")]
fn assq(key: Value, alist: Value) -> Option<Value> {
    alist.elements().find(|pair| pair.as_cons().is_some_and(|pair| pair.car() == key))
}

/// Returns the tail of LIST that starts with ITEM.
#[builtin("memq", "member")]
fn memq(item: Value, list: Value) -> Option<crate::Cons> {
    list.conses().find(|cons| cons.car() == item)
}

/// Returns LIST in the opposite order.
#[builtin("reverse", "nreverse")]
fn reverse(vm: &Vm, list: Value) -> Result<Value> {
    Ok(list.elements().take(list.list_length()?).fold(NIL, |rest, element| vm.cons(element, rest)))
}

/// Returns the list of FUNCTION's results on the elements of LISTS.
#[builtin("mapcar")]
fn mapcar(vm: &Vm, function: Function, lists: &[Value]) -> Result<Value> {
    let mut results = ListBuilder::new(vm);
    let mut rests = SmallVec::<[Value; 8]>::from_slice(lists);
    while !rests.is_empty() && rests.iter().all(|rest| rest.is_cons()) {
        let arguments: SmallVec<[Value; 8]> = rests.iter().map(|rest| rest.car_or_nil()).collect();
        results.push(vm.call(function.value(), &arguments)?)?;
        rests.iter_mut().for_each(|rest| *rest = rest.cdr_or_nil());
    }
    Ok(results.finish())
}

/// Calls FUNCTION on the elements of LISTS.
#[builtin("mapc")]
fn mapc(vm: &Vm, function: Function, lists: &[Value]) -> Result<Value> {
    mapcar(vm, function, lists).map(|_| lists.first().copied().unwrap_or(NIL))
}

/// Joins FUNCTION's results on the elements of LISTS.
#[builtin("mapcan")]
fn mapcan(vm: &Vm, function: Function, lists: &[Value]) -> Result<Value> {
    let results = mapcar(vm, function, lists)?;
    nconc(&results.elements().collect::<Vec<_>>())
}

/// Joins LISTS by changing their last cdrs.
#[builtin("nconc")]
fn nconc(lists: &[Value]) -> Result<Value> {
    let (&last, leading) = lists.split_last().unwrap_or((&NIL, &[]));
    leading.iter().rev().try_fold(last, |tail, &list| {
        let end = list.conses().take(list.list_length()?).last();
        Ok(end.inspect(|end| end.set_cdr(tail)).map_or(tail, |_| list))
    })
}

/// Returns the number of elements of SEQUENCE.
#[builtin("length")]
fn length(sequence: Value) -> Result<usize> {
    if sequence.is_list() {
        return sequence.list_length();
    }
    sequence.vector_length().ok_or_else(|| Error::expected(ErrorKind::SEQUENCE_EXPECTED, sequence))
}

/// Whether OBJECT is a cons or `nil`.
#[builtin("listp")]
fn listp(object: Value) -> bool {
    object.is_list()
}

/// Whether OBJECT is a string.
#[builtin("stringp")]
fn stringp(object: Value) -> bool {
    object.as_string().is_some()
}

/// Returns a new vector of ELEMENTS.
#[builtin("vector")]
fn vector(vm: &Vm, elements: &[Value]) -> Value {
    vm.vector(elements)
}
