//! Open files. Each function takes a stream or a descriptor's number, and goes past a stream's buffer.

use std::cell::Cell;
use std::io;

use lisp::scoped::io::{Direction, Stream};
use lisp::scoped::{Bytes, Error, ErrorKind, Result, Str, T, Value, Vm, builtin};
use unixio::{descriptor, ownership};

use crate::arguments::{Seconds, first, first_bytes, input_descriptor, output_descriptor, through};
use crate::asynchronous::note_raw_input;
use crate::calls;
use crate::results::{count, errno, or_errno, or_minus_one, zero_or_errno};

/// Reads at most SIZE bytes from STREAM into BUFFER, starting with any that a stream has read ahead.
/// Without BUFFER, they go to the stream's own buffer. Returns how many, 0 at the end, or a negated error
/// number.
///
///     (unix:uread 900 (make-string 4)) => -9
#[builtin("unix:uread")]
fn uread(vm: &Vm, stream: Value, buffer: Option<Str>, size: Option<usize>) -> Result<Value> {
    let Some(buffer) = buffer else {
        let stream = Stream::input(vm, stream)?;
        let before = stream.buffered_len();
        return stream.fill(vm).map(|_| count(stream.buffered_len().saturating_sub(before)));
    };
    let (room, wanted) = (buffer.buffer()?, first(buffer.cells()?, size)?.len());
    let open = Stream::side(stream, Direction::Input).filter(|it| it.direction() == Some(Direction::Input));
    if let Some(stream) = open.filter(|it| it.buffered_len() > 0 || it.descriptor().is_none()) {
        if stream.buffered_len() == 0 {
            stream.fill(vm)?;
        }
        let taken = stream.with_buffered(|bytes| Bytes::from(&bytes[..bytes.len().min(wanted)]));
        buffer.write(0, &taken)?;
        stream.consume(taken.len());
        return Ok(count(taken.len()));
    }
    let source = input_descriptor(vm, stream)?;
    let outcome = calls::interruptible(vm, || descriptor::read(source, &room.cells()[..wanted]))?;
    if matches!(outcome, Ok(1..)) {
        note_raw_input();
    }
    Ok(or_errno(outcome.map(count)))
}

/// Writes the first SIZE bytes of STRING to STREAM. Returns how many were written, or -1.
///
///     (unix:write (unix:pipe) "torque" 4) => 4
#[builtin("unix:write")]
fn write(vm: &Vm, stream: Value, string: Str, size: Option<usize>) -> Result<i64> {
    let (sink, bytes) = (output_descriptor(vm, stream)?, &first_bytes(string, size)?);
    Ok(or_minus_one(calls::interruptible(vm, || descriptor::write(sink, bytes))?.map(|it| it as i64)))
}

/// Closes DESCRIPTOR. Returns `t`, or an error number, which is positive.
///
///     (unix:uclose (unix:dup 1)) => t
#[builtin("unix:uclose", "unix:close")]
fn uclose(descriptor: i32) -> Value {
    ownership::close(descriptor).map_or_else(|error| Value::fixnum(errno(&error)), |()| T)
}

/// Returns a new descriptor for what STREAM refers to, or -1.
///
///     (unix:dup 900) => -1
#[builtin("unix:dup")]
fn dup(vm: &Vm, stream: Value) -> Result<i64> {
    Ok(or_minus_one(descriptor::control(input_descriptor(vm, stream)?, libc::F_DUPFD, 0)))
}

/// Makes the descriptor TARGET refer to what STREAM does. Returns TARGET, or -1.
///
///     (list (unix:dup2 1 901) (unix:uclose 901)) => (901 t)
#[builtin("unix:dup2")]
fn dup2(vm: &Vm, stream: Value, target: i32) -> Result<i64> {
    let source = input_descriptor(vm, stream)?;
    if ownership::is_reserved(target) {
        // The child of a fork sets up its descriptors for `exec`, and has no more use for its parent's.
        if lisp::signals::fork_generation() == 0 {
            return Ok(or_minus_one(Err::<i32, _>(io::Error::from_raw_os_error(libc::EBUSY))));
        }
        ownership::lose_track();
    }
    Ok(or_minus_one(descriptor::copy_onto(source, target)))
}

/// Moves STREAM to POSITION from the start if WHENCE is 0, from where it is if 1, or from the end if 2.
/// Returns the new position, or -1.
///
///     (unix:lseek (unix:pipe) 0) => -1
#[builtin("unix:lseek")]
fn lseek(vm: &Vm, stream: Value, position: i64, #[optional(default = 0)] whence: i32) -> Result<i64> {
    Ok(or_minus_one(descriptor::seek(input_descriptor(vm, stream)?, position, whence)))
}

/// Calls `fcntl` on STREAM. ARGUMENT is an integer, or a string that holds a structure. Returns the
/// result, or -1.
///
///     (logand (unix:fcntl (unix:pipe) 3 0) #o4000) => 0
#[builtin("unix:fcntl")]
fn fcntl(vm: &Vm, stream: Value, command: i32, argument: Value) -> Result<i64> {
    let target = input_descriptor(vm, stream)?;
    Ok(or_minus_one(match argument.as_string() {
        Some(buffer) => through(buffer, |bytes| {
            calls::interruptible(vm, || descriptor::control_with(target, command, bytes))
        })??,
        None => {
            let (was_reserved, argument) =
                (command == libc::F_SETFD && ownership::is_reserved(target), argument.to()?);
            descriptor::control(target, command, argument).inspect(|&result| match command {
                libc::F_DUPFD_CLOEXEC => ownership::give(result),
                libc::F_SETFD if !was_reserved => ownership::give(target),
                _ => {}
            })
        }
    }))
}

