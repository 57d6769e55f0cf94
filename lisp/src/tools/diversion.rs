//! Lets a line editor take what Lisp writes to the terminal, and show it without spoiling the line.

use std::io::IsTerminal;
use std::os::fd::RawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

static TAKER: OnceLock<fn(&[u8]) -> bool> = OnceLock::new();
static DIVERTING: AtomicBool = AtomicBool::new(false);

/// While `taker` is set, it is offered what would go to standard output, or to standard error if that is a
/// terminal, and says whether it took it. A process has one taker, the first that was given.
pub fn divert_terminal(taker: Option<fn(&[u8]) -> bool>) {
    DIVERTING.store(taker.map(|taker| TAKER.get_or_init(|| taker)).is_some(), Ordering::SeqCst);
}

/// Whether `bytes` for `descriptor` have been taken, and so must not be written.
pub(crate) fn is_diverted(descriptor: RawFd, bytes: &[u8]) -> bool {
    DIVERTING.load(Ordering::SeqCst)
        && (descriptor == libc::STDOUT_FILENO
            || descriptor == libc::STDERR_FILENO && std::io::stderr().is_terminal())
        && TAKER.get().is_some_and(|taker| taker(bytes))
}
