//! What a connection receives: signals and urgent requests are handled as they arrive, and the rest is queued.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use vxws_protocol::pacing::{Assembler, LARGEST_WINDOW};
use vxws_protocol::stream::{Inbox, is_transient};
use vxws_protocol::v2::{self, Call, DecodeError, Failure, FailureCode, Frame, Request, Signal};

use super::Connection;
use crate::lock;
use crate::sys::monotonic;

/// Beyond these, a host gets no more room until its queue has shrunk.
const MAX_QUEUED: usize = 2 * v2::MAX_UNANSWERED;
const MAX_QUEUED_BYTES: usize = v2::MAX_FRAME;
/// What a host that keeps to its window can still send after that. Up to here, its stops and pulses are read.
const MAX_OVERFLOW: usize = v2::MAX_FRAME + 2 * LARGEST_WINDOW;
/// A frame that is this far along is no small message in pieces, but a call on a slow link.
const LARGE_FRAME: usize = 32;
/// A frame above this size that came in pieces is decoded in its turn, so that reading goes on meanwhile.
const DECODED_LATER: usize = 256 << 10;

pub struct Input {
    pub(super) inbox: Inbox,
    assembler: Assembler,
    pub queue: Queue,
    /// The request that the executor has taken.
    pub running: Option<u32>,
    /// A finished call, whose storage the next one takes.
    pub(super) spare: Option<Call>,
    /// Whether the host sends marks, and so waits for room by itself.
    is_marking: bool,
    /// The newest mark that came while the queue was full.
    held_mark: Option<u32>,
}

impl Input {
    pub fn new(inbox: Inbox) -> Self {
        let (assembler, queue) = Default::default();
        Self { inbox, assembler, queue, running: None, spare: None, is_marking: false, held_mark: None }
    }

    /// Whether a request that came now would have to wait.
    pub fn is_busy(&self) -> bool {
        self.running.is_some() || !self.queue.is_empty()
    }

    pub(super) fn has_room(&self) -> bool {
        self.queue.has_room(if self.is_marking { MAX_OVERFLOW } else { 0 })
    }
}

#[derive(Default)]
pub struct Queue {
    jobs: VecDeque<Job>,
    bytes: usize,
}

pub struct Job {
    pub id: u32,
    body: Body,
    pub stops: u64,
    size: usize,
}

enum Body {
    /// What could not be decoded fails in its turn too.
    Decoded(Result<Request, DecodeError>),
    Encoded(Vec<u8>),
}

impl Job {
    pub fn into_request(self) -> Result<Request, Failure> {
        let request = match self.body {
            Body::Decoded(request) => request,
            Body::Encoded(bytes) => Frame::whole(&bytes).and_then(|frame| frame.request()),
        };
        request.map_err(|error| Failure::new(FailureCode::Unsupported, format!("bad request: {error}")))
    }
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    fn has_room(&self, overflow: usize) -> bool {
        self.jobs.len() < MAX_QUEUED && self.bytes < MAX_QUEUED_BYTES + overflow
    }

    pub(super) fn pop(&mut self) -> Option<Job> {
        self.jobs.pop_front().inspect(|job| self.bytes -= job.size)
    }

    /// Takes out the first job that `from` picks, and all behind it.
    pub fn cut(&mut self, from: impl Fn(&Job) -> bool) -> VecDeque<Job> {
        let cut = self.jobs.split_off(self.jobs.iter().position(from).unwrap_or(self.jobs.len()));
        self.bytes -= cut.iter().map(|job| job.size).sum::<usize>();
        cut
    }

    pub fn holds(&self, id: u32) -> bool {
        self.jobs.iter().any(|job| job.id == id)
    }
}

impl Connection {
    /// Handles or queues every whole frame in the inbox. No request runs before the last has been seen, so
    /// a stop or an abandon overtakes the calls that arrived with it.
    pub(super) fn absorb(self: &Arc<Self>, input: &mut Input, received: io::Result<()>) {
        match received {
            Err(error) if is_transient(&error) => return,
            Err(error) => return self.close(&error),
            Ok(()) => {}
        }
        match self.take_frames(input) {
            Err(error) => self.close(&io::Error::new(io::ErrorKind::InvalidData, error)),
            // A host that has given no terms proves nothing better than that its bytes arrive.
            Ok(renews)
                if (renews || input.inbox.bytes().len() > LARGE_FRAME) && !self.proves.load(SeqCst) =>
            {
                self.worker.gate.renew(self.id, monotonic);
            }
            Ok(_) => {}
        }
        self.answer_mark(input);
    }

    /// Says whether one of them renews a lease of revision 2.
    fn take_frames(self: &Arc<Self>, input: &mut Input) -> Result<bool, DecodeError> {
        let mut renews = false;
        while let Some(frame) = Frame::split(input.inbox.bytes())? {
            let (id, size) = (frame.id, frame.size());
            if let Some(signal) = frame.signal() {
                self.take_signal(id, signal?, input);
            } else if let Some(part) = frame.piece() {
                if let Some(bytes) = input.assembler.push(id, part)? {
                    let (frame, size) = (Frame::whole(&bytes)?, bytes.len());
                    let id = frame.id;
                    let body = if size > DECODED_LATER {
                        Body::Encoded(bytes)
                    } else {
                        Body::Decoded(frame.request())
                    };
                    renews |= self.take_request(id, body, size, input);
                }
            } else {
                let request = frame.request_reusing(&mut input.spare);
                renews |= self.take_request(id, Body::Decoded(request), size, input);
            }
            input.inbox.consume(size);
        }
        Ok(renews)
    }

    #[inline]
    fn take_request(self: &Arc<Self>, id: u32, body: Body, size: usize, input: &mut Input) -> bool {
        if let Body::Decoded(Ok(request)) = &body
            && self.run_at_once(id, request, input)
        {
            return matches!(request, Request::Renew);
        }
        // Whatever watches the tasks must not keep a hung program's lease alive.
        let renews = !matches!(body, Body::Decoded(Ok(Request::Tasks)));
        input.queue.bytes += size;
        input.queue.jobs.push_back(Job { id, body, stops: self.worker.gate.stops(), size });
        renews
    }

    fn take_signal(&self, id: u32, signal: Signal, input: &mut Input) {
        match signal {
            Signal::Terms(terms) => {
                lock(&self.standing).deadline = terms.deadline;
                self.proves.store(true, SeqCst);
                self.pace(terms);
            }
            Signal::Pulse { proof } => {
                let (now, mut standing) = (monotonic(), lock(&self.standing));
                standing.proof.accept(Duration::from_nanos(proof), now);
                self.worker.gate.renew(self.id, || standing.proof.time());
                drop(standing);
                self.signal(id, Signal::Tick { time: now.as_nanos() as u64 });
                self.flush_soon();
            }
            Signal::Mark => (input.is_marking, input.held_mark) = (true, Some(id)),
            Signal::Passed => self.take_passed(id),
            _ => {}
        }
    }

    /// Gives the host more room, once the queue has some.
    #[inline]
    pub(super) fn answer_mark(&self, input: &mut Input) {
        if let Some(mark) = input.held_mark.take_if(|_| input.queue.has_room(0)) {
            self.signal(mark, Signal::Passed);
        }
    }
}
