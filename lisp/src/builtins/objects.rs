//! Instances: making them, their slots, and sending to them.

use rustc_hash::FxHashMap;

use crate::data::class::slot;
use crate::data::class::slot::METHODS;
use crate::{
    Class, Error, ErrorKind, Kind, ListBuilder, Package, Result, Slot, Symbol, Value, ValueVec, Vm, builtin,
};

/// Calls the method of OBJECT for SELECTOR with ARGUMENTS.
///
///     (send cons :name) => cons
#[builtin("send")]
fn send(vm: &Vm, object: Value, selector: Value, arguments: &[Value]) -> Result<Value> {
    vm.send(object, selector, arguments)
}

/// As `send`, but looks for the method from CLASS upward.
///
///     (send-message '(1 . 2) object :slots) => ((car . 1) (cdr . 2))
#[builtin("send-message")]
fn send_message(vm: &Vm, object: Value, class: Value, selector: Value, arguments: &[Value]) -> Result<Value> {
    vm.send_from(class.is_true().then(|| class.to()).transpose()?, object, selector, arguments)
}

/// Sends the same message to each of RECEIVERS, and returns a list of the results.
///
///     (send-all (list cons symbol) :name) => (cons symbol)
#[builtin("send-all")]
fn send_all(vm: &Vm, receivers: Value, selector: Value, arguments: &[Value]) -> Result<Value> {
    let mut results = ListBuilder::new(vm);
    receivers.elements().try_for_each(|receiver| results.push(vm.send(receiver, selector, arguments)?))?;
    Ok(results.finish())
}

/// Makes an instance of CLASS with `nil` in each slot, or a vector of SIZE elements.
///
///     (instantiate float-vector 2) => #f(0.0 0.0)
#[builtin("instantiate")]
fn instantiate(vm: &Vm, class: Class, size: Option<usize>) -> Result<Value> {
    if !class.is_vector_class() {
        return vm.instantiate(class);
    }
    let size = size.or(class.value().slot(slot::SIZE).to().ok());
    let needs_size = || Error::new(ErrorKind::ARGUMENT_COUNT).because("a vector needs a size");
    vm.make_vector(class, size.ok_or_else(needs_size)?)
}

/// Makes an instance of CLASS, and stores each value in the slot that its keyword names.
///
///     (make-instance cons :car 1 :cdr 2) => (1 . 2)
#[builtin("make-instance")]
fn make_instance(vm: &Vm, class: Class, slots_and_values: &[Value]) -> Result<Value> {
    let object = instantiate(vm, class, None)?;
    for pair in slots_and_values.chunks(2) {
        slot_named(object, pair[0])?.set(pair.get(1).copied().unwrap_or(crate::NIL));
    }
    Ok(object)
}

/// Returns the class of OBJECT, or `nil` for a fixnum or a float.
///
///     (send (class "text") :name) => string
#[builtin("class")]
fn class(object: Value) -> Option<Class> {
    object.class()
}

/// Whether OBJECT is an instance of CLASS or of one of its subclasses.
///
///     (derivedp "text" vector) => t
#[builtin("derivedp")]
fn derivedp(object: Value, class: Class) -> bool {
    object.is_instance_of(class)
}

/// Fails unless an accessor of `class` may be used on `object`.
pub(crate) fn check_class(object: Value, class: Class) -> Result<()> {
    if object.is_instance_of(class) {
        return Ok(());
    }
    let kind = if object.is_immediate() { ErrorKind::OBJECT_EXPECTED } else { ErrorKind::TYPE_MISMATCH };
    Err(Error::expected(kind, object).because(format!("it is not a {:?}", class.name()).to_ascii_lowercase()))
}

