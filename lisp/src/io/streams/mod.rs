//! Stream objects.
//!
//! A string stream keeps all its state in the slots `buffer`, `count` and `tail`, which programs read and
//! set. An input stream on a device refills those same slots, so one reader serves both.

pub(super) mod builtins;
pub(super) mod device;
pub(super) mod input;
pub(super) mod port;
pub(super) mod reading;
mod turn;
mod writing;

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use self::device::{Descriptor, Device};
use self::port::{Buffering, Port, PortHandle, STANDARD_OUTPUT, StreamOptions};
use super::setting;

use crate::{Class, Error, ErrorKind, IntoLisp, NIL, Result, T, Value, Vm, builtin_class, initializer, sym};

builtin_class!(pub STREAM, "stream", "propertied-object", "direction buffer count tail");
builtin_class!(pub FILE_STREAM, "file-stream", "stream", "fd fname lisp::port");
builtin_class!(pub IO_STREAM, "io-stream", "propertied-object", "instream outstream");
builtin_class!(pub SOCKET_STREAM, "socket-stream", "io-stream", "lisp::address fd");
builtin_class!(BROADCAST_STREAM, "broadcast-stream", "stream", "destinations");

const DIRECTION: usize = 1;
const BUFFER: usize = 2;
const COUNT: usize = 3;
const TAIL: usize = 4;
const FD: usize = 5;
const FNAME: usize = 6;
const PORT: usize = 7;
const DESTINATIONS: usize = 5;
const INSTREAM: usize = 1;
const OUTSTREAM: usize = 2;

const WRONG_DIRECTION: ErrorKind = ErrorKind { code: 27, summary: "illegal stream direction keyword" };
/// How many two-way streams may lie around a stream, so that one which holds itself is an error.
const MOST_WRAPPERS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Direction {
    Input,
    Output,
}

impl Direction {
    fn keyword(self) -> Value {
        match self {
            Direction::Input => sym!(":input"),
            Direction::Output => sym!(":output"),
        }
    }
}

/// A value known to be a one-way stream. A two-way stream is an `io-stream` that holds two of these.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Stream(Value);

impl IntoLisp for Stream {
    fn into_lisp(self, _: &Vm) -> Result<Value> {
        Ok(self.0)
    }
}

impl Stream {
    /// A `file-stream` on a device. `name` is its `:fname`.
    pub fn on_device(
        vm: &Vm,
        device: Arc<dyn Device>,
        direction: Direction,
        name: Value,
        options: StreamOptions,
    ) -> Result<Stream> {
        Stream::of_class(vm, FILE_STREAM.get(), device, direction, name, options)
    }

    /// As [`Stream::on_device`], for a subclass of `file-stream`.
    pub fn of_class(
        vm: &Vm,
        class: Class,
        device: Arc<dyn Device>,
        direction: Direction,
        name: Value,
        options: StreamOptions,
    ) -> Result<Stream> {
        let stream = Stream(vm.instantiate(class)?);
        stream.attach(vm, device, direction, name, options);
        Ok(stream)
    }

    /// An instance of `class`, which is `io-stream` or a subclass, that reads and writes one device.
    pub fn two_way(
        vm: &Vm,
        class: Class,
        device: Arc<dyn Device>,
        name: Value,
        options: StreamOptions,
    ) -> Result<Value> {
        let input = Stream::on_device(vm, device.clone(), Direction::Input, name, options)?;
        let output = Stream::on_device(vm, device, Direction::Output, name, options)?;
        vm.record(class, &[NIL, input.0, output.0])
    }

    /// A stream that reads all of a Lisp string.
    pub fn reading(vm: &Vm, string: crate::Str) -> Result<Stream> {
        Stream::on_string(vm, STREAM.get(), Direction::Input, string.value())
    }

    pub(super) fn on_string(vm: &Vm, class: Class, direction: Direction, string: Value) -> Result<Stream> {
        let length = Value::fixnum(string.vector_length().unwrap_or(0) as i64);
        vm.record(class, &[NIL, direction.keyword(), string, Value::fixnum(0), length]).map(Stream)
    }

    fn attach(
        self,
        vm: &Vm,
        device: Arc<dyn Device>,
        direction: Direction,
        name: Value,
        options: StreamOptions,
    ) {
        let descriptor = device.descriptor();
        let label = match (name.as_string(), descriptor) {
            (Some(name), _) => name.to_text(),
            (None, Some(descriptor)) => format!("descriptor {descriptor}"),
            (None, None) => "the stream".into(),
        };
        self.0.set_slot(DIRECTION, direction.keyword());
        self.set_window(vm.string(""), 0, 0);
        self.0.set_slot(FD, descriptor.map_or(NIL, |descriptor| Value::fixnum(descriptor.into())));
        self.0.set_slot(FNAME, name);
        self.0.set_slot(PORT, vm.native(PortHandle(Port::new(device, direction, options, label))));
    }

    /// The open input stream that a Lisp argument means: `nil` is `*standard-input*`, and `t` is `*terminal-io*`.
    pub fn input(vm: &Vm, designator: Value) -> Result<Stream> {
        Stream::designated(vm, designator, Direction::Input)
    }

    /// The open output stream that a Lisp argument means: `nil` and `t` are `*standard-output*`.
    pub fn output(vm: &Vm, designator: Value) -> Result<Stream> {
        Stream::designated(vm, designator, Direction::Output)
    }

