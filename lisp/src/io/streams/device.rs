//! What a stream reads from and writes to, and the system calls for a descriptor.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::CString;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::{Duration, Instant};

use unixio::descriptor;
use unixio::ownership::{Held, Sharing};

use crate::{Result, Value, Vm};

/// A source or sink of bytes.
///
/// `read` and `write` run inside [`Vm::blocking`](crate::Vm::blocking), so they may block and must not touch
/// Lisp values. After [`io::ErrorKind::Interrupted`] or [`io::ErrorKind::WouldBlock`] the stream runs signal
/// handlers, waits for the descriptor if there is one, and tries again. A device is dropped when the last
/// stream on it is closed or collected, so its `Drop` must be quick.
pub trait Device: Send + Sync + 'static {
    /// Reads at least one byte, or returns 0 at the end. The buffer has [`StreamOptions::capacity`] bytes.
    ///
    /// [`StreamOptions::capacity`]: crate::io::StreamOptions::capacity
    fn read(&self, _buffer: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Writes some of `bytes`, which are all that is pending, and says how many.
    fn write(&self, _bytes: &[u8]) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Fails if writes that seemed to work have failed since. It is called before an output stream is closed.
    fn confirm_writes(&self) -> io::Result<()> {
        Ok(())
    }

    /// Called, inside `Vm::blocking`, once for each stream on this device that a program closes.
    fn close(&self, _direction: super::Direction) {}

    /// What to poll before `read`. It is asked for again before each wait, so it may change.
    fn descriptor(&self) -> Option<RawFd> {
        None
    }

    /// Whether `read` may be called with no wait for the descriptor, as on a regular file.
    fn is_always_ready(&self) -> bool {
        false
    }

    /// Whether `read` would return at once, for a device whose descriptor does not tell.
    fn is_ready(&self) -> Option<bool> {
        None
    }

    /// Lets a device give Lisp's `read` whole objects. It runs outside `Vm::blocking`, and must not block.
    fn next_object(&self, _vm: &Vm) -> Result<NextObject> {
        Ok(NextObject::OnlyBytes)
    }
}

/// What [`Device::next_object`] has.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum NextObject {
    /// The reader is to parse the device's bytes.
    OnlyBytes,
    Object(Value),
    /// Ask again when the descriptor is readable.
    NotYet,
    End,
}

/// A file, pipe, socket or terminal.
#[derive(Debug)]
pub struct Descriptor {
    number: Number,
    kind: Option<std::fs::FileType>,
    /// The device and inode numbers.
    identity: Option<(u64, u64)>,
}

#[derive(Debug)]
enum Number {
    Owned(Held),
    Borrowed(RawFd),
}

impl Descriptor {
    /// A device that closes `descriptor` when it is dropped.
    pub fn new(descriptor: impl Into<OwnedFd>) -> Descriptor {
        Descriptor::of(Number::Owned(Held::new(descriptor.into(), Sharing::Everyone)))
    }

    /// A device on a descriptor that something else will close. A negative number is refused.
    pub fn borrowed(descriptor: RawFd) -> Option<Descriptor> {
        (descriptor >= 0).then(|| Descriptor::of(Number::Borrowed(descriptor)))
    }

    /// Opens a file, close-on-exec. Unlike `File::open`, it gives up when a signal arrives.
    pub(in crate::io) fn open(path: &Path, flags: i32, mode: u32) -> io::Result<Descriptor> {
        let path = CString::new(path.as_os_str().as_encoded_bytes())
            .map_err(|_| io::Error::other("the name has a NUL byte"))?;
        // SAFETY: the name ends with a NUL and outlives the call.
        match unsafe { libc::open(path.as_ptr(), flags | libc::O_CLOEXEC | libc::O_NOCTTY, mode) } {
            ..0 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, so nothing else owns it.
            descriptor => Ok(Descriptor::new(unsafe { OwnedFd::from_raw_fd(descriptor) })),
        }
    }

    fn of(number: Number) -> Descriptor {
        let mut device = Descriptor { number, kind: None, identity: None };
        // SAFETY: the number is not -1, and the file is never dropped. If nothing is open under that
        // number, the call fails with EBADF.
        let metadata = ManuallyDrop::new(unsafe { File::from_raw_fd(device.number()) }).metadata().ok();
        (device.kind, device.identity) = metadata.map(|it| (it.file_type(), (it.dev(), it.ino()))).unzip();
        device
    }

    /// It is -1 once the program has closed it, since the number may then come to mean another file.
    fn number(&self) -> RawFd {
        match &self.number {
            Number::Owned(held) => held.number(),
            Number::Borrowed(number) => *number,
        }
    }

    /// Whether another process supplies its bytes as it runs.
    pub fn is_fifo_or_socket(&self) -> bool {
        self.kind.is_some_and(|kind| kind.is_fifo() || kind.is_socket())
    }

    pub fn is_terminal(&self) -> bool {
        descriptor::is_terminal(self.number())
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // C can close the number too, unseen.
        if let Number::Owned(held) = &self.number
            && descriptor::identity(held.number()).ok() != self.identity
        {
            held.disown();
        }
    }
}

impl Device for Descriptor {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        descriptor::read(self.number(), Cell::from_mut(buffer).as_slice_of_cells())
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        descriptor::write(self.number(), bytes)
    }

    fn confirm_writes(&self) -> io::Result<()> {
        // A network file system reports them to the next `close`, even that of a copy.
        let is_own_file = self.is_always_ready() && matches!(self.number, Number::Owned(_));
        match is_own_file.then(|| descriptor::copy(self.number())) {
            Some(Ok(copy)) => descriptor::close(copy.into_raw_fd()),
            _ => Ok(()),
        }
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.number()).filter(|&number| number >= 0)
    }

    fn is_always_ready(&self) -> bool {
        self.kind.is_some_and(|kind| kind.is_file())
    }
}

/// Whether a descriptor has one of `events`, or an error, within `milliseconds`.
pub(super) fn is_ready(descriptor: RawFd, events: i16, milliseconds: i32) -> bool {
    let deadline = (milliseconds > 0).then(|| Instant::now() + Duration::from_millis(milliseconds as u64));
    loop {
        let left = deadline
            .map_or(milliseconds, |it| it.saturating_duration_since(Instant::now()).as_millis() as i32);
        match descriptor::poll(&mut [descriptor::interest(descriptor, events)], left) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome.is_ok_and(|ready| ready > 0),
        }
    }
}
