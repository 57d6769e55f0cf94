//! A web page with plots, arms, the state of targets, and a Stop button.
//!
//! A program only adds things to the [`Board`]. A [`Follower`] keeps each target's part of it fresh, and the
//! [`Server`] sends it to browsers.
//!
//! Invariants: no thread here takes a signal. No lock is held while a socket is written. Nothing that a thread
//! here asks of a target waits among the program's calls or renews a lease.

mod arm;
mod board;
mod connection;
mod events;
mod follower;
mod plot;
mod recorder;
mod replay;
mod routes;
mod server;

pub use arm::{ARM_RATE, Arm, Joint, JointKind};
pub use board::Board;
pub use follower::Follower;
pub use server::Server;
