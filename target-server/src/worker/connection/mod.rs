//! One vxws 2 connection: its queue of requests, the thread that runs them, and its output.
//!
//! The *executor* reads a request, runs it and writes the answer. While it is away in a long call,
//! the [monitor](super::monitor) reads in its place, so that renewals, stops and a closed link are seen.
//!
//! Invariant: whoever holds `input` reads, and the executor looks at the queue under that same lock.
//! Nobody waits for the socket while holding `output`.

mod input;
mod output;

use std::io;
use std::net::Shutdown;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use input::Input;
use output::Output;
use socket2::Socket;
use tracing::{info, warn};
use vxws_protocol::v2::{self, Call, Request, Response};
use vxws_protocol::{MAX_ARGUMENTS, MAX_NAME};

use super::gate::Caller;
use super::lobby::Place;
use super::outlet::Subscriptions;
use super::peer::Peer;
use super::{Worker, spawn};
use crate::control::{ConnectionId, Report};
use crate::lock;
use crate::safety::{CONTROL_CLOSED, Proof};

/// Answers to queued requests are held back up to this size, to share a write.
const BATCH_BYTES: usize = 32 << 10;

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
    /// As its last call of a C function left it.
    pub errno: AtomicI32,
    /// Counts the executor's reads twice, so it is odd while the executor is reading.
    pub reads: AtomicU64,
    /// Whether output waits for the socket or for a flush.
    pub has_backlog: AtomicBool,
    /// Whether only its pulses renew its lease.
    pub proves: AtomicBool,
    pub standing: Mutex<Standing>,
    /// Whether all responses go through the window, as they do from the host's terms until it disarms.
    pub is_paced: AtomicBool,
    /// Whether so many responses wait for the window that requests must wait too.
    is_congested: AtomicBool,
    input: Mutex<Input>,
    output: Mutex<Output>,
    /// Which thread is the executor. One that is stuck in an abandoned call is replaced.
    executor: AtomicU64,
    closed: AtomicBool,
    _place: Place,
}

/// What a host of revision 3 has proved and asked for.
#[derive(Default)]
pub struct Standing {
    pub proof: Proof,
    pub deadline: Option<Duration>,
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
            errno: AtomicI32::new(0),
            reads: AtomicU64::new(0),
            has_backlog: AtomicBool::new(true),
            proves: AtomicBool::new(false),
            standing: Mutex::default(),
            is_paced: AtomicBool::new(false),
            is_congested: AtomicBool::new(false),
            input: Mutex::new(Input::new(peer.inbox)),
            output: Mutex::new(Output::new(peer.outbox)),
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
            let job = if self.is_congested.load(Relaxed) { None } else { input.queue.pop() };
            self.answer_mark(&mut input);
            input.running = job.as_ref().map(|job| job.id);
            let Some(job) = job else {
                if self.has_backlog.load(Relaxed) {
                    drop(input);
                    self.drain();
                } else if !input.has_room() {
                    self.close(&io::Error::new(io::ErrorKind::InvalidData, "it sends far past its window"));
                } else {
                    self.reads.fetch_add(1, SeqCst);
                    let received = input.inbox.receive(&*self.socket);
                    self.reads.fetch_add(1, SeqCst);
                    self.absorb(&mut input, received);
                }
                continue;
            };
            let is_last = input.queue.is_empty();
            drop(input);
            self.worker.monitor.wake();
            let (id, caller) = (job.id, Caller { connection: self.id, stops: job.stops, is_gone: &is_gone });
            let outcome = job.into_request().and_then(|mut request| {
                let outcome = self.run(id, &mut request, caller);
                spare = emptied(request);
                outcome
            });
            let backlog = self.write(id, &outcome.unwrap_or_else(Response::Failed));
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
        !self.is_flooded() && self.input.try_lock().is_ok_and(|input| input.has_room())
    }

    /// Reads what has arrived, unless the executor is back.
    pub fn read_for_executor(self: &Arc<Self>) {
        if let Ok(mut input) = self.input.try_lock() {
            let received = input.inbox.try_receive(&*self.socket);
            self.absorb(&mut input, received);
        }
        if self.has_backlog.load(SeqCst) {
            self.try_flush();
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
            if self.worker.gate.is_in_control(self.id) {
                _ = self.worker.gate.request_stop(CONTROL_CLOSED.into(), || {});
            }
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
