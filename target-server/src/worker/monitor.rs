//! The thread that reads and writes for connections whose executor is away in a long call.
//!
//! It looks every millisecond while calls are being made, and sleeps otherwise. So a call pays one
//! atomic load for it, and an idle target nothing.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use vxws_protocol::stream::{wait_for, wait_for_any};

use super::connection::Connection;
use crate::lock;

const TICK: Duration = Duration::from_millis(1);
/// Ticks with nothing to do before it sleeps.
const LINGER: u32 = 10;

pub struct Monitor {
    arrivals: Mutex<Vec<Weak<Connection>>>,
    /// Set by each call, and cleared by each tick.
    stirred: AtomicBool,
    asleep: AtomicBool,
    doorbell: EventFd,
}

struct Watched {
    connection: Weak<Connection>,
    reads_at_last_tick: u64,
}

impl Monitor {
    pub fn new() -> io::Result<Self> {
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let (arrivals, stirred, asleep) = Default::default();
        Ok(Self { arrivals, stirred, asleep, doorbell })
    }

    pub fn watch(&self, connection: &Arc<Connection>) {
        lock(&self.arrivals).push(Arc::downgrade(connection));
        self.wake();
    }

    /// Called before anything that may keep an executor from reading.
    pub fn wake(&self) {
        if !self.stirred.load(SeqCst) {
            self.stirred.store(true, SeqCst);
            if self.asleep.swap(false, SeqCst) {
                _ = self.doorbell.write(1);
            }
        }
    }

    pub fn run(&self) -> ! {
        let mut watched = Vec::new();
        let mut quiet_ticks = 0;
        loop {
            let stirred = self.stirred.swap(false, SeqCst);
            if let Ok(mut arrivals) = self.arrivals.try_lock() {
                watched.extend(
                    arrivals.drain(..).map(|connection| Watched { connection, reads_at_last_tick: 1 }),
                );
            }
            let needy = survey(&mut watched);
            quiet_ticks = if stirred || !needy.is_empty() { 0 } else { quiet_ticks + 1 };
            if quiet_ticks < LINGER {
                attend(&needy);
                continue;
            }
            self.asleep.store(true, SeqCst);
            if !self.stirred.load(SeqCst) {
                wait_for(&self.doorbell, PollFlags::POLLIN, None);
                _ = self.doorbell.read();
            }
            self.asleep.store(false, SeqCst);
        }
    }
}

/// The connections that need help, each with whether its executor has been away for a whole tick.
fn survey(watched: &mut Vec<Watched>) -> Vec<(Arc<Connection>, bool)> {
    let mut needy = Vec::new();
    watched.retain_mut(|entry| {
        let Some(connection) = entry.connection.upgrade().filter(|connection| !connection.is_closed()) else {
            return false;
        };
        let reads = connection.reads.load(SeqCst);
        let is_away = reads.is_multiple_of(2) && reads == entry.reads_at_last_tick;
        entry.reads_at_last_tick = reads;
        if is_away || connection.has_backlog.load(SeqCst) {
            needy.push((connection, is_away));
        }
        true
    });
    needy
}

/// Serves `needy` for one tick.
fn attend(needy: &[(Arc<Connection>, bool)]) {
    let began = Instant::now();
    let mut reading: Vec<_> =
        needy.iter().filter(|(_, is_away)| *is_away).map(|(connection, _)| connection).collect();
    for (connection, _) in needy.iter().filter(|(connection, _)| connection.has_backlog.load(SeqCst)) {
        connection.try_flush();
    }
    while let Some(left) = TICK.checked_sub(began.elapsed()) {
        reading.retain(|connection| !connection.is_closed() && connection.wants_input());
        let mut sockets: Vec<_> =
            reading.iter().map(|c| PollFd::new(c.socket.as_fd(), PollFlags::POLLIN)).collect();
        if !wait_for_any(&mut sockets, Some(left)) {
            return;
        }
        for (connection, socket) in reading.iter().zip(&sockets) {
            if socket.any() != Some(false) {
                connection.read_for_executor();
            }
        }
    }
}
