//! Streams, reading, printing and loading.

use std::os::fd::RawFd;
use std::path::Path;
use std::sync::Arc;

use super::{Str, Value, Vm};
pub use crate::io::{
    Buffering, Descriptor, Device, Direction, FILE_STREAM, FileName, IO_STREAM, ReadOptions, Reading,
    SOCKET_STREAM, STREAM, StreamOptions, Style, decode_source,
};
use crate::{Class, Result};

/// A value known to be a one-way stream. A two-way stream is an `io-stream` that holds two of these.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Stream<'v>(Value<'v>, crate::io::Stream);

macro_rules! same_as_unscoped {
    ($($(#[$doc:meta])* fn $name:ident$([$vm:ident])?($($parameter:ident: $type:ty),*) -> $output:ty;)*) => {$(
        $(#[$doc])*
        #[inline]
        pub fn $name(self, $($vm: &Vm,)? $($parameter: $type),*) -> $output {
            self.1.$name($(&$vm.0,)? $($parameter),*)
        }
    )*};
}

impl<'v> Stream<'v> {
    /// Takes a stream from the unscoped API into this scope.
    pub fn adopt(vm: &'v Vm, stream: crate::io::Stream) -> Self {
        Stream(vm.keep(stream.value()), stream)
    }

    /// A `file-stream` on a device. `name` is its `:fname`.
    pub fn on_device(
        vm: &'v Vm,
        device: Arc<dyn Device>,
        direction: Direction,
        name: Value,
        options: StreamOptions,
    ) -> Result<Self> {
        Stream::of_class(vm, FILE_STREAM.get(), device, direction, name, options)
    }

    /// As [`Stream::on_device`], for a subclass of `file-stream`.
    pub fn of_class(
        vm: &'v Vm,
        class: Class,
        device: Arc<dyn Device>,
        direction: Direction,
        name: Value,
        options: StreamOptions,
    ) -> Result<Self> {
        let stream = crate::io::Stream::of_class(&vm.0, class, device, direction, name.0, options)?;
        Ok(Stream::adopt(vm, stream))
    }

    /// An instance of `class`, which is `io-stream` or a subclass, that reads and writes one device.
    pub fn two_way(
        vm: &'v Vm,
        class: Class,
        device: Arc<dyn Device>,
        name: Value,
        options: StreamOptions,
    ) -> Result<Value<'v>> {
        crate::io::Stream::two_way(&vm.0, class, device, name.0, options).map(|both| vm.keep(both))
    }

    /// A stream that reads all of a Lisp string.
    pub fn reading(vm: &'v Vm, string: Str) -> Result<Self> {
        crate::io::Stream::reading(&vm.0, string.unscoped()).map(|stream| Stream::adopt(vm, stream))
    }

    /// The open input stream that a Lisp argument means: `nil` is `*standard-input*`, and `t` is `*terminal-io*`.
    pub fn input(vm: &'v Vm, designator: Value) -> Result<Self> {
        crate::io::Stream::input(&vm.0, designator.0).map(|stream| Stream::adopt(vm, stream))
    }

    /// The open output stream that a Lisp argument means: `nil` and `t` are `*standard-output*`.
    pub fn output(vm: &'v Vm, designator: Value) -> Result<Self> {
        crate::io::Stream::output(&vm.0, designator.0).map(|stream| Stream::adopt(vm, stream))
    }

    /// A one-way stream itself, or one side of a two-way stream. It may be closed, or go the other way.
    pub fn side(value: Value<'v>, direction: Direction) -> Option<Self> {
        let stream = if value.is_symbol() { None } else { crate::io::Stream::side(value.0, direction) }?;
        Some(Stream(value.part(stream.value()), stream))
    }

    pub fn value(self) -> Value<'v> {
        self.0
    }

    /// Lends the input that has arrived and has not been read, on the terms of [`Str::with_bytes`].
    pub fn with_buffered<Output>(self, work: impl FnOnce(&[u8]) -> Output + Send) -> Output {
        work(self.1.buffered())
    }

    /// How many bytes have arrived and have not been read.
    pub fn buffered_len(self) -> usize {
        self.1.buffered().len()
    }

    /// The next form, or `None` at the end of the input.
    pub fn read(self, vm: &Vm) -> Result<Option<Value<'_>>> {
        Ok(self.1.read(&vm.0)?.map(|form| vm.adopt(form)))
    }

    same_as_unscoped! {
        /// Which way it goes, unless it is closed.
        fn direction() -> Option<Direction>;
        /// The device of an open stream that has one.
        fn device() -> Option<Arc<dyn Device>>;
        /// What to poll for an open stream.
        fn descriptor() -> Option<RawFd>;
        /// See [`StreamOptions::trusted`].
        fn set_trusted(trusted: bool) -> ();
        fn is_trusted() -> bool;
        /// Drops the first `count` bytes of the buffered input.
        fn consume(count: usize) -> ();
        /// Whether reading a byte would return at once, with one or with the end of the input.
        fn is_ready() -> bool;
        /// The kind of the latest read that began on the device, or `Form` if none has.
        fn last_reading() -> Reading;
        /// How many bytes and objects the program has taken from the device.
        fn position() -> u64;
        /// Waits for more input, and buffers it. Returns false at the end of the input.
        fn fill[vm]() -> Result<bool>;
        /// Puts `bytes` back, to be read next.
        fn unread[vm](bytes: &[u8]) -> Result<()>;
        fn read_byte[vm]() -> Result<Option<u8>>;
        /// The next line without its newline, or `None` at the end of the input.
        fn read_line[vm]() -> Result<Option<Vec<u8>>>;
        /// Writes `bytes` in one piece, whatever other threads write.
        fn write[vm](bytes: &[u8]) -> Result<()>;
        fn flush[vm]() -> Result<()>;
        /// Writes pending output and releases the device. Returns false if the stream was closed already.
        fn close[vm]() -> Result<bool>;
    }
}

