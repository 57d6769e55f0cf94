//! The system calls that `nix` has no safe form of.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::NonZeroUsize;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::time::{ClockId, clock_gettime};

/// Has `malloc` keep a few freed megabytes, since fresh pages for each large vector cost more than the call.
pub fn keep_freed_memory() {
    // SAFETY: mallopt takes no pointer, and changes only when malloc talks to the kernel.
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 4 << 20);
        nix::libc::mallopt(nix::libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

/// Restores a signal's default action, and says whether our parent had it ignored.
pub fn restore_default(signal: Signal) -> bool {
    let action = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    // SAFETY: no handler is installed, and the old one is only compared.
    unsafe { sigaction(signal, &action) }.is_ok_and(|old| matches!(old.handler(), SigHandler::SigIgn))
}

/// Puts the calling thread under `SCHED_FIFO`. Threads and processes that it starts do not inherit that.
pub fn set_fifo(level: u8) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: level.into() };
    // SAFETY: the parameters outlive the call. On Linux, 0 names the calling thread.
    let status =
        unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Receives one datagram, and the descriptor that came with it.
pub fn receive(socket: RawFd, bytes: &mut [u8], flags: MsgFlags) -> nix::Result<(usize, Option<OwnedFd>)> {
    let (mut space, mut slices) = (nix::cmsg_space!(RawFd), [IoSliceMut::new(bytes)]);
    let message = recvmsg::<()>(socket, &mut slices, Some(&mut space), flags | MsgFlags::MSG_CMSG_CLOEXEC)?;
    let mut descriptor = None;
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(numbers) = control {
            // SAFETY: the kernel has just opened these for us, and nothing else owns them.
            descriptor =
                numbers.into_iter().map(|number| unsafe { OwnedFd::from_raw_fd(number) }).next_back();
        }
    }
    Ok((message.bytes, descriptor))
}

/// The time since boot, which is the same in both processes.
pub fn monotonic() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default()
}

/// Maps `file` for good, as words that other processes share.
pub fn shared_words<const N: usize>(file: &File) -> io::Result<&'static [AtomicU64; N]> {
    let length = const { NonZeroUsize::new(size_of::<[AtomicU64; N]>()).unwrap() };
    file.set_len(length.get() as u64)?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: a new, aligned mapping of that length, which is never unmapped and is used only atomically.
    Ok(unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, file, 0)?.cast().as_ref() })
}
