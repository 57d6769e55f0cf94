//! System V message queues, as calls and as streams.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lisp::scoped::io::{Device, Direction, Stream, StreamOptions};
use lisp::scoped::{Error, FromLisp, NIL, Result, Str, Value, Vm, builtin};
use unixio::lock;
use unixio::queue::Queue;

use crate::arguments::{Seconds, cells, first_bytes, through};
use crate::asynchronous::note_raw_input;
use crate::calls;
use crate::results::{count, failure, or_errno, t_or_errno, zero_or_errno};

/// Only its owner may use a queue that is made without a mode.
const DEFAULT_MODE: i32 = 0o600;
/// The kernel's usual limit on a message.
const LONGEST_MESSAGE: usize = 8192;

/// A key, which C programs write as signed or unsigned.
#[derive(Clone, Copy)]
struct Key(i32);

impl FromLisp<'_> for Key {
    fn from_lisp(value: Value) -> Result<Key> {
        value.to().or_else(|_| value.to().map(u32::cast_signed)).map(Key)
    }
}

/// The flags of `msgsnd` or `msgrcv`: C's, or else any true value for `IPC_NOWAIT`.
fn flags_of(flag: Value) -> i32 {
    let known = i64::from(libc::IPC_NOWAIT | libc::MSG_NOERROR | libc::MSG_EXCEPT);
    match flag.as_fixnum() {
        Some(bits) if bits & !known == 0 => bits as i32,
        _ if flag.is_nil() => 0,
        _ => libc::IPC_NOWAIT,
    }
}

/// Returns the id of the queue with KEY, which is made with the permissions MODE if need be, or a negated
/// error number. The queue outlives the process, until `unix:msgctl` removes it.
///
///     (unix:msgctl (unix:msgget 0) 0) => t
#[builtin("unix:msgget")]
fn msgget(key: Key, #[optional(default = DEFAULT_MODE)] mode: i32) -> Value {
    or_errno(Queue::get(key.0, mode).map(|queue| Value::fixnum(queue.0.into())))
}

/// Sends the first SIZE bytes of TEXT to QUEUE. KIND, the message's type, is this process's id unless
/// given. It waits while the queue is full, unless FLAG is `t`. Returns 0, or a negated error number.
///
///     (let ((q (unix:msgget 0))) (prog1 (unix:msgsnd q "home") (unix:msgctl q 0))) => 0
#[builtin("unix:msgsnd")]
fn msgsnd(
    vm: &Vm,
    queue: i32,
    text: Str,
    size: Option<usize>,
    kind: Option<i64>,
    #[optional(default = NIL)] flag: Value,
) -> Result<Value> {
    let (text, flags) = (&first_bytes(text, size)?, flags_of(flag));
    let kind = kind.unwrap_or_else(|| std::process::id().into());
    Ok(zero_or_errno(calls::restarting(vm, || Queue(queue).send(kind, text, flags))?))
}

/// Takes a message from QUEUE into BUFFER: the first if KIND is 0, the first of type KIND if positive, or
/// that of the lowest type up to -KIND. It waits for one, unless FLAG is `t`. Returns the message's type
/// and length, or a negated error number. A message longer than BUFFER stays in the queue.
///
///     (let ((q (unix:msgget 0))) (unix:msgsnd q "home" 4 7) (prog1 (unix:msgrcv q (make-string 9)) (unix:msgctl q 0))) => (7 4)
#[builtin("unix:msgrcv")]
fn msgrcv(
    vm: &Vm,
    queue: i32,
    buffer: Str,
    #[optional(default = 0)] kind: i64,
    #[optional(default = NIL)] flag: Value,
) -> Result<Value> {
    let (buffer, flags) = (buffer.buffer()?, flags_of(flag));
    Ok(or_errno(calls::restarting(vm, || Queue(queue).receive(buffer.cells(), kind, flags))?.map(
        |(kind, length)| {
            note_raw_input();
            vm.list(&[vm.integer(kind), count(length)])
        },
    )))
}

/// Removes QUEUE if COMMAND is 0. If it is 1 or 2, sets or gets the `struct msqid_ds` in the string
/// BUFFER. Returns `t`, or a negated error number.
///
///     (unix:msgctl -1 0) => -22
#[builtin("unix:msgctl")]
fn msgctl(queue: i32, command: i32, buffer: Option<Str>) -> Result<Value> {
    let control = |bytes: &mut [u8]| t_or_errno(Queue(queue).control(command, bytes));
    match buffer {
        _ if command == libc::IPC_SET && buffer.is_none_or(|it| it.len() < size_of::<libc::msqid_ds>()) => {
            Err(Error::message("setting a queue needs the 120 bytes that command 2 gets"))
        }
        Some(buffer) => through(buffer, control),
        None => Ok(control(&mut [])),
    }
}

fn is_removed(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EIDRM | libc::EINVAL))
}

