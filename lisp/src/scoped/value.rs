//! A value that cannot outlive its scope, and what can be asked of any value.

use std::marker::PhantomData;

use super::{FromLisp, Vm};
use crate::{Class, Kind, Result};

/// Any Lisp value, alive for `'v`. `==` is Lisp's `eq`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Value<'v>(pub(super) crate::Value, PhantomData<&'v Vm>);

/// The empty list, and false.
pub const NIL: Value<'static> = Value::alive(crate::NIL);
/// The usual true value.
pub const T: Value<'static> = Value::alive(crate::T);
/// The symbol `*unbound*`, which marks an empty cell or a missing argument.
pub const UNBOUND: Value<'static> = Value::alive(crate::UNBOUND);

macro_rules! same_as_unscoped {
    ($($(#[$doc:meta])* $name:ident -> $output:ty;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(self) -> $output {
            self.0.$name()
        }
    )*};
}

impl<'v> Value<'v> {
    /// For a value that something already keeps alive throughout `'v`.
    #[inline(always)]
    pub(super) const fn alive(value: crate::Value) -> Value<'v> {
        Value(value, PhantomData)
    }

    /// Keeps a value that was just read out of this one. Having parts, this one is not `'static`, so its
    /// scope is the thread's innermost.
    #[inline(always)]
    pub(super) fn part(self, part: crate::Value) -> Value<'v> {
        if !part.is_immediate() {
            crate::Vm::with_current(|vm| vm.keep_in_place(part));
        }
        Value::alive(part)
    }

    #[inline(always)]
    pub(super) fn unscoped<'a>(values: &'a [Value]) -> &'a [crate::Value] {
        // SAFETY: the one type is a transparent wrapper of the other.
        unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
    }

    /// A fixnum from the low 62 bits of `number`. [`Vm::integer`] takes any size.
    #[inline(always)]
    pub const fn fixnum(number: i64) -> Value<'v> {
        Value::alive(crate::Value::fixnum(number))
    }

    /// A fixnum, if `number` fits in one.
    #[inline(always)]
    pub fn checked_fixnum(number: i64) -> Option<Value<'v>> {
        crate::Value::checked_fixnum(number).map(Value::alive)
    }

    /// A float, less the last two bits of its mantissa.
    #[inline(always)]
    pub const fn float(number: f64) -> Value<'v> {
        Value::alive(crate::Value::float(number))
    }

    /// `t` or `nil`.
    #[inline(always)]
    pub fn boolean(truth: bool) -> Value<'v> {
        Value::alive(crate::Value::boolean(truth))
    }

    /// Converts, or gives the error that a builtin would for such an argument.
    #[inline(always)]
    pub fn to<Output: FromLisp<'v>>(self) -> Result<Output> {
        Output::from_lisp(self)
    }

    /// Whether this is an instance of `class`, or of a subclass.
    #[inline(always)]
    pub fn is_instance_of(self, class: Class) -> bool {
        self.0.is_instance_of(class)
    }

    /// The class that this is, if it is one.
    pub fn as_class(self) -> Option<Class> {
        Class::from_value(self.0)
    }

    /// The name and `(lambda-list . body)` of a function or macro that was written in Lisp.
    pub fn function_source(self) -> Option<(Value<'v>, Value<'v>)> {
        self.0.function_source().map(|(name, source)| (self.part(name), self.part(source)))
    }

    same_as_unscoped! {
        /// The raw word: the same for two values exactly when they are `eq`.
        bits -> usize;
        is_nil -> bool;
        /// Whether this is anything but `nil`.
        is_true -> bool;
        is_fixnum -> bool;
        is_bignum -> bool;
        is_float -> bool;
        is_cons -> bool;
        /// Whether this is a cons or `nil`.
        is_list -> bool;
        is_symbol -> bool;
        is_keyword -> bool;
        /// Whether this is a fixnum or a float, which have no class and no address.
        is_immediate -> bool;
        as_fixnum -> Option<i64>;
        as_float -> Option<f64>;
        /// A fixnum, or a bignum that fits.
        to_i128 -> Option<i128>;
        /// Any integer, ratio or float.
        to_f64 -> Option<f64>;
        kind -> Kind;
        /// The class, which everything has but fixnums and floats.
        class -> Option<Class>;
        /// The number of conses, which is 0 for an atom. A circular list is an error.
        list_length -> Result<usize>;
        /// The number of elements, for every kind of vector.
        vector_length -> Option<usize>;
        /// The address and size in bytes of the elements of any vector that holds no values, for C to use.
        raw_storage -> Option<(usize, usize)>;
        /// The [`Native::NAME`](super::Native::NAME) of the Rust value inside.
        native_name -> Option<&'static str>;
    }
}

/// The way to the unscoped API, whose rules then hold.
impl From<Value<'_>> for crate::Value {
    #[inline(always)]
    fn from(value: Value) -> crate::Value {
        value.0
    }
}

impl std::fmt::Debug for Value<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.as_symbol() {
            Some(symbol) => write!(out, "{}", symbol.name().escape_ascii()),
            None => self.0.fmt(out),
        }
    }
}
