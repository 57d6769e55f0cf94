//! A client for both protocols, with all the rules that a binding to another language needs.

mod call;
mod clock;
mod dial;
mod engine;
mod error;
mod keeper;
mod link;
mod options;
mod programs;
mod subscription;
mod wait;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use call::{Entry, PendingCall};
use engine::Engine;
pub use error::{Error, ErrorKind};
use keeper::Lease;
pub use options::{Options, Protocol, Serial};
pub use subscription::{Sample, Subscription};
use wait::Wait;
pub use wait::{Interrupt, never};

use crate::v2::{self, Request, Response, State, Symbol};
use crate::{MAX_BUFFER_SIZE, Value, printable};

/// A connection to one target.
///
/// - After a lost link, the next request reconnects. Nothing is sent twice, and nothing re-arms.
/// - Clones share the connection, and any number of threads may use it. It closes with the last
///   clone, [`PendingCall`] and [`Subscription`].
/// - In the child of a fork it is closed, without a trace for the parent.
/// - It starts no thread before the first lease, subscription, asynchronous call or serial line.
///   Its threads block all signals.
#[derive(Clone)]
pub struct Client(Arc<Owner>);

/// Closes the connection when the last user is gone. The keeper holds the engine, but not this.
struct Owner(Arc<Engine>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// What keeps a lease from running out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    /// A thread does, as long as the process runs.
    Background,
    /// Only making calls does, and waiting for them. So a program that hangs stops the robot.
    Calls,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Status {
    pub state: State,
    /// Why the target stopped.
    pub reason: Option<String>,
    /// Whether this client is the one in control.
    pub in_control: bool,
    pub round_trip: Duration,
    /// Samples that this client's subscriptions have missed, for any reason.
    pub dropped_samples: u64,
    /// The `SCHED_FIFO` priority of this client's calls. `None` for ordinary scheduling.
    pub fifo_priority: Option<u8>,
    pub memory_locked: bool,
}

impl Client {
    pub fn connect(options: Options, interrupt: Interrupt) -> Result<Self, Error> {
        options.check()?;
        let mut wait = Wait::new(options.timeout, interrupt);
        Ok(Self(Arc::new(Owner(Arc::new(Engine::connect(options, &mut wait)?)))))
    }

    /// The protocol of the connection, or `None` while there is none.
    pub fn protocol(&self) -> Option<Protocol> {
        self.engine().lock().ok()?.link.as_ref().map(link::Link::protocol)
    }

    /// The port that answered, or `None` on a serial line.
    pub fn port(&self) -> Option<u16> {
        match self.engine().endpoint {
            dial::Endpoint::Tcp(address) => Some(address.port()),
            dial::Endpoint::Serial(_) => None,
        }
    }

    /// Closes the connection for good, for every clone. A target that this client has armed stops.
    pub fn close(&self) {
        self.engine().close();
    }

    pub fn is_closed(&self) -> bool {
        self.engine().lock().is_err()
    }

    /// The functions and variables that this client can reach.
    pub fn symbols(&self, interrupt: Interrupt) -> Result<Vec<Symbol>, Error> {
        match self.request(&Request::Symbols, interrupt)? {
            Response::Symbols(symbols) => Ok(symbols),
            _ => Err(Error::unexpected_answer()),
        }
    }

    pub fn read_variable(&self, name: &str, interrupt: Interrupt) -> Result<Value, Error> {
        match self.request(&Request::ReadVariable { name: name.into() }, interrupt) {
            Ok(Response::Returned(reply)) => Ok(reply.value),
            Ok(_) => Err(Error::unexpected_answer()),
            Err(error) => Err(error.about(Entry::Name(name))),
        }
    }

    pub fn write_variable(&self, name: &str, value: Value, interrupt: Interrupt) -> Result<(), Error> {
        call::check_value(&value)
            .and_then(|()| self.request(&Request::WriteVariable { name: name.into(), value }, interrupt))
            .map(drop)
            .map_err(|error| error.about(Entry::Name(name)))
    }

    /// Uploads a shared library and loads it, in place of any that has the same file name.
    pub fn load(&self, path: &Path, interrupt: Interrupt) -> Result<(), Error> {
        let unreadable =
            |cause: &dyn fmt::Display| Error::invalid(format_args!("cannot upload {path:?}: {cause}"));
        let metadata = path.metadata().map_err(|error| unreadable(&error))?;
        if !metadata.is_file() || metadata.len() > 2 * u64::from(MAX_BUFFER_SIZE) {
            return Err(unreadable(&"it is not a file of at most 128 MiB"));
        }
        let image = std::fs::read(path).map_err(|error| unreadable(&error))?;
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let request = Request::Load { name: name.clone(), image };
        self.request(&request, interrupt).map(drop).map_err(|error| error.about(name))
    }

    /// Takes control, and clears a latched stop. The target stops if `lease` passes without a renewal.
    pub fn arm(&self, lease: Duration, renewal: Renewal, interrupt: Interrupt) -> Result<(), Error> {
        if !v2::LEASES.contains(&lease) {
            let message = format!("a lease of {lease:?} is out of range; give from 0.005 to 3600 seconds");
            return Err(Error::invalid(message));
        }
        self.start_keeper()?;
        let (engine, request) = (self.engine(), Request::Arm { lease: lease.as_nanos() as u64 });
        // Renewals start with the request, since on a slow link the answer may take longer than the lease.
        let armed = engine.request_with(engine.new_id(), &request, &mut self.wait(interrupt), |session| {
            if let Some(link) = &mut session.link {
                link.lease = Some(Lease::new(lease, renewal));
            }
            engine.ring_keeper();
        });
        armed.map(drop).inspect_err(|_| self.forget_lease())
    }

    /// Gives up control without a stop.
    pub fn disarm(&self, interrupt: Interrupt) -> Result<(), Error> {
        self.request(&Request::Disarm, interrupt).map(|_| self.forget_lease())
    }

    /// Whether this client has armed the target on its present link. It does not ask, so the target may
    /// have stopped since.
    pub fn is_armed(&self) -> bool {
        self.engine()
            .lock()
            .is_ok_and(|session| session.link.as_ref().is_some_and(|link| link.lease.is_some()))
    }

    /// Stops the target, whoever is in control, and waits until its stop function has returned.
    pub fn stop(&self, reason: &str, interrupt: Interrupt) -> Result<(), Error> {
        self.request_stop(reason, false, interrupt)
    }

    /// Stops the target if this client is in control: for Ctrl-C and unhandled errors. Otherwise it
    /// sends nothing.
    pub fn stop_if_armed(&self, reason: &str, interrupt: Interrupt) -> Result<(), Error> {
        if self.is_armed() { self.request_stop(reason, true, interrupt) } else { Ok(()) }
    }

    pub fn status(&self, interrupt: Interrupt) -> Result<Status, Error> {
        let (engine, mut asked) = (self.engine(), Instant::now());
        let mut wait = Wait { in_order: false, ..self.wait(interrupt) };
        let response =
            engine.request_with(engine.new_id(), &Request::Status, &mut wait, |_| asked = Instant::now());
        let Response::Status(status) = response? else { return Err(Error::unexpected_answer()) };
        Ok(Status {
            round_trip: asked.elapsed(),
            state: status.state,
            reason: status.reason.as_deref().map(printable),
            in_control: status.in_control,
            dropped_samples: engine.lock()?.dropped_samples,
            fifo_priority: status.fifo_priority,
            memory_locked: status.memory_locked,
        })
    }

    fn request_stop(
        &self,
        reason: &str,
        only_if_in_control: bool,
        interrupt: Interrupt,
    ) -> Result<(), Error> {
        // First, so that the robot stops by its lease even if the request never gets there.
        self.forget_lease();
        let (engine, mut wait) = (self.engine(), self.wait(interrupt));
        let request = Request::Stop { reason: reason.chars().take(200).collect(), only_if_in_control };
        // A stop is the one request that is safe to repeat, and a stop that hangs does end the worker.
        match engine.request_urgently(&request, &mut wait) {
            Err(error) if matches!(error.kind(), ErrorKind::Crashed | ErrorKind::LinkLost) => {
                match self.status(wait.interrupt)?.state {
                    State::Stopped => Ok(()),
                    State::StopFailed => Err(error.adding("; the stop FAILED, so use the emergency stop")),
                    State::Idle | State::Armed => engine.request_urgently(&request, &mut wait),
                }
            }
            outcome => outcome,
        }
    }

    fn forget_lease(&self) {
        if let Ok(mut session) = self.engine().lock()
            && let Some(link) = &mut session.link
        {
            link.lease = None;
        }
    }

    fn request(&self, request: &Request, interrupt: Interrupt) -> Result<Response, Error> {
        self.engine().request(request, &mut self.wait(interrupt))
    }

    fn engine(&self) -> &Arc<Engine> {
        &self.0.0
    }

    fn wait<'a>(&self, interrupt: Interrupt<'a>) -> Wait<'a> {
        Wait::new(self.engine().options.timeout, interrupt)
    }
}

/// Clones are equal, and two connections to one target are not.
impl PartialEq for Client {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Shows where the target is: its address and port, or its serial device.
impl fmt::Display for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.engine().endpoint.fmt(formatter)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Client({self})")
    }
}
