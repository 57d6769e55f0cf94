//! Property lists, which are association lists in the first slot of any propertied object.

use crate::library::{initial, is_loading_library};
use crate::{Class, Cons, Error, ErrorKind, NIL, Result, Slot, Value, Vm, builtin};

#[inline]
fn property_list(object: Value) -> Result<&'static Slot> {
    let slot = object
        .slots()
        .first()
        .filter(|_| object.is_symbol() || object.is_instance_of(Class::PROPERTIED_OBJECT));
    slot.ok_or_else(|| Error::expected(ErrorKind::SYMBOL_EXPECTED, object))
}

#[inline]
fn find_entry(list: Value, key: Value) -> Result<Option<Cons>> {
    // Only a long list, or one that lacks the key, is checked for a cycle.
    let among =
        |count| list.elements().take(count).filter_map(Value::as_cons).find(|entry| entry.car() == key);
    among(8).map_or_else(|| Ok(among(list.list_length()?)), |entry| Ok(Some(entry)))
}

/// Returns the property KEY of OBJECT, or DEFAULT if it has none. OBJECT is a symbol or any other
/// propertied object. `setf` stores a property.
///
///     (progn (setf (get 'wrist :limit) 90) (get 'wrist :limit)) => 90
///     (get 'wrist :colour :none) => :none
#[builtin("get")]
pub(super) fn get(object: Value, key: Value, #[optional(default = NIL)] default: Value) -> Result<Value> {
    Ok(find_entry(property_list(object)?.get(), key)?.map_or(default, Cons::cdr))
}

/// Stores VALUE as the property KEY of OBJECT, and returns VALUE.
///
///     (progn (putprop 'elbow 120 :limit) (get 'elbow :limit)) => 120
#[builtin("putprop")]
pub(super) fn putprop(vm: &Vm, object: Value, value: Value, key: Value) -> Result<Value> {
    let slot = property_list(object)?;
    loop {
        let list = slot.get();
        if let Some(entry) = find_entry(list, key)? {
            entry.set_cdr(value);
            return Ok(value);
        }
        // Another thread may be adding a different property.
        let longer = vm.cons(vm.cons(key, value), list);
        if slot.compare_and_set(list, longer) {
            if is_loading_library() && object.is_symbol() {
                initial::note_property(object, list, longer);
            }
            return Ok(value);
        }
    }
}

/// Removes the property KEY of OBJECT. Returns the properties that remain, or `nil` if there was no such one.
///
///     (let ((s (gensym))) (putprop s 1 :a) (putprop s 2 :b) (remprop s :a)) => ((:b . 2))
#[builtin("remprop")]
fn remprop(vm: &Vm, object: Value, key: Value) -> Result<Value> {
    let slot = property_list(object)?;
    loop {
        let list = slot.get();
        let Some(entry) = find_entry(list, key)? else { return Ok(NIL) };
        let others =
            vm.list_from(list.elements().take(list.list_length()?).filter(|&it| it != entry.value()));
        if slot.compare_and_set(list, others) {
            return Ok(others);
        }
    }
}
