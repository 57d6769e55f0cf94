//! Who owns each descriptor, in a process whose program can close any of them by number.
//!
//! A number that is closed is soon given to another file, into which its old owner would then write. So:
//! - What the program was given is [`Held`], and its holder learns that it was closed.
//! - What Rust code keeps for itself is [reserved](is_reserved), and looks closed to the program. It is known by
//!   being closed on exec, which covers the descriptors of other crates too.
//! - Once C may have made such descriptors, they cannot be told apart. What matters most is [`Guarded`].
//!
//! The table takes no lock, so a fork can come at any time.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};

use crate::{descriptor, error};

/// Which copies of this process keep a descriptor. A child sees the end of its input only when every
/// holder has closed it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Sharing {
    Everyone = 1,
    /// Not a copy that is to serve its parent.
    PlainForks = 2,
    Nobody = 3,
}

const SHARING_BITS: u32 = 3;

/// For each number up to the kernel's usual limit: how often it has been given, and then its [`Sharing`],
/// or 0 if the program does not have it.
static GIVEN: [AtomicU32; 1 << 20] = [const { AtomicU32::new(0) }; 1 << 20];
/// No number from this on has been given.
static USED: AtomicUsize = AtomicUsize::new(0);
static IS_UNSURE: AtomicBool = AtomicBool::new(false);

fn state(number: RawFd) -> Option<&'static AtomicU32> {
    GIVEN.get(usize::try_from(number).ok()?)
}

fn is_given(number: RawFd) -> bool {
    state(number).is_none_or(|state| state.load(SeqCst) & SHARING_BITS != 0)
}

fn give_as(number: RawFd, sharing: Sharing) -> u32 {
    let Some(state) = state(number) else { return 0 };
    USED.fetch_max(number as usize + 1, SeqCst);
    let ticket = (state.load(SeqCst) | SHARING_BITS).wrapping_add(1) | sharing as u32;
    state.store(ticket, SeqCst);
    ticket
}

/// Notes that the program has this number, and may close it.
pub fn give(number: RawFd) {
    if !is_given(number) {
        give_as(number, Sharing::Everyone);
    }
}

/// Notes that C or a device may from now on make and close descriptors for the program.
#[inline]
pub fn lose_track() {
    if !has_lost_track() {
        IS_UNSURE.store(true, SeqCst);
    }
}

#[inline]
pub fn has_lost_track() -> bool {
    IS_UNSURE.load(Relaxed)
}

/// Whether Rust code keeps this descriptor for itself.
pub fn is_reserved(number: RawFd) -> bool {
    let closes_on_exec =
        || descriptor::control(number, libc::F_GETFD, 0).is_ok_and(|it| it & libc::FD_CLOEXEC != 0);
    !is_given(number) && !has_lost_track() && closes_on_exec()
}

/// Closes a descriptor for the program, whoever holds it. A reserved one gives `EBADF`.
pub fn close(number: RawFd) -> io::Result<()> {
    if is_reserved(number) {
        return Err(error(libc::EBADF));
    }
    state(number).map(|state| state.fetch_and(!SHARING_BITS, SeqCst));
    descriptor::close(number)
}

/// Closes the descriptors whose sharing is `least` or stricter.
pub fn close_unshared(least: Sharing) {
    for (number, state) in (0..).zip(&GIVEN[..USED.load(SeqCst)]) {
        if state.load(SeqCst) & SHARING_BITS >= least as u32 {
            close(number).ok();
        }
    }
}

/// An owned descriptor whose number becomes -1 if the program closes it.
#[derive(Debug)]
pub struct Held {
    number: RawFd,
    ticket: u32,
}

impl Held {
    pub fn new(descriptor: OwnedFd, sharing: Sharing) -> Held {
        let number = descriptor.into_raw_fd();
        Held { number, ticket: give_as(number, sharing) }
    }

    pub fn number(&self) -> RawFd {
        if state(self.number).is_none_or(|state| state.load(SeqCst) == self.ticket) {
            self.number
        } else {
            -1
        }
    }

    /// Lets go of the number without closing it, and says whether it was still this one's.
    pub fn disown(&self) -> bool {
        let free = self.ticket & !SHARING_BITS;
        state(self.number)
            .is_none_or(|state| state.compare_exchange(self.ticket, free, SeqCst, SeqCst).is_ok())
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.disown() {
            descriptor::close(self.number).ok();
        }
    }
}

/// A file that can tell whether its number has come to mean another.
pub(crate) struct Guarded {
    /// Taken only to be dropped.
    file: Option<File>,
    identity: (u64, u64),
}

impl Guarded {
    pub fn new(file: File) -> io::Result<Guarded> {
        Ok(Guarded { identity: descriptor::identity(file.as_raw_fd())?, file: Some(file) })
    }

    pub fn check(&self) -> io::Result<()> {
        if has_lost_track() && descriptor::identity(self.as_raw_fd()).ok() != Some(self.identity) {
            return Err(io::Error::other("the program has closed its descriptor; open it again"));
        }
        Ok(())
    }
}

impl std::ops::Deref for Guarded {
    type Target = File;

    fn deref(&self) -> &File {
        self.file.as_ref().expect("it is there until it is dropped")
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        if self.check().is_err() {
            std::mem::forget(self.file.take());
        }
    }
}
