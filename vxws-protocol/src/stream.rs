//! The buffers between a socket and the codecs, which also encrypt when there is a key.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, recv, send};

use crate::noise::{AuthenticationFailed, Cipher, Handshake};
use crate::spin::Spinner;

const FIRST_READ: usize = 4096;
const LARGEST_READ: usize = 256 << 10;
/// A buffer that one large message has grown past this is given back.
const KEPT_CAPACITY: usize = 4 << 20;
const CACHE_LINE: usize = 64;

/// Bytes that have arrived and are not yet used.
#[derive(Default)]
struct Buffer {
    storage: Vec<u8>,
    start: usize,
    end: usize,
}

impl Buffer {
    fn bytes(&self) -> &[u8] {
        &self.storage[self.start..self.end]
    }

    /// At least `wanted` free bytes after those held.
    fn room(&mut self, wanted: usize) -> &mut [u8] {
        if self.storage.len() - self.end < wanted && self.start >= CACHE_LINE {
            self.storage.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.storage.len() - self.end < wanted {
            self.storage.resize(self.end + wanted, 0);
        }
        &mut self.storage[self.end..]
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        if self.start == self.end {
            if self.storage.len() > KEPT_CAPACITY {
                self.storage = Vec::new();
            }
            // A large allocation starts 16 bytes into a page. On AMD's Zen 3, the kernel's copy to there
            // is five times slower than to the start of a cache line.
            let skipped = self.storage.as_ptr().align_offset(CACHE_LINE).min(self.storage.len());
            (self.start, self.end) = (skipped, skipped);
        }
    }
}

/// The receiving half of a connection. It grows with the bytes that arrive, never with a declared length.
#[derive(Default)]
pub struct Inbox {
    plain: Buffer,
    sealed: Option<(Cipher, Buffer)>,
    /// Doubles whenever a read fills the room that it had.
    read_size: usize,
    spinner: Spinner,
}

impl Inbox {
    pub fn bytes(&self) -> &[u8] {
        self.plain.bytes()
    }

    /// Discards the first `count` of [`bytes`](Self::bytes).
    pub fn consume(&mut self, count: usize) {
        self.plain.consume(count);
    }

    /// Reads once, and waits as the socket does. The end of input is `UnexpectedEof`.
    pub fn receive(&mut self, socket: impl AsFd) -> io::Result<()> {
        let mut spinner = std::mem::take(&mut self.spinner);
        let early = spinner
            .spin(|| Some(self.try_receive(&socket)).filter(|it| !it.as_ref().is_err_and(is_transient)));
        self.spinner = spinner;
        early.unwrap_or_else(|| self.read(socket, MsgFlags::empty()))
    }

    /// Reads once, and gives `WouldBlock` instead of waiting.
    pub fn try_receive(&mut self, socket: impl AsFd) -> io::Result<()> {
        self.read(socket, MsgFlags::MSG_DONTWAIT)
    }

    fn read(&mut self, socket: impl AsFd, flags: MsgFlags) -> io::Result<()> {
        let buffer = self.sealed.as_mut().map_or(&mut self.plain, |(_, sealed)| sealed);
        let size = self.read_size.max(FIRST_READ);
        let count = recv(socket.as_fd().as_raw_fd(), &mut buffer.room(size)[..size], flags)?;
        if count == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed it"));
        }
        buffer.end += count;
        if count == size {
            self.read_size = (2 * size).min(LARGEST_READ);
        }
        Ok(self.open_records()?)
    }

    fn open_records(&mut self) -> Result<(), AuthenticationFailed> {
        let Some((cipher, sealed)) = &mut self.sealed else { return Ok(()) };
        while let Some((length, rest)) = sealed.bytes().split_first_chunk()
            && let Some(record) = rest.get(..u16::from_le_bytes(*length).into())
        {
            self.plain.end += cipher.open(record, self.plain.room(record.len()))?;
            sealed.consume(2 + record.len());
        }
        Ok(())
    }
}

/// The sending half of a connection. It never waits: what the socket does not take stays here.
#[derive(Default)]
pub struct Outbox {
    plain: Vec<u8>,
    /// How much of `plain` has been sent or sealed.
    taken: usize,
    sealer: Option<Sealer>,
}

struct Sealer {
    cipher: Cipher,
    record_size: usize,
    records: Vec<u8>,
    sent: usize,
}

impl Outbox {
    /// Where to append messages.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.plain
    }

    /// The bytes that still wait to be sent.
    pub fn backlog(&self) -> usize {
        self.plain.len() - self.taken + self.sealer.as_ref().map_or(0, |s| s.records.len() - s.sent)
    }

    /// Sends what the socket takes now, and says whether that was everything.
    pub fn flush(&mut self, socket: impl AsFd) -> io::Result<bool> {
        while self.backlog() > 0 {
            let (bytes, sent) = match &mut self.sealer {
                None => (&self.plain, &mut self.taken),
                Some(sealer) => {
                    self.taken += sealer.refill(&self.plain[self.taken..])?;
                    (&sealer.records, &mut sealer.sent)
                }
            };
            let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
            match send(socket.as_fd().as_raw_fd(), &bytes[*sent..], flags) {
                Ok(count) => *sent += count,
                Err(Errno::EINTR) => {}
                Err(Errno::EAGAIN) => break,
                Err(error) => return Err(error.into()),
            }
        }
        if self.taken >= self.plain.len() - self.taken {
            self.plain.drain(..self.taken);
            self.taken = 0;
            if self.plain.is_empty() && self.plain.capacity() > KEPT_CAPACITY {
                self.plain = Vec::new();
            }
        }
        Ok(self.backlog() == 0)
    }
}

impl Sealer {
    /// Once the last records are sent, seals some more of `plain` and says how much.
    fn refill(&mut self, plain: &[u8]) -> Result<usize, AuthenticationFailed> {
        if self.sent < self.records.len() {
            return Ok(0);
        }
        self.records.clear();
        self.sent = 0;
        let batch = &plain[..plain.len().min(4 * self.record_size)];
        batch.chunks(self.record_size).try_for_each(|piece| self.cipher.seal(piece, &mut self.records))?;
        Ok(batch.len())
    }
}

/// Encrypts both halves from here on. The outbox must have been flushed.
///
/// A record is of use only when it is whole, so a `slow_link` gets short ones.
pub fn encrypt(
    handshake: Handshake,
    slow_link: bool,
    inbox: &mut Inbox,
    outbox: &mut Outbox,
) -> Result<(), AuthenticationFailed> {
    let (sending, receiving) = handshake.finish()?;
    let record_size = if slow_link { 192 } else { 16 << 10 };
    outbox.sealer = Some(Sealer { cipher: sending, record_size, records: Vec::new(), sent: 0 });
    inbox.sealed = Some((receiving, std::mem::take(&mut inbox.plain)));
    inbox.open_records()
}

/// Whether an error from a socket only means "not yet".
pub fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted)
}

/// Waits until a descriptor is ready, a signal arrives or the time is up. Says whether one is ready.
pub fn wait_for_any(descriptors: &mut [PollFd], timeout: Option<Duration>) -> bool {
    ppoll(descriptors, timeout.map(Into::into), None).is_ok_and(|ready| ready > 0)
}

/// [`wait_for_any`], for one descriptor.
pub fn wait_for(descriptor: impl AsFd, events: PollFlags, timeout: Option<Duration>) -> bool {
    wait_for_any(&mut [PollFd::new(descriptor.as_fd(), events)], timeout)
}
