//! The worker process, as the supervisor sees it.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use vxws_protocol::v2::Crash;

use crate::control::Channel;

/// A process that is stuck in a kernel driver outlives SIGKILL, and the stop cannot wait for it.
const DEATH_WAIT: Duration = Duration::from_millis(200);
/// How long a worker has to run its drivers' exit handlers.
const EXIT_WAIT: Duration = Duration::from_secs(1);

pub struct WorkerProcess {
    pub id: u64,
    /// `None` once the worker has closed its end.
    pub channel: Option<Channel>,
    pub ready: bool,
    /// The signal and the function that it named as it died.
    pub last_words: Option<(u8, String)>,
    /// Why it ends, where that is known better than from its exit status.
    pub verdict: Option<String>,
    process: Child,
}

impl WorkerProcess {
    pub fn start(mut command: Command) -> io::Result<Self> {
        let id = getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?;
        let (channel, theirs) = Channel::pair()?;
        let process = command.stdin(theirs).spawn()?;
        Ok(Self { id, channel: Some(channel), ready: false, last_words: None, verdict: None, process })
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.process.try_wait(), Ok(None))
    }

    /// Makes sure that it is dead, and says how it died. Yields the process too, if it lingers.
    pub fn end(mut self) -> (Crash, Option<Child>) {
        _ = self.process.kill();
        let status = self.wait(DEATH_WAIT);
        let (signal, function) = self.last_words.unwrap_or_default();
        let signal =
            Some(i32::from(signal)).filter(|signal| *signal != 0).or(status.and_then(|s| s.signal()));
        let cause = self.verdict.unwrap_or_else(|| match (signal, status.and_then(|status| status.code())) {
            (Some(number), _) => {
                Signal::try_from(number).map_or(format!("signal {number}"), |s| s.to_string())
            }
            (None, Some(code)) => format!("exit status {code}"),
            (None, None) => "it no longer answers".into(),
        });
        let crash =
            Crash { worker: self.id, function: Some(function).filter(|name| !name.is_empty()), cause };
        (crash, status.is_none().then_some(self.process))
    }

    /// Lets it exit by itself, which it does when its channel closes.
    pub fn dismiss(mut self) {
        self.channel = None;
        self.wait(EXIT_WAIT);
        self.end();
    }

    fn wait(&mut self, limit: Duration) -> Option<ExitStatus> {
        let began = Instant::now();
        loop {
            match self.process.try_wait() {
                Ok(None) if began.elapsed() < limit => std::thread::sleep(Duration::from_micros(200)),
                status => return status.ok().flatten(),
            }
        }
    }
}