/// The index of a slot, which a keyword or a symbol of another package names as well as its own symbol.
fn index_in(class: Class, name: Value) -> Option<usize> {
    let spelling = name.as_symbol().map(Symbol::name).or(name.as_string().map(|name| name.bytes()));
    let by_spelling =
        || class.slot_names().iter().position(|it| it.as_symbol().map(Symbol::name) == spelling);
    name.as_fixnum().map(|index| index as usize).or_else(|| class.slot_index(name)).or_else(by_spelling)
}

fn slot_in<'a>(object: Value, class: Class, name: Value) -> Result<&'a Slot> {
    let slot = index_in(class, name).and_then(|index| object.slots().get(index));
    slot.ok_or_else(|| Error::about(ErrorKind::NO_SLOT, name))
}

fn slot_named<'a>(object: Value, name: Value) -> Result<&'a Slot> {
    slot_in(object, object.class().ok_or_else(|| Error::expected(ErrorKind::OBJECT_EXPECTED, object))?, name)
}

/// Returns the slot of OBJECT that has this name or index in CLASS.
///
///     (slot '(1 . 2) cons 'cdr) => 2
#[builtin("slot")]
fn slot(vm: &Vm, object: Value, class: Class, slot: Value) -> Result<Value> {
    check_class(object, class)?;
    let index = index_in(class, slot);
    if index.is_some_and(|index| class.is_derived_slot(index)) {
        update_derived_slots(vm, object)?;
    }
    match (object.vector_length(), index.and_then(|index| object.slots().get(index))) {
        (Some(length), _) if index == Some(0) => Ok(Value::fixnum(length as i64)),
        (_, Some(found)) => Ok(found.get()),
        _ => slot_in(object, class, slot).map(Slot::get),
    }
}

/// Fills in a slot that is worked out when it is read: a package's symbols, or what a library file has yet to define.
#[cold]
fn update_derived_slots(vm: &Vm, object: Value) -> Result<()> {
    if let Some(symbol) = object.as_symbol() {
        vm.find_function(symbol).and_then(|_| vm.find_value(symbol))?;
    }
    Package::from_value(object).inspect(|package| package.show_symbols(vm));
    Class::from_value(object).map_or(Ok(()), |class| vm.load_methods(class).map(|()| class.expose_methods()))
}

fn store(object: Value, slot: &Slot, value: Value) {
    slot.set(value);
    if object.slots().get(METHODS).is_some_and(|it| std::ptr::eq(it, slot)) {
        Class::from_value(object).inspect(|class| class.expose_methods());
    }
}

/// Stores VALUE in the slot of OBJECT that has this name or index in CLASS.
///
///     (let ((pair (cons 1 2))) (setslot pair cons 'car 9) pair) => (9 . 2)
#[builtin("setslot")]
fn setslot(object: Value, class: Class, slot: Value, value: Value) -> Result<Value> {
    check_class(object, class)?;
    store(object, slot_in(object, class, slot)?, value);
    Ok(value)
}

/// Returns the slot NAME of OBJECT. `(object . name)` calls this.
#[builtin("lisp::named-slot")]
fn named_slot(vm: &Vm, object: Value, name: Value) -> Result<Value> {
    slot(vm, object, object.class().ok_or_else(|| Error::expected(ErrorKind::OBJECT_EXPECTED, object))?, name)
}

/// Stores VALUE in the slot NAME of OBJECT.
#[builtin("lisp::set-named-slot")]
fn set_named_slot(object: Value, name: Value, value: Value) -> Result<Value> {
    store(object, slot_named(object, name)?, value);
    Ok(value)
}

/// Returns the slots of OBJECT as `(name . value)`.
#[builtin("lisp::slot-alist")]
fn slot_alist(vm: &Vm, object: Value) -> Result<Value> {
    update_derived_slots(vm, object)?;
    let names = object.class().map(Class::slot_names).unwrap_or_default();
    Ok(vm.list_from(names.iter().zip(object.slots()).map(|(&name, slot)| vm.cons(name, slot.get()))))
}

