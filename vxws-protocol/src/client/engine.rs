//! Sends requests and waits for answers, for any number of threads.
//!
//! Whoever waits reads the socket, for itself and for the others. So a lone call is one write and
//! one read on the caller's thread.
//!
//! Invariant: the session's lock is never held across a blocking call or the caller's hook.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::eventfd::EventFd;

use super::dial::{self, Endpoint};
use super::link::{Answer, Session, Turn};
use super::reader::{self, Arrival, Reader};
use super::wait::{SLICE, Wait};
use super::{Error, ErrorKind, Options, Protocol};
use crate::stream::{is_transient, wait_for};
use crate::v2::{Crash, Request, Response};
use crate::{classic, printable, sys};

/// After this long without a word, a link is checked before a request is trusted to it. No worker
/// dies and returns faster.
const FRESH: Duration = Duration::from_micros(500);
/// How long a link gets to show that it is alive after a request went unanswered.
pub(super) const SUSPECT_GRACE: Duration = Duration::from_secs(2);
/// How long to wait for a new worker that can say why the last one ended.
const INQUEST: Duration = Duration::from_secs(5);

pub(super) type Locked<'a> = MutexGuard<'a, Session>;

pub(super) struct Engine {
    pub options: Options,
    pub endpoint: Endpoint,
    /// Wakes the keeper. Set once that thread runs.
    pub doorbell: OnceLock<EventFd>,
    session: Mutex<Session>,
    changed: Condvar,
    next_id: AtomicU32,
    fork_count: u64,
}

/// An encoded request, on its way to the link that it was made for.
pub(super) struct Outgoing<'a> {
    pub id: u32,
    /// Left with any contents.
    pub bytes: &'a mut Vec<u8>,
    /// The result type of a classic request. `None` for vxws 2.
    pub classic: Option<classic::ResultType>,
    pub turn: Turn,
}

impl Engine {
    pub fn connect(options: Options, wait: &mut Wait) -> Result<Self, Error> {
        let (endpoint, dialed) = dial::find(&options, wait)?;
        let mut session = Session::default();
        session.adopt(dialed);
        Ok(Self {
            options,
            endpoint,
            doorbell: OnceLock::new(),
            session: Mutex::new(session),
            changed: Condvar::new(),
            next_id: AtomicU32::new(1),
            fork_count: sys::fork_count(),
        })
    }

