//! One vxws 2 connection: its queue of requests, the thread that runs them, and its output.
//!
//! The *executor* reads a request, runs it and writes the answer. While it is away in a long call,
//! the [monitor](super::monitor) reads in its place, so that renewals, stops and a closed link are seen.
//!
//! Invariant: whoever holds `input` reads, and the executor looks at the queue under that same lock.
//! Nobody waits for the socket while holding `output`.

use std::collections::VecDeque;
use std::io;
use std::net::Shutdown;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nix::poll::PollFlags;
use socket2::Socket;
use tracing::{info, warn};
use vxws_protocol::stream::{Inbox, Outbox, is_transient, wait_for};
use vxws_protocol::v2::{self, Call, Failure, FailureCode, Frame, Request, Response};
use vxws_protocol::{MAX_ARGUMENTS, MAX_NAME};

use super::gate::Caller;
use super::lobby::Place;
use super::outlet::Subscriptions;
use super::peer::Peer;
use super::{Worker, spawn};
use crate::control::{ConnectionId, Report};
use crate::lock;

/// Answers to queued requests are held back up to this size, to share a write.
const BATCH_BYTES: usize = 32 << 10;
/// Beyond these, the connection is not read until its queue has shrunk.
const MAX_QUEUED: usize = 2 * v2::MAX_UNANSWERED;
const MAX_QUEUED_BYTES: usize = v2::MAX_FRAME;
/// A frame that is this far along is no small message in pieces, but a call on a slow link.
const LARGE_FRAME: usize = 32;

pub struct Connection {
    pub worker: &'static Worker,
    pub id: ConnectionId,
    /// The name of the peer, for people.
    pub peer: String,
    pub socket: Arc<Socket>,
    pub priority: Option<u8>,
    pub fifo_priority: Option<u8>,
    pub subscriptions: Subscriptions,
    /// Whether the supervisor needs to hear of its end.
    pub has_armed: AtomicBool,
    /// Whether a request is running beside the executor.
    pub has_aside: AtomicBool,
    /// Counts the executor's reads twice, so it is odd while the executor is reading.
    pub reads: AtomicU64,
    /// Whether output waits for the socket or for a flush.
    pub has_backlog: AtomicBool,
    input: Mutex<Input>,
    output: Mutex<Outbox>,
    /// Which thread is the executor. One that is stuck in an abandoned call is replaced.
    executor: AtomicU64,
    closed: AtomicBool,
    _place: Place,
}

pub struct Input {
    inbox: Inbox,
    pub queue: Queue,
    /// The request that the executor has taken.
    pub running: Option<u32>,
    /// A finished call, whose storage the next one takes.
    spare: Option<Call>,
}

impl Input {
    /// Whether a request that came now would have to wait.
    pub fn is_busy(&self) -> bool {
        self.running.is_some() || !self.queue.jobs.is_empty()
    }
}

#[derive(Default)]
pub struct Queue {
    jobs: VecDeque<Job>,
    bytes: usize,
}

pub struct Job {
    pub id: u32,
    /// What could not be decoded fails in its turn too.
    request: Result<Request, Failure>,
    stops: u64,
    size: usize,
}

