//! The `reus` command: the prompt, and the Lisp bindings for targets, G, IPC and C.

mod command;
mod ffi;
mod fleet;
mod g;
mod ipc;
mod manipulator;
mod recording;
mod shell;
mod target;
mod watch;

use std::process::ExitCode;

/// Runs `reus` with the process's arguments.
pub fn main() -> ExitCode {
    target::serve_if_asked()
        .or_else(shell::run_if_asked)
        .or_else(g::check_if_asked)
        .unwrap_or_else(command::run)
}
