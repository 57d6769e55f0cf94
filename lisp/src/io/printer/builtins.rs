//! The printer's Lisp functions.

use super::{Printer, Style, print_to_bytes};
use crate::io::Stream;
use crate::{NIL, Result, Value, Vm, builtin};

fn write(vm: &Vm, object: Value, stream: Value, style: Style, ends_line: bool) -> Result<Value> {
    let mut printer = Printer::new(vm, Some(Stream::output(vm, stream)?));
    printer.print(object, style)?;
    if ends_line {
        printer.text(b"\n");
        printer.urgent = printer.out.len();
    }
    printer.hand_over().map(|()| object)
}

/// Does `prin1` and then `terpri`, and returns OBJECT.
///
///     (with-output-to-string (s) (print 'a s)) => "a\n"
#[builtin("print")]
fn print(vm: &Vm, object: Value, #[optional(default = NIL)] stream: Value) -> Result<Value> {
    write(vm, object, stream, Style::Readable, true)
}

/// Writes OBJECT to STREAM so that `read` can read it back, and returns it.
///
///     (with-output-to-string (s) (prin1 '|a b| s)) => "|a b|"
#[builtin("prin1")]
fn prin1(vm: &Vm, object: Value, #[optional(default = NIL)] stream: Value) -> Result<Value> {
    write(vm, object, stream, Style::Readable, false)
}

/// Writes OBJECT to STREAM with no quotes or escapes, and returns it.
///
///     (with-output-to-string (s) (princ '("a" b) s)) => "(a b)"
#[builtin("princ")]
fn princ(vm: &Vm, object: Value, #[optional(default = NIL)] stream: Value) -> Result<Value> {
    write(vm, object, stream, Style::Plain, false)
}

/// Returns what `prin1` would write for OBJECT. SIZE is accepted and has no effect.
///
///     (prin1-to-string '(1.5 :a)) => "(1.5 :a)"
#[builtin("prin1-to-string")]
fn prin1_to_string(vm: &Vm, object: Value, size: Option<Value>) -> Result<Vec<u8>> {
    let _ = size;
    print_to_bytes(vm, object, Style::Readable)
}

/// Returns what `princ` would write for OBJECT. SIZE is accepted and has no effect.
///
///     (princ-to-string '("a")) => "(a)"
#[builtin("princ-to-string")]
fn princ_to_string(vm: &Vm, object: Value, size: Option<Value>) -> Result<Vec<u8>> {
    let _ = size;
    print_to_bytes(vm, object, Style::Plain)
}
