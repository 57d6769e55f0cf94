//! The functions that make, test and close streams, and move bytes and lines through them.

use std::sync::Arc;

use super::device::Descriptor;

use super::port::StreamOptions;
use super::reading::Reading;
use super::{Direction, FILE_STREAM, IO_STREAM, STREAM, Stream};
use crate::{Class, Error, ErrorKind, NIL, Result, Str, Value, Vm, builtin, sym};

/// Returns whether OBJECT is a one-way or a two-way stream.
///
///     (streamp *terminal-io*) => t
#[builtin("streamp")]
fn streamp(object: Value) -> bool {
    object.is_instance_of(STREAM.get()) || object.is_instance_of(IO_STREAM.get())
}

fn goes(object: Value, direction: Direction) -> bool {
    Stream::side(object, direction).is_some_and(|stream| stream.direction() == Some(direction))
}

/// Returns whether OBJECT is a stream that is open for input.
///
///     (input-stream-p (make-string-input-stream "a")) => t
#[builtin("input-stream-p")]
fn input_stream_p(object: Value) -> bool {
    goes(object, Direction::Input)
}

/// Returns whether OBJECT is a stream that is open for output.
///
///     (output-stream-p *standard-input*) => nil
#[builtin("output-stream-p")]
fn output_stream_p(object: Value) -> bool {
    goes(object, Direction::Output)
}

/// Returns whether OBJECT is a two-way stream.
///
///     (io-stream-p *terminal-io*) => t
#[builtin("io-stream-p")]
fn io_stream_p(object: Value) -> bool {
    object.is_instance_of(IO_STREAM.get())
}

/// Returns a stream that reads STRING from index START up to END.
///
///     (read (make-string-input-stream "a b c" 2)) => b
#[builtin("make-string-input-stream")]
fn make_string_input_stream(
    vm: &Vm,
    string: Str,
    #[optional(default = 0)] start: usize,
    end: Option<usize>,
) -> Result<Stream> {
    let (stream, length) = (Stream::reading(vm, string)?, string.bytes().len());
    stream.set_window(string.value(), start.min(length), end.unwrap_or(length).min(length));
    Ok(stream)
}

/// Returns a stream that collects its output for `get-output-stream-string`. SIZE is the room that it
/// starts with, or a string to write into.
///
///     (let ((s (make-string-output-stream 1))) (princ 'grows s) (get-output-stream-string s)) => "grows"
#[builtin("make-string-output-stream")]
fn make_string_output_stream(vm: &Vm, #[optional(default = NIL)] size: Value) -> Result<Stream> {
    let buffer = match size.as_string() {
        Some(_) => size,
        None => vm.make_vector(Class::STRING, if size.is_nil() { 64 } else { size.to()? })?,
    };
    Stream::on_string(vm, STREAM.get(), Direction::Output, buffer)
}

/// Returns all that has been written to the string output stream STREAM.
///
///     (get-output-stream-string (make-string-output-stream)) => ""
#[builtin("get-output-stream-string")]
fn get_output_stream_string(vm: &Vm, stream: Value) -> Result<Value> {
    let side = Stream::side(stream, Direction::Output);
    let written = side.ok_or_else(|| Error::expected(ErrorKind::STREAM_EXPECTED, stream))?.written();
    vm.reserve(written.len())?;
    Ok(vm.string(written))
}

/// Writes STREAM's pending output and closes it. Returns `nil` if it was closed already. A stream that
/// becomes garbage is closed too. Any other object that has a `:close` method is sent that.
///
///     (let ((s (open "closed.txt" :direction :output))) (list (close s) (close s))) => (t nil)
#[builtin("close")]
fn close(vm: &Vm, stream: Value) -> Result<bool> {
    if !streamp(stream) && vm.find_method(stream, sym!(":close"))?.is_some() {
        return vm.send(stream, sym!(":close"), &[]).map(Value::is_true);
    }
    let close_side = |direction| match Stream::side(stream, direction) {
        Some(side) => side.close(vm),
        None if io_stream_p(stream) => Ok(false),
        None => Err(Error::expected(ErrorKind::STREAM_EXPECTED, stream)),
    };
    let (output, input) = (close_side(Direction::Output), close_side(Direction::Input));
    Ok(output? | input?)
}

