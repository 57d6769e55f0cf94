//! Safe wrappers for Linux's queues, maps, sockets, terminals, timers and processes.
//!
//! Only plain bytes and numbers cross this crate, so a thread may block here while another collects
//! garbage. No call is restarted after a signal: the caller sees `EINTR`, and decides. A buffer that the
//! kernel fills is a slice of [`Cell`](std::cell::Cell)s, since others may refer to the same memory.
//!
//! Calls go through `nix` and `socket2`. `libc` is left where they lack the call, take only some of the
//! numbers that a program may pass (signals, `fcntl`, socket options), or cannot fill cells.

pub mod dbm;
pub mod descriptor;
pub mod errno;
pub mod files;
pub mod map;
pub mod memory;
pub mod names;
pub mod ownership;
pub mod process;
pub mod queue;
pub mod ring;
pub mod serial;
pub mod signal;
pub mod socket;
pub mod spawn;
pub mod terminal;
pub mod time;

use std::ffi::{CString, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Turns the -1 of a failed system call into its error.
fn check<Status: PartialEq + From<i8>>(status: Status) -> io::Result<Status> {
    if status == Status::from(-1) { Err(io::Error::last_os_error()) } else { Ok(status) }
}

fn error(errno: i32) -> io::Error {
    io::Error::from_raw_os_error(errno)
}

fn c_string(text: impl AsRef<OsStr>) -> io::Result<CString> {
    CString::new(text.as_ref().as_bytes()).map_err(|_| error(libc::EINVAL))
}

/// What the system says of an error, without the number that `Display` adds.
pub fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}

/// Locks a mutex, even one whose last holder panicked: a stop or a clean-up must still get at the data.
#[inline]
pub fn lock<Data: ?Sized>(mutex: &Mutex<Data>) -> MutexGuard<'_, Data> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
