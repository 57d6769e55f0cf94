//! Conversions between Lisp values and the Rust types in a builtin's signature.

use std::ffi::OsString;

use super::io::{FileName, Stream};
use super::symbols::as_lisp_thread;
use super::{
    Array, Bytes, Cons, FloatVector, ListBuilder, Matrix, NIL, Native, Str, Symbol, Value, Vector, Vm,
};
use crate::builtin::for_parameter;
use crate::{Class, Error, ErrorKind, Package, Result};

/// A type that a builtin can take.
pub trait FromLisp<'v>: Sized {
    /// Whether `nil` for an optional parameter of this type means that none was given.
    const NIL_IS_ABSENT: bool = true;

    fn from_lisp(value: Value<'v>) -> Result<Self>;
}

/// A type that a builtin can return.
pub trait IntoLisp<'v> {
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>>;
}

impl<'v> FromLisp<'v> for Value<'v> {
    const NIL_IS_ABSENT: bool = false;

    #[inline(always)]
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        Ok(value)
    }
}

macro_rules! from_unscoped {
    ($($type:ty)*) => {$(
        impl FromLisp<'_> for $type {
            const NIL_IS_ABSENT: bool = <$type as crate::FromLisp>::NIL_IS_ABSENT;

            #[inline(always)]
            fn from_lisp(value: Value) -> Result<$type> {
                value.0.to()
            }
        }
    )*};
}

from_unscoped!(bool i64 u64 usize i32 u32 u16 u8 f64 Class String OsString);

macro_rules! checked {
    ($($type:ty, |$value:ident| $conversion:expr;)*) => {$(
        impl<'v> FromLisp<'v> for $type {
            #[inline(always)]
            fn from_lisp($value: Value<'v>) -> Result<Self> {
                $conversion
            }
        }
    )*};
}

checked! {
    Cons<'v>, |value| value.as_cons().ok_or_else(|| Error::expected(ErrorKind::LIST_EXPECTED, value));
    Symbol<'v>, |value| value.as_symbol().ok_or_else(|| Error::expected(ErrorKind::SYMBOL_EXPECTED, value));
    Str<'v>, |value| value.as_string().ok_or_else(|| Error::expected(ErrorKind::STRING_EXPECTED, value));
    Vector<'v>, |value| value.as_vector().ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, value));
    Array<'v>, |value| Array::of(value).ok_or_else(|| Error::expected(ErrorKind::ARRAY_EXPECTED, value));
    Bytes, |value| value.to().map(Str::bytes);
    Package, |value| as_lisp_thread(|_| value.0.to());
    FileName, |value| as_lisp_thread(|_| value.0.to());
}

/// A float vector of this length.
impl<const LENGTH: usize> FromLisp<'_> for [f64; LENGTH] {
    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Self> {
        value.to().and_then(FloatVector::to_array)
    }
}

/// A matrix of this size.
impl<const ROWS: usize, const COLUMNS: usize> FromLisp<'_> for [[f64; COLUMNS]; ROWS] {
    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Self> {
        value.to().and_then(Matrix::to_array)
    }
}

impl<'v, Payload: Native> FromLisp<'v> for &'v Payload {
    #[inline]
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        value.as_native().ok_or_else(|| {
            Error::expected(ErrorKind::TYPE_MISMATCH, value).because(format!("it is no {}", Payload::NAME))
        })
    }
}

/// A proper list, as a parameter or a result, with each element converted.
#[derive(Clone, PartialEq, Debug, Default)]
pub struct List<Element>(pub Vec<Element>);

impl<'v, Element: FromLisp<'v>> FromLisp<'v> for List<Element> {
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        let length = value.list_length()?;
        if value.0.conses().take(length).last().map_or(value.0, crate::Cons::cdr).is_true() {
            return Err(Error::expected(ErrorKind::LIST_EXPECTED, value));
        }
        value.elements().take(length).map(Value::to).collect::<Result<_>>().map(List)
    }
}

impl<'v, Element: IntoLisp<'v>> IntoLisp<'v> for List<Element> {
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>> {
        let mut list = ListBuilder::new(vm);
        self.0.into_iter().try_for_each(|element| list.push(element.into_lisp(vm)?))?;
        Ok(list.finish())
    }
}

/// A function object, a lambda list made into one, or a symbol that has a function.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Function<'v>(Value<'v>);

impl<'v> Function<'v> {
    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.0
    }
}

