//! Calling a target's C functions.

/// Runs as a local target if the arguments ask for it.
pub(crate) fn serve_if_asked() -> Option<std::process::ExitCode> {
    None
}
