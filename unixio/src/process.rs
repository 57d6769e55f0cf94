//! This process's identity, priority, environment and use of resources.
#![allow(unsafe_code)]

use std::ffi::{CStr, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;

use crate::{check, error};

macro_rules! readings {
    ($($name:ident $call:ident;)*) => {$(
        pub fn $name() -> i64 {
            // SAFETY: it takes nothing, and cannot fail.
            i64::from(unsafe { libc::$call() })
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
    // SAFETY: it takes no pointer.
    check(unsafe { libc::setpgid(0, group) }).map(drop)
}

pub fn set_user_id(id: u32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::setuid(id) }).map(drop)
}

pub fn set_group_id(id: u32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::setgid(id) }).map(drop)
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
    // SAFETY: all zeros is a valid `rusage`, and the call fills one.
    unsafe {
        let mut usage = std::mem::zeroed();
        check(libc::getrusage(who, &raw mut usage)).map(|_| usage)
    }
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
    // SAFETY: all zeros is a valid `utsname`, and the call fills it with strings that end in a NUL.
    unsafe {
        let mut names: libc::utsname = std::mem::zeroed();
        libc::uname(&raw mut names);
        [names.sysname, names.nodename, names.release, names.version, names.machine]
            .map(|name| CStr::from_ptr(name.as_ptr()).to_bytes().to_vec())
    }
}