/// What a [`Device::next_object`] has. It opens a scope, and converts this with `into`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum NextObject<'v> {
    Object(Value<'v>),
    /// Ask again when the descriptor is readable.
    NotYet,
    End,
}

impl From<NextObject<'_>> for crate::io::NextObject {
    fn from(next: NextObject) -> Self {
        match next {
            NextObject::Object(object) => Self::Object(object.0),
            NextObject::NotYet => Self::NotYet,
            NextObject::End => Self::End,
        }
    }
}

/// What [`read_form`] found.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Parsed<'v> {
    /// A form, and how many bytes lie before its end.
    Form { form: Value<'v>, length: usize },
    /// The start of a form.
    Incomplete,
    /// Only spaces and comments. The last comment may be unfinished.
    Nothing,
}

/// Reads the first form in `bytes`, and never waits. No `#.` is evaluated until the form is whole.
pub fn read_form<'v>(vm: &'v Vm, bytes: &[u8], options: ReadOptions) -> Result<Parsed<'v>> {
    Ok(match crate::io::read_form(&vm.0, bytes, options)? {
        crate::io::Parsed::Form { form, length } => Parsed::Form { form: vm.adopt(form), length },
        crate::io::Parsed::Incomplete => Parsed::Incomplete,
        crate::io::Parsed::Nothing => Parsed::Nothing,
    })
}

pub fn print_to_bytes(vm: &Vm, value: Value, style: Style) -> Result<Vec<u8>> {
    crate::io::print_to_bytes(&vm.0, value.0, style)
}

/// Evaluates the forms in a file.
pub fn load_file<'v>(vm: &'v Vm, path: &Path) -> Result<Value<'v>> {
    crate::io::load_file(&vm.0, path).map(|result| vm.adopt(result))
}

/// Evaluates the forms in `text`. Errors give their places in a file called `name`.
pub fn load_text<'v>(vm: &'v Vm, name: &str, text: &[u8]) -> Result<Value<'v>> {
    crate::io::load_text(&vm.0, name, text).map(|result| vm.adopt(result))
}

/// Writes what is pending for descriptor 1, whatever `*standard-output*` is now. Call it before a long wait.
pub fn flush_standard_output(vm: &Vm) -> Result<()> {
    crate::io::flush_standard_output(&vm.0)
}
