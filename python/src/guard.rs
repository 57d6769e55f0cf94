//! The connections that this process has armed, and the thread that stops them on Ctrl-C.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::signal::SigSet;
use pyo3::prelude::*;
use unixio::lock;
use vxws_protocol::{Client, ErrorKind};

use crate::sigint;

/// How long to wait to hear that a stop is done. The lease is no longer renewed in any case.
const STOP_PATIENCE: Duration = Duration::from_secs(3);
/// How soon our handler is back after a program sets its own, as `asyncio.run` and Jupyter do.
const LISTEN_AGAIN_MS: u8 = 20;

/// Locked only under the GIL, so that it is free at `os.fork`.
static GUARD: Mutex<Option<&'static Guard>> = Mutex::new(None);

pub struct Guard {
    /// A forked child makes a guard of its own, since it has neither this one's thread nor its connections.
    process: u32,
    doorbell: EventFd,
    /// Holding them here keeps Python's collector from closing one, which would be a stop.
    kept: Mutex<Vec<Kept>>,
    /// The presses of Ctrl-C whose stops are done. Locked while a stop is under way.
    settled: Mutex<u64>,
}

struct Kept {
    client: Client,
    stop_on_error: bool,
}

impl Guard {
    pub fn existing(_gil: Python) -> Option<&'static Self> {
        lock(&GUARD).filter(|guard| guard.process == std::process::id())
    }

    /// Watches over a client that is about to arm its target.
    pub fn keep(py: Python, client: &Client, stop_on_error: bool) -> io::Result<&'static Self> {
        let guard = Self::existing(py).map_or_else(|| Self::start(py), Ok)?;
        let mut kept = lock(&guard.kept);
        kept.retain(|it| it.client != *client && !it.client.is_closed());
        kept.push(Kept { client: client.clone(), stop_on_error });
        sigint::listen();
        Ok(guard)
    }

    fn start(_gil: Python) -> io::Result<&'static Self> {
        let guard: &Self = Box::leak(Box::new(Self {
            process: std::process::id(),
            doorbell: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
            kept: Mutex::default(),
            settled: Mutex::new(sigint::presses()),
        }));
        thread::Builder::new().name("vxws-guard".into()).spawn(|| guard.watch())?;
        sigint::ring(&guard.doorbell);
        *lock(&GUARD) = Some(guard);
        Ok(guard)
    }

    fn watch(&self) {
        // A signal must wake the main thread from its sleep, and not this one.
        _ = SigSet::all().thread_block();
        let mut timeout = PollTimeout::NONE;
        loop {
            _ = poll(&mut [PollFd::new(self.doorbell.as_fd(), PollFlags::POLLIN)], timeout);
            _ = self.doorbell.read();
            self.settle();
            let kept = lock(&self.kept);
            timeout = PollTimeout::NONE;
            if kept.iter().any(|it| it.client.is_armed()) {
                sigint::listen();
                timeout = LISTEN_AGAIN_MS.into();
            }
        }
    }

    /// Has the thread look at a client that has just been armed.
    pub fn wake(&self) {
        _ = self.doorbell.write(1);
    }

    /// Returns once the stop for every Ctrl-C so far is done.
    pub fn settle(&self) {
        let (mut settled, presses) = (lock(&self.settled), sigint::presses());
        if *settled != presses {
            self.stop("interrupted by Ctrl-C at the host", |_| true);
            *settled = presses;
        }
    }

    /// Stops the chosen targets all at once, so that none waits for a slow one.
    fn stop(&self, reason: &str, chosen: impl Fn(&Kept) -> bool) {
        let armed: Vec<_> = (lock(&self.kept).iter())
            .filter(|it| chosen(it) && it.client.is_armed())
            .map(|it| it.client.clone())
            .collect();
        thread::scope(|scope| {
            for client in &armed {
                if thread::Builder::new().spawn_scoped(scope, || stop_or_warn(client, reason)).is_err() {
                    stop_or_warn(client, reason);
                }
            }
        });
    }
}

/// Stops the target if `client` controls it. No signal ends the wait, and a failure hides no other error.
pub fn stop_or_warn(client: &Client, reason: &str) {
    let deadline = Instant::now() + STOP_PATIENCE;
    let Err(error) = client.stop_if_armed(reason, &mut || Instant::now() > deadline) else { return };
    let cause = if error.kind() == ErrorKind::Interrupted { "no answer".into() } else { error.to_string() };
    let warning = format!(
        "vxws: the stop of {client} is not confirmed ({cause}); its lease is no longer renewed, but check \
         the robot\n"
    );
    _ = io::stderr().write_all(warning.as_bytes());
}

/// Stops the targets that this process controls: all of them, or those armed with `stop_on_error`.
#[pyfunction]
pub fn stop_armed(py: Python, reason: &str, all: bool) {
    if let Some(guard) = Guard::existing(py) {
        py.detach(|| {
            guard.settle();
            guard.stop(reason, |it| all || it.stop_on_error);
        });
    }
}
