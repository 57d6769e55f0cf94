//! What supervisor and worker say to each other, over a socket pair that keeps message boundaries.
//!
//! Both ends are the same executable, so this format needs no version.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, ControlMessage, MsgFlags, SockFlag, SockType, sendmsg, socketpair};
use vxws_protocol::v2::Crash;

use crate::realtime::Priorities;
use crate::sys::{self, DYING};

const LARGEST_MESSAGE: usize = 8192;

pub type ConnectionId = u64;

/// Who may move the robot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mode {
    Idle,
    Armed(ConnectionId),
    Stopped(String),
    StopFailed(String),
}

/// The supervisor's answer to a request for control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Granted,
    Taken,
    /// A stop is under way.
    Busy,
}

/// From the supervisor. Those up to `Begin` set up a new worker, and some bring a descriptor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    Listener,
    SerialLine,
    Vitals,
    Upload {
        name: String,
    },
    PastCrash(Crash),
    Begin {
        worker: u64,
        priorities: Priorities,
        first: bool,
    },
    Mode(Mode),
    /// Comes before the verdict that grants it.
    Lease {
        length: Duration,
        from: Duration,
    },
    /// Sets the mode too, so that a supervisor which freezes cannot have latched without stopping.
    RunStop {
        reason: String,
    },
    Serve,
    Verdict(Verdict),
}

/// From the worker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    Ready,
    CannotStart {
        why: String,
    },
    Arm {
        connection: ConnectionId,
        lease: Duration,
        /// When the host was last known to be alive.
        from: Duration,
    },
    Disarm {
        connection: ConnectionId,
    },
    Closed {
        connection: ConnectionId,
    },
    /// The worker has begun a stop by itself.
    Stop {
        reason: String,
    },
    /// The stop function has returned, after every call that was running.
    Settled,
    /// Brings the library's file, for later workers.
    Uploaded {
        name: String,
    },
    /// `signal` is 0 for a call of `exit`.
    Dying {
        signal: u8,
        function: String,
    },
}

pub trait Message: Sized {
    /// Words with a space between. Only the last may hold spaces itself.
    fn encode(&self) -> String;
    fn decode(bytes: &[u8]) -> Option<Self>;
}

impl Message for Order {
    fn encode(&self) -> String {
        match self {
            Self::Listener => "listener".into(),
            Self::SerialLine => "serial".into(),
            Self::Vitals => "vitals".into(),
            Self::Upload { name } => format!("upload {name}"),
            Self::PastCrash(Crash { worker, function, cause }) => {
                format!("crash {worker} {}\0{cause}", function.as_deref().unwrap_or_default())
            }
            Self::Begin { worker, priorities, first } => format!("begin {worker} {} {first}", priorities.0),
            Self::Mode(Mode::Idle) => "idle".into(),
            Self::Mode(Mode::Armed(connection)) => format!("armed {connection}"),
            Self::Mode(Mode::Stopped(reason)) => format!("stopped {reason}"),
            Self::Mode(Mode::StopFailed(reason)) => format!("stop-failed {reason}"),
            Self::Lease { length, from } => format!("lease {} {}", length.as_nanos(), from.as_nanos()),
            Self::RunStop { reason } => format!("run-stop {reason}"),
            Self::Serve => "serve".into(),
            Self::Verdict(Verdict::Granted) => "granted".into(),
            Self::Verdict(Verdict::Taken) => "taken".into(),
            Self::Verdict(Verdict::Busy) => "busy".into(),
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes);
        let (kind, rest) = word(&text);
        let (first, more) = word(rest);
        Some(match kind {
            "listener" => Self::Listener,
            "serial" => Self::SerialLine,
            "vitals" => Self::Vitals,
            "upload" => Self::Upload { name: rest.into() },
            "crash" => {
                let (function, cause) = more.split_once('\0')?;
                let function = (!function.is_empty()).then(|| function.into());
                Self::PastCrash(Crash { worker: first.parse().ok()?, function, cause: cause.into() })
            }
            "begin" => Self::Begin {
                worker: first.parse().ok()?,
                priorities: Priorities(word(more).0.parse().ok()?),
                first: word(more).1.parse().ok()?,
            },
            "idle" => Self::Mode(Mode::Idle),
            "armed" => Self::Mode(Mode::Armed(rest.parse().ok()?)),
            "stopped" => Self::Mode(Mode::Stopped(rest.into())),
            "stop-failed" => Self::Mode(Mode::StopFailed(rest.into())),
            "lease" => Self::Lease { length: time(first)?, from: time(more)? },
            "run-stop" => Self::RunStop { reason: rest.into() },
            "serve" => Self::Serve,
            "granted" => Self::Verdict(Verdict::Granted),
            "taken" => Self::Verdict(Verdict::Taken),
            "busy" => Self::Verdict(Verdict::Busy),
            _ => return None,
        })
    }
}

