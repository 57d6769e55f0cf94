//! A target that lives as long as the program that started it.

use std::ffi::OsString;
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vxws_protocol::Interrupt;
use vxws_protocol::stream::is_transient;

/// A `vxwserv` on a free loopback port, made from this program's own executable.
///
/// It ends when this is dropped or the process dies, and not on Ctrl-C at the terminal. Its warnings
/// and its drivers' output go to this process's standard error and output.
pub struct LocalTarget {
    supervisor: Child,
    tether: UnixStream,
    port: u16,
    /// Only the process that started the target ends it, not the child of a fork.
    owner: u32,
}

impl LocalTarget {
    /// Starts a target and waits until it serves. `prefix` is as for [`run`](crate::run), and `flags` are
    /// those of `vxwserv`. The error is for people.
    pub fn start(prefix: &[&str], flags: &[OsString], interrupt: Interrupt) -> Result<Self, String> {
        let mut command = crate::this_program(prefix);
        command.arg("--attached").args(flags);
        for (flag, default) in [("--port", "0"), ("--log-level", "warn")] {
            if !flags.iter().any(|given| given.as_encoded_bytes().starts_with(flag.as_bytes())) {
                command.args([flag, default]);
            }
        }
        let failed = |error| format!("cannot start a local target: {error}");
        let mut target = Self::spawn(command).map_err(failed)?;
        let report = target.read_report(interrupt).map_err(failed)?;
        target.port = report.parse().map_err(|_| report)?;
        Ok(target)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    fn spawn(mut command: Command) -> io::Result<Self> {
        let (tether, theirs) = UnixStream::pair()?;
        tether.set_read_timeout(Some(Duration::from_millis(20)))?;
        let supervisor = command.stdin(OwnedFd::from(theirs)).spawn()?;
        Ok(Self { supervisor, tether, port: 0, owner: std::process::id() })
    }

    /// The supervisor sends its port or why it failed, and then closes its sending half.
    fn read_report(&mut self, interrupt: Interrupt) -> io::Result<String> {
        let mut report = Vec::new();
        let mut bytes = [0; 1024];
        loop {
            match self.tether.read(&mut bytes) {
                Ok(0) if report.is_empty() => {
                    return Err(io::Error::other("it ended at once; see its message"));
                }
                Ok(0) => return Ok(String::from_utf8_lossy(&report).into()),
                Ok(count) => report.extend_from_slice(&bytes[..count]),
                Err(error) if !is_transient(&error) => return Err(error),
                Err(_) if interrupt() => return Err(io::Error::other("interrupted")),
                Err(_) => {}
            }
        }
    }
}

impl Drop for LocalTarget {
    fn drop(&mut self) {
        if std::process::id() == self.owner && matches!(self.supervisor.try_wait(), Ok(None)) {
            _ = self.tether.shutdown(Shutdown::Both);
            _ = kill(Pid::from_raw(self.supervisor.id() as i32), Signal::SIGCONT);
            _ = self.supervisor.wait();
        }
    }
}