/// Makes OBJECT an instance of CLASS, which must lay its instances out the same way.
///
///     (subseq (become (integer-vector 5) bit-vector) 0 4) => #*1010
#[builtin("become")]
fn change_class(object: Value, class: Class) -> Result<Value> {
    if object.change_class(class) {
        return Ok(object);
    }
    Err(Error::expected(ErrorKind::TYPE_MISMATCH, object).because("the new class has other or more slots"))
}

/// Copies the slots or elements of SOURCE into DESTINATION, as many as both have, and returns DESTINATION.
///
///     (replace-object (cons 1 2) '(a . b)) => (a . b)
#[builtin("replace-object")]
fn replace_object(destination: Value, source: Value) -> Result<Value> {
    if destination.kind() != source.kind() || destination.is_immediate() {
        return Err(Error::expected(ErrorKind::TYPE_MISMATCH, source)
            .because("the two objects are of different kinds"));
    }
    parts(destination).iter().zip(parts(source)).for_each(|(to, from)| to.set(from.get()));
    copy_cells(destination.as_floats(), source.as_floats());
    copy_cells(destination.as_integers(), source.as_integers());
    copy_cells(destination.as_bit_words(), source.as_bit_words());
    if let (Some(to), Some(from)) = (destination.as_string(), source.as_string()) {
        let from = from.bytes();
        to.write(0, &from[..from.len().min(to.bytes().len())])?;
    }
    Ok(destination)
}

fn copy_cells<Element: Copy>(
    to: Option<&[std::cell::Cell<Element>]>,
    from: Option<&[std::cell::Cell<Element>]>,
) {
    to.unwrap_or(&[]).iter().zip(from.unwrap_or(&[])).for_each(|(to, from)| to.set(from.get()));
}

/// The values that an object holds.
fn parts<'a>(object: Value) -> &'a [Slot] {
    object.as_vector().unwrap_or_else(|| object.slots())
}

/// Returns a copy of OBJECT that shares its parts.
///
///     (let ((l (list (list 1)))) (eq (car (clone l)) (car l))) => t
#[builtin("clone")]
fn shallow_copy(vm: &Vm, object: Value) -> Result<Value> {
    let is_unique = || Class::from_value(object).is_some() || Package::from_value(object).is_some();
    let copy = match (object.kind(), object.class(), object.vector_length()) {
        (Kind::Foreign, ..) => return Ok(object),
        (_, Some(class), Some(length)) if class.kind() == object.kind() => vm.make_vector(class, length)?,
        (Kind::Cons, Some(Class::CONS), _) => vm.instantiate(Class::CONS)?,
        (kind @ (Kind::Record | Kind::Cons), Some(class), _) if !is_unique() => {
            vm.object_with_slots(kind, class, object.slots().len())
        }
        _ => return Ok(object),
    };
    replace_object(copy, object)
}

/// Copies OBJECT and all that it reaches, but for symbols, classes, packages and functions. Parts that are
/// shared or circular are so in the copy too.
///
///     (let* ((a (list 1)) (copy (copy-object (list a a)))) (list (eq (car copy) a) (apply #'eq copy))) => (nil t)
#[builtin("copy-object")]
fn copy_object(vm: &Vm, object: Value) -> Result<Value> {
    let (mut known, mut copies) = (FxHashMap::default(), ValueVec::new(vm));
    let mut copy_of = |original: Value, copies: &mut ValueVec| -> Result<Value> {
        if let Some(&copy) = known.get(&original) {
            return Ok(copy);
        }
        let copy = shallow_copy(vm, original)?;
        if copy != original {
            known.insert(original, copy);
            copies.push(copy)?;
        }
        Ok(copy)
    };
    let root = copy_of(object, &mut copies)?;
    let mut done = 0;
    while let Some(&copy) = copies.get(done) {
        parts(copy)
            .iter()
            .try_for_each(|part| copy_of(part.get(), &mut copies).map(|copy| part.set(copy)))?;
        done += 1;
        vm.poll()?;
    }
    Ok(root)
}
