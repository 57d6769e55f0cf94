//! The reader's Lisp functions.

use super::{Item, Reader};
use crate::io::Stream;
use crate::io::streams::builtins::or_end;
use crate::{NIL, Result, Str, UNBOUND, Value, Vm, builtin};

/// Reads a form from STREAM. At its end, signals an error, or returns EOF-VALUE if EOF-ERROR-P is `nil`.
/// A call from a macro character's function shares the outer call's labels, whatever RECURSIVE-P is.
///
///     (read (make-string-input-stream "(a . (b)) c")) => (a b)
#[builtin("read")]
fn read(
    vm: &Vm,
    #[optional(default = NIL)] stream: Value,
    #[optional(default = true)] eof_error_p: bool,
    #[optional(default = NIL)] eof_value: Value,
    recursive_p: Option<Value>,
) -> Result<Value> {
    let _ = recursive_p;
    or_end(Stream::input(vm, stream)?.read(vm)?, eof_error_p, eof_value)
}

/// Reads the first form in STRING. EOF-ERROR-P and EOF-VALUE are as for `read`.
///
///     (read-from-string "#xff 2") => 255
///     (read-from-string "" nil :empty) => :empty
#[builtin("read-from-string")]
fn read_from_string(
    vm: &Vm,
    string: Str,
    #[optional(default = true)] eof_error_p: bool,
    #[optional(default = NIL)] eof_value: Value,
) -> Result<Value> {
    or_end(Stream::reading(vm, string)?.read(vm)?, eof_error_p, eof_value)
}

/// Reads forms from STREAM up to the character DELIMITER, and returns a list of them. RECURSIVE-P is as
/// for `read`.
///
///     (read-delimited-list #\] (make-string-input-stream "1 2] 3")) => (1 2)
#[builtin("read-delimited-list")]
fn read_delimited_list(
    vm: &Vm,
    delimiter: u8,
    #[optional(default = NIL)] stream: Value,
    recursive_p: Option<Value>,
) -> Result<Value> {
    let _ = recursive_p;
    let mut reader = Reader::nested(vm, Stream::input(vm, stream)?)?;
    reader.list(delimiter, reader.input.position().saturating_sub(1))
}

/// Does what the standard macro character STANDARD does, or with a COUNT what `#` and STANDARD do, when
/// CHAR has just been read from STREAM.
#[builtin("lisp::read-as-standard")]
fn read_as_standard(
    vm: &Vm,
    standard: Value,
    stream: Value,
    char: u8,
    count: Option<usize>,
) -> Result<Value> {
    let mut reader = Reader::nested(vm, Stream::input(vm, stream)?)?;
    let start = reader.input.position().saturating_sub(1);
    let form = match count {
        Some(count) => reader.dispatch(standard, char, Some(count).filter(|&count| count > 0), start)?,
        None => match reader.macro_character(standard, char, start)? {
            Some(Item::Form(form)) => Some(form),
            _ => None,
        },
    };
    Ok(form.unwrap_or(UNBOUND))
}

/// The keyword in `*features*` for this kind of processor.
#[builtin("lisp::machine-feature")]
fn machine_feature(vm: &Vm) -> Value {
    crate::Package::KEYWORD.intern(vm, std::env::consts::ARCH.to_ascii_uppercase().as_bytes()).value()
}
