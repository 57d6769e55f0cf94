//! The eventfd that ends the main thread's wait when a signal is posted.

use std::os::fd::RawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use unixio::{descriptor, ownership};

/// Clear of the low numbers that programs pass to `dup2`, and within the kernel's first table.
const PREFERRED_NUMBER: RawFd = 63;

static NUMBER: AtomicI32 = AtomicI32::new(-1);
/// The inode that all eventfds share, and no file, pipe or socket has.
static IDENTITY: OnceLock<Option<(u64, u64)>> = OnceLock::new();

pub(super) fn number() -> Option<RawFd> {
    Some(NUMBER.load(SeqCst)).filter(|&number| number >= 0)
}

/// The number, unless C has closed it. Lisp cannot: see [`ownership`].
fn still_ours() -> Option<RawFd> {
    let is_eventfd = |&number: &RawFd| IDENTITY.get() == Some(&descriptor::identity(number).ok());
    number().filter(|number| !ownership::has_lost_track() || is_eventfd(number))
}

/// Makes a new one, in place of any that this process shares with its parent.
pub(super) fn renew() {
    still_ours().map(descriptor::close);
    // SAFETY: it takes no pointer.
    let mut number = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
    if let Ok(moved) = descriptor::control(number, libc::F_DUPFD_CLOEXEC, PREFERRED_NUMBER) {
        descriptor::close(std::mem::replace(&mut number, moved)).ok();
    }
    IDENTITY.get_or_init(|| descriptor::identity(number).ok());
    NUMBER.store(number, SeqCst);
}

/// A signal handler may call this.
pub(super) fn ring() {
    still_ours().map(|number| descriptor::write(number, &1_u64.to_ne_bytes()));
}

pub(super) fn silence() {
    match still_ours() {
        Some(number) => drop(descriptor::read(number, &[const { std::cell::Cell::new(0) }; 8])),
        None => renew(),
    }
}
