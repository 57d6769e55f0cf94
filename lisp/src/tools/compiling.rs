//! What `compile` and `compile-file` need from the runtime.

use std::ffi::OsString;

use crate::{Error, ErrorKind, Kind, Position, Result, Symbol, Value, Vm, builtin};

/// Compiles the functions or macros called NAMES now, and not at their first call. Returns NAMES.
///
///     (progn (defun halve (x) (/ x 2)) (compile 'halve)) => (halve)
#[builtin("compile")]
fn compile(vm: &Vm, names: &[Value]) -> Result<Value> {
    for &name in names {
        let definition = vm.find_function(name.to()?)?;
        vm.compile(definition.ok_or_else(|| Error::about(ErrorKind::UNDEFINED_FUNCTION, name))?)?;
    }
    Ok(vm.list(names))
}

/// Whether FORM mentions, anywhere, the name of a macro that is not the library's.
#[builtin("lisp::mentions-own-macro-p")]
fn mentions_own_macro(form: Value) -> bool {
    let is_own_macro = |it: Value| it.kind() == Kind::Macro && !it.is_library_function();
    let (mut seen, mut waiting) = (rustc_hash::FxHashSet::default(), vec![form]);
    while let Some(next) = waiting.pop() {
        if next.as_symbol().and_then(Symbol::function).is_some_and(is_own_macro) {
            return true;
        }
        if let Some(cons) = next.as_cons().filter(|_| seen.insert(next)) {
            waiting.extend([cons.cdr(), cons.car()]);
        }
    }
    false
}

/// Returns NEW, which takes the place of OLD in its source file if it has none of its own.
#[builtin("lisp::in-place-of")]
fn in_place_of(old: Value, new: Value) -> Value {
    if let (Some(position), None) = (Position::of(old), Position::of(new)) {
        position.record(new);
    }
    new
}

/// Returns the name and the version of this Lisp.
///
///     (subseq (lisp-implementation-version) 0 17) => "EusLisp 9.27 reus"
#[builtin("lisp-implementation-version")]
fn lisp_implementation_version() -> &'static str {
    concat!("EusLisp 9.27 reus ", env!("CARGO_PKG_VERSION"), " for Linux64")
}

/// Returns the name of the language.
///
///     (lisp-implementation-type) => "EusLisp"
#[builtin("lisp-implementation-type")]
fn lisp_implementation_type() -> &'static str {
    "EusLisp"
}

/// Whether both files exist, and FIRST was written after SECOND, by the file system's finest clock.
#[builtin("lisp::written-later-p")]
fn written_later(first: OsString, second: OsString) -> bool {
    let time = |path| std::fs::metadata(path).and_then(|it| it.modified()).ok();
    time(first).zip(time(second)).is_some_and(|(first, second)| first > second)
}
