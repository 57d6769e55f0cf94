//! The way from a subscription to its host, whatever produces the samples.
//!
//! Invariant: nothing here waits for the host. What the link does not take waits in an [`Outlet`],
//! which drops the oldest.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::Duration;

use rustc_hash::FxHashMap;
use vxws_protocol::Value;
use vxws_protocol::v2::{Failure, FailureCode, Response};

use super::connection::Connection;
use super::spawn;
use crate::lock;

const MAX_SUBSCRIPTIONS: usize = 1024;
const OUTLET_SAMPLES: usize = 256;
const OUTLET_BYTES: usize = 4 << 20;
/// How soon samples that wait are offered to the link again.
pub const RETRY: Duration = Duration::from_millis(2);

static OUTLETS: AtomicUsize = AtomicUsize::new(0);

/// A connection's running subscriptions, by id.
#[derive(Default)]
pub struct Subscriptions(Mutex<FxHashMap<u32, Running>>);

/// Dropping it ends the subscription's thread.
struct Running {
    ended: Arc<AtomicBool>,
    thread: Thread,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.ended.store(true, SeqCst);
        self.thread.unpark();
    }
}

impl Subscriptions {
    pub fn end(&self, id: u32) {
        lock(&self.0).remove(&id);
    }

    pub fn end_all(&self) {
        lock(&self.0).clear();
    }
}

/// The samples of one subscription on their way to the host.
pub struct Outlet {
    pub connection: Arc<Connection>,
    id: u32,
    waiting: VecDeque<(Response, usize)>,
    bytes: usize,
}

impl Outlet {
    pub fn new(connection: &Arc<Connection>, id: u32) -> Result<Self, Failure> {
        let others = OUTLETS.fetch_add(1, SeqCst);
        let outlet = Self { connection: connection.clone(), id, waiting: VecDeque::new(), bytes: 0 };
        if others >= MAX_SUBSCRIPTIONS {
            return Err(limit(format!(
                "the target has its limit of {MAX_SUBSCRIPTIONS} subscriptions; close some"
            )));
        }
        Ok(outlet)
    }

    /// Runs `produce` on a new thread, which is unparked when its flag is set to end the subscription.
    pub fn start(
        mut self,
        produce: impl FnOnce(&mut Self, &AtomicBool) -> Result<(), Failure> + Send + 'static,
    ) -> Result<Thread, Failure> {
        let (connection, id) = (self.connection.clone(), self.id);
        // Samples that wait in the kernel cannot be dropped, and hold up replies. A serial link refuses this.
        _ = connection.socket.set_tcp_notsent_lowat(64 << 10);
        let ended = Arc::new(AtomicBool::new(false));
        let seen = ended.clone();
        let run = move || {
            self.connection.worker.priorities.enter_client(self.connection.priority);
            if let Err(failure) = produce(&mut self, &seen) {
                self.connection.send(id, &Response::Failed(failure));
                self.connection.subscriptions.end(id);
            }
        };
        let thread = spawn("sampler", run).map_err(|e| limit(format!("no thread for it: {e}")))?;
        lock(&connection.subscriptions.0).insert(id, Running { ended, thread: thread.clone() });
        if connection.is_closed() {
            connection.subscriptions.end(id);
        }
        Ok(thread)
    }

    pub fn push(&mut self, sequence: u64, time: Duration, value: Value) {
        while self.waiting.len() >= OUTLET_SAMPLES || self.bytes > OUTLET_BYTES {
            self.pop();
        }
        let size = value.size();
        self.bytes += size;
        self.waiting.push_back((Response::Sample { sequence, time: time.as_nanos() as u64, value }, size));
    }

    fn pop(&mut self) -> Option<Response> {
        let (sample, size) = self.waiting.pop_front()?;
        self.bytes -= size;
        Some(sample)
    }

    /// Sends samples while the link keeps up, and says whether none is left.
    pub fn offer(&mut self) -> bool {
        while !self.waiting.is_empty()
            && self.connection.has_caught_up()
            && let Some(sample) = self.pop()
        {
            self.connection.send(self.id, &sample);
        }
        self.waiting.is_empty()
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        OUTLETS.fetch_sub(1, SeqCst);
    }
}

pub fn limit(message: String) -> Failure {
    Failure::new(FailureCode::Limit, message)
}
