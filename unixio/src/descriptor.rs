//! Calls on descriptors given by number. A number that is not open gives `EBADF`.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::unistd::{self, Whence};

use crate::{check, error};

/// Lends a number to one system call.
pub(crate) fn borrow(descriptor: &RawFd) -> io::Result<BorrowedFd<'_>> {
    if *descriptor < 0 {
        return Err(error(libc::EBADF));
    }
    // SAFETY: the number is not -1. Whether it is open is for the kernel to say.
    Ok(unsafe { BorrowedFd::borrow_raw(*descriptor) })
}

pub fn read(descriptor: RawFd, buffer: &[Cell<u8>]) -> io::Result<usize> {
    // SAFETY: the cells may be stored into, and there are this many.
    check(unsafe { libc::read(descriptor, buffer.as_ptr() as _, buffer.len()) }).map(|it| it as usize)
}

pub fn write(descriptor: RawFd, bytes: &[u8]) -> io::Result<usize> {
    Ok(unistd::write(borrow(&descriptor)?, bytes)?)
}

pub fn close(descriptor: RawFd) -> io::Result<()> {
    Ok(unistd::close(descriptor)?)
}

/// A copy that is closed on exec, numbered above the standard three.
pub fn copy(descriptor: RawFd) -> io::Result<OwnedFd> {
    borrow(&descriptor)?.try_clone_to_owned()
}

/// Makes `target` refer to what `descriptor` does.
pub fn copy_onto(descriptor: RawFd, target: RawFd) -> io::Result<RawFd> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::dup2(descriptor, target) })
}

/// The device and inode numbers of what is open. A signal handler may call this.
pub fn identity(descriptor: RawFd) -> io::Result<(u64, u64)> {
    let status = nix::sys::stat::fstat(borrow(&descriptor)?)?;
    Ok((status.st_dev, status.st_ino))
}

/// The reading and the writing end of a new pipe.
pub fn pipe(flags: i32) -> io::Result<(OwnedFd, OwnedFd)> {
    Ok(unistd::pipe2(OFlag::from_bits_retain(flags))?)
}

pub fn seek(descriptor: RawFd, offset: i64, whence: i32) -> io::Result<i64> {
    let all = [Whence::SeekSet, Whence::SeekCur, Whence::SeekEnd, Whence::SeekData, Whence::SeekHole];
    let whence = all.into_iter().find(|&it| it as i32 == whence).ok_or_else(|| error(libc::EINVAL))?;
    Ok(unistd::lseek(borrow(&descriptor)?, offset, whence)?)
}

/// `fcntl` with an integer argument.
pub fn control(descriptor: RawFd, command: i32, argument: i32) -> io::Result<i32> {
    // SAFETY: a command that wants a pointer gets one below 4 GiB, where a position-independent
    // program has nothing of its own, and fails with EFAULT.
    check(unsafe { libc::fcntl(descriptor, command, argument as u32 as libc::c_ulong) })
}

/// `fcntl` with a structure.
pub fn control_with(descriptor: RawFd, command: i32, buffer: &mut [u8]) -> io::Result<i32> {
    // SAFETY: the copy is larger than any structure that fcntl takes.
    with_room(buffer, |room| unsafe { libc::fcntl(descriptor, command, room) })
}

/// `ioctl` with an integer argument, which may be the address of the caller's own memory.
pub fn ioctl(descriptor: RawFd, request: u32, argument: i64) -> io::Result<i32> {
    // SAFETY: the kernel checks an address before it uses it.
    check(unsafe { libc::ioctl(descriptor, request as _, argument) })
}

/// `ioctl` with a structure. A `buffer` that is too short for the request is never overrun.
pub fn ioctl_with(descriptor: RawFd, request: u32, buffer: &mut [u8]) -> io::Result<i32> {
    // SAFETY: the copy is as large as the size field of a request can say.
    with_room(buffer, |room| unsafe { libc::ioctl(descriptor, request as _, room) })
}

/// Runs `call` on an aligned copy of `buffer` that has 16 KiB of zeros after it, and copies it back.
pub(crate) fn with_room(buffer: &mut [u8], call: impl FnOnce(*mut u8) -> i32) -> io::Result<i32> {
    let mut words = vec![0_u64; buffer.len() / 8 + 2049];
    // SAFETY: any bytes make valid words, and the slice covers just the vector.
    let room = unsafe { std::slice::from_raw_parts_mut(words.as_mut_ptr().cast::<u8>(), words.len() * 8) };
    room[..buffer.len()].copy_from_slice(buffer);
    let status = check(call(room.as_mut_ptr()))?;
    buffer.copy_from_slice(&room[..buffer.len()]);
    Ok(status)
}

/// How many bytes wait to be read.
pub fn bytes_waiting(descriptor: RawFd) -> io::Result<usize> {
    let mut count: libc::c_int = 0;
    // SAFETY: this request stores one int.
    check(unsafe { libc::ioctl(descriptor, libc::FIONREAD, &raw mut count) }).map(|_| count as usize)
}

pub fn is_terminal(descriptor: RawFd) -> bool {
    borrow(&descriptor).is_ok_and(|it| unistd::isatty(it) == Ok(true))
}

/// Sets or clears a status flag, such as `O_NONBLOCK`.
pub fn set_flag(descriptor: RawFd, flag: i32, on: bool) -> io::Result<()> {
    let mut flags = OFlag::from_bits_retain(fcntl(borrow(&descriptor)?, FcntlArg::F_GETFL)?);
    flags.set(OFlag::from_bits_retain(flag), on);
    fcntl(borrow(&descriptor)?, FcntlArg::F_SETFL(flags))?;
    Ok(())
}

/// Asks for SIGIO when input arrives, and says whether this kind of descriptor can send it.
pub fn request_sigio(descriptor: RawFd) -> io::Result<bool> {
    control(descriptor, libc::F_SETOWN, std::process::id() as i32)?;
    set_flag(descriptor, libc::O_ASYNC, true)?;
    Ok(control(descriptor, libc::F_GETFL, 0)? & libc::O_ASYNC != 0)
}

/// An entry for [`poll`] that asks about `events`.
pub fn interest(descriptor: RawFd, events: i16) -> libc::pollfd {
    libc::pollfd { fd: descriptor, events, revents: 0 }
}

/// Returns how many entries have an event. A negative timeout waits for ever.
pub fn poll(entries: &mut [libc::pollfd], milliseconds: i32) -> io::Result<usize> {
    // SAFETY: there are this many entries.
    check(unsafe { libc::poll(entries.as_mut_ptr(), entries.len() as _, milliseconds) }).map(|it| it as usize)
}

pub fn lockf(descriptor: RawFd, command: i32, length: i64) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::lockf(descriptor, command, length) }).map(drop)
}

pub fn flock(descriptor: RawFd, operation: i32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::flock(descriptor, operation) }).map(drop)
}
