//! The worker: the process that holds the connections and runs driver code.

mod arguments;
mod callbacks;
mod catalog;
mod classic;
mod connection;
mod crowded;
mod data;
mod door;
mod g;
mod gate;
mod handles;
mod invoke;
mod limits;
mod lobby;
mod member_limits;
mod monitor;
mod orders;
mod outlet;
mod owner;
mod peer;
mod policy;
mod requests;
mod reserve;
mod sampler;
mod startup;
mod turns;
mod upload;
mod values;

use std::io;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::thread::Thread;

use catalog::Catalog;
use gate::Gate;
use handles::Handles;
use lobby::Lobby;
use monitor::Monitor;
use reserve::Reserve;
pub use startup::run;
use vxws_protocol::Key;
use vxws_protocol::v2::{self, Crash, Failure, TargetStatus, Welcome};

use crate::config::Config;
use crate::control::ConnectionId;
use crate::realtime::Priorities;
use crate::sys::monotonic;

/// What C code expects of its stack.
const STACK_SIZE: usize = 8 << 20;
const MAX_REASON: usize = 200;

/// What all of the worker's threads share. It lives as long as the process.
struct Worker {
    id: u64,
    config: &'static Config,
    key: Option<Key>,
    priorities: Priorities,
    memory_locked: bool,
    crashes: Vec<Crash>,
    gate: &'static Gate,
    catalog: RwLock<Arc<Catalog>>,
    handles: Handles,
    callbacks: callbacks::Callbacks,
    programs: g::Programs,
    deadlines: g::Deadlines,
    lobby: Lobby,
    reserve: Reserve,
    monitor: Monitor,
    /// Held through an upload.
    loading: Mutex<()>,
    /// Held to arm, and to change the libraries, so that neither overtakes the other.
    arming: Mutex<()>,
}

impl Worker {
    fn catalog(&self) -> Arc<Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn welcome(&self, version: u16) -> Welcome {
        let time = monotonic().as_nanos() as u64;
        Welcome {
            version: version.min(v2::NEWEST_VERSION),
            worker: self.id,
            time,
            crashes: self.crashes.clone(),
        }
    }

    fn status(&self, connection: ConnectionId, fifo_priority: Option<u8>) -> TargetStatus {
        let ((state, reason), in_control) = (self.gate.state(), self.gate.is_in_control(connection));
        TargetStatus { state, reason, in_control, fifo_priority, memory_locked: self.memory_locked }
    }

    /// Begins the stop that `peer` asks for. `done` runs when the stop function has returned.
    fn stop_for(
        &self,
        peer: &str,
        reason: &str,
        done: impl FnOnce() + Send + 'static,
    ) -> Result<(), Failure> {
        self.gate.request_stop(format!("{reason:.MAX_REASON$}, by {peer}"), done)
    }
}

fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<Thread> {
    let handle = std::thread::Builder::new().name(name.into()).stack_size(STACK_SIZE).spawn(body)?;
    Ok(handle.thread().clone())
}
