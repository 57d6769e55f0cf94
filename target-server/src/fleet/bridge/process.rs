//! The bridge process, as the supervisor sees it.
//!
//! Invariant: once the daemon serves, only a thread of its own starts the bridge or waits for it.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::error;

use crate::lock;

/// How long the start of the daemon waits to hear that the bridge cannot work.
const REPORT_WAIT: Duration = Duration::from_secs(5);
const RESTART_PAUSE: Duration = Duration::from_secs(1);
const EXIT_WAIT: Duration = Duration::from_secs(1);

/// Keeps a bridge running. The bridge ends when its tether closes: when this is dropped, or the process dies.
pub struct Bridge {
    tether: Arc<Mutex<Option<UnixStream>>>,
}

impl Bridge {
    pub fn start(command: impl Fn() -> Command + Send + 'static) -> Result<Self, String> {
        let failed = |error| format!("cannot start the fleet's bridge: {error}");
        let (mut child, tether) = spawn(command()).map_err(failed)?;
        if let Some(why) = read_report(&tether) {
            _ = child.wait();
            return Err(why);
        }
        let tether = Arc::new(Mutex::new(Some(tether)));
        let shared = tether.clone();
        let keeper = std::thread::Builder::new().name("bridge-keeper".into()).stack_size(128 << 10);
        keeper.spawn(move || keep(child, &shared, command)).map_err(failed)?;
        Ok(Self { tether })
    }
}

impl Drop for Bridge {
    /// Waits for the bridge to end, so that a new daemon finds its name and its ports free.
    fn drop(&mut self) {
        let Some(mut tether) = lock(&self.tether).take() else { return };
        _ = tether.shutdown(Shutdown::Write);
        _ = tether.set_read_timeout(Some(EXIT_WAIT)).and_then(|()| tether.read_to_end(&mut Vec::new()));
    }
}

fn spawn(mut command: Command) -> io::Result<(Child, UnixStream)> {
    let (tether, theirs) = UnixStream::pair()?;
    Ok((command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).spawn()?, tether))
}

/// The bridge sends one line: why it cannot work, or nothing.
fn read_report(tether: &UnixStream) -> Option<String> {
    let mut line = String::new();
    tether.set_read_timeout(Some(REPORT_WAIT)).ok()?;
    io::BufRead::read_line(&mut io::BufReader::new(tether), &mut line).ok()?;
    match line.as_str() {
        "" => Some("the fleet's bridge ended at once; see its message".into()),
        "\n" => None,
        why => Some(why.trim_end().into()),
    }
}

fn keep(mut child: Child, tether: &Mutex<Option<UnixStream>>, command: impl Fn() -> Command) {
    loop {
        let status = child.wait().map_or_else(|error| error.to_string(), |status| status.to_string());
        let Some(cause) = lock(tether).as_ref().map(|old| read_complaint(old).unwrap_or(status)) else {
            return;
        };
        error!("the fleet's bridge ended ({cause}); starting another");
        child = loop {
            std::thread::sleep(RESTART_PAUSE);
            let mut tether = lock(tether);
            let Some(tether) = tether.as_mut() else { return };
            match spawn(command()) {
                Ok((child, new)) => {
                    *tether = new;
                    break child;
                }
                Err(error) => error!("cannot start the fleet's bridge: {error}"),
            }
        };
    }
}

/// What a bridge that has ended left unread.
fn read_complaint(mut tether: &UnixStream) -> Option<String> {
    let mut text = String::new();
    tether.read_to_string(&mut text).ok()?;
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}
