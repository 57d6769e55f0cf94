//! The `reus` command: the prompt, and the verbs for the shell.

mod command;
mod g_check;
mod shell;

use std::process::ExitCode;

// The linker drops the builtins of a crate that nothing names.
use {reus_ffi as _, reus_ipc as _, reus_robot as _, reus_watch as _};

/// Runs `reus` with the process's arguments.
pub fn main() -> ExitCode {
    reus_target::serve_if_asked()
        .or_else(shell::run_if_asked)
        .or_else(g_check::check_if_asked)
        .unwrap_or_else(command::run)
}