impl<'v> FromLisp<'v> for Function<'v> {
    #[inline]
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        if matches!(value.kind(), crate::Kind::Closure | crate::Kind::Builtin) {
            return Ok(Function(value));
        }
        let function = as_lisp_thread(|vm| vm.function_of(value.0))?;
        // A symbol may be `'static`, and its function is not.
        Ok(Function(if value.is_symbol() { value } else { value.part(function) }))
    }
}

macro_rules! results {
    ($($type:ty, |$it:pat_param, $vm:pat_param| $value:expr;)*) => {$(
        impl<'v> IntoLisp<'v> for $type {
            #[inline(always)]
            fn into_lisp(self, $vm: &'v Vm) -> Result<Value<'v>> {
                let $it = self;
                Ok($value)
            }
        }
    )*};
}

results! {
    Value<'v>, |value, _| value;
    (), |(), _| NIL;
    bool, |truth, _| Value::boolean(truth);
    f64, |number, _| Value::float(number);
    i64, |number, vm| vm.integer(number);
    u64, |number, vm| vm.integer(number);
    usize, |number, vm| vm.integer(number as u64);
    i32, |number, vm| vm.integer(number);
    u32, |number, vm| vm.integer(number);
    u16, |number, vm| vm.integer(number);
    u8, |number, vm| vm.integer(number);
    Cons<'v>, |cons, _| cons.value();
    Symbol<'v>, |symbol, _| symbol.value();
    Str<'v>, |string, _| string.value();
    Vector<'v>, |vector, _| vector.value();
    FloatVector<'v>, |vector, _| vector.value();
    Matrix<'v>, |matrix, _| matrix.value();
    Function<'v>, |function, _| function.value();
    Stream<'v>, |stream, _| stream.value();
    Class, |class, vm| vm.keep(class.value());
    Package, |package, vm| vm.keep(package.value());
    &str, |text, vm| vm.string(text);
    String, |text, vm| vm.string(text);
    Vec<u8>, |bytes, vm| vm.string(bytes);
    Bytes, |bytes, vm| vm.string(bytes);
}

/// A new float vector.
impl<'v, const LENGTH: usize> IntoLisp<'v> for [f64; LENGTH] {
    #[inline(always)]
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>> {
        Ok(vm.float_vector(&self))
    }
}

/// A new matrix.
impl<'v, const ROWS: usize, const COLUMNS: usize> IntoLisp<'v> for [[f64; COLUMNS]; ROWS] {
    #[inline(always)]
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>> {
        vm.matrix_on(vm.float_vector(self.as_flattened()), ROWS, COLUMNS)
    }
}

impl<'v, Inner: IntoLisp<'v>> IntoLisp<'v> for Option<Inner> {
    #[inline(always)]
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>> {
        self.map_or(Ok(NIL), |inner| inner.into_lisp(vm))
    }
}

impl<'v, Inner: IntoLisp<'v>> IntoLisp<'v> for Result<Inner> {
    #[inline(always)]
    fn into_lisp(self, vm: &'v Vm) -> Result<Value<'v>> {
        self?.into_lisp(vm)
    }
}

/// Runs a builtin in a scope of its own. Its caller keeps the arguments alive.
#[inline(always)]
pub fn enter(
    vm: &crate::Vm,
    arguments: &[crate::Value],
    body: impl for<'v> FnOnce(&'v Vm, &'v [Value<'v>]) -> Result<Value<'v>> + Send,
) -> Result<crate::Value> {
    // SAFETY: the one type is a transparent wrapper of the other.
    let scoped = || unsafe { std::slice::from_raw_parts(arguments.as_ptr().cast(), arguments.len()) };
    vm.open_scope(|vm| body(vm, scoped()).map(|result| result.0))
}

#[inline(always)]
pub fn required<'v, Output: FromLisp<'v>>(value: Value<'v>, parameter: &'static str) -> Result<Output> {
    Output::from_lisp(value).map_err(|error| for_parameter(error, parameter))
}

#[inline(always)]
pub fn optional<'v, Output: FromLisp<'v>>(
    value: Option<Value<'v>>,
    parameter: &'static str,
) -> Result<Option<Output>> {
    match value {
        Some(value) if !(Output::NIL_IS_ABSENT && value.is_nil()) => required(value, parameter).map(Some),
        _ => Ok(None),
    }
}

#[inline(always)]
pub fn parse_keys<'v, const COUNT: usize>(
    arguments: &[Value<'v>],
    keywords: impl FnOnce() -> [crate::Value; COUNT],
    allow_others: bool,
) -> Result<[Option<Value<'v>>; COUNT]> {
    let found = crate::builtin::parse_keys(Value::unscoped(arguments), keywords, allow_others)?;
    Ok(std::array::from_fn(|index| found[index].map(Value::alive)))
}
