//! `vxwserv` and the Rust client, as real processes on real sockets, with a driver compiled from C.

mod access;
mod allocations;
mod calls;
mod classic;
mod command_line;
mod g;
mod links;
mod safety;
mod serial;
mod streams;
mod support;
mod typed;
mod uploads;
