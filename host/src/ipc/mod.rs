//! The `unix:` functions, and the ways to talk to other processes.

mod calls;
mod unix;

lisp::library!(70, "unix.l");
