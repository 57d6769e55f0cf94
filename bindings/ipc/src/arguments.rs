//! Kinds of argument that many builtins take: descriptors, buffers, times and command lines.

use std::cell::Cell;
use std::ffi::OsString;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::time::{Duration, Instant};

use lisp::scoped::io::{Direction, FileName, Stream};
use lisp::scoped::{Bytes, Error, ErrorKind, FromLisp, Result, Str, Value, Vm, sym};

/// A program and its arguments, each a string, a pathname or a number.
pub fn command_line(vm: &Vm, program: OsString, arguments: &[Value]) -> Result<Vec<OsString>> {
    let word = |&word: &Value| match word.is_immediate() {
        true => {
            lisp::scoped::io::print_to_bytes(vm, word, lisp::scoped::io::Style::Plain).map(OsString::from_vec)
        }
        false => word.to().map(|name: FileName| name.0.into_os_string()),
    };
    std::iter::once(Ok(program)).chain(arguments.iter().map(word)).collect()
}

pub fn cells(bytes: &mut [u8]) -> &[Cell<u8>] {
    Cell::from_mut(bytes).as_slice_of_cells()
}

fn descriptor_of(vm: &Vm, given: Value, direction: Direction) -> Result<RawFd> {
    if given.is_fixnum() {
        return given.to();
    }
    // A stream that is closed has no number, and the call then fails as on a closed descriptor.
    let of_side = |direction| Stream::side(given, direction).map(Stream::descriptor);
    match of_side(direction) {
        Some(found) => Ok(found.or(of_side(Direction::Output).flatten()).unwrap_or(-1)),
        None if vm.responds_to(given, sym!(":infd"))? => {
            Ok(vm.send(given, sym!(":infd"), &[])?.to().unwrap_or(-1))
        }
        None => Err(Error::expected(ErrorKind::STREAM_EXPECTED, given).because("or a descriptor's number")),
    }
}

/// A descriptor given by number, or the one that a stream or a socket port reads from, or else writes to.
pub fn input_descriptor(vm: &Vm, source: Value) -> Result<RawFd> {
    descriptor_of(vm, source, Direction::Input)
}

/// A descriptor given by number, or the one that a stream writes to.
pub fn output_descriptor(vm: &Vm, sink: Value) -> Result<RawFd> {
    descriptor_of(vm, sink, Direction::Output)
}

/// The first `size` elements of a string's bytes or cells, or all of them.
pub fn first<Element>(elements: &[Element], size: Option<usize>) -> Result<&[Element]> {
    let length = elements.len();
    elements.get(..size.unwrap_or(length)).ok_or_else(|| {
        Error::new(ErrorKind::ARRAY_INDEX)
            .because(format!("the size is more than the string's {length} bytes"))
    })
}

/// A copy of the first `size` bytes of a string, or of all.
pub fn first_bytes(string: Str, size: Option<usize>) -> Result<Bytes> {
    string.with_bytes(|bytes| first(bytes, size).map(Bytes::from))
}

/// Runs a call that reads and changes the bytes of `buffer`.
pub fn through<Output>(buffer: Str, call: impl FnOnce(&mut [u8]) -> Output) -> Result<Output> {
    let mut bytes = buffer.to_vec();
    let output = call(&mut bytes);
    if buffer.with_bytes(|old| old != bytes) {
        buffer.write(0, &bytes)?;
    }
    Ok(output)
}

/// A length of time, given in seconds. A negative one is zero, and none is more than a century.
#[derive(Clone, Copy, Debug)]
pub struct Seconds(pub Duration);

impl Seconds {
    pub fn new(seconds: f64) -> Seconds {
        Seconds(Duration::try_from_secs_f64(seconds.clamp(0.0, 3e9)).unwrap_or_default())
    }

    pub fn deadline(self) -> Instant {
        Instant::now() + self.0
    }
}

impl FromLisp<'_> for Seconds {
    fn from_lisp(value: Value) -> Result<Seconds> {
        value.to().map(Seconds::new)
    }
}