/// What a reading function gives for `found`, which is `None` at the end of the input.
pub(in crate::io) fn or_end(found: Option<Value>, is_error: bool, end_value: Value) -> Result<Value> {
    match found {
        None if is_error => {
            Err(Error::new(ErrorKind::END_OF_FILE).because("pass nil as EOF-ERROR-P to get a value instead"))
        }
        _ => Ok(found.unwrap_or(end_value)),
    }
}

fn character(byte: u8) -> Value {
    Value::fixnum(byte.into())
}

/// Reads a byte from STREAM. At its end, signals an error, or returns EOF-VALUE if EOF-ERROR-P is `nil`.
///
///     (read-char (make-string-input-stream "a")) => 97
#[builtin("read-char")]
fn read_char(
    vm: &Vm,
    #[optional(default = NIL)] stream: Value,
    #[optional(default = true)] eof_error_p: bool,
    #[optional(default = NIL)] eof_value: Value,
) -> Result<Value> {
    or_end(Stream::input(vm, stream)?.read_byte(vm)?.map(character), eof_error_p, eof_value)
}

/// Returns what `read-char` would, and leaves the byte in STREAM.
///
///     (let ((s (make-string-input-stream "a"))) (list (peek-char s) (read-char s))) => (97 97)
#[builtin("peek-char")]
fn peek_char(
    vm: &Vm,
    #[optional(default = NIL)] stream: Value,
    #[optional(default = true)] eof_error_p: bool,
    #[optional(default = NIL)] eof_value: Value,
) -> Result<Value> {
    let byte = Stream::input(vm, stream)?.begin(vm, Reading::Bytes)?.peek()?;
    or_end(byte.map(character), eof_error_p, eof_value)
}

/// Makes CHAR the next byte that STREAM gives, and returns it.
///
///     (let ((s (make-string-input-stream "b"))) (unread-char #\a s) (read s)) => ab
#[builtin("unread-char")]
fn unread_char(vm: &Vm, char: u8, #[optional(default = NIL)] stream: Value) -> Result<u8> {
    Stream::input(vm, stream)?.unread(vm, &[char]).map(|()| char)
}

/// Reads a line from STREAM, and returns it without its LF or CRLF. EOF-ERROR-P and EOF-VALUE are as for
/// `read-char`.
///
///     (read-line (make-string-input-stream "two words")) => "two words"
#[builtin("read-line")]
fn read_line(
    vm: &Vm,
    #[optional(default = NIL)] stream: Value,
    #[optional(default = true)] eof_error_p: bool,
    #[optional(default = NIL)] eof_value: Value,
) -> Result<Value> {
    or_end(Stream::input(vm, stream)?.read_line(vm)?.map(|line| vm.string(line)), eof_error_p, eof_value)
}

/// Returns whether `read-char` on STREAM would return at once, with a byte or at the end of a file or pipe.
///
///     (listen (make-string-input-stream "a")) => t
#[builtin("listen")]
fn listen(vm: &Vm, #[optional(default = NIL)] stream: Value) -> Result<bool> {
    let stream = Stream::input(vm, stream)?;
    Ok(stream.is_ready() && (stream.port().is_some() || !stream.buffered().is_empty()))
}

/// The rest of STREAM's input, as a string.
#[builtin("lisp::read-to-end")]
fn read_to_end(vm: &Vm, stream: Value) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Stream::input(vm, stream)?.begin(vm, Reading::Bytes)?.take_until(&mut bytes, |_| false).map(|_| bytes)
}

