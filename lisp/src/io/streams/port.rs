//! One direction of a device: waiting for it, and the output that it has not taken yet.
//!
//! Invariant: no `Mutex` here is held across a safepoint, and whenever a signal handler can run, all
//! unwritten output is in `pending`, in order.

use std::collections::VecDeque;
use std::io::{self, IsTerminal};
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::device::{Device, is_ready};
use super::turn::Turn;
use super::{Direction, Stream};
use crate::io::reason;
use crate::memory::lock;
use crate::{Error, Event, Native, Result, Vm, listener};

/// When output is written, besides by `print`, `terpri`, `~%` and `finish-output`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Buffering {
    /// When the buffer is full.
    Full,
    /// Also at any newline.
    Line,
    /// At once.
    None,
}

/// How a stream uses its device.
#[derive(Clone, Copy, Debug)]
pub struct StreamOptions {
    /// The most bytes asked of one read, and how much output makes the buffer full.
    pub capacity: usize,
    pub buffering: Buffering,
    /// Whether the reader may run code for this input, as `#.` asks, whatever `*read-eval-remote*` says.
    pub trusted: bool,
}

impl Default for StreamOptions {
    fn default() -> StreamOptions {
        StreamOptions { capacity: 8192, buffering: Buffering::Full, trusted: false }
    }
}

pub(in crate::io) struct Port {
    device: Mutex<Option<Arc<dyn Device>>>,
    pending: Mutex<VecDeque<u8>>,
    pub(super) turn: Turn,
    pub(super) options: StreamOptions,
    pub(super) trusted: AtomicBool,
    /// A [`Reading`](super::reading::Reading).
    pub(super) last_reading: AtomicU8,
    /// How many bytes and objects the device has given.
    pub(super) received: AtomicU64,
    /// What to call it in a message.
    name: String,
}

/// What a stream's `port` slot holds.
pub(super) struct PortHandle(pub Arc<Port>);

impl Native for PortHandle {
    const NAME: &'static str = "port";
}

static OUTPUTS: Mutex<Vec<Weak<Port>>> = Mutex::new(Vec::new());
pub(super) static STANDARD_OUTPUT: OnceLock<Arc<Port>> = OnceLock::new();

type Diversion = fn(&[u8]) -> bool;
/// Waits for one event, on behalf of an input stream if there is one. False means "look again".
pub type Waiter = fn(&Vm, Option<Stream>, libc::pollfd) -> Result<bool>;

static DIVERSION: Mutex<Option<Diversion>> = Mutex::new(None);
static WAITER: OnceLock<Waiter> = OnceLock::new();

/// Offers output for descriptor 1, and for 2 if it is a terminal, to `diversion` first, which returns whether
/// it took it. A line editor uses this to keep other output off the line being edited.
pub fn divert_terminal(diversion: Option<Diversion>) {
    *lock(&DIVERSION) = diversion;
}

/// Makes streams wait through `waiter` in place of [`Vm::wait_once`]. Only the first call counts.
pub fn set_waiter(waiter: Waiter) {
    WAITER.get_or_init(|| waiter);
}

fn wait(vm: &Vm, stream: Option<Stream>, fd: RawFd, events: i16) -> Result<bool> {
    let event = libc::pollfd { fd, events, revents: 0 };
    match WAITER.get() {
        Some(waiter) => waiter(vm, stream, event),
        None => vm.wait_once(&mut [event], None).map(|ready| ready.is_some()),
    }
}

/// How long the end of the process waits for a peer that takes no output.
const EXIT_PATIENCE_MILLISECONDS: i32 = 1000;

