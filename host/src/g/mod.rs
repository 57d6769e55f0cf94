//! Sending G programs to a target.

/// Runs `reus g check` if the arguments ask for it.
pub(crate) fn check_if_asked() -> Option<std::process::ExitCode> {
    None
}
