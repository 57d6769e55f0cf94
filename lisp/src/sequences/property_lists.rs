//! Lists of keys and values in turn, such as C structs arrive as.

use crate::scoped::{Cons, Error, ErrorKind, NIL, Result, Value, Vm, builtin};

crate::library!("property-lists.l");

/// The cons whose car is the value of `key`.
fn value_cell<'v>(plist: Value<'v>, key: Value<'v>) -> Result<Option<Cons<'v>>> {
    if !plist.is_list() || !plist.list_length()?.is_multiple_of(2) {
        let error = Error::expected(ErrorKind::LIST_EXPECTED, plist);
        return Err(error.because("a property list has keys and values in turn"));
    }
    let mut keys = plist.conses().step_by(2).take(plist.list_length()?);
    Ok(keys.find(|cell| cell.car() == key).and_then(|cell| cell.cdr().as_cons()))
}

/// Returns the value that follows KEY in PLIST, a list of keys and values in turn, or DEFAULT if KEY is not there.
/// `setf` stores a value, and adds a missing key at the front.
///
///     (getf '(:x 1 :y 2) :y) => 2
///     (let ((pose (list :x 1))) (incf (getf pose :turns 0)) pose) => (:turns 1 :x 1)
#[builtin("getf")]
fn getf(plist: Value, key: Value, #[optional(default = NIL)] default: Value) -> Result<Value> {
    Ok(value_cell(plist, key)?.map_or(default, Cons::car))
}

/// Stores VALUE under KEY in PLIST, and returns the list, which is a longer one if KEY was not there.
#[builtin("lisp::store-in-plist")]
fn store_in_plist(vm: &Vm, plist: Value, key: Value, value: Value) -> Result<Value> {
    let Some(cell) = value_cell(plist, key)? else { return Ok(vm.list_onto(&[key, value], plist)) };
    cell.set_car(value);
    Ok(plist)
}
