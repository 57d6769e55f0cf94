//! Text that is read with more care than a plain string: source files, and input that may be partial.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::Reader;
use crate::io::{Direction, Stream};
use crate::memory::lock;
use crate::{Native, Position, Result, Value, Vm, builtin_class};

builtin_class!(TEXT_STREAM, "lisp::text-stream", "stream", "lisp::origin");

const ORIGIN: usize = 5;

pub(in crate::io) struct Origin {
    file: Option<Arc<str>>,
    pub(super) trusted: bool,
    pub(super) met_end: AtomicBool,
    /// The last index that was located, with its line and column.
    cursor: Mutex<(usize, u32, u32)>,
}

impl Native for Origin {
    const NAME: &'static str = "origin";
}

impl Origin {
    /// A stream on `text`. If it has a `file`, the reader records where each list opens.
    pub fn stream(vm: &Vm, text: &[u8], file: Option<Arc<str>>, trusted: bool) -> Result<Stream> {
        vm.reserve(text.len())?;
        let stream = Stream::on_string(vm, TEXT_STREAM.get(), Direction::Input, vm.string(text))?;
        let origin = Origin { file, trusted, met_end: false.into(), cursor: Mutex::new((0, 1, 1)) };
        stream.value().set_slot(ORIGIN, vm.native(origin));
        Ok(stream)
    }

    pub(super) fn of<'a>(stream: Stream) -> Option<&'a Origin> {
        stream.value().slot(ORIGIN).as_native()
    }

    /// The place of byte `index` of `text`. Columns count characters.
    pub(super) fn position(&self, text: &[u8], index: usize) -> Option<Position> {
        let file = self.file.clone()?;
        let mut cursor = lock(&self.cursor);
        let (from, mut line, mut column) = if cursor.0 <= index { *cursor } else { (0, 1, 1) };
        for &byte in text.get(from..index)? {
            match byte {
                b'\n' => (line, column) = (line.saturating_add(1), 1),
                0x80..0xc0 => {}
                _ => column = column.saturating_add(1),
            }
        }
        *cursor = (index, line, column);
        Some(Position { file, line, column })
    }
}

/// How [`read_form`] treats its bytes.
#[derive(Clone, Copy, Default, Debug)]
pub struct ReadOptions {
    /// See [`StreamOptions::trusted`](crate::io::StreamOptions::trusted).
    pub trusted: bool,
    /// Whether more bytes may follow, so that a symbol or number at the very end is not yet whole.
    pub more_may_follow: bool,
}

/// What [`read_form`] found.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Parsed {
    /// A form, and how many bytes lie before its end.
    Form { form: Value, length: usize },
    /// The start of a form.
    Incomplete,
    /// Only spaces and comments. The last comment may be unfinished.
    Nothing,
}

/// Reads the first form in `bytes`, and never waits. No `#.` is evaluated until the form is whole.
pub fn read_form(vm: &Vm, bytes: &[u8], options: ReadOptions) -> Result<Parsed> {
    let stream = Origin::stream(vm, bytes, None, options.trusted)?;
    let met_end = || Origin::of(stream).is_some_and(|origin| origin.met_end.load(Ordering::Relaxed));
    let trial = vm.trap(|| {
        let mut reader = Reader::new(vm, stream)?;
        reader.skipping = true;
        // Dropping the error here saves making a backtrace for each piece of a long message.
        match reader.read_top_level() {
            Err(error) if error.fault_kind().is_some() && reader.input.met_end => Ok(Some(Value::fixnum(0))),
            outcome => outcome.map(|found| found.map(|_| crate::NIL)),
        }
    })?;
    match trial {
        Ok(None) => return Ok(Parsed::Nothing),
        Ok(Some(form)) if form.is_true() || met_end() && options.more_may_follow => {
            return Ok(Parsed::Incomplete);
        }
        Err(_) if met_end() => return Ok(Parsed::Incomplete),
        Err(condition) => return Err(vm.raise(condition)),
        Ok(Some(_)) => {}
    }
    stream.unread(vm, &bytes[..bytes.len().saturating_sub(stream.buffered().len())])?;
    let form = stream.read(vm)?;
    let length = bytes.len().saturating_sub(stream.buffered().len());
    Ok(form.map_or(Parsed::Nothing, |form| Parsed::Form { form, length }))
}
