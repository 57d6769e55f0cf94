//! Building, joining and editing lists.

use super::accessors::nthcdr;
use super::copying::{new_sequence, nreverse};
use crate::arrays::sequence::Sequence;
use crate::data::methods;
use crate::{Class, Cons, Error, ErrorKind, ListBuilder, NIL, Result, Value, Vm, builtin};

#[inline]
pub(super) fn checked_list(list: Value) -> Result<Value> {
    if list.is_list() { Ok(list) } else { Err(Error::expected(ErrorKind::LIST_EXPECTED, list)) }
}

/// Joins lists by changing their last cdrs. As in EusLisp, it passes over atoms.
pub(super) struct Splicer {
    head: Value,
    /// The latest list, whose end is looked for only when another follows.
    latest: Value,
}

impl Splicer {
    pub fn new() -> Splicer {
        Splicer { head: NIL, latest: NIL }
    }

    #[inline]
    pub fn push(&mut self, list: Value) -> Result<()> {
        if list.is_cons() {
            match self.latest.conses().take(self.latest.list_length()?).last() {
                Some(end) => end.set_cdr(list),
                None => self.head = list,
            }
            self.latest = list;
        }
        Ok(())
    }

    pub fn finish(self) -> Value {
        self.head
    }
}

/// Whether OBJECT is a cons or `nil`.
///
///     (list (listp nil) (listp #(1))) => (t nil)
#[builtin("listp")]
fn listp(object: Value) -> bool {
    object.is_list()
}

/// Whether LIST is empty. Anything but a list is an error.
///
///     (endp '(1)) => nil
#[builtin("endp")]
fn endp(list: Value) -> Result<bool> {
    checked_list(list).map(Value::is_nil)
}

/// Returns the number of elements of LIST, or `nil` if it is circular.
///
///     (list (list-length '(a b)) (list-length '#1=(a . #1#))) => (2 nil)
#[builtin("list-length")]
fn list_length(list: Sequence) -> Option<usize> {
    list.len().ok()
}

/// Returns a list of ELEMENTS, whose last is the tail.
///
///     (list* 1 2 '(3 4)) => (1 2 3 4)
#[builtin("list*")]
fn list_star(vm: &Vm, elements: &[Value]) -> Value {
    elements.split_last().map_or(NIL, |(&tail, leading)| vm.list_onto(leading, tail))
}

/// Returns a list of SIZE elements, each INITIAL-ELEMENT.
///
///     (make-list 2 :initial-element 'x) => (x x)
#[builtin("make-list")]
fn make_list(vm: &Vm, size: Value, #[key] initial_element: Option<Value>) -> Result<Value> {
    let size = size.as_fixnum().ok_or_else(|| Error::message("integer required for length of make-list"))?;
    new_sequence(vm, Class::CONS, size.max(0) as usize, initial_element)
}

/// Stores VALUE in the car of CONS, and returns CONS.
///
///     (rplaca (list 1 2) 'a) => (a 2)
#[builtin("rplaca")]
fn rplaca(cons: Cons, value: Value) -> Cons {
    methods::edit(cons, |cons| cons.set_car(value));
    cons
}

/// Stores VALUE in the cdr of CONS, and returns CONS.
///
///     (rplacd (list 1 2) 'a) => (1 . a)
#[builtin("rplacd")]
fn rplacd(cons: Cons, value: Value) -> Cons {
    methods::edit(cons, |cons| cons.set_cdr(value));
    cons
}

/// Joins LISTS into one by changing their last cdrs. Atoms among them are left out.
///
///     (nconc (list 1) nil (list 2 3)) => (1 2 3)
#[builtin("nconc")]
fn nconc(lists: &[Value]) -> Result<Value> {
    let mut joined = Splicer::new();
    lists.iter().try_for_each(|&list| joined.push(list))?;
    Ok(joined.finish())
}

/// Reverses LIST in place, and joins TAIL to its end.
///
///     (nreconc (list 2 1) '(3)) => (1 2 3)
#[builtin("nreconc")]
fn nreconc(vm: &Vm, list: Sequence, tail: Value) -> Result<Value> {
    nconc(&[nreverse(vm, list)?, tail])
}

fn length_without(list: Value, count: i64) -> Result<usize> {
    let count = usize::try_from(count)
        .map_err(|_| Error::message("The second argument must be non-negative number"))?;
    Ok(checked_list(list)?.list_length()?.saturating_sub(count))
}

/// Returns a copy of LIST without its last COUNT elements, or its last one.
///
///     (butlast '(1 2 3)) => (1 2)
#[builtin("butlast")]
fn butlast(vm: &Vm, list: Value, #[optional(default = 1)] count: i64) -> Result<Value> {
    let length = length_without(list, count)?;
    list.to::<Sequence>()?.copy_as(vm, Class::CONS, 0..length)
}

/// As `butlast`, but cuts LIST itself.
///
///     (nbutlast (list 1 2 3) 2) => (1)
#[builtin("nbutlast")]
fn nbutlast(list: Value, #[optional(default = 1)] count: i64) -> Result<Value> {
    let end = list.conses().take(length_without(list, count)?).last();
    Ok(end.inspect(|end| end.set_cdr(NIL)).map_or(NIL, |_| list))
}

/// Returns ALIST with the pair of KEY and VALUE in front.
///
///     (acons 'a 1 '((b . 2))) => ((a . 1) (b . 2))
#[builtin("acons")]
fn acons(vm: &Vm, key: Value, value: Value, alist: Value) -> Value {
    vm.cons(vm.cons(key, value), alist)
}

/// Pairs each of KEYS with the element of VALUES at its position, in front of ALIST.
///
///     (pairlis '(a b) '(1 2)) => ((a . 1) (b . 2))
#[builtin("pairlis")]
fn pairlis(vm: &Vm, keys: Value, values: Value, #[optional(default = NIL)] alist: Value) -> Result<Value> {
    let (mut pairs, mut values) = (ListBuilder::new(vm), values);
    for key in checked_list(keys)?.elements().take(keys.list_length()?) {
        pairs.push(vm.cons(key, values.car()?))?;
        values = values.cdr()?;
    }
    Ok(pairs.finish_onto(alist))
}

/// Makes ITEM the element of LIST at POSITION, or its last if LIST is shorter, and returns the list.
/// LIST itself changes unless POSITION is 0.
///
///     (list-insert 'x 2 (list 'a 'b 'c)) => (a b x c)
#[builtin("list-insert")]
fn list_insert(vm: &Vm, item: Value, position: usize, list: Value) -> Result<Value> {
    let Some(before) = list.conses().take(position.min(checked_list(list)?.list_length()?)).last() else {
        return Ok(vm.cons(item, list));
    };
    before.set_cdr(vm.cons(item, before.cdr()));
    Ok(list)
}

/// Takes the element at POSITION out of LIST, and returns the list. LIST itself changes unless POSITION is 0.
///
///     (list-delete (list 'a 'b 'c) 1) => (a c)
#[builtin("list-delete")]
fn list_delete(vm: &Vm, list: Value, position: i64) -> Result<Value> {
    if position == 0 {
        return list.cdr();
    }
    let before: Cons = nthcdr(vm, position.saturating_sub(1), list)?.to()?;
    before.set_cdr(before.cdr().cdr()?);
    Ok(list)
}
