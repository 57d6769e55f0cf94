//! Starting programs, and seeing that no child is left a zombie.
//!
//! A program starts with default signal dispositions and an empty signal mask.
#![allow(unsafe_code)]

use std::ffi::{CString, OsString};
use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawnp};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

use crate::{c_string, error, process, signal};

fn command_line(words: &[OsString]) -> io::Result<Vec<CString>> {
    if words.is_empty() { Err(error(libc::ENOENT)) } else { words.iter().map(c_string).collect() }
}

/// Starts the program that the first of `words` names, found on `PATH`. Each pair of `redirections` is a
/// descriptor and the number that the child gets it under.
pub fn start(words: &[OsString], redirections: &[(RawFd, RawFd)]) -> io::Result<Child> {
    let words = command_line(words)?;
    let environment = std::env::vars_os().map(|(name, value)| c_string([name, value].join("=".as_ref())));
    let environment = environment.collect::<io::Result<Vec<_>>>()?;
    let (mut attributes, mut actions) = (PosixSpawnAttr::init()?, PosixSpawnFileActions::init()?);
    attributes.set_sigdefault(&SigSet::all())?;
    attributes.set_sigmask(&SigSet::empty())?;
    attributes.set_flags(PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF | PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK)?;
    for &(from, to) in redirections {
        // `nix` does not pass on this call's error, which is for a negative number.
        if from < 0 || to < 0 {
            return Err(error(libc::EBADF));
        }
        actions.add_dup2(from, to)?;
    }
    Ok(Child::adopt(posix_spawnp(&words[0], &actions, &attributes, &words, &environment)?.as_raw()))
}

/// Replaces this process with a program. If that fails, the process is as it was.
pub fn exec(words: &[OsString]) -> io::Result<std::convert::Infallible> {
    let words = command_line(words)?;
    let mask = signal::change_mask(libc::SIG_SETMASK, 0)?;
    let default = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    // SAFETY: SIGPIPE gets no new handler, and then gets back the very action that it had.
    let Err(failure) = unsafe {
        sigaction(Signal::SIGPIPE, &default).and_then(|before| {
            let failure = nix::unistd::execvp(&words[0], &words);
            sigaction(Signal::SIGPIPE, &before).and(failure)
        })
    };
    signal::change_mask(libc::SIG_SETMASK, mask)?;
    Err(failure.into())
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
