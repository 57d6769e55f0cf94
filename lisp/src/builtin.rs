//! Declarations that any crate can add to the Lisp world: builtins and classes.

use std::sync::OnceLock;

use crate::{Class, Error, ErrorKind, FromLisp, Result, Value, Vm};

/// A function or special form written in Rust. `#[builtin]` makes these.
#[derive(Debug)]
pub struct Builtin {
    pub name: &'static str,
    /// The lambda list, without its parentheses.
    pub parameters: &'static str,
    pub doc: &'static str,
    /// The source file, which says what topic it belongs to.
    pub file: &'static str,
    #[doc(hidden)]
    pub fewest: usize,
    #[doc(hidden)]
    pub most: usize,
    pub special_form: bool,
    #[doc(hidden)]
    pub call: fn(&Vm, &[Value]) -> Result<Value>,
}

inventory::collect!(Builtin);

impl Builtin {
    pub fn all() -> impl Iterator<Item = &'static Builtin> {
        inventory::iter::<Builtin>()
    }

    #[inline(always)]
    pub(crate) fn invoke(&self, vm: &Vm, arguments: &[Value]) -> Result<Value> {
        if arguments.len() < self.fewest || arguments.len() > self.most {
            return Err(self.wrong_count(arguments.len()));
        }
        (self.call)(vm, arguments)
    }

    #[cold]
    pub(crate) fn wrong_count(&self, given: usize) -> Error {
        let Builtin { name, parameters, .. } = self;
        Error::new(ErrorKind::ARGUMENT_COUNT)
            .because(format!("{name} takes ({parameters}), and was given {given}"))
    }
}

/// A class that Rust code makes instances of. [`builtin_class!`](crate::builtin_class) declares one.
pub struct BuiltinClass {
    pub(crate) name: &'static str,
    pub(crate) parent: &'static str,
    pub(crate) slots: &'static str,
    pub(crate) class: OnceLock<Class>,
}

inventory::collect!(&'static BuiltinClass);

impl BuiltinClass {
    #[doc(hidden)]
    pub const fn new(name: &'static str, parent: &'static str, slots: &'static str) -> BuiltinClass {
        BuiltinClass { name, parent, slots, class: OnceLock::new() }
    }

    #[inline]
    pub fn get(&self) -> Class {
        *self.class.get().expect("classes are made before any builtin runs")
    }
}

/// Declares a static [`BuiltinClass`] from a name, a superclass and the added slots, all written as in
/// `#[builtin]`: `builtin_class!(pub QUEUE, "queue", "cons", "")`.
#[macro_export]
macro_rules! builtin_class {
    ($visibility:vis $static:ident, $name:literal, $parent:literal, $slots:literal) => {
        $visibility static $static: $crate::BuiltinClass = $crate::BuiltinClass::new($name, $parent, $slots);
        $crate::__private::submit!(&$static);
    };
}

/// Runs a `fn(&Vm) -> Result<()>` at start-up, after the builtin classes are made.
#[macro_export]
macro_rules! initializer {
    ($function:expr) => {
        $crate::__private::submit!($crate::__private::Initializer($function));
    };
}

#[inline(always)]
pub fn required<Output: FromLisp>(value: Value, parameter: &'static str) -> Result<Output> {
    Output::from_lisp(value).map_err(|error| for_parameter(error, parameter))
}

#[inline(always)]
pub fn optional<Output: FromLisp>(value: Option<Value>, parameter: &'static str) -> Result<Option<Output>> {
    match value {
        Some(value) if !(Output::NIL_IS_ABSENT && value.is_nil()) => required(value, parameter).map(Some),
        _ => Ok(None),
    }
}

#[cold]
pub(crate) fn for_parameter(error: Error, parameter: &str) -> Error {
    error.because(format!("as the argument {}", parameter.to_ascii_uppercase()))
}

#[inline(always)]
pub fn parse_keys<const COUNT: usize>(
    arguments: &[Value],
    keywords: impl FnOnce() -> [Value; COUNT],
    allow_others: bool,
) -> Result<[Option<Value>; COUNT]> {
    let mut found = [None; COUNT];
    if !arguments.is_empty() {
        match_keys(arguments, &keywords(), allow_others, &mut |index, value| found[index] = Some(value))?;
    }
    Ok(found)
}

/// Calls `store` with the index and value of each keyword argument, the last first, so the first wins.
#[inline]
pub(crate) fn match_keys(
    arguments: &[Value],
    keywords: &[Value],
    allow_others: bool,
    store: &mut dyn FnMut(usize, Value),
) -> Result<()> {
    if !arguments.len().is_multiple_of(2) {
        return Err(
            Error::new(ErrorKind::KEYWORD_EXPECTED).because("keywords and their values come in pairs")
        );
    }
    for pair in arguments.rchunks_exact(2) {
        match keywords.iter().position(|&keyword| keyword == pair[0]) {
            Some(index) => store(index, pair[1]),
            None if !pair[0].is_keyword() => {
                return Err(Error::expected(ErrorKind::KEYWORD_EXPECTED, pair[0]));
            }
            None if allow_others => {}
            None => check_other_key(arguments, keywords, pair[0])?,
        }
    }
    Ok(())
}

#[cold]
fn check_other_key(arguments: &[Value], keywords: &[Value], unknown: Value) -> Result<()> {
    let permission = crate::sym!(":allow-other-keys");
    if unknown == permission
        || arguments.chunks_exact(2).any(|pair| pair[0] == permission && pair[1].is_true())
    {
        return Ok(());
    }
    let names: Vec<_> = keywords.iter().map(|keyword| format!(":{keyword:?}").to_ascii_lowercase()).collect();
    Err(Error::about(ErrorKind::UNKNOWN_KEYWORD, unknown)
        .because(format!("the keywords are {}", names.join(" "))))
}