    /// Fails in the child of a fork, where a thread that is gone may hold our locks.
    pub fn check_process(&self) -> Result<(), Error> {
        if sys::fork_count() == self.fork_count {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Closed,
            "the connection is closed in the child of a fork; connect again here",
        ))
    }

    pub fn lock(&self) -> Result<Locked<'_>, Error> {
        self.check_process()?;
        let session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        if session.closed { Err(Error::closed()) } else { Ok(session) }
    }

    pub fn close(&self) {
        let Ok(mut session) = self.lock() else { return };
        session.flush();
        session.hang_up("it was closed");
        session.closed = true;
        session.feeds.clear();
        self.changed.notify_all();
        self.ring_keeper();
    }

    pub fn new_id(&self) -> u32 {
        loop {
            if let id @ 1.. = self.next_id.fetch_add(1, Ordering::Relaxed) {
                return id;
            }
        }
    }

    /// Yields the session with a link that is believed to be alive, after reconnecting if need be.
    pub fn linked(&self, wait: &mut Wait) -> Result<Locked<'_>, Error> {
        let mut session = self.lock()?;
        if let Some(link) = &session.link
            && wait.began.saturating_duration_since(link.heard_at) > FRESH
            && (link.unanswered == 0 || session.requests.is_empty() && link.outbox.backlog() == 0)
        {
            // The end of the link may be behind a late reply, which takes a read of its own.
            for _ in 0..=usize::from(link.unanswered > 0) {
                session = self.pump(session, Duration::ZERO)?;
            }
        }
        if session.link.as_ref().is_some_and(|link| link.suspect) {
            let grace = SUSPECT_GRACE.min(wait.left() / 2);
            let cleared = |session: &mut Session| session.link.as_ref().is_none_or(|link| !link.suspect);
            session = match self.wait_until(session, &mut wait.at_most(grace), cleared) {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    let mut session = self.lock()?;
                    session.hang_up("it fell silent");
                    session
                }
                other => other?,
            };
        }
        while session.link.is_none() {
            session = self.reconnect(session, wait)?;
            if session.link.is_none() {
                drop(session);
                wait.check()?;
                session = self.lock()?;
            }
        }
        Ok(session)
    }

    fn reconnect<'a>(&'a self, mut session: Locked<'a>, wait: &mut Wait) -> Result<Locked<'a>, Error> {
        let this_thread = std::thread::current().id();
        if session.dialer.is_some_and(|dialer| dialer != this_thread) {
            return self.follow(session, wait.slice());
        }
        session.dialer = Some(this_thread);
        drop(session);
        let dialed = dial::dial(&self.endpoint, &self.options, wait);
        let mut session = self.lock()?;
        session.dialer = None;
        self.changed.notify_all();
        // A call from inside the hook may have connected meanwhile.
        if session.link.is_none() {
            session.adopt(dialed?);
            self.ring_keeper();
        }
        Ok(session)
    }

    /// Queues a request once the link has room for it. The caller flushes.
    pub fn enqueue<'a>(
        &'a self,
        session: Locked<'a>,
        request: Outgoing,
        wait: &mut Wait,
    ) -> Result<Locked<'a>, Error> {
        let not_sent = |error: Error| error.adding("; the request was not sent");
        let number = session.link.as_ref().map(|link| link.number);
        let ready =
            |session: &mut Session| session.link.as_ref().is_none_or(|link| link.has_room(request.turn));
        let mut session = self.wait_until(session, wait, ready).map_err(not_sent)?;
        let Some(link) = session.link.as_mut().filter(|link| Some(link.number) == number) else {
            return Err(not_sent(Error::new(ErrorKind::LinkLost, "the connection to the target was lost")));
        };
        link.queue(request.id, request.bytes, request.turn);
        link.classic_request = request.classic.map(|result| (request.id, result));
        session.requests.insert(request.id, None);
        Ok(session)
    }

    /// Waits for the answer to a request, and abandons the request if the wait ends first.
    pub fn answer(&self, session: Locked, id: u32, wait: &mut Wait) -> Result<Answer, Error> {
        let answered = |session: &mut Session| !matches!(session.requests.get(&id), Some(None));
        let (mut session, outcome) = match self.wait_until(session, wait, answered) {
            Ok(session) => (session, Ok(())),
            Err(error) => (self.lock()?, Err(error)),
        };
        if let Err(error) = outcome {
            session.abandon(id, wait.in_order);
            let error = error.adding("; the call may still be running there, and is not sent again");
            let is_slow = error.kind() == ErrorKind::TimedOut;
            return Err(error.adding(if is_slow {
                "; if it needs longer, connect with a longer timeout"
            } else {
                ""
            }));
        }
        match session.requests.remove(&id).flatten() {
            Some(Answer::Lost { worker, cause }) => {
                drop(session);
                Err(self.explain_loss(worker, &cause, wait))
            }
            Some(Answer::Encoded(frame)) => {
                drop(session);
                match reader::decode(&frame).map_err(|_| Error::unexpected_answer())? {
                    Response::Failed(failure) => Err(failure.into()),
                    response => Ok(Answer::V2(response)),
                }
            }
            Some(Answer::V2(Response::Failed(failure))) => Err(failure.into()),
            Some(Answer::Classic(classic::Reply::Failed(status))) => Err(status.into()),
            answer => answer.ok_or_else(Error::closed),
        }
    }

    /// Yields the session with a live vxws 2 link.
    pub fn linked_v2(&self, wait: &mut Wait) -> Result<Locked<'_>, Error> {
        let session = self.linked(wait)?;
        if session.link.as_ref().is_some_and(|link| link.protocol() == Protocol::Classic) {
            return Err(Error::needs_v2("this"));
        }
        Ok(session)
    }

    /// Sends a vxws 2 request and waits for its answer. `prepare` sees the session just before it leaves.
    pub fn request_with(
        &self,
        id: u32,
        request: &Request,
        wait: &mut Wait,
        prepare: impl FnOnce(&mut Session),
    ) -> Result<Response, Error> {
        let mut session = with_scratch(|bytes| {
            request.encode(id, bytes)?;
            let turn = if wait.in_order { Turn::Awaited } else { Turn::AtOnce };
            self.enqueue(self.linked_v2(wait)?, Outgoing { id, bytes, classic: None, turn }, wait)
        })?;
        prepare(&mut session);
        match self.answer(session, id, wait)? {
            Answer::V2(response) => Ok(response),
            _ => Err(Error::unexpected_answer()),
        }
    }

    pub fn request(&self, request: &Request, wait: &mut Wait) -> Result<Response, Error> {
        self.request_with(self.new_id(), request, wait, |_| {})
    }

    /// Asks for the target's clock, and notes how it stands to ours.
    pub fn check_clock(&self, wait: &mut Wait) -> Result<u64, Error> {
        let asked = Instant::now();
        let Response::Clock { time } = self.request(&Request::Clock, &mut wait.out_of_order())? else {
            return Err(Error::unexpected_answer());
        };
        self.lock()?.link.iter_mut().for_each(|link| link.clock.measure(asked, time));
        Ok(time)
    }

    /// Asks a new worker whether the last one crashed. This connects, but repeats nothing.
    fn explain_loss(&self, worker: Option<u64>, cause: &str, wait: &mut Wait) -> Error {
        let crash = worker.and_then(|worker| {
            let session = self.linked(&mut wait.at_most(INQUEST)).ok()?;
            session.link.as_ref()?.crash_of(worker).cloned()
        });
        crash.as_ref().map(Error::from).unwrap_or_else(|| {
            let message = format!(
                "the connection to the target at {} was lost ({cause}), so the call may or may not have run; \
                 see the target's log for a crash, then call again to reconnect",
                self.endpoint
            );
            Error::new(ErrorKind::LinkLost, message)
        })
    }

    pub fn wait_until<'a>(
        &'a self,
        mut session: Locked<'a>,
        wait: &mut Wait,
        done: impl Fn(&mut Session) -> bool,
    ) -> Result<Locked<'a>, Error> {
        while !done(&mut session) {
            session.callers += usize::from(wait.in_order);
            session = self.pump(session, wait.slice())?;
            session.callers -= usize::from(wait.in_order);
            if done(&mut session) {
                break;
            }
            drop(session);
            wait.check()?;
            session = self.lock()?;
        }
        Ok(session)
    }

    /// Sends what is queued and handles what arrives, blocking for at most `limit`.
    pub fn pump<'a>(&'a self, mut session: Locked<'a>, limit: Duration) -> Result<Locked<'a>, Error> {
        session.flush();
        let Some(link) = &mut session.link else { return Ok(session) };
        let Some(mut reader) = link.reader.take() else { return self.follow(session, limit) };
        let (socket, protocol, backlog) = (link.socket.clone(), link.protocol(), link.outbox.backlog() > 0);
        drop(session);

        let received = if limit == SLICE && !backlog {
            reader.inbox.receive(&socket)
        } else {
            if !limit.is_zero() {
                let writable = if backlog { PollFlags::POLLOUT } else { PollFlags::empty() };
                wait_for(&socket, PollFlags::POLLIN | writable, Some(limit));
            }
            reader.inbox.try_receive(&socket)
        };
        // Decoded before locking, so that a large vector does not hold up lease renewals.
        let first = if protocol == Protocol::V2 { reader.next() } else { Ok(None) };

        let mut session = self.lock()?;
        if let Some(link) = session.link.as_mut().filter(|link| Arc::ptr_eq(&link.socket, &socket)) {
            if received.is_ok() {
                (link.heard_at, link.suspect, link.silent_checks) = (Instant::now(), false, 0);
            }
            let handled = match protocol {
                Protocol::V2 => accept_all(&mut session, first, &mut reader),
                Protocol::Classic => session.accept_classic(&mut reader.inbox),
            };
            match (handled.and(received), &mut session.link) {
                (Err(error), _) if !is_transient(&error) => session.hang_up(&error.to_string()),
                (_, Some(link)) => link.reader = Some(reader),
                (_, None) => {}
            }
        }
        if session.followers > 0 {
            self.changed.notify_all();
        }
        Ok(session)
    }

    /// Waits for another thread to change the session.
    pub fn follow<'a>(&'a self, mut session: Locked<'a>, limit: Duration) -> Result<Locked<'a>, Error> {
        if limit.is_zero() {
            return Ok(session);
        }
        session.followers += 1;
        // A signal does not end this kind of wait, so it is kept short for the hook's sake.
        let waited = self.changed.wait_timeout(session, limit.min(SLICE / 4));
        let (mut session, _) = waited.unwrap_or_else(PoisonError::into_inner);
        session.followers -= 1;
        if session.closed { Err(Error::closed()) } else { Ok(session) }
    }
}

fn accept_all(
    session: &mut Session,
    first: io::Result<Option<(u32, Arrival)>>,
    reader: &mut Reader,
) -> io::Result<()> {
    let mut next = first?;
    while let Some((id, arrival)) = next {
        session.accept(id, arrival)?;
        next = reader.next()?;
    }
    Ok(())
}

/// Lends an empty buffer that is kept from call to call.
pub(super) fn with_scratch<T>(body: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
    let mut bytes = SCRATCH.try_with(Cell::take).unwrap_or_default();
    let outcome = body(&mut bytes);
    if bytes.capacity() <= 4 << 20 {
        bytes.clear();
        _ = SCRATCH.try_with(|scratch| scratch.set(bytes));
    }
    outcome
}

impl From<&Crash> for Error {
    fn from(crash: &Crash) -> Self {
        let place = crash.function.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
        let message = format!(
            "the target's worker died{place}: {}; it has restarted, and its libraries have lost their state",
            crash.cause
        );
        Self::new(ErrorKind::Crashed, printable(&message))
    }
}
