//! What a connection sends. Nothing here waits for the socket while it holds the lock.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use nix::poll::PollFlags;
use vxws_protocol::pacing::Pacer;
use vxws_protocol::stream::{Outbox, wait_for};
use vxws_protocol::v2::{self, Failure, FailureCode, Response, Signal, Terms};

use super::{BATCH_BYTES, Connection};
use crate::lock;
use crate::sys::monotonic;

/// With more than this waiting for room in the window, no more requests are run.
const MAX_HELD_BACK: usize = 1 << 20;

pub struct Output {
    outbox: Outbox,
    /// From the host's first terms on.
    pacer: Option<Pacer>,
}

impl Output {
    pub fn new(outbox: Outbox) -> Self {
        Self { outbox, pacer: None }
    }

    fn held_back(&self) -> usize {
        self.pacer.as_ref().map_or(0, Pacer::backlog)
    }
}

impl Connection {
    /// Queues a response behind the earlier ones, and yields the size of the backlog that the socket could take.
    pub(super) fn write(&self, id: u32, response: &Response) -> usize {
        let is_paced = self.is_paced.load(Relaxed);
        let mut output = lock(&self.output);
        if !is_paced && output.held_back() == 0 {
            encode(response, id, output.outbox.buffer());
        } else {
            thread_local!(static FRAME: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
            // Encoded without the lock, since ticks must not wait for a large vector.
            drop(output);
            let mut frame = FRAME.take();
            encode(response, id, &mut frame);
            output = lock(&self.output);
            match &mut *output {
                Output { outbox, pacer: Some(pacer) } => {
                    pacer.send(id, &mut frame, outbox.buffer(), &monotonic)
                }
                Output { outbox, pacer: None } => outbox.buffer().extend_from_slice(&frame),
            }
            self.is_congested.store(output.held_back() > MAX_HELD_BACK, Relaxed);
            frame.clear();
            frame.shrink_to(BATCH_BYTES);
            FRAME.set(frame);
        }
        self.has_backlog.store(true, SeqCst);
        output.outbox.backlog()
    }

    /// Sends a response without waiting. The monitor sends what the socket does not take now.
    pub fn send(&self, id: u32, response: &Response) {
        self.write(id, response);
        self.flush_soon();
    }

    /// As [`send`](Self::send), for a short response that overtakes those which wait for the window.
    pub fn send_ahead(&self, id: u32, response: &Response) {
        self.change_output(|output| encode(response, id, output.outbox.buffer()));
        self.flush_soon();
    }

    /// Queues a signal. It leaves with the next flush, which the executor or the monitor makes.
    pub(super) fn signal(&self, id: u32, signal: Signal) {
        self.change_output(|output| signal.encode(id, output.outbox.buffer()));
    }

    pub(super) fn pace(&self, terms: Terms) {
        lock(&self.output).pacer.get_or_insert_with(|| Pacer::new(terms)).set_terms(terms);
        self.is_paced.store(true, SeqCst);
    }

    pub(super) fn take_passed(&self, mark: u32) {
        self.change_output(|output| {
            if let Output { outbox, pacer: Some(pacer) } = output {
                pacer.passed(mark, outbox.buffer(), &monotonic);
            }
            self.is_congested.store(output.held_back() > MAX_HELD_BACK, Relaxed);
        });
    }

    fn change_output(&self, change: impl FnOnce(&mut Output)) {
        let mut output = lock(&self.output);
        change(&mut output);
        self.has_backlog.store(output.outbox.backlog() > 0, SeqCst);
    }

    /// Whether the link has taken everything so far.
    pub fn has_caught_up(&self) -> bool {
        let mut output = lock(&self.output);
        self.flush_locked(&mut output) && output.held_back() == 0
    }

    /// Whether the host reads so little that it must not be answered any more.
    pub(super) fn is_flooded(&self) -> bool {
        self.output.try_lock().is_ok_and(|output| output.outbox.backlog() > v2::MAX_FRAME + BATCH_BYTES)
    }

    pub(super) fn flush_soon(&self) {
        if !self.flush_locked(&mut lock(&self.output)) {
            self.worker.monitor.wake();
        }
    }

    /// Sends what the socket takes now, unless another thread is writing.
    pub fn try_flush(&self) {
        if let Ok(mut output) = self.output.try_lock() {
            self.flush_locked(&mut output);
        }
    }

    /// Says whether the socket has taken all that the window lets go.
    fn flush_locked(&self, output: &mut Output) -> bool {
        let done = output.outbox.flush(&*self.socket).unwrap_or_else(|error| {
            self.close(&error);
            *output = Output::new(Outbox::default());
            true
        });
        self.has_backlog.store(!done, SeqCst);
        done
    }

    pub(super) fn drain(&self) {
        while !self.flush_locked(&mut lock(&self.output)) {
            self.worker.monitor.wake();
            wait_for(&*self.socket, PollFlags::POLLOUT, Some(Duration::from_millis(100)));
        }
    }
}

fn encode(response: &Response, id: u32, out: &mut Vec<u8>) {
    if let Err(error) = response.encode(id, out) {
        _ = Response::Failed(Failure::new(FailureCode::BadResult, error.to_string())).encode(id, out);
    }
}