struct Receiver {
    queue: Queue,
    /// The rest of a message that was too long for the stream's buffer.
    rest: Mutex<VecDeque<u8>>,
}

impl Receiver {
    fn rest(&self) -> std::sync::MutexGuard<'_, VecDeque<u8>> {
        lock(&self.rest)
    }

    fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut outcome = self.queue.receive(cells(buffer), 0, 0);
        let mut size = buffer.len();
        while outcome.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::E2BIG)) {
            size = (size * 2).max(LONGEST_MESSAGE);
            let mut larger = vec![0; size];
            outcome = self.queue.receive(cells(&mut larger), 0, libc::IPC_NOWAIT).map(|(kind, length)| {
                self.rest().extend(&larger[..length]);
                (kind, 0)
            });
        }
        outcome.map(|(_, length)| length)
    }
}

impl Device for Receiver {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        if let left @ 1.. = self.rest().read(buffer)? {
            return Ok(left);
        }
        match self.receive(buffer) {
            Err(error) if is_removed(&error) => Ok(0),
            Err(error) if error.raw_os_error() != Some(libc::ENOMSG) => Err(error),
            // An empty message is not the end.
            Ok(0) | Err(_) => Err(io::ErrorKind::Interrupted.into()),
            length => length,
        }
    }

    fn is_ready(&self) -> Option<bool> {
        Some(!self.rest().is_empty() || !matches!(self.queue.length(), Ok(0)))
    }
}

struct Sender {
    queue: Queue,
    kind: i64,
    message_size: usize,
    patience: Duration,
    /// When the queue was first and last found full, while it stays so.
    full: Mutex<Option<(Instant, Instant)>>,
}

impl Device for Sender {
    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        let message = &bytes[..bytes.len().min(self.message_size)];
        let outcome = self.queue.send(self.kind, message, libc::IPC_NOWAIT);
        let mut full = lock(&self.full);
        let earlier = full.take().filter(|(_, last)| last.elapsed() < Duration::from_secs(1));
        match outcome {
            Ok(()) => Ok(message.len()),
            Err(error) if is_removed(&error) => Err(io::Error::other("the message queue has been removed")),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let since = earlier.map_or_else(Instant::now, |(since, _)| since);
                if since.elapsed() >= self.patience {
                    return Err(io::Error::other("the message queue is full; is its reader running?"));
                }
                *full = Some((since, Instant::now()));
                drop(full);
                std::thread::sleep(
                    (since.elapsed() / 4).clamp(Duration::from_micros(20), Duration::from_millis(10)),
                );
                Err(error)
            }
            Err(error) => Err(error),
        }
    }
}

fn find_queue(key: Value) -> Result<Queue> {
    let Key(key) = key.to()?;
    Queue::get(key, DEFAULT_MODE).map_err(|error| failure(format!("get the message queue {key:#x}"), &error))
}

/// Returns a stream that reads the messages in the queue with KEY, one after another, whatever their type
/// and size. The queue is made if need be, and the stream ends when it is removed.
///
///     (let ((key (+ #x52000000 (unix:getpid)))) (prog1 (streamp (make-msgq-input-stream key)) (unix:msgctl (unix:msgget key) 0))) => t
#[builtin("make-msgq-input-stream")]
fn make_msgq_input_stream(
    vm: &Vm,
    key: Value,
    #[optional(default = 128)] buffer_size: usize,
) -> Result<Stream> {
    let device = Arc::new(Receiver { queue: find_queue(key)?, rest: Mutex::default() });
    let options =
        StreamOptions { capacity: buffer_size.clamp(256, LONGEST_MESSAGE), ..StreamOptions::default() };
    Stream::on_device(vm, device, Direction::Input, key, options)
}

/// Returns a stream that sends its output to the queue with KEY, in messages of at most BUFFER-SIZE bytes
/// whose type is this process's id. A queue that stays full for TIMEOUT seconds is an error.
///
///     (let ((key (+ #x52000000 (unix:getpid)))) (print 'a (make-msgq-output-stream key)) (prog1 (read (make-msgq-input-stream key)) (unix:msgctl (unix:msgget key) 0))) => a
#[builtin("make-msgq-output-stream")]
fn make_msgq_output_stream(
    vm: &Vm,
    key: Value,
    #[optional(default = 128)] buffer_size: usize,
    #[optional(default = Seconds::new(3.0))] timeout: Seconds,
) -> Result<Stream> {
    let (message_size, kind) = (buffer_size.clamp(1, LONGEST_MESSAGE), std::process::id().into());
    let device =
        Sender { queue: find_queue(key)?, kind, message_size, patience: timeout.0, full: None.into() };
    let options = StreamOptions { capacity: message_size, ..StreamOptions::default() };
    Stream::on_device(vm, Arc::new(device), Direction::Output, key, options)
}
