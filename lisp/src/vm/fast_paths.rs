//! What inlined builtins do for fixnums, floats and simple vectors. `None` means "ask the builtin".

use super::op::outcome;
use crate::{Kind, Result, Value, Vm, sym};

/// Two fixnums, still shifted.
#[inline(always)]
fn words(a: Value, b: Value) -> Option<(i64, i64)> {
    if (a.bits() | b.bits()) & 3 == 0 { Some((a.bits() as i64, b.bits() as i64)) } else { None }
}

#[inline(always)]
fn from_word(word: Option<i64>) -> Option<Value> {
    word.map(|word| Value::fixnum(word >> 2))
}

#[inline(always)]
fn floats(a: Value, b: Value) -> Option<(f64, f64)> {
    let convert = |value: Value| value.as_float().or_else(|| value.as_fixnum().map(|number| number as f64));
    Some((convert(a)?, convert(b)?))
}

macro_rules! arithmetic {
    ($($name:ident, |$a:ident, $b:ident| $on_words:expr, $on_floats:expr;)*) => {$(
        #[inline(always)]
        pub(super) fn $name(a: Value, b: Value) -> Option<Value> {
            match words(a, b) {
                Some(($a, $b)) => $on_words,
                None => floats(a, b).map(|($a, $b)| Value::float($on_floats)),
            }
        }
    )*};
}

arithmetic! {
    add, |a, b| from_word(a.checked_add(b)), a + b;
    subtract, |a, b| from_word(a.checked_sub(b)), a - b;
    multiply, |a, b| from_word((a >> 2).checked_mul(b)), a * b;
    divide, |a, b| a.checked_div(b).and_then(Value::checked_fixnum), a / b;
}

#[inline(always)]
pub(super) fn modulo(a: Value, b: Value) -> Option<Value> {
    words(a, b).and_then(|(a, b)| from_word(a.checked_rem(b)))
}

#[inline(always)]
pub(super) fn logand(a: Value, b: Value) -> Option<Value> {
    words(a, b).and_then(|(a, b)| from_word(Some(a & b)))
}

#[inline(always)]
pub(super) fn shift(a: Value, b: Value) -> Option<Value> {
    match (a.as_fixnum()?, b.as_fixnum()?) {
        (number, count @ -63..=0) => Some(Value::fixnum(number >> -count)),
        (number, count @ 1..=61) => Value::checked_fixnum(number.checked_mul(1 << count)?),
        _ => None,
    }
}

/// `a` or `b`, whichever comparing them says is `wanted`. They must be of one type.
#[inline(always)]
pub(super) fn select(wanted: u8, a: Value, b: Value) -> Option<Value> {
    let found =
        compare(a, b).filter(|&found| a.is_fixnum() == b.is_fixnum() && found != outcome::UNORDERED)?;
    Some(if found == wanted { a } else { b })
}

#[inline(always)]
pub(super) fn absolute(a: Value) -> Option<Value> {
    match a.as_fixnum() {
        Some(number) => Value::checked_fixnum(number.abs()),
        None => a.as_float().map(|number| Value::float(number.abs())),
    }
}

#[inline(always)]
pub(super) fn compare(a: Value, b: Value) -> Option<u8> {
    if let Some((a, b)) = words(a, b) {
        return Some(1 << (u8::from(a >= b) + u8::from(a > b)));
    }
    Some(match floats(a, b)? {
        (a, b) if a < b => outcome::LESS,
        (a, b) if a > b => outcome::GREATER,
        (a, b) if a == b => outcome::EQUAL,
        _ => outcome::UNORDERED,
    })
}

/// Whether comparing two numbers of any kind gives one of `outcomes`.
#[cold]
pub(super) fn compare_slowly(vm: &Vm, outcomes: u8, a: Value, b: Value) -> Result<bool> {
    // The compiler makes each set from one predicate, or from its negation, which includes `UNORDERED`.
    let negated = outcomes & outcome::UNORDERED != 0;
    let predicate = match if negated { outcomes ^ outcome::ANY } else { outcomes } {
        outcome::LESS => sym!("<"),
        outcome::GREATER => sym!(">"),
        outcome::EQUAL => sym!("="),
        or_equal if or_equal & outcome::LESS != 0 => sym!("<="),
        _ => sym!(">="),
    };
    Ok(vm.call_library(predicate, &[a, b])?.is_true() != negated)
}

#[inline(always)]
pub(super) fn element(vector: Value, index: Value) -> Option<Value> {
    let index = index.as_fixnum()? as usize;
    match vector.kind() {
        Kind::Vector => Some(vector.as_vector()?.get(index)?.get()),
        Kind::Floats => Some(Value::float(vector.as_floats()?.get(index)?.get())),
        Kind::Integers => Value::checked_fixnum(vector.as_integers()?.get(index)?.get()),
        Kind::Bytes => Some(Value::fixnum((*vector.as_string()?.bytes().get(index)?).into())),
        _ => None,
    }
}

#[inline(always)]
pub(super) fn set_element(vector: Value, index: Value, value: Value) -> Option<()> {
    let index = index.as_fixnum()? as usize;
    match vector.kind() {
        Kind::Vector => vector.as_vector()?.get(index)?.set(value),
        Kind::Floats => vector.as_floats()?.get(index)?.set(value.as_float()?),
        Kind::Integers => vector.as_integers()?.get(index)?.set(value.as_fixnum()?),
        Kind::Bytes => vector.as_string()?.cells().ok()?.get(index)?.set(value.as_fixnum()?.try_into().ok()?),
        _ => return None,
    }
    Some(())
}