    fn designated(vm: &Vm, designator: Value, direction: Direction) -> Result<Stream> {
        let value = match direction {
            Direction::Input if designator == NIL => setting(vm, sym!("*standard-input*")),
            Direction::Input if designator == T => setting(vm, sym!("*terminal-io*")),
            Direction::Output if designator == NIL || designator == T => {
                setting(vm, sym!("*standard-output*"))
            }
            _ => designator,
        };
        let value = if value == T { setting(vm, sym!("*terminal-io*")) } else { value };
        let stream = Stream::side(value, direction);
        let stream = stream.ok_or_else(|| Error::expected(ErrorKind::STREAM_EXPECTED, value))?;
        let problem = match stream.direction() {
            Some(actual) if actual == direction => return Ok(stream),
            Some(Direction::Input) => "the stream is open for input only",
            Some(Direction::Output) => "the stream is open for output only",
            None => "the stream is closed",
        };
        Err(Error::expected(WRONG_DIRECTION, value).because(problem))
    }

    /// A one-way stream itself, or one side of a two-way stream. It may be closed, or go the other way.
    pub fn side(mut value: Value, direction: Direction) -> Option<Stream> {
        for _ in 0..MOST_WRAPPERS {
            if value.is_instance_of(STREAM.get()) {
                return Some(Stream(value));
            } else if !value.is_instance_of(IO_STREAM.get()) {
                break;
            }
            value = value.slot(if direction == Direction::Input { INSTREAM } else { OUTSTREAM });
        }
        None
    }

    pub fn value(self) -> Value {
        self.0
    }

    /// Which way it goes, unless it is closed.
    pub fn direction(self) -> Option<Direction> {
        [Direction::Input, Direction::Output].into_iter().find(|it| it.keyword() == self.0.slot(DIRECTION))
    }

    fn port<'a>(self) -> Option<&'a Port> {
        self.0.slot(PORT).as_native::<PortHandle>().map(|handle| &*handle.0)
    }

    /// The device of an open stream that has one.
    pub fn device(self) -> Option<Arc<dyn Device>> {
        self.port()?.device()
    }

    /// What to poll for an open stream.
    pub fn descriptor(self) -> Option<RawFd> {
        self.port()?.descriptor()
    }

    /// See [`StreamOptions::trusted`].
    pub fn set_trusted(self, trusted: bool) {
        if let Some(port) = self.port() {
            port.trusted.store(trusted, Ordering::Relaxed);
        }
    }

    pub fn is_trusted(self) -> bool {
        self.port().is_none_or(Port::is_trusted)
    }

    fn index(self, slot: usize) -> usize {
        self.0.slot(slot).as_fixnum().map_or(0, |index| index.max(0) as usize)
    }

    /// The buffer up to `tail`, and `count` within it.
    fn window<'a>(self) -> (&'a [u8], usize) {
        let bytes = self.0.slot(BUFFER).as_string().map_or(&[][..], |buffer| buffer.bytes());
        let bytes = &bytes[..self.index(TAIL).min(bytes.len())];
        (bytes, self.index(COUNT).min(bytes.len()))
    }

    fn set_window(self, buffer: Value, count: usize, tail: usize) {
        self.0.set_slot(BUFFER, buffer);
        self.0.set_slot(COUNT, Value::fixnum(count as i64));
        self.0.set_slot(TAIL, Value::fixnum(tail as i64));
    }

    /// Writes pending output and releases the device. Returns false if the stream was closed already.
    pub fn close(self, vm: &Vm) -> Result<bool> {
        let Some(direction) = self.direction() else { return Ok(false) };
        if !self.0.slots().get(DIRECTION).is_some_and(|slot| slot.compare_and_set(direction.keyword(), NIL)) {
            return Ok(false);
        }
        self.port().map_or(Ok(()), |port| port.close(vm, direction)).map(|()| true)
    }
}

/// Writes what is pending for descriptor 1, whatever `*standard-output*` is now. Call it before a long wait.
pub fn flush_standard_output(vm: &Vm) -> Result<()> {
    STANDARD_OUTPUT.get().filter(|port| port.has_pending()).map_or(Ok(()), |port| port.flush(vm))
}

initializer!(|vm| {
    let define = |name, number, direction, capacity, buffering: fn(&Descriptor) -> Buffering| {
        let device = Descriptor::borrowed(number).expect("the number is not negative");
        let options = StreamOptions { capacity, buffering: buffering(&device), trusted: true };
        let stream = Stream::on_device(vm, Arc::new(device), direction, NIL, options)?;
        vm.define_symbol(name).define_variable(stream.0);
        Ok(stream.0)
    };
    let by_line = |device: &Descriptor| if device.is_terminal() { Buffering::Line } else { Buffering::Full };
    let input = define("*standard-input*", 0, Direction::Input, 8192, |_| Buffering::Full)?;
    // As small as EusLisp's, so that the reader of a pipe never sees output later than it did there.
    let output = define("*standard-output*", 1, Direction::Output, 256, by_line)?;
    define("*error-output*", 2, Direction::Output, 256, |_| Buffering::None)?;
    vm.define_symbol("*terminal-io*").define_variable(vm.record(IO_STREAM.get(), &[NIL, input, output])?);
    if let Some(handle) = output.slot(PORT).as_native::<PortHandle>() {
        STANDARD_OUTPUT.get_or_init(|| handle.0.clone());
    }
    Ok(())
});
