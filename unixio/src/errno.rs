//! The last error that a thread has reported to its program. The runtime's own system calls overwrite C's `errno`.

use std::cell::Cell;
use std::io;

thread_local!(static LAST: Cell<i32> = const { Cell::new(0) });

pub fn last() -> i32 {
    LAST.get()
}

/// Returns the number of `error`, which [`last`] gives from now on.
pub fn note(error: &io::Error) -> i32 {
    LAST.set(error.raw_os_error().unwrap_or(libc::EINVAL));
    LAST.get()
}
