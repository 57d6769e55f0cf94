//! Subscriptions: a thread for each samples on absolute deadlines, so a slow sensor delays only itself.
//!
//! Invariant: a sampler never waits for the host. What the link does not take waits in an [`Outlet`],
//! which drops the oldest.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::Duration;

use rustc_hash::FxHashMap;
use vxws_protocol::Value;
use vxws_protocol::v2::{self, Call, Failure, FailureCode, Response};

use super::connection::Connection;
use super::gate::Caller;
use super::invoke::still_wanted;
use super::spawn;
use crate::lock;
use crate::sys::monotonic;

const MAX_SUBSCRIPTIONS: usize = 1024;
/// A sampler that was held up makes up the samples that it missed, up to this far back.
const CATCH_UP: Duration = Duration::from_millis(250);
const OUTLET_SAMPLES: usize = 256;
const OUTLET_BYTES: usize = 4 << 20;
/// How soon samples that wait are offered to the link again.
const RETRY: Duration = Duration::from_millis(2);

static SAMPLERS: AtomicUsize = AtomicUsize::new(0);

/// A connection's running subscriptions, by id.
#[derive(Default)]
pub struct Subscriptions(Mutex<FxHashMap<u32, Running>>);

/// Dropping it ends the sampler.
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

/// Takes the first sample here, so that a subscription that cannot work fails at once.
pub fn subscribe(
    connection: &Arc<Connection>,
    id: u32,
    call: Call,
    period: u64,
    caller: Caller,
) -> Result<(), Failure> {
    let mut sampler = Sampler::new(connection, id, call, period, 0)?;
    sampler.outlet.push(0, monotonic(), connection.worker.sample(&sampler.call, caller)?);
    sampler.advance();
    still_wanted(caller)?;
    sampler.start()
}

/// Goes on with a subscription from an earlier connection, even if it has to pause at first.
pub fn resume(
    connection: &Arc<Connection>,
    id: u32,
    call: Call,
    period: u64,
    sequence: u64,
) -> Result<(), Failure> {
    Sampler::new(connection, id, call, period, sequence)?.start()
}

struct Sampler {
    outlet: Outlet,
    call: Call,
    period: Duration,
    sequence: u64,
    due: Duration,
}

impl Sampler {
    fn new(
        connection: &Arc<Connection>,
        id: u32,
        call: Call,
        period: u64,
        sequence: u64,
    ) -> Result<Self, Failure> {
        let others = SAMPLERS.fetch_add(1, SeqCst);
        let outlet = Outlet { connection: connection.clone(), id, waiting: VecDeque::new(), bytes: 0 };
        let sampler = Self { outlet, call, period: Duration::from_nanos(period), sequence, due: monotonic() };
        if others >= MAX_SUBSCRIPTIONS {
            return Err(limit(format!(
                "the target has its limit of {MAX_SUBSCRIPTIONS} subscriptions; close some"
            )));
        }
        if !v2::PERIODS.contains(&sampler.period) {
            return Err(limit(format!("a period must be within {:?}", v2::PERIODS)));
        }
        Ok(sampler)
    }

    fn start(self) -> Result<(), Failure> {
        let (connection, id) = (self.outlet.connection.clone(), self.outlet.id);
        // Samples that wait in the kernel cannot be dropped, and hold up replies. A serial link refuses this.
        _ = connection.socket.set_tcp_notsent_lowat(64 << 10);
        let ended = Arc::new(AtomicBool::new(false));
        let seen = ended.clone();
        let thread =
            spawn("sampler", move || self.run(&seen)).map_err(|e| limit(format!("no thread for it: {e}")))?;
        lock(&connection.subscriptions.0).insert(id, Running { ended, thread });
        if connection.is_closed() {
            connection.subscriptions.end(id);
        }
        Ok(())
    }

    fn run(mut self, ended: &AtomicBool) {
        let connection = self.outlet.connection.clone();
        let worker = connection.worker;
        worker.priorities.enter_client(connection.priority);
        let is_gone = || ended.load(SeqCst);
        while !is_gone() {
            let all_sent = self.outlet.offer();
            let now = monotonic();
            if let Some(left) = self.due.checked_sub(now) {
                std::thread::park_timeout(if all_sent { left } else { left.min(RETRY) });
                continue;
            }
            if now - self.due > CATCH_UP {
                let missed =
                    ((now - self.due).as_nanos() / self.period.as_nanos()).min(u32::MAX.into()) as u32;
                self.sequence = self.sequence.wrapping_add(missed.into());
                self.due += self.period * missed;
            }
            let caller = Caller { connection: connection.id, stops: worker.gate.stops(), is_gone: &is_gone };
            match worker.sample(&self.call, caller) {
                Ok(value) => self.outlet.push(self.sequence, now, value),
                // These pass. Meanwhile the numbers go on, and show the gap.
                Err(Failure {
                    code: FailureCode::Stopped | FailureCode::NotPermitted | FailureCode::BadResult,
                    ..
                }) => {}
                Err(failure) => {
                    connection.send(self.outlet.id, &Response::Failed(failure));
                    return connection.subscriptions.end(self.outlet.id);
                }
            }
            self.advance();
        }
    }

    fn advance(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        self.due += self.period;
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        SAMPLERS.fetch_sub(1, SeqCst);
    }
}

/// The samples of one subscription on their way to the host, whatever produces them.
struct Outlet {
    connection: Arc<Connection>,
    id: u32,
    waiting: VecDeque<(Response, usize)>,
    bytes: usize,
}

impl Outlet {
    fn push(&mut self, sequence: u64, time: Duration, value: Value) {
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
    fn offer(&mut self) -> bool {
        while !self.waiting.is_empty()
            && self.connection.flush()
            && let Some(sample) = self.pop()
        {
            self.connection.send(self.id, &sample);
        }
        self.waiting.is_empty()
    }
}

fn limit(message: String) -> Failure {
    Failure::new(FailureCode::Limit, message)
}
