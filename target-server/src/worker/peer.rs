//! The other end of a new or classic connection, with blocking reads and writes under a deadline.

use std::io;
use std::net::Shutdown;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use socket2::Socket;
use vxws_protocol::classic::{Decoded, Reply, RequestDecoder, Status};
use vxws_protocol::stream::{Inbox, Outbox, is_transient, wait_for};
use vxws_protocol::v2::{Frame, Request};

use crate::control::ConnectionId;

/// The reads that a peer gets until it has authenticated. With the deadline, this bounds its cost.
const READS_BEFORE_ADMISSION: usize = 256;
/// The most that it may have sent and we not used.
const BYTES_BEFORE_ADMISSION: usize = 1024;
const FAREWELL: Duration = Duration::from_secs(1);

pub struct Peer {
    pub id: ConnectionId,
    /// For the log.
    pub name: String,
    pub socket: Arc<Socket>,
    pub inbox: Inbox,
    pub outbox: Outbox,
    probation: Option<Probation>,
}

struct Probation {
    deadline: Instant,
    reads_left: usize,
}

impl Peer {
    pub fn new(id: ConnectionId, name: String, socket: Arc<Socket>) -> Self {
        Self { id, name, socket, inbox: Inbox::default(), outbox: Outbox::default(), probation: None }
    }

    /// Gives the peer `time` and a small budget, or with `None`, lifts both.
    pub fn set_probation(&mut self, time: Option<Duration>) {
        self.probation = time
            .map(|time| Probation { deadline: Instant::now() + time, reads_left: READS_BEFORE_ADMISSION });
    }

    /// Reads at least one more byte.
    pub fn receive(&mut self) -> io::Result<()> {
        loop {
            let received = match &mut self.probation {
                None => self.inbox.receive(&*self.socket),
                Some(probation) => {
                    let left = probation.deadline.saturating_duration_since(Instant::now());
                    if left.is_zero()
                        || probation.reads_left == 0
                        || self.inbox.bytes().len() > BYTES_BEFORE_ADMISSION
                    {
                        return Err(io::Error::new(io::ErrorKind::TimedOut, "it did not finish its opening"));
                    }
                    probation.reads_left -= 1;
                    wait_for(&*self.socket, PollFlags::POLLIN, Some(left));
                    self.inbox.try_receive(&*self.socket)
                }
            };
            if !received.as_ref().is_err_and(is_transient) {
                return received;
            }
        }
    }

    pub fn take<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        loop {
            if let Some(&bytes) = self.inbox.bytes().first_chunk() {
                self.inbox.consume(N);
                return Ok(bytes);
            }
            self.receive()?;
        }
    }

    pub fn next_request(&mut self, decoder: &mut RequestDecoder) -> io::Result<Decoded> {
        loop {
            let mut rest = self.inbox.bytes();
            let decoded = decoder.decode(&mut rest);
            self.inbox.consume(self.inbox.bytes().len() - rest.len());
            if let Some(decoded) = decoded {
                return Ok(decoded);
            }
            match self.receive() {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof && decoder.is_inside_request() => {
                    return Ok(Decoded::Fatal(Status::InputEnded));
                }
                received => received?,
            }
        }
    }

    /// The next vxws 2 request, with its id, or `None` for one that is long or not understood. Signals are skipped.
    pub fn next_short_request(&mut self) -> io::Result<(u32, Option<Request>)> {
        loop {
            let bytes = self.inbox.bytes();
            match (
                Frame::split(bytes).map_err(io::Error::other)?,
                bytes.get(4..).and_then(<[u8]>::first_chunk),
            ) {
                (Some(frame), _) => {
                    let (id, is_signal, request) = (frame.id, frame.signal().is_some(), frame.request().ok());
                    // The first piece starts with the header of its frame.
                    let whole = frame.piece().and_then(|part| part.get(4..)?.first_chunk());
                    let id = whole.map_or(id, |id| u32::from_le_bytes(*id));
                    self.inbox.consume(frame.size());
                    if !is_signal {
                        return Ok((id, request));
                    }
                }
                (None, Some(id)) if bytes.len() > BYTES_BEFORE_ADMISSION => {
                    return Ok((u32::from_le_bytes(*id), None));
                }
                (None, _) => self.receive()?,
            }
        }
    }

    /// Sends everything in the outbox. What is sent under probation is too short to wait.
    pub fn send_all(&mut self) -> io::Result<()> {
        while !self.outbox.flush(&*self.socket)? {
            wait_for(&*self.socket, PollFlags::POLLOUT, None);
        }
        Ok(())
    }

    /// Sends a last reply, and ends the connection.
    pub fn turn_away(&mut self, reply: &Reply) {
        reply.encode(self.outbox.buffer());
        _ = self.send_all();
        self.part();
    }

    /// Ends the connection gently. Closing it over unread input would reset it, and lose our last words.
    pub fn part(&mut self) {
        _ = self.socket.shutdown(Shutdown::Write);
        self.set_probation(Some(FAREWELL));
        loop {
            self.inbox.consume(self.inbox.bytes().len());
            if self.receive().is_err() {
                return;
            }
        }
    }
}
