//! Fleets of real processes, around a router from Zenoh's Python package. It needs OpenSSL too.
//!
//! `cargo build --features fleet && cargo test --features reus-tests/fleet --test fleet`
#![cfg(feature = "fleet")]

mod calls;
mod fifty;
mod python;
mod rig;
mod safety;
mod security;
#[allow(dead_code, reason = "it also serves the tests of a single target")]
#[path = "../target/support/mod.rs"]
mod support;
