//! When the robot stops, as state machines with no I/O and no clock.
//!
//! The supervisor's [`Machine`] grants control and keeps the latch. The worker's [`Latch`] follows it, and can
//! begin a stop without it. Each process has a [`Watch`] on the lease and on the other.

mod latch;
mod machine;
#[cfg(test)]
mod simulation;
mod watch;

pub use latch::Latch;
pub use machine::{Action, Event, Machine};
pub use watch::{Alarm, Proof, Watch};

pub const LEASE_RAN_OUT: &str = "the lease ran out";
pub const CONTROL_CLOSED: &str = "the connection in control closed";
