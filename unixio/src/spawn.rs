//! Starting programs, and seeing that no child is left a zombie.
//!
//! A program starts with default signal dispositions and an empty signal mask.
#![allow(unsafe_code)]

use std::ffi::{CString, OsString};
use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use crate::{c_string, error, process, signal};

/// The null-terminated array of pointers that C wants for `strings`.
fn pointers(strings: &[CString]) -> Vec<*mut libc::c_char> {
    strings.iter().map(|string| string.as_ptr().cast_mut()).chain([std::ptr::null_mut()]).collect()
}

fn command_line(words: &[OsString]) -> io::Result<Vec<CString>> {
    if words.is_empty() { Err(error(libc::ENOENT)) } else { words.iter().map(c_string).collect() }
}

/// Starts the program that the first of `words` names, found on `PATH`. Each pair of `redirections` is a
/// descriptor and the number that the child gets it under.
pub fn start(words: &[OsString], redirections: &[(RawFd, RawFd)]) -> io::Result<Child> {
    let words = command_line(words)?;
    let environment = std::env::vars_os().map(|(name, value)| c_string([name, value].join("=".as_ref())));
    let environment = environment.collect::<io::Result<Vec<_>>>()?;
    let mut id = 0;
    // SAFETY: the attributes and actions are initialised before use and destroyed after it. Both arrays
    // end in a null pointer, and their strings outlive the call.
    let errno = unsafe {
        let (mut attributes, mut actions) = (std::mem::zeroed(), std::mem::zeroed());
        libc::posix_spawnattr_init(&raw mut attributes);
        libc::posix_spawn_file_actions_init(&raw mut actions);
        libc::posix_spawnattr_setsigdefault(&raw mut attributes, &signal::set_of(u64::MAX));
        libc::posix_spawnattr_setsigmask(&raw mut attributes, &signal::set_of(0));
        let flags = libc::POSIX_SPAWN_SETSIGDEF | libc::POSIX_SPAWN_SETSIGMASK;
        libc::posix_spawnattr_setflags(&raw mut attributes, flags as _);
        let redirect = |&(from, to): &_| libc::posix_spawn_file_actions_adddup2(&raw mut actions, from, to);
        let errno = redirections.iter().map(redirect).find(|&errno| errno != 0).unwrap_or_else(|| {
            let (arguments, environment) = (pointers(&words), pointers(&environment));
            let program = words[0].as_ptr();
            libc::posix_spawnp(
                &mut id,
                program,
                &actions,
                &attributes,
                arguments.as_ptr(),
                environment.as_ptr(),
            )
        });
        libc::posix_spawn_file_actions_destroy(&raw mut actions);
        libc::posix_spawnattr_destroy(&raw mut attributes);
        errno
    };
    if errno == 0 { Ok(Child::adopt(id)) } else { Err(error(errno)) }
}

/// Replaces this process with a program. If that fails, the process is as it was.
pub fn exec(words: &[OsString]) -> io::Result<std::convert::Infallible> {
    let words = command_line(words)?;
    let mask = signal::change_mask(libc::SIG_SETMASK, 0)?;
    // SAFETY: the array ends in a null pointer, and SIGPIPE gets back the very action that it had.
    let failure = unsafe {
        let (default, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigaction(libc::SIGPIPE, &default, &raw mut before);
        libc::execvp(words[0].as_ptr(), pointers(&words).as_ptr().cast());
        let failure = io::Error::last_os_error();
        libc::sigaction(libc::SIGPIPE, &before, std::ptr::null_mut());
        failure
    };
    signal::change_mask(libc::SIG_SETMASK, mask)?;
    Err(failure)
}

/// A child process. Dropping it does not end it, but has it reaped whenever it ends.
#[derive(Debug)]
pub struct Child {
    id: i32,
    reaped: bool,
}

impl Child {
    /// Takes charge of a child that `fork` made.
    pub fn adopt(id: i32) -> Child {
        Child { id, reaped: false }
    }

    pub fn id(&self) -> i32 {
        self.id
    }

    /// Waits for the end, and returns the wait status.
    pub fn wait(&mut self) -> io::Result<i32> {
        let (_, status) = process::wait(self.id, 0)?;
        self.reaped = true;
        Ok(status)
    }

    /// Reaps the child if it ends within `patience`, and says whether it is gone.
    pub fn reap_within(&mut self, patience: Duration) -> bool {
        let (start, mut pause) = (Instant::now(), Duration::from_micros(50));
        loop {
            // An error means that someone else reaped it, or that this process is a fork of its parent.
            self.reaped = self.reaped || !matches!(process::wait(self.id, libc::WNOHANG), Ok((0, _)));
            if self.reaped || start.elapsed() >= patience {
                return self.reaped;
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_millis(5));
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if !self.reap_within(Duration::ZERO) {
            let id = self.id;
            // Without a thread, the zombie stays until this process ends.
            signal::spawn_deaf("reaper", move || drop(process::wait(id, 0))).ok();
        }
    }
}
