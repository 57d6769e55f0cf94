//! Evaluating the forms of a source file.

use std::path::Path;

use super::files::{ELF_MAGIC, FileName, read_file};
use super::reader::Origin;
use super::{Stream, Style, decode_source, print_to_bytes};
use crate::{Error, NIL, Result, Value, Vm, builtin, sym};

/// Evaluates each form of the file at exactly `path`, and returns the last value. Lisp's `load` adds the
/// search for the file, and restores `*package*`.
pub fn load_file(vm: &Vm, path: &Path) -> Result<Value> {
    evaluate(vm, open_source(vm, FileName(path.into()))?, false)
}

/// Evaluates each form of `text`, and returns the last value. Errors give `name` as its file.
pub fn load_text(vm: &Vm, name: &str, text: &[u8]) -> Result<Value> {
    evaluate(vm, Origin::stream(vm, &decode_source(text), Some(name.into()), true)?, false)
}

/// A stream on the decoded text of the source file PATH. The reader notes where its lists open.
#[builtin("lisp::open-source")]
fn open_source(vm: &Vm, path: FileName) -> Result<Stream> {
    let (bytes, name) = (read_file(vm, &path.0)?, path.0.to_string_lossy());
    if bytes.starts_with(ELF_MAGIC) {
        return Err(Error::message(format!(
            "{name} is machine code; load the Lisp source that it was compiled from, or use load-foreign for a C library"
        )));
    }
    Origin::stream(vm, &decode_source(&bytes), Some(name.into()), true)
}

/// Evaluates each form of STREAM, and prints each value if PRINT is true.
#[builtin("lisp::load-stream")]
fn load_stream(vm: &Vm, stream: Value, print: bool) -> Result<Value> {
    evaluate(vm, Stream::input(vm, stream)?, print)
}

fn evaluate(vm: &Vm, stream: Stream, prints: bool) -> Result<Value> {
    let mut value = NIL;
    while let Some(form) = stream.read(vm)? {
        value = vm.eval(form)?;
        if prints {
            let line = [print_to_bytes(vm, value, Style::Readable)?, b"\n".into()].concat();
            Stream::output(vm, vm.symbol_value(sym!("*standard-output*"))?)?.put(vm, &line, true)?;
        }
    }
    Ok(value)
}

/// Whether `load` would read the bytes of TEXT as they are.
#[builtin("lisp::survives-decoding-p")]
fn survives_decoding_p(text: crate::Str) -> bool {
    let bytes = text.bytes();
    str::from_utf8(bytes).is_ok() && !bytes.contains(&b'\r') && decode_source(bytes) == bytes
}