impl Queue {
    fn pop(&mut self) -> Option<Job> {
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
    /// Serves an admitted peer, on this thread, until it leaves or this thread is replaced.
    pub fn serve(worker: &'static Worker, peer: Peer, place: Place, priority: Option<u8>) {
        let connection = Arc::new(Self {
            worker,
            id: peer.id,
            peer: peer.name,
            socket: peer.socket,
            priority,
            fifo_priority: worker.priorities.enter_client(priority),
            subscriptions: Subscriptions::default(),
            has_armed: AtomicBool::new(false),
            has_aside: AtomicBool::new(false),
            reads: AtomicU64::new(0),
            has_backlog: AtomicBool::new(true),
            input: Mutex::new(Input {
                inbox: peer.inbox,
                queue: Queue::default(),
                running: None,
                spare: None,
            }),
            output: Mutex::new(peer.outbox),
            executor: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            _place: place,
        });
        worker.monitor.watch(&connection);
        connection.absorb(&mut lock(&connection.input), Ok(()));
        connection.execute(0);
    }

    fn execute(self: &Arc<Self>, executor: u64) {
        let is_gone = || self.is_closed() || self.executor.load(SeqCst) != executor;
        let mut spare = None;
        loop {
            let mut input = lock(&self.input);
            if spare.is_some() {
                input.spare = spare.take();
            }
            if is_gone() {
                return;
            }
            let job = input.queue.pop();
            input.running = job.as_ref().map(|job| job.id);
            let Some(job) = job else {
                if self.has_backlog.load(Relaxed) {
                    drop(input);
                    self.drain();
                } else {
                    self.reads.fetch_add(1, SeqCst);
                    let received = input.inbox.receive(&*self.socket);
                    self.reads.fetch_add(1, SeqCst);
                    self.absorb(&mut input, received);
                }
                continue;
            };
            let is_last = input.queue.jobs.is_empty();
            drop(input);
            self.worker.monitor.wake();
            let caller = Caller { connection: self.id, stops: job.stops, is_gone: &is_gone };
            let outcome = job.request.and_then(|mut request| {
                let outcome = self.run(job.id, &mut request, caller);
                spare = emptied(request);
                outcome
            });
            let backlog = self.write(job.id, &outcome.unwrap_or_else(Response::Failed));
            if is_last || backlog >= BATCH_BYTES || is_gone() {
                self.drain();
            }
        }
    }

    /// Leaves the executor to its call, and starts another for the requests to come.
    pub fn replace_executor(self: &Arc<Self>, input: &mut Input) {
        input.running = None;
        let (connection, executor) = (self.clone(), self.executor.fetch_add(1, SeqCst) + 1);
        let spawned = spawn("connection", move || {
            connection.worker.priorities.enter_client(connection.priority);
            connection.execute(executor);
        });
        if let Err(error) = spawned {
            self.close(&error);
        }
    }

    /// Whether the monitor should read now, if the executor is away.
    pub fn wants_input(&self) -> bool {
        let has_room = |queue: &Queue| queue.jobs.len() < MAX_QUEUED && queue.bytes < MAX_QUEUED_BYTES;
        let is_flooded =
            self.output.try_lock().is_ok_and(|outbox| outbox.backlog() > v2::MAX_FRAME + BATCH_BYTES);
        !is_flooded && self.input.try_lock().is_ok_and(|input| has_room(&input.queue))
    }

    /// Reads what has arrived, unless the executor is back.
    pub fn read_for_executor(self: &Arc<Self>) {
        if let Ok(mut input) = self.input.try_lock() {
            let received = input.inbox.try_receive(&*self.socket);
            self.absorb(&mut input, received);
        }
    }

    /// Handles or queues every whole request in the inbox. None runs before the last has been seen, so
    /// a stop or an abandon overtakes the calls that arrived with it.
    fn absorb(self: &Arc<Self>, input: &mut Input, received: io::Result<()>) {
        match received {
            Err(error) if is_transient(&error) => return,
            Err(error) => return self.close(&error),
            Ok(()) => {}
        }
        let mut renews = false;
        loop {
            let frame = match Frame::split(input.inbox.bytes()) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(error) => return self.close(&io::Error::new(io::ErrorKind::InvalidData, error)),
            };
            let (id, size, request) = (frame.id, frame.size(), frame.request_reusing(&mut input.spare));
            input.inbox.consume(size);
            renews |= matches!(request, Ok(Request::Renew));
            let request = match request {
                Ok(request) if self.run_at_once(id, &request, input) => continue,
                Ok(request) => Ok(request),
                Err(error) => Err(Failure::new(FailureCode::Unsupported, format!("bad request: {error}"))),
            };
            // Whatever watches the tasks must not keep a hung program's lease alive.
            renews |= !matches!(request, Ok(Request::Tasks));
            input.queue.bytes += size;
            input.queue.jobs.push_back(Job { id, request, stops: self.worker.gate.stops(), size });
        }
        if renews || input.inbox.bytes().len() > LARGE_FRAME {
            self.worker.gate.renew(self.id);
        }
    }

    /// Queues a response, and yields the size of the backlog.
    fn write(&self, id: u32, response: &Response) -> usize {
        let mut outbox = lock(&self.output);
        if let Err(error) = response.encode(id, outbox.buffer()) {
            _ = Response::Failed(Failure::new(FailureCode::BadResult, error.to_string()))
                .encode(id, outbox.buffer());
        }
        self.has_backlog.store(true, SeqCst);
        outbox.backlog()
    }

    /// Sends a response without waiting. The monitor sends what the socket does not take now.
    pub fn send(&self, id: u32, response: &Response) {
        self.write(id, response);
        if !self.flush() {
            self.worker.monitor.wake();
        }
    }

    /// Sends what the socket takes now, and says whether nothing is left to send.
    pub fn flush(&self) -> bool {
        self.flush_locked(&mut lock(&self.output))
    }

    /// As [`flush`](Self::flush), unless another thread is writing.
    pub fn try_flush(&self) {
        if let Ok(mut outbox) = self.output.try_lock() {
            self.flush_locked(&mut outbox);
        }
    }

    fn flush_locked(&self, outbox: &mut Outbox) -> bool {
        let done = outbox.flush(&*self.socket).unwrap_or_else(|error| {
            self.close(&error);
            *outbox = Outbox::default();
            true
        });
        self.has_backlog.store(!done, SeqCst);
        done
    }

    fn drain(&self) {
        while !self.flush() {
            self.worker.monitor.wake();
            wait_for(&*self.socket, PollFlags::POLLOUT, Some(Duration::from_millis(100)));
        }
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    fn close(&self, why: &io::Error) {
        if self.closed.swap(true, SeqCst) {
            return;
        }
        self.report_if_closed();
        _ = self.socket.shutdown(Shutdown::Both);
        self.subscriptions.end_all();
        if why.kind() == io::ErrorKind::InvalidData {
            warn!("closed connection {}: {why}", self.id);
        } else {
            info!("connection {} ended: {why}", self.id);
        }
    }

    pub fn report_if_closed(&self) {
        if self.is_closed() && self.has_armed.load(SeqCst) {
            self.worker.gate.report(&Report::Closed { connection: self.id }, None);
        }
    }
}

/// The storage of a call of ordinary size.
fn emptied(request: Request) -> Option<Call> {
    let Request::Call(mut call) = request else { return None };
    call.arguments.clear();
    let is_short = matches!(&call.entry, v2::Entry::Name(name) if name.len() <= MAX_NAME);
    (is_short && call.arguments.capacity() <= MAX_ARGUMENTS).then_some(call)
}