impl Message for Report {
    fn encode(&self) -> String {
        match self {
            Self::Ready => "ready".into(),
            Self::CannotStart { why } => format!("cannot-start {why}"),
            Self::Arm { connection, lease, from } => {
                format!("arm {connection} {} {}", lease.as_nanos(), from.as_nanos())
            }
            Self::Disarm { connection } => format!("disarm {connection}"),
            Self::Closed { connection } => format!("closed {connection}"),
            Self::Stop { reason } => format!("stop {reason}"),
            Self::Settled => "settled".into(),
            Self::Uploaded { name } => format!("uploaded {name}"),
            Self::Dying { .. } => unreachable!("only the signal handler sends this, as bytes"),
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        if let [DYING, signal, name @ ..] = bytes {
            return Some(Self::Dying { signal: *signal, function: String::from_utf8_lossy(name).into() });
        }
        let text = String::from_utf8_lossy(bytes);
        let (kind, rest) = word(&text);
        let (first, more) = word(rest);
        Some(match kind {
            "ready" => Self::Ready,
            "cannot-start" => Self::CannotStart { why: rest.into() },
            "arm" => Self::Arm {
                connection: first.parse().ok()?,
                lease: time(word(more).0)?,
                from: time(word(more).1)?,
            },
            "disarm" => Self::Disarm { connection: rest.parse().ok()? },
            "closed" => Self::Closed { connection: rest.parse().ok()? },
            "stop" => Self::Stop { reason: rest.into() },
            "settled" => Self::Settled,
            "uploaded" => Self::Uploaded { name: rest.into() },
            _ => return None,
        })
    }
}

fn word(text: &str) -> (&str, &str) {
    text.split_once(' ').unwrap_or((text, ""))
}

fn time(nanoseconds: &str) -> Option<Duration> {
    nanoseconds.parse().ok().map(Duration::from_nanos)
}

/// One end of the socket pair.
pub struct Channel {
    socket: OwnedFd,
    flags: MsgFlags,
}

impl Channel {
    /// The supervisor's end, which never waits for the worker, and the socket for the worker's.
    pub fn pair() -> io::Result<(Self, OwnedFd)> {
        let (ours, theirs) =
            socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC)?;
        Ok((Self { socket: ours, flags: MsgFlags::MSG_DONTWAIT }, theirs))
    }

    pub fn to_supervisor(socket: OwnedFd) -> Self {
        Self { socket, flags: MsgFlags::empty() }
    }

    /// A message to a peer that is dead or frozen is lost. Each side learns of that in other ways.
    pub fn send(&self, message: &impl Message, descriptor: Option<BorrowedFd>) {
        let text = message.encode();
        let bytes = [IoSlice::new(&text.as_bytes()[..text.len().min(LARGEST_MESSAGE)])];
        let numbers = descriptor.map(|descriptor| [descriptor.as_raw_fd()]);
        let rights = numbers.as_ref().map(|numbers| ControlMessage::ScmRights(numbers));
        let flags = self.flags | MsgFlags::MSG_NOSIGNAL;
        while sendmsg::<()>(self.socket.as_raw_fd(), &bytes, rights.as_slice(), flags, None)
            == Err(Errno::EINTR)
        {}
    }

    /// The next message. `WouldBlock` means none yet, and any other error that the peer is gone.
    pub fn receive<M: Message>(&self) -> io::Result<(M, Option<OwnedFd>)> {
        let mut bytes = [0; LARGEST_MESSAGE];
        loop {
            match sys::receive(self.socket.as_raw_fd(), &mut bytes, self.flags) {
                // A reset only says that the peer left messages unread. Its own last ones still follow.
                Err(Errno::EINTR | Errno::ECONNRESET) => {}
                Err(error) => return Err(error.into()),
                Ok((0, _)) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok((count, descriptor)) => {
                    if let Some(message) = M::decode(&bytes[..count]) {
                        return Ok((message, descriptor));
                    }
                }
            }
        }
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
