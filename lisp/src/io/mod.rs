//! Streams, the reader, the printer, files and loading.
//!
//! Other crates add kinds of stream by implementing [`Device`], and parse bytes with [`read_form`].

mod files;
mod format;
mod load;
mod printer;
mod reader;
mod source_text;
mod streams;

pub use files::FileName;
pub use load::{load_file, load_text};
pub use printer::{Style, print_to_bytes};
pub use reader::{Parsed, ReadOptions, read_form};
pub use source_text::decode_source;
pub use streams::device::{Descriptor, Device, NextObject};
pub use streams::port::{Buffering, StreamOptions, Waiter, divert_terminal, set_waiter};
pub use streams::reading::Reading;
pub use streams::{Direction, FILE_STREAM, IO_STREAM, SOCKET_STREAM, STREAM, Stream, flush_standard_output};

use crate::{Error, ErrorKind, NIL, Result, Value, Vm, library};

library!("streams.l");
library!("reader.l");
library!("infix.l");
library!("pathnames.l");
library!("files.l");
library!("loading.l");
library!("pretty.l");

/// How deeply data may be nested to be read or printed.
const MOST_LEVELS: usize = 200_000;

/// Fails if going one level below `level` would pass the limit, or fill the native stack.
#[inline]
fn check_depth(vm: &Vm, level: usize) -> Result<()> {
    if level < MOST_LEVELS {
        return vm.check_stack();
    }
    Err(Error::new(ErrorKind::STACK_OVERFLOW)
        .because(format!("the data is nested too deeply: the limit is {MOST_LEVELS} levels")))
}

/// This thread's value of a variable, or `nil` if it has none.
#[inline]
fn setting(vm: &Vm, variable: Value) -> Value {
    vm.symbol_value(variable).unwrap_or(NIL)
}

/// The system's words for an error, without Rust's "(os error 2)".
fn reason(error: &std::io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}
