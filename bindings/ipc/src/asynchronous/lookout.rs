//! A thread that sends SIGIO on behalf of inputs that cannot: queues, rings, and eventfds.
//!
//! It starts with the first such input. After a signal it rests until the dispatcher gives it new orders.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, Weak};
use std::time::{Duration, Instant};

use lisp::scoped::io::Device;
use unixio::descriptor;
use unixio::lock;

use super::source::PROBE_INTERVAL;

/// How soon new orders are seen while it waits on descriptors.
const RENEWAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Orders {
    pub descriptors: Vec<libc::pollfd>,
    pub probes: Vec<Weak<dyn Device>>,
    /// When to signal in any case.
    pub deadline: Option<Instant>,
}

impl Orders {
    fn are_empty(&self) -> bool {
        self.descriptors.is_empty() && self.probes.is_empty() && self.deadline.is_none()
    }

    /// Waits a moment, and says whether a signal is due.
    fn look(&mut self) -> bool {
        let pause = if self.probes.is_empty() { RENEWAL } else { PROBE_INTERVAL };
        let is_ready =
            |probe: &Weak<dyn Device>| probe.upgrade().is_none_or(|it| it.is_ready() == Some(true));
        descriptor::poll(&mut self.descriptors, pause.as_millis() as i32).is_ok_and(|ready| ready > 0)
            || self.probes.iter().any(is_ready)
            || self.deadline.is_some_and(|deadline| deadline <= Instant::now())
    }
}

/// Replaces the thread's orders.
pub fn give(orders: Orders) -> std::io::Result<()> {
    /// The way to the thread, and the fork generation that it runs in.
    static THREAD: Mutex<Option<(Sender<Orders>, u64)>> = Mutex::new(None);
    let (mut thread, generation) = (lock(&THREAD), lisp::signals::fork_generation());
    // A parent's channel may have been locked at the moment of the fork.
    std::mem::forget(thread.take_if(|thread| thread.1 != generation));
    if thread.is_none() && !orders.are_empty() {
        let (sender, receiver) = mpsc::channel();
        unixio::signal::spawn_deaf("lookout", move || keep_watch(&receiver))?;
        *thread = Some((sender, generation));
    }
    thread
        .as_ref()
        .map_or(Ok(()), |thread| thread.0.send(orders).map_err(|_| std::io::ErrorKind::BrokenPipe.into()))
}

fn keep_watch(receiver: &Receiver<Orders>) {
    while let Ok(mut orders) = receiver.recv() {
        loop {
            orders = receiver.try_iter().last().unwrap_or(orders);
            if orders.are_empty() {
                break;
            } else if orders.look() {
                unixio::signal::send(std::process::id() as i32, libc::SIGIO).ok();
                break;
            }
        }
    }
}
