//! What the bindings share: EusLisp's ways to report a failure, common arguments, and calls that block.

use std::cell::Cell;
use std::ffi::OsString;
use std::io;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lisp::io::{Direction, FileName, Stream};
use lisp::{Error, ErrorKind, FromLisp, Result, Str, T, Value, Vm, sym};

use super::unix::signals::Interruption;

thread_local!(static LAST_ERRNO: Cell<i32> = const { Cell::new(0) });

pub fn last_errno() -> i32 {
    LAST_ERRNO.get()
}

/// The number of an error, which `unix:errno` gives from now on.
pub fn errno(error: &io::Error) -> i64 {
    LAST_ERRNO.set(error.raw_os_error().unwrap_or(libc::EINVAL));
    LAST_ERRNO.get().into()
}

/// The value, or the negated number of the error.
pub fn or_errno(outcome: io::Result<Value>) -> Value {
    outcome.unwrap_or_else(|error| Value::fixnum(-errno(&error)))
}

/// `t`, or the negated number of the error.
pub fn t_or_errno(outcome: io::Result<()>) -> Value {
    or_errno(outcome.map(|()| T))
}

/// 0, or the negated number of the error.
pub fn zero_or_errno(outcome: io::Result<()>) -> Value {
    or_errno(outcome.map(|()| Value::fixnum(0)))
}

/// The number, or -1 as in C.
pub fn or_minus_one(outcome: io::Result<impl Into<i64>>) -> i64 {
    outcome.inspect_err(|error| _ = errno(error)).map_or(-1, Into::into)
}

pub fn count(number: usize) -> Value {
    Value::fixnum(number as i64)
}

/// An error that says what could not be done, why, and what to try.
pub fn failure(action: impl std::fmt::Display, error: &io::Error) -> Error {
    let remedy = match errno(error) as i32 {
        libc::EMFILE => "; close some streams, or raise `ulimit -n`",
        libc::EACCES => "; check its owner and permissions",
        libc::EPIPE | libc::ECONNRESET => "; the other end has closed",
        _ => "",
    };
    Error::message(format!("cannot {action}: {}{remedy}", unixio::describe(error)))
}

/// A program and its arguments, each a string, a pathname or a number.
pub fn command_line(vm: &Vm, program: OsString, arguments: &[Value]) -> Result<Vec<OsString>> {
    let word = |&word: &Value| match word.is_immediate() {
        true => lisp::io::print_to_bytes(vm, word, lisp::io::Style::Plain).map(OsString::from_vec),
        false => word.to().map(|name: FileName| name.0.into_os_string()),
    };
    std::iter::once(Ok(program)).chain(arguments.iter().map(word)).collect()
}

/// Locks a mutex that is never held across a safepoint.
pub fn lock<Data>(mutex: &Mutex<Data>) -> MutexGuard<'_, Data> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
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
        None if given.class().is_some_and(|class| class.find_method(sym!(":infd")).is_some()) => {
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

/// Runs a call that reads and changes the bytes of `buffer`.
pub fn through<Output>(buffer: Str, call: impl FnOnce(&mut [u8]) -> Output) -> Result<Output> {
    let mut bytes = buffer.bytes().to_vec();
    let output = call(&mut bytes);
    if bytes != buffer.bytes() {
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

impl FromLisp for Seconds {
    fn from_lisp(value: Value) -> Result<Seconds> {
        value.to().map(Seconds::new)
    }
}

fn repeat_while<Output>(
    vm: &Vm,
    carry_on: impl Fn() -> bool,
    mut call: impl FnMut() -> io::Result<Output>,
) -> Result<io::Result<Output>> {
    vm.poll()?;
    while carry_on() {
        match vm.blocking(&mut call) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => vm.poll()?,
            outcome => return Ok(outcome),
        }
    }
    Ok(Err(io::Error::from_raw_os_error(libc::EINTR)))
}

/// Makes a call that may block. Signal handlers run meanwhile, and then it carries on.
pub fn restarting<Output>(vm: &Vm, call: impl FnMut() -> io::Result<Output>) -> Result<io::Result<Output>> {
    repeat_while(vm, || true, call)
}

/// As [`restarting`], but a handler that `unix:signal` set ends the call with `EINTR`.
pub fn interruptible<Output>(
    vm: &Vm,
    call: impl FnMut() -> io::Result<Output>,
) -> Result<io::Result<Output>> {
    let interruption = Interruption::from_now(vm);
    repeat_while(vm, || !interruption.has_happened(), call)
}

/// Waits for an event or the `deadline`, and returns how many `entries` have one. A handler that
/// `unix:signal` set ends the wait with `None`.
pub fn wait(vm: &Vm, entries: &mut [libc::pollfd], deadline: Option<Instant>) -> Result<Option<usize>> {
    let interruption = Interruption::from_now(vm);
    while !interruption.has_happened() {
        if let Some(ready) = vm.wait_once(entries, deadline)? {
            return Ok(Some(ready));
        }
    }
    Ok(None)
}

pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM))
}

/// Makes a descriptor or a map. If none is left, it collects those that are garbage and tries again.
pub fn reclaiming<Output>(vm: &Vm, mut make: impl FnMut() -> io::Result<Output>) -> io::Result<Output> {
    match make() {
        Err(error) if is_exhaustion(&error) => {
            vm.collect_garbage();
            make()
        }
        outcome => outcome,
    }
}
