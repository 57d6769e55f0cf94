//! The `unix:` functions, and the ways to talk to other processes.

mod arguments;
mod asynchronous;
mod calls;
mod channel;
mod interruption;
mod pipes;
mod queues;
mod results;
mod rings;
mod serial;
mod sockets;
mod unix;
mod workers;

lisp::library!("unix.l");
lisp::library!("selectors.l");
lisp::library!("sockets.l");
lisp::library!("workers.l");