/// Calls `ioctl` on STREAM. ARGUMENT is an integer, or a string that holds a structure. Returns the
/// result, or -1.
///
///     (unix:ioctl (unix:pipe) #x541b (make-string 4)) => 0
#[builtin("unix:ioctl")]
fn ioctl(vm: &Vm, stream: Value, request: i64, argument: Option<Value>) -> Result<i64> {
    let (target, request) = (input_descriptor(vm, stream)?, request as u32);
    // A driver may answer with a new descriptor, as that of GPIO does.
    ownership::lose_track();
    let argument = argument.filter(|it| it.is_true()).unwrap_or(Value::fixnum(0));
    Ok(or_minus_one(match argument.as_string() {
        Some(buffer) => through(buffer, |bytes| {
            calls::interruptible(vm, || descriptor::ioctl_with(target, request, bytes))
        })??,
        None => {
            let number = argument.to()?;
            calls::interruptible(vm, || descriptor::ioctl(target, request, number))?
        }
    }))
}

/// Returns `t` if STREAM is a terminal or a serial port.
///
///     (unix:isatty (unix:pipe)) => nil
#[builtin("unix:isatty")]
fn isatty(vm: &Vm, stream: Value) -> Result<bool> {
    input_descriptor(vm, stream).map(descriptor::is_terminal)
}

/// Unlocks LENGTH bytes of STREAM if COMMAND is 0, locks them if 1, tries to if 2, or tests them if 3.
/// Returns 0, or -1.
///
///     (unix::lockf 900 1 0) => -1
#[builtin("unix::lockf")]
fn lockf(vm: &Vm, stream: Value, command: i32, #[optional(default = 0)] length: i64) -> Result<i64> {
    let target = input_descriptor(vm, stream)?;
    Ok(or_minus_one(calls::interruptible(vm, || descriptor::lockf(target, command, length))?.map(|()| 0)))
}

/// Takes a shared lock on STREAM if OPERATION is 1 or an exclusive one if 2, and lets go if 8. Add 4 to
/// fail instead of waiting. Returns 0, or a negated error number.
///
///     (unix:flock 900 2) => -9
#[builtin("unix:flock")]
fn flock(vm: &Vm, stream: Value, operation: i32) -> Result<Value> {
    let target = input_descriptor(vm, stream)?;
    Ok(zero_or_errno(calls::interruptible(vm, || descriptor::flock(target, operation))?))
}

/// Waits on three sets of descriptors, and leaves in each those that are ready.
fn select_words(vm: &Vm, sets: [&[Cell<u64>]; 3], timeout: Option<Seconds>) -> Result<io::Result<usize>> {
    let asked = [libc::POLLIN, libc::POLLOUT, libc::POLLPRI];
    let also = [libc::POLLHUP | libc::POLLERR, libc::POLLERR, 0];
    let has =
        |set: &[Cell<u64>], bit: usize| set.get(bit / 64).is_some_and(|it| it.get() >> (bit % 64) & 1 != 0);
    let events = |bit| (0..3).filter(|&set| has(sets[set], bit)).map(|set| asked[set]).sum();
    let bits = 0..sets.iter().map(|set| set.len() * 64).max().unwrap_or(0);
    let mut entries: Vec<_> =
        bits.map(|bit| descriptor::interest(bit as i32, events(bit))).filter(|it| it.events != 0).collect();
    if calls::wait(vm, &mut entries, timeout.map(Seconds::deadline))?.is_none() {
        return Ok(Err(io::Error::from_raw_os_error(libc::EINTR)));
    }
    if entries.iter().any(|entry| entry.revents & libc::POLLNVAL != 0) {
        return Ok(Err(io::Error::from_raw_os_error(libc::EBADF)));
    }
    let mut ready = 0;
    for (entry, set) in entries.iter().flat_map(|entry| (0..3).map(move |set| (entry, set))) {
        if entry.events & asked[set] != 0 && entry.revents & (asked[set] | also[set]) != 0 {
            ready += 1;
        } else if let Some(word) = sets[set].get(entry.fd as usize / 64) {
            word.set(word.get() & !(1 << (entry.fd % 64)));
        }
    }
    Ok(Ok(ready))
}

/// Waits until a descriptor marked in the bit vector INPUTS can be read, one in OUTPUTS can be written or
/// one in EXCEPTIONS has urgent data, or for TIMEOUT seconds. Any of the four may be `nil`. Clears the
/// marks of those not ready, and returns how many are left, or a negated error number.
///
///     (unix:select nil nil nil 0.001) => 0
#[builtin("unix:select")]
fn select(
    vm: &Vm,
    inputs: Value,
    outputs: Value,
    exceptions: Value,
    timeout: Option<Seconds>,
) -> Result<Value> {
    fn words(set: Value<'_>) -> Result<&[Cell<u64>]> {
        let words = if set.is_nil() { Some(&[][..]) } else { set.as_bit_words() };
        words.ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, set).because("a bit vector, or nil"))
    }
    Ok(or_errno(select_words(vm, [words(inputs)?, words(outputs)?, words(exceptions)?], timeout)?.map(count)))
}

/// As `unix:select` for input alone. INPUTS and the result are integers with a bit for each descriptor.
///
///     (unix:select-read-fd 0 0.001) => 0
#[builtin("unix:select-read-fd")]
fn select_read_fd(vm: &Vm, inputs: u64, timeout: Option<Seconds>) -> Result<Value> {
    let set = [Cell::new(inputs)];
    Ok(or_errno(select_words(vm, [&set, &[], &[]], timeout)?.map(|_| vm.integer(set[0].get()))))
}
