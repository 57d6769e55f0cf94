//! `vxwserv` and the Rust client, as real processes on real sockets, with a driver compiled from C.

mod access;
mod allocations;
mod backlog;
mod calls;
mod classic;
mod command_line;
mod g;
mod limits;
mod links;
mod safety;
mod serial;
mod shortages;
mod streams;
mod supervision;
mod support;
mod typed;
mod uploads;
