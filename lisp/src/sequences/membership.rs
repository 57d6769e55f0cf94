//! Looking things up in lists and association lists.

use super::matching::{Matcher, Test, apply_key};
use crate::builtins::equality::equal;
use crate::{Cons, Error, ErrorKind, Function, Result, Value, Vm, builtin};

const ALIST_ELEMENT: ErrorKind = ErrorKind { code: 43, summary: "list expected for an element of an alist" };

/// The first cons of `list` whose car is `wanted`.
#[inline(always)]
fn find_cons(vm: &Vm, list: Value, mut wanted: impl FnMut(Value) -> Result<bool>) -> Result<Option<Cons>> {
    for cons in list.conses() {
        if wanted(cons.car())? {
            return Ok(Some(cons));
        }
        vm.poll()?;
    }
    Ok(None)
}

#[inline]
pub(super) fn find_tail(vm: &Vm, list: Value, matcher: Matcher) -> Result<Option<Cons>> {
    match matcher {
        Matcher { item, test: Test::Eq, key: None } => memq(vm, item, list),
        _ => find_cons(vm, list, |element| matcher.matches(vm, element)),
    }
}

/// Returns the tail of LIST that starts with an element `eq` to ITEM, or `nil`.
///
///     (memq 'b '(a b c)) => (b c)
#[builtin("memq")]
fn memq(vm: &Vm, item: Value, list: Value) -> Result<Option<Cons>> {
    find_cons(vm, list, |element| Ok(element == item))
}

/// Returns the tail of LIST that starts with ITEM, or `nil`. TEST, by default `eq`, gets ITEM and what KEY
/// makes of an element.
///
///     (member "b" '("a" "b" "c") :test #'equal) => ("b" "c")
#[builtin("member")]
fn member(
    vm: &Vm,
    item: Value,
    list: Value,
    #[key] key: Option<Function>,
    #[key] test: Option<Function>,
    #[key] test_not: Option<Function>,
) -> Result<Option<Cons>> {
    find_tail(vm, list, Matcher::item(item, test, test_not, key))
}

/// As `member`, with the keywords' values in order.
///
///     (supermember 2 '((1) (2)) #'car nil nil) => ((2))
#[builtin("supermember")]
fn supermember(
    vm: &Vm,
    item: Value,
    list: Value,
    key: Option<Function>,
    test: Option<Function>,
    test_not: Option<Function>,
) -> Result<Option<Cons>> {
    member(vm, item, list, key, test, test_not)
}

/// Returns the tail of LIST that starts with an element which satisfies PREDICATE, or `nil`.
///
///     (member-if #'evenp '(1 2 3)) => (2 3)
#[builtin("member-if")]
fn member_if(
    vm: &Vm,
    predicate: Function,
    list: Value,
    #[key] key: Option<Function>,
) -> Result<Option<Cons>> {
    find_tail(vm, list, Matcher::predicate(predicate, true, key))
}

/// Returns the tail of LIST that starts with an element which fails PREDICATE, or `nil`.
///
///     (member-if-not #'oddp '(1 2 3)) => (2 3)
#[builtin("member-if-not")]
fn member_if_not(
    vm: &Vm,
    predicate: Function,
    list: Value,
    #[key] key: Option<Function>,
) -> Result<Option<Cons>> {
    find_tail(vm, list, Matcher::predicate(predicate, false, key))
}

/// Returns the first pair of ALIST whose car is `eq` to ITEM, or `nil`.
///
///     (assq 'b '((a . 1) (b . 2))) => (b . 2)
#[builtin("assq")]
fn assq(vm: &Vm, item: Value, alist: Value) -> Result<Option<Value>> {
    let found = find_cons(vm, alist, |pair| match pair.as_cons() {
        Some(pair) => Ok(pair.car() == item),
        None => Err(Error::expected(ALIST_ELEMENT, pair)),
    });
    Ok(found?.map(Cons::car))
}

/// Returns the first pair of ALIST whose car is ITEM, or `nil`. TEST is `eq` by default. KEY gets the whole
/// pair, in place of `car`. Atoms in ALIST are passed over.
///
///     (assoc "b" '(("a" . 1) ("b" . 2)) :test #'equal) => ("b" . 2)
#[builtin("assoc")]
fn assoc(
    vm: &Vm,
    item: Value,
    alist: Value,
    #[key] key: Option<Function>,
    #[key] test: Option<Function>,
    #[key] test_not: Option<Function>,
) -> Result<Option<Value>> {
    let found = match (Test::from_keywords(test, test_not), key) {
        (Test::Eq, None) => {
            find_cons(vm, alist, |pair| Ok(pair.as_cons().is_some_and(|pair| pair.car() == item)))
        }
        (test, None) => {
            find_cons(vm, alist, |pair| Ok(pair.is_cons() && test.passes(vm, item, pair.car()?)?))
        }
        (test, _) => find_cons(vm, alist, |pair| {
            Ok(pair.is_cons() && test.passes(vm, item, apply_key(vm, key, pair)?)?)
        }),
    };
    Ok(found?.map(Cons::car))
}

/// As `assoc`, with the keywords' values in order.
///
///     (superassoc 2 '((a 1) (b 2)) #'cadr nil nil) => (b 2)
#[builtin("superassoc")]
fn superassoc(
    vm: &Vm,
    item: Value,
    alist: Value,
    key: Option<Function>,
    test: Option<Function>,
    test_not: Option<Function>,
) -> Result<Option<Value>> {
    assoc(vm, item, alist, key, test, test_not)
}

/// Returns the first pair of ALIST whose cdr is `equal` to ITEM, or `nil`.
///
///     (rassoc "v" '((j . "u") (k . "v"))) => (k . "v")
#[builtin("rassoc")]
fn rassoc(vm: &Vm, item: Value, alist: Value) -> Result<Option<Value>> {
    Ok(find_cons(vm, alist, |pair| equal(vm, item, pair.cdr()?))?.map(Cons::car))
}
