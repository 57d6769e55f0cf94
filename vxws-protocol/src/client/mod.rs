//! A client for both protocols, with all the rules that a binding to another language needs.

mod call;
mod clock;
mod data;
mod dial;
mod engine;
mod error;
mod keeper;
mod lease;
mod link;
mod options;
mod programs;
mod reader;
mod subscription;
mod wait;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use call::{Entry, PendingCall};
use engine::Engine;
pub use error::{Error, ErrorKind};
pub use lease::Renewal;
pub use options::{Options, Protocol, Serial};
pub use subscription::{Sample, Subscription};
use wait::Wait;
pub use wait::{Interrupt, never};

use crate::v2::{Request, Response, State, Symbol};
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