impl Port {
    pub(super) fn new(
        device: Arc<dyn Device>,
        direction: Direction,
        options: StreamOptions,
        name: String,
    ) -> Arc<Port> {
        let (device, trusted) = (Mutex::new(Some(device)), options.trusted.into());
        let port = Arc::new(Port {
            device,
            pending: Mutex::default(),
            turn: Turn::new(),
            options,
            trusted,
            last_reading: 0.into(),
            received: 0.into(),
            name,
        });
        if direction == Direction::Output {
            let mut outputs = lock(&OUTPUTS);
            if outputs.len() == outputs.capacity() {
                outputs.retain(|port| port.strong_count() > 0);
            }
            outputs.push(Arc::downgrade(&port));
        }
        port
    }

    pub(super) fn device(&self) -> Option<Arc<dyn Device>> {
        lock(&self.device).clone()
    }

    pub(super) fn descriptor(&self) -> Option<RawFd> {
        self.device()?.descriptor()
    }

    pub(super) fn is_trusted(&self) -> bool {
        self.trusted.load(Relaxed)
    }

    /// Waits until the device can be read. False means that a signal handler may have run instead.
    pub(super) fn await_input(&self, vm: &Vm, stream: Stream) -> Result<bool> {
        // The device is not held meanwhile, so that a handler which closes the stream releases it.
        let descriptor =
            self.device().filter(|device| !device.is_always_ready()).and_then(|device| device.descriptor());
        descriptor.map_or(Ok(true), |descriptor| wait(vm, Some(stream), descriptor, libc::POLLIN))
    }

    /// Waits for input and reads it. `None` means that a signal handler may have run, and nothing was read.
    pub(super) fn receive(&self, vm: &Vm, stream: Stream) -> Result<Option<Vec<u8>>> {
        if !self.await_input(vm, stream)? {
            return Ok(None);
        }
        let Some(device) = self.device() else { return Ok(Some(Vec::new())) };
        let mut bytes = vec![0; self.options.capacity.max(1)];
        match vm.blocking(|| device.read(&mut bytes)) {
            Ok(count) => bytes.truncate(count),
            Err(error) if is_transient(&error) => return vm.poll().map(|()| None),
            Err(error) => {
                return Err(Error::message(format!("cannot read {}: {}", self.name, reason(&error))));
            }
        }
        self.received.fetch_add(bytes.len() as u64, Relaxed);
        Ok(Some(bytes))
    }

    pub(super) fn write(&self, vm: &Vm, bytes: &[u8], flush: bool) -> Result<()> {
        let mut pending = lock(&self.pending);
        pending.extend(bytes);
        let is_due = match self.options.buffering {
            _ if flush || pending.len() >= self.options.capacity => true,
            Buffering::Full => false,
            Buffering::Line => bytes.contains(&b'\n'),
            Buffering::None => true,
        };
        drop(pending);
        if is_due { self.flush(vm) } else { Ok(()) }
    }

    pub(super) fn has_pending(&self) -> bool {
        !lock(&self.pending).is_empty()
    }

    pub(super) fn discard(&self) {
        lock(&self.pending).clear();
    }

    pub(super) fn flush(&self, vm: &Vm) -> Result<()> {
        let _turn = self.turn.take(vm)?;
        // Output that other threads add meanwhile is theirs to flush.
        let mut owed = lock(&self.pending).len();
        while owed > 0 {
            let Some(device) = self.device() else { break };
            let mut bytes = std::mem::take(&mut *lock(&self.pending));
            if bytes.is_empty() {
                break;
            }
            let descriptor = device.descriptor();
            let diversion =
                descriptor.filter(|descriptor| (1..=2).contains(descriptor)).and_then(|_| *lock(&DIVERSION));
            let diversion = diversion.filter(|_| descriptor == Some(1) || io::stderr().is_terminal());
            let outcome = vm.blocking(|| match bytes.make_contiguous() {
                bytes if diversion.is_some_and(|take| take(bytes)) => Ok(bytes.len()),
                bytes => device.write(bytes),
            });
            drop(device);
            let written = match &outcome {
                Ok(0) => return Err(self.write_failure(vm, &io::ErrorKind::WriteZero.into())),
                Ok(count) => bytes.len().min(*count),
                Err(error) if is_transient(error) => 0,
                Err(error) => return Err(self.write_failure(vm, error)),
            };
            owed = owed.saturating_sub(written);
            bytes.drain(..written);
            self.put_back(bytes);
            match descriptor {
                _ if owed == 0 => {}
                Some(descriptor) => drop(wait(vm, None, descriptor, libc::POLLOUT)?),
                None => vm.poll()?,
            }
        }
        Ok(())
    }

