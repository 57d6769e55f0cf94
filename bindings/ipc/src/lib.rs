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

lisp::library!(70, "unix.l");
lisp::library!(71, "sockets.l");
lisp::library!(72, "workers.l");
