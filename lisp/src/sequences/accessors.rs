//! Taking lists apart: the `c*r` family, the ordinals, `nth` and `last`.

use super::lists::checked_list;
use crate::{Error, ErrorKind, Result, Value, Vm, builtin};

/// Follows the letters of a `c*r` name, from right to left.
#[inline(always)]
fn follow(list: Value, letters: &str) -> Result<Value> {
    letters.bytes().rev().try_fold(list, |list, letter| if letter == b'a' { list.car() } else { list.cdr() })
}

/// Returns the car of the car of LIST.
///
///     (caar '((x))) => x
#[builtin("caar")]
fn caar(list: Value) -> Result<Value> {
    follow(list, "aa")
}

/// Returns the second element of LIST.
///
///     (cadr '(o x)) => x
#[builtin("cadr", "second")]
fn cadr(list: Value) -> Result<Value> {
    follow(list, "ad")
}

/// Returns the cdr of the car of LIST.
///
///     (cdar '((o x))) => (x)
#[builtin("cdar")]
fn cdar(list: Value) -> Result<Value> {
    follow(list, "da")
}

/// Returns the cdr of the cdr of LIST.
///
///     (cddr '(o o x)) => (x)
#[builtin("cddr")]
fn cddr(list: Value) -> Result<Value> {
    follow(list, "dd")
}

/// Returns the car of the caar of LIST.
///
///     (caaar '(((x)))) => x
#[builtin("caaar")]
fn caaar(list: Value) -> Result<Value> {
    follow(list, "aaa")
}

/// Returns the car of the cadr of LIST.
///
///     (caadr '(o (x))) => x
#[builtin("caadr")]
fn caadr(list: Value) -> Result<Value> {
    follow(list, "aad")
}

/// Returns the car of the cdar of LIST.
///
///     (cadar '((o x))) => x
#[builtin("cadar")]
fn cadar(list: Value) -> Result<Value> {
    follow(list, "ada")
}

/// Returns the third element of LIST.
///
///     (caddr '(o o x)) => x
#[builtin("caddr", "third")]
fn caddr(list: Value) -> Result<Value> {
    follow(list, "add")
}

/// Returns the cdr of the caar of LIST.
///
///     (cdaar '(((o x)))) => (x)
#[builtin("cdaar")]
fn cdaar(list: Value) -> Result<Value> {
    follow(list, "daa")
}

/// Returns the cdr of the cadr of LIST.
///
///     (cdadr '(o (o x))) => (x)
#[builtin("cdadr")]
fn cdadr(list: Value) -> Result<Value> {
    follow(list, "dad")
}

/// Returns the cdr of the cdar of LIST.
///
///     (cddar '((o o x))) => (x)
#[builtin("cddar")]
fn cddar(list: Value) -> Result<Value> {
    follow(list, "dda")
}

/// Returns the cdr of the cddr of LIST.
///
///     (cdddr '(o o o x)) => (x)
#[builtin("cdddr")]
fn cdddr(list: Value) -> Result<Value> {
    follow(list, "ddd")
}

/// Returns the fourth element of LIST.
///
///     (cadddr '(o o o x)) => x
#[builtin("cadddr", "fourth")]
fn cadddr(list: Value) -> Result<Value> {
    follow(list, "addd")
}

/// Returns the cdr of the cdddr of LIST.
///
///     (cddddr '(o o o o x)) => (x)
#[builtin("cddddr")]
fn cddddr(list: Value) -> Result<Value> {
    follow(list, "dddd")
}

/// Returns the car of the caddr of LIST.
///
///     (caaddr '(o o (x))) => x
#[builtin("caaddr")]
fn caaddr(list: Value) -> Result<Value> {
    follow(list, "aadd")
}

/// Returns the cdr of the caddr of LIST.
///
///     (cdaddr '(o o (o x))) => (x)
#[builtin("cdaddr")]
fn cdaddr(list: Value) -> Result<Value> {
    follow(list, "dadd")
}

/// Returns the fifth element of LIST.
///
///     (caddddr '(o o o o x)) => x
#[builtin("caddddr", "fifth")]
fn caddddr(list: Value) -> Result<Value> {
    follow(list, "adddd")
}

/// Returns the first element of LIST.
///
///     (first '(1 2 3 4 5 6 7 8)) => 1
#[builtin("first")]
fn first(list: Value) -> Result<Value> {
    follow(list, "a")
}

/// Returns the sixth element of LIST.
///
///     (sixth '(1 2 3 4 5 6 7 8)) => 6
#[builtin("sixth")]
fn sixth(list: Value) -> Result<Value> {
    follow(list, "addddd")
}

/// Returns the seventh element of LIST.
///
///     (seventh '(1 2 3 4 5 6 7 8)) => 7
#[builtin("seventh")]
fn seventh(list: Value) -> Result<Value> {
    follow(list, "adddddd")
}

/// Returns the eighth element of LIST.
///
///     (eighth '(1 2 3 4 5 6 7 8)) => 8
#[builtin("eighth")]
fn eighth(list: Value) -> Result<Value> {
    follow(list, "addddddd")
}

/// Returns LIST without its first element.
///
///     (rest '(1 2)) => (2)
#[builtin("rest")]
fn rest(list: Value) -> Result<Value> {
    list.cdr()
}

/// Returns LIST without its first COUNT elements.
///
///     (nthcdr 2 '(a b c)) => (c)
#[builtin("nthcdr")]
pub(super) fn nthcdr(vm: &Vm, count: i64, list: Value) -> Result<Value> {
    if count < 0 {
        return Err(Error::new(ErrorKind::INTEGER_EXPECTED).because("the index cannot be negative"));
    }
    let mut rest = checked_list(list)?;
    for _ in 0..count {
        let Some(cons) = rest.as_cons() else { break };
        rest = cons.cdr();
        vm.poll()?;
    }
    Ok(rest)
}

/// Returns the element of LIST at INDEX, counted from 0, or `nil` past the end.
///
///     (nth 1 '(a b c)) => b
#[builtin("nth")]
fn nth(vm: &Vm, index: i64, list: Value) -> Result<Value> {
    nthcdr(vm, index, list)?.car()
}

/// Returns the last COUNT conses of LIST, or the last one.
///
///     (last '(a b c)) => (c)
#[builtin("last")]
fn last(vm: &Vm, list: Value, #[optional(default = 1)] count: usize) -> Result<Value> {
    nthcdr(vm, list.list_length()?.saturating_sub(count) as i64, list)
}
