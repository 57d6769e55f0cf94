//! The `unix:` functions, and the ways to talk to other processes.

mod asynchronous;
mod calls;
mod channel;
mod pipes;
mod queues;
mod rings;
mod serial;
mod sockets;
mod unix;
mod workers;

pub(crate) use calls::errno;

lisp::library!(70, "unix.l");
lisp::library!(71, "sockets.l");
lisp::library!(72, "workers.l");
