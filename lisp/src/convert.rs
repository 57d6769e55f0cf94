//! Conversions between Lisp values and the Rust types in a builtin's signature.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use crate::{Class, Cons, Error, ErrorKind, NIL, Package, Result, Str, Symbol, Value, Vm};

/// A type that a builtin can take.
pub trait FromLisp: Sized {
    /// Whether `nil` for an optional parameter of this type means that none was given.
    const NIL_IS_ABSENT: bool = true;

    fn from_lisp(value: Value) -> Result<Self>;
}

/// A type that a builtin can return.
pub trait IntoLisp {
    fn into_lisp(self, vm: &Vm) -> Result<Value>;
}

impl Value {
    /// Converts, or gives the error that a builtin would for such an argument.
    #[inline(always)]
    pub fn to<Output: FromLisp>(self) -> Result<Output> {
        Output::from_lisp(self)
    }
}

impl FromLisp for Value {
    const NIL_IS_ABSENT: bool = false;

    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Value> {
        Ok(value)
    }
}

impl FromLisp for bool {
    const NIL_IS_ABSENT: bool = false;

    #[inline(always)]
    fn from_lisp(value: Value) -> Result<bool> {
        Ok(value.is_true())
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl FromLisp for $type {
            #[inline(always)]
            fn from_lisp(value: Value) -> Result<$type> {
                match value.as_fixnum().map(<$type>::try_from) {
                    Some(Ok(number)) => Ok(number),
                    _ => integer_within(value, <$type>::MIN as i128, <$type>::MAX as i128).map(|it| it as $type),
                }
            }
        }

        impl IntoLisp for $type {
            #[inline(always)]
            fn into_lisp(self, vm: &Vm) -> Result<Value> {
                Ok(vm.integer(self as i128))
            }
        }
    )*};
}

integers!(i64 u64 usize i32 u32 u16 u8);

#[cold]
fn integer_within(value: Value, least: i128, most: i128) -> Result<i128> {
    let wrong = || Error::expected(ErrorKind::INTEGER_EXPECTED, value);
    match value.to_i128() {
        Some(number) if (least..=most).contains(&number) => Ok(number),
        _ if value.is_fixnum() || value.is_bignum() => {
            Err(wrong().because(format!("from {least} to {most}")))
        }
        _ => Err(wrong()),
    }
}

macro_rules! checked {
    ($($type:ty, $check:expr, $error:expr;)*) => {$(
        impl FromLisp for $type {
            #[inline(always)]
            fn from_lisp(value: Value) -> Result<$type> {
                $check(value).ok_or_else(|| $error(value))
            }
        }
    )*};
}

checked! {
    f64, Value::to_f64, |value| Error::expected(ErrorKind::NUMBER_EXPECTED, value);
    Cons, Value::as_cons, |value| Error::expected(ErrorKind::LIST_EXPECTED, value);
    Symbol, Value::as_symbol, |value| Error::expected(ErrorKind::SYMBOL_EXPECTED, value);
    Str, Value::as_string, |value| Error::expected(ErrorKind::STRING_EXPECTED, value);
    Class, Class::from_value, |value| Error::about(ErrorKind::CLASS_EXPECTED, value);
}

/// A string, as text.
impl FromLisp for String {
    fn from_lisp(value: Value) -> Result<String> {
        value.to().map(Str::to_text)
    }
}

/// A string, byte for byte.
impl FromLisp for OsString {
    fn from_lisp(value: Value) -> Result<OsString> {
        value.to().map(|string: Str| OsString::from_vec(string.bytes().to_vec()))
    }
}

/// A package, or a string or symbol that names one.
impl FromLisp for Package {
    fn from_lisp(value: Value) -> Result<Package> {
        let name = value.as_string().map(Str::bytes).or(value.as_symbol().map(Symbol::name));
        let package = name.map_or_else(|| Package::from_value(value), Package::named);
        package.ok_or_else(|| Error::about(ErrorKind::NO_PACKAGE, value))
    }
}

/// A function object. As a parameter it takes a symbol or a lambda list too, and looks it up once.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Function(Value);

impl Function {
    #[inline(always)]
    pub fn value(self) -> Value {
        self.0
    }
}

impl FromLisp for Function {
    #[inline]
    fn from_lisp(value: Value) -> Result<Function> {
        Vm::with_current(|vm| vm.function_of(value)).expect("only Lisp threads hold values").map(Function)
    }
}

macro_rules! results {
    ($($type:ty, |$it:pat_param, $vm:pat_param| $value:expr;)*) => {$(
        impl IntoLisp for $type {
            #[inline(always)]
            fn into_lisp(self, $vm: &Vm) -> Result<Value> {
                let $it = self;
                Ok($value)
            }
        }
    )*};
}

results! {
    Value, |value, _| value;
    (), |(), _| NIL;
    bool, |truth, _| Value::boolean(truth);
    f64, |number, _| Value::float(number);
    Cons, |cons, _| cons.value();
    Symbol, |symbol, _| symbol.value();
    Str, |string, _| string.value();
    Class, |class, _| class.value();
    Package, |package, _| package.value();
    Function, |function, _| function.value();
    &str, |text, vm| vm.string(text);
    String, |text, vm| vm.string(text);
    Vec<u8>, |bytes, vm| vm.string(bytes);
}

impl<Inner: IntoLisp> IntoLisp for Option<Inner> {
    #[inline(always)]
    fn into_lisp(self, vm: &Vm) -> Result<Value> {
        self.map_or(Ok(NIL), |inner| inner.into_lisp(vm))
    }
}

impl<Inner: IntoLisp> IntoLisp for Result<Inner> {
    #[inline(always)]
    fn into_lisp(self, vm: &Vm) -> Result<Value> {
        self?.into_lisp(vm)
    }
}