    fn put_back(&self, mut unwritten: VecDeque<u8>) {
        if unwritten.is_empty() {
            unwritten.shrink_to(2 * self.options.capacity);
        }
        let mut pending = lock(&self.pending);
        unwritten.append(&mut pending);
        *pending = unwritten;
    }

    fn is_standard_output(&self) -> bool {
        STANDARD_OUTPUT.get().is_some_and(|port| std::ptr::eq(&**port, self))
    }

    #[cold]
    fn write_failure(&self, vm: &Vm, error: &io::Error) -> Error {
        if error.kind() == io::ErrorKind::BrokenPipe && self.is_standard_output() {
            self.discard();
            vm.exit(0);
        }
        Error::message(format!("cannot write to {}: {}", self.name, reason(error)))
    }

    /// Releases the device, even if the last output cannot be written.
    pub(super) fn close(&self, vm: &Vm, direction: Direction) -> Result<()> {
        let flushed = if self.has_pending() { self.flush(vm) } else { Ok(()) };
        self.discard();
        let device = lock(&self.device).take();
        let confirmed = vm.blocking(|| {
            let Some(device) = device else { return Ok(()) };
            let confirmed = if direction == Direction::Output { device.confirm_writes() } else { Ok(()) };
            device.close(direction);
            confirmed
        });
        flushed.and_then(|()| confirmed.map_err(|error| self.write_failure(vm, &error)))
    }

    /// Writes what is pending when no program is left to get an error. A loss gives a message, and makes the
    /// process's status a failure. A reader that has gone away wanted no more, so that is no loss.
    fn write_last(&self, patience: i32) {
        let Some(device) = self.device() else { return };
        let bytes = Vec::from(std::mem::take(&mut *lock(&self.pending)));
        if let Err(error) = write_all(&*device, &bytes, patience).and_then(|()| device.confirm_writes())
            && !matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset)
        {
            let name = if self.is_standard_output() { "standard output" } else { &self.name };
            crate::report_loss(&format!(
                "cannot write to {name}: {}; its last output is lost",
                reason(&error)
            ));
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock)
}

/// Writes for as long as the device takes some of `bytes` within each `patience`.
fn write_all(device: &dyn Device, mut bytes: &[u8], patience: i32) -> io::Result<()> {
    while !bytes.is_empty() {
        if device.descriptor().is_some_and(|fd| !is_ready(fd, libc::POLLOUT, patience)) {
            return Err(io::Error::other("its reader takes no more"));
        }
        // A pipe that is ready takes this much without blocking.
        let may_block = device.descriptor().is_some() && !device.is_always_ready();
        let piece = if may_block { &bytes[..bytes.len().min(libc::PIPE_BUF)] } else { bytes };
        match device.write(piece) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => bytes = bytes.get(count..).unwrap_or_default(),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

impl Drop for Port {
    fn drop(&mut self) {
        // The world may be stopped, so a device that cannot be asked whether it would block is left alone.
        if self.has_pending() && self.descriptor().is_some() {
            self.write_last(0);
        }
    }
}

listener!(|vm, event| {
    let outputs = || lock(&OUTPUTS).iter().filter_map(Weak::upgrade).collect::<Vec<_>>();
    match event {
        Event::Exit => {
            for port in outputs() {
                let patience = if port.is_standard_output() { -1 } else { EXIT_PATIENCE_MILLISECONDS };
                vm.blocking(|| port.write_last(patience));
            }
        }
        // The parent will write it.
        Event::ForkedChild => outputs().iter().for_each(|port| port.discard()),
        _ => {}
    }
});
