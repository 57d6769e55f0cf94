//! This process's identity, priority, environment and use of resources.
#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use nix::sys::resource::{UsageWho, getrusage};
use nix::unistd::{self, Gid, Pid, Uid};

use crate::{check, error};

macro_rules! readings {
    ($($name:ident $call:ident;)*) => {$(
        pub fn $name() -> i64 {
            unistd::$call().as_raw().into()
        }
    )*};
}

readings! {
    parent getppid;
    group getpgrp;
    user_id getuid;
    effective_user_id geteuid;
    group_id getgid;
    effective_group_id getegid;
}

/// Joins a process group. 0 makes a new one.
pub fn set_group(group: i32) -> io::Result<()> {
    Ok(unistd::setpgid(Pid::from_raw(0), Pid::from_raw(group))?)
}

pub fn set_user_id(id: u32) -> io::Result<()> {
    Ok(unistd::setuid(Uid::from_raw(id))?)
}

pub fn set_group_id(id: u32) -> io::Result<()> {
    Ok(unistd::setgid(Gid::from_raw(id))?)
}

/// The nice value, or -1 on failure, as in C.
pub fn priority(which: u32, who: u32) -> i32 {
    // SAFETY: it takes no pointer.
    unsafe { libc::getpriority(which as _, who) }
}

pub fn set_priority(which: u32, who: u32, nice: i32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::setpriority(which as _, who, nice) }).map(drop)
}

pub fn usage(who: i32) -> io::Result<libc::rusage> {
    let all = [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN, UsageWho::RUSAGE_THREAD];
    let who = all.into_iter().find(|&it| it as i32 == who).ok_or_else(|| error(libc::EINVAL))?;
    Ok(*getrusage(who)?.as_ref())
}

/// Waits for a child, or any if `child` is -1. Returns its id and status; the id is 0 if `WNOHANG`
/// found none.
pub fn wait(child: i32, options: i32) -> io::Result<(i32, i32)> {
    let mut status = 0;
    // SAFETY: it stores one int.
    check(unsafe { libc::waitpid(child, &raw mut status, options) }).map(|child| (child, status))
}

/// Ends the process without running or flushing anything.
pub fn exit_at_once(status: i32) -> ! {
    // SAFETY: it takes no pointer.
    unsafe { libc::_exit(status) }
}

/// Sets an environment variable, or removes it.
pub fn set_variable(name: &OsStr, value: Option<&OsStr>) -> io::Result<()> {
    let has_nul = |text: &OsStr| text.as_bytes().contains(&0);
    if name.is_empty() || name.as_bytes().contains(&b'=') || has_nul(name) || value.is_some_and(has_nul) {
        return Err(error(libc::EINVAL));
    }
    // SAFETY: Rust code reads the environment under the standard library's lock. C code on another
    // thread does not, which is the same hazard that `putenv` has in C.
    unsafe {
        match value {
            Some(value) => std::env::set_var(name, value),
            None => std::env::remove_var(name),
        }
    }
    Ok(())
}

/// The system's name, the host's name, the release, the version and the machine.
pub fn uname() -> [Vec<u8>; 5] {
    let Ok(names) = nix::sys::utsname::uname() else { return Default::default() };
    [names.sysname(), names.nodename(), names.release(), names.version(), names.machine()]
        .map(|name| name.as_bytes().to_vec())
}
