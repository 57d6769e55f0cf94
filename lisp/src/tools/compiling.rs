//! What `compile` and `compile-file` need from the runtime.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use crate::{Error, ErrorKind, Kind, Position, Result, Str, Symbol, Value, Vm, builtin};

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

/// Replaces the file PATH with the strings PIECES all at once, so that a failure leaves the old file.
#[builtin("lisp::replace-file")]
fn replace_file(vm: &Vm, path: OsString, executable: bool, pieces: &[Value]) -> Result<()> {
    let pieces = pieces.iter().map(|piece| piece.to().map(Str::bytes)).collect::<Result<Vec<_>>>()?;
    let (contents, mut scratch) = (pieces.concat(), path.clone());
    scratch.push(format!(".{}.new", std::process::id()));
    let write = || {
        if std::fs::metadata(&path).is_ok_and(|it| !it.is_file()) {
            return std::fs::write(&path, &contents);
        }
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(if executable { 0o777 } else { 0o666 })
            .open(&scratch)?;
        let written = file.write_all(&contents).and_then(|()| std::fs::rename(&scratch, &path));
        written.inspect_err(|_| drop(std::fs::remove_file(&scratch)))
    };
    vm.blocking(write).map_err(|error| Error::message(format!("cannot write {path:?}: {error}")))
}

/// Whether both files exist, and FIRST was written after SECOND, by the file system's finest clock.
#[builtin("lisp::written-later-p")]
fn written_later(first: OsString, second: OsString) -> bool {
    let time = |path| std::fs::metadata(path).and_then(|it| it.modified()).ok();
    time(first).zip(time(second)).is_some_and(|(first, second)| first > second)
}
