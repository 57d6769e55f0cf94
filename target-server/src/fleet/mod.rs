//! The target's place on a fleet.
//!
//! A third process, the *bridge*, speaks Zenoh, and is to the worker a vxws client like any other. So the
//! latch, the lease and `--allow` bind it, and no stop waits for it. It runs no driver code, and so it
//! outlives workers.

#[cfg(not(feature = "fleet"))]
#[path = "absent.rs"]
mod bridge;
#[cfg(feature = "fleet")]
mod bridge;
pub use bridge::{Bridge, check, run};