/// Fills BUFFER from index START up to END with input from STREAM, and returns how many bytes came.
#[builtin("lisp::read-into")]
fn read_into(vm: &Vm, stream: Value, buffer: Str, start: usize, end: usize) -> Result<usize> {
    let (mut input, mut index) = (Stream::input(vm, stream)?.begin(vm, Reading::Bytes)?, start);
    while index < end && input.peek()?.is_some() {
        let count = input.available().len().min(end - index);
        buffer.write(index, &input.available()[..count])?;
        input.advance(count);
        index += count;
    }
    Ok(index - start)
}

/// Writes the output that STREAM is holding back.
///
///     (finish-output *standard-output*) => nil
#[builtin("finish-output")]
fn finish_output(vm: &Vm, #[optional(default = NIL)] stream: Value) -> Result<()> {
    Stream::output(vm, stream)?.flush(vm)
}

/// Writes a newline to STREAM, and then the output that it is holding back.
///
///     (with-output-to-string (s) (terpri s)) => "\n"
#[builtin("terpri")]
fn terpri(vm: &Vm, #[optional(default = NIL)] stream: Value) -> Result<()> {
    Stream::output(vm, stream)?.put(vm, b"\n", true)
}

fn write_integer(vm: &Vm, integer: i64, size: usize, stream: Value) -> Result<i64> {
    Stream::output(vm, stream)?.write(vm, &integer.to_le_bytes()[..size]).map(|()| integer)
}

/// Writes the low byte of INTEGER to STREAM, and returns INTEGER.
///
///     (with-output-to-string (s) (write-byte 65 s)) => "A"
#[builtin("write-byte")]
fn write_byte(vm: &Vm, integer: i64, #[optional(default = NIL)] stream: Value) -> Result<i64> {
    write_integer(vm, integer, 1, stream)
}

/// Writes the low two bytes of INTEGER to STREAM, the least significant first, and returns INTEGER.
///
///     (with-output-to-string (s) (write-word #x4241 s)) => "AB"
#[builtin("write-word")]
fn write_word(vm: &Vm, integer: i64, #[optional(default = NIL)] stream: Value) -> Result<i64> {
    write_integer(vm, integer, 2, stream)
}

/// Writes the low four bytes of INTEGER to STREAM, the least significant first, and returns INTEGER.
///
///     (with-output-to-string (s) (write-long #x44434241 s)) => "ABCD"
#[builtin("write-long")]
fn write_long(vm: &Vm, integer: i64, #[optional(default = NIL)] stream: Value) -> Result<i64> {
    write_integer(vm, integer, 4, stream)
}

/// Forgets what STREAM has buffered.
#[builtin("lisp::discard-buffer")]
fn discard_buffer(stream: Value) {
    if let Some(stream) = Stream::side(stream, Direction::Input) {
        stream.port().inspect(|port| port.discard());
        stream.consume(usize::MAX);
    }
}

/// The descriptor under STREAM now, if it is open and has one.
#[builtin("lisp::stream-descriptor")]
fn stream_descriptor(stream: Value) -> Option<i32> {
    Stream::side(stream, Direction::Input)?.descriptor()
}

/// Makes the new `file-stream` STREAM use DESCRIPTOR, which its owner must close.
#[builtin("lisp::attach-descriptor")]
fn attach_descriptor(
    vm: &Vm,
    stream: Value,
    direction: Value,
    descriptor: i32,
    name: Value,
) -> Result<Value> {
    if !stream.is_instance_of(FILE_STREAM.get()) {
        return Err(Error::expected(ErrorKind::STREAM_EXPECTED, stream));
    }
    let device =
        Descriptor::borrowed(descriptor).ok_or_else(|| Error::message("a descriptor is 0 or more"))?;
    let options = StreamOptions { trusted: !device.is_fifo_or_socket(), ..StreamOptions::default() };
    let direction = if direction == sym!(":input") { Direction::Input } else { Direction::Output };
    Stream(stream).attach(vm, Arc::new(device), direction, name, options);
    Ok(stream)
}
