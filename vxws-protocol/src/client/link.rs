//! What a client knows about its current connection and its open requests, and what each answer does to it.

use std::io;
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, TrySendError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use socket2::Socket;

use super::clock::Clock;
use super::dial::Dialed;
use super::lease::Lease;
use super::reader::{self, Arrival, Reader};
use super::subscription::{Feed, Sample};
use super::{Error, Protocol};
use crate::classic;
use crate::pacing::{Pacer, Path};
use crate::stream::{Inbox, Outbox};
use crate::sys::Private;
use crate::v2::{self, Crash, Failure, FailureCode, Request, Response, Signal, Welcome};

/// The id of messages that nobody waits for. Requests never get it.
const UNATTENDED: u32 = 0;
/// With more than this unsent, a new request waits.
const MAX_BACKLOG: usize = 1 << 20;

pub(super) enum Answer {
    V2(Response),
    /// A large response, as its frame.
    Encoded(Vec<u8>),
    Classic(classic::Reply),
    /// The connection to `worker` broke first.
    Lost {
        worker: Option<u64>,
        cause: String,
    },
}

pub(super) type Observer = Box<dyn FnOnce(&Answer) + Send>;

/// When a request runs, and whether its sender waits for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    AtOnce,
    /// In order, while its sender waits.
    Awaited,
    /// In order, while its sender goes on.
    Ahead,
}

/// One connection. A client has at most one at a time.
pub(super) struct Link {
    /// Tells it from the client's earlier and later links.
    pub number: u64,
    pub socket: Arc<Private<Socket>>,
    pub outbox: Outbox,
    /// Holds the requests that run in order. `None` unless the target speaks revision 3.
    pub pacer: Option<Pacer>,
    /// Whether both ends pace all that they send, as they do from arming until disarming.
    pub is_paced: bool,
    /// Taken by the thread that reads, for as long as it does.
    pub reader: Option<Reader>,
    pub welcome: Option<Welcome>,
    pub clock: Clock,
    baud: Option<u32>,
    /// The origin of the times that the pacer and the lease see.
    pub born: Instant,
    pub heard_at: Instant,
    pub unanswered: usize,
    /// Classic replies carry no id and no type, so only one request is out at a time.
    pub classic_request: Option<(u32, classic::ResultType)>,
    pub handles: FxHashMap<String, u32>,
    /// A request went unanswered, and nothing has been heard since.
    pub suspect: bool,
    pub clock_asked_at: Option<Instant>,
    /// How many of the keeper's checks in a row found nothing heard.
    pub silent_checks: u32,
    /// With its length.
    pub lease: Option<(Lease, Duration)>,
}

impl Link {
    pub fn protocol(&self) -> Protocol {
        if self.welcome.is_some() { Protocol::V2 } else { Protocol::Classic }
    }

    /// How an earlier worker of this target died, if it did.
    pub fn crash_of(&self, worker: u64) -> Option<&Crash> {
        self.welcome.as_ref()?.crashes.iter().find(|crash| crash.worker == worker)
    }

    pub fn path(&self) -> Path {
        Path { round_trip: self.clock.round_trip(), baud: self.baud }
    }

    /// The bytes that wait for room in the window.
    pub fn held_back(&self) -> usize {
        self.pacer.as_ref().map_or(0, Pacer::backlog)
    }

    pub fn has_room(&self, turn: Turn) -> bool {
        match self.protocol() {
            Protocol::Classic => self.classic_request.is_none(),
            Protocol::V2 if turn == Turn::AtOnce && self.pacer.is_some() => true,
            Protocol::V2 => {
                self.unanswered < v2::MAX_UNANSWERED && self.outbox.backlog() + self.held_back() < MAX_BACKLOG
            }
        }
    }

    /// Whether a message that is sent now would wait behind more than a window.
    pub fn is_blocked(&self) -> bool {
        self.pacer.as_ref().map_or(self.outbox.backlog() > 0, Pacer::is_overdrawn)
    }

    /// Queues an encoded request, and leaves `bytes` with any contents.
    #[inline]
    pub fn queue(&mut self, id: u32, bytes: &mut Vec<u8>, turn: Turn) {
        let (wire, clock) = (self.outbox.buffer(), &|| self.born.elapsed());
        match (&mut self.pacer, turn) {
            // Its caller waits, so no stop is likely to follow it, and pacing would only slow a large one down.
            (Some(pacer), Turn::Awaited) if !self.is_paced => pacer.send_unpaced(id, bytes, wire, clock),
            (Some(pacer), Turn::Awaited | Turn::Ahead) => pacer.send(id, bytes, wire, clock),
            // A large vector is not copied again.
            _ if wire.is_empty() => std::mem::swap(wire, bytes),
            _ => wire.extend_from_slice(bytes),
        }
        if turn != Turn::AtOnce
            && let Some((Lease::Proven(prover), _)) = &mut self.lease
            && let Some(pulse) = prover.handle_call(clock)
        {
            pulse.encode(UNATTENDED, wire);
        }
        self.unanswered += 1;
    }

    fn handle_signal(&mut self, id: u32, signal: Signal) {
        let (wire, clock) = (self.outbox.buffer(), &|| self.born.elapsed());
        match (signal, &mut self.pacer, &mut self.lease) {
            (Signal::Tick { time }, _, Some((Lease::Proven(prover), _))) => prover.handle_tick(time, clock()),
            // It leaves with whatever is sent next, so that a lone call costs no further write.
            (Signal::Mark, ..) => Signal::Passed.encode(id, wire),
            (Signal::Passed, Some(pacer), _) if pacer.backlog() == 0 => pacer.passed(id, wire, clock),
            (Signal::Passed, Some(pacer), _) => {
                pacer.passed(id, wire, clock);
                // A failure shows again at the next flush, which can hang up.
                _ = self.outbox.flush(&self.socket);
            }
            _ => {}
        }
    }

    /// Queues a short message whose answer, if it has one, nobody waits for.
    pub fn tell(&mut self, request: &Request) {
        _ = request.encode(UNATTENDED, self.outbox.buffer());
    }
}

#[derive(Default)]
pub(super) struct Session {
    pub link: Option<Link>,
    pub closed: bool,
    /// The thread that is making a new link.
    pub dialer: Option<ThreadId>,
    /// Requests that someone may still wait for, with their answers once they are here.
    pub requests: FxHashMap<u32, Option<Answer>>,
    /// Who is to see the answer to a request when it comes, even if nobody waits for it.
    pub observers: FxHashMap<u32, Observer>,
    pub feeds: FxHashMap<u32, Feed>,
    /// The names behind the addresses that were given out, which outlive a link.
    pub names: FxHashMap<u32, String>,
    pub dropped_samples: u64,
    /// Gets a copy of each sample, with its subscription's id.
    pub tap: Option<SyncSender<(u32, Sample)>>,
    /// Empty, and kept so that a classic call allocates nothing.
    pub classic_arguments: Vec<classic::Argument>,
    /// Threads that wait for another one to read for them.
    pub followers: usize,
    /// Threads that wait for a call. One that is in its hook does not count, since it may hang there.
    pub callers: usize,
    pub last_async_call: Option<Instant>,
    /// When the keeper will next look by itself.
    pub keeper_due: Option<Instant>,
    last_worker: Option<u64>,
    links_made: u64,
}

impl Session {
    /// Makes `dialed` the link, and asks it for the subscriptions that the last one had.
    pub fn adopt(&mut self, dialed: Dialed) {
        self.links_made += 1;
        let mut link = Link {
            number: self.links_made,
            socket: Arc::new(dialed.socket),
            outbox: dialed.outbox,
            pacer: None,
            is_paced: false,
            reader: Some(Reader::new(dialed.inbox)),
            welcome: dialed.welcome,
            clock: dialed.clock,
            baud: dialed.baud,
            born: Instant::now(),
            heard_at: Instant::now(),
            unanswered: 0,
            classic_request: None,
            handles: FxHashMap::default(),
            suspect: false,
            clock_asked_at: None,
            silent_checks: 0,
            lease: None,
        };
        if link.welcome.as_ref().is_some_and(|welcome| welcome.version > v2::VERSION) {
            link.pacer = Some(Pacer::new(link.path().terms(*v2::LEASES.end(), None)));
        }
        self.feeds.retain(|id, feed| feed.restore(*id, &mut link, self.last_worker));
        self.last_worker = link.welcome.as_ref().map(|welcome| welcome.worker);
        self.link = Some(link);
        self.flush();
    }

    /// Ends the link. Every request that is still out fails; none is ever sent again.
    pub fn hang_up(&mut self, cause: &str) {
        let Some(link) = self.link.take() else { return };
        if link.outbox.backlog() > 0 || link.unanswered > 0 || link.suspect {
            // A reset discards what the kernel still holds, which would otherwise arrive and run late.
            _ = link.socket.set_linger(Some(Duration::ZERO));
        }
        _ = link.socket.shutdown(Shutdown::Both);
        let lost = || Answer::Lost { worker: self.last_worker, cause: cause.into() };
        for answer in self.requests.values_mut().filter(|answer| answer.is_none()) {
            *answer = Some(lost());
        }
        self.observers.drain().for_each(|(_, observer)| observer(&lost()));
    }

    fn settle(&mut self, id: u32, answer: Answer) {
        if !self.observers.is_empty()
            && let Some(observer) = self.observers.remove(&id)
        {
            observer(&answer);
        }
        if let Some(place) = self.requests.get_mut(&id) {
            *place = Some(answer);
        }
    }

    /// Sends what the socket takes now.
    pub fn flush(&mut self) {
        if let Some(link) = &mut self.link
            && let Err(error) = link.outbox.flush(&link.socket)
        {
            self.hang_up(&error.to_string());
        }
    }

    /// Takes back the request `from` and those behind it, or with `None` all, as far as they have not been sent.
    pub fn withdraw(&mut self, from: Option<u32>) -> Vec<u32> {
        let Some(Link { pacer: Some(pacer), unanswered, .. }) = &mut self.link else { return Vec::new() };
        let withdrawn = pacer.withdraw(from);
        *unanswered = unanswered.saturating_sub(withdrawn.len());
        withdrawn
    }

    pub fn fail(&mut self, requests: Vec<u32>, failure: &Failure) {
        requests.into_iter().for_each(|id| self.settle(id, Answer::V2(Response::Failed(failure.clone()))));
    }

    /// Gives up on a request, so that nothing queued behind it runs late and the next one gets through.
    pub fn abandon(&mut self, id: u32, in_order: bool) {
        let Some(None) = self.requests.remove(&id) else { return };
        let withdrawn = if in_order { self.withdraw(Some(id)) } else { Vec::new() };
        let is_out = in_order && !withdrawn.contains(&id);
        let dropped = "dropped without running, because it or a call before it was given up";
        self.fail(withdrawn, &Failure::new(FailureCode::Dropped, dropped));
        if self.link.as_ref().is_some_and(|link| link.pacer.is_some() && !link.is_blocked()) {
            self.flush();
        }
        let Some(link) = &mut self.link else { return };
        link.suspect = true;
        if link.protocol() == Protocol::Classic || link.outbox.backlog() > 0 {
            return self.hang_up("an earlier request was given up");
        }
        // Either one is answered at once, which shows whether the link is alive.
        link.tell(&if is_out { Request::Abandon { request: id } } else { Request::Status });
        self.flush();
    }

    /// Takes the classic reply from `inbox`, if all of it is there.
    pub fn accept_classic(&mut self, inbox: &mut Inbox) -> io::Result<()> {
        let Some(link) = &mut self.link else { return Ok(()) };
        let Some((id, expected)) = link.classic_request else {
            return if inbox.bytes().is_empty() {
                Ok(())
            } else {
                Err(io::Error::other("it spoke out of turn"))
            };
        };
        let decoded = classic::Reply::decode(inbox.bytes(), expected).map_err(io::Error::other)?;
        let Some((reply, size)) = decoded else { return Ok(()) };
        inbox.consume(size);
        (link.classic_request, link.unanswered) = (None, 0);
        let lost_its_place = match reply {
            // An original target leaves the result's length unread after a failure.
            classic::Reply::Failed(status) => {
                matches!(expected, classic::ResultType::Vector(_)) || matches!(status as u8, 2 | 4..=7)
            }
            _ => false,
        };
        self.settle(id, Answer::Classic(reply));
        if lost_its_place || !inbox.bytes().is_empty() {
            Err(io::Error::other("it lost its place"))
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn accept(&mut self, id: u32, arrival: Arrival) -> io::Result<()> {
        let Some(link) = &mut self.link else { return Ok(()) };
        match arrival {
            Arrival::Response(response) => self.accept_response(id, response),
            Arrival::Signal(signal) => link.handle_signal(id, signal),
            Arrival::Encoded(frame)
                if matches!(self.requests.get(&id), Some(None)) && !self.feeds.contains_key(&id) =>
            {
                link.unanswered = link.unanswered.saturating_sub(1);
                self.settle(id, Answer::Encoded(frame));
            }
            Arrival::Encoded(frame) => {
                self.accept_response(id, reader::decode(&frame).map_err(io::Error::other)?)
            }
        }
        Ok(())
    }

    fn accept_response(&mut self, id: u32, response: Response) {
        let Some(link) = &mut self.link else { return };
        match (response, self.feeds.get_mut(&id)) {
            (Response::Sample { sequence, time, value }, Some(feed)) => {
                let sample = feed.stamp(sequence, link.clock.to_host_seconds(time), value);
                let copied = self.tap.as_ref().map(|tap| tap.try_send((id, sample.clone())));
                if let Some(Err(TrySendError::Disconnected(_))) = copied {
                    self.tap = None;
                }
                self.dropped_samples += feed.deliver(sample);
            }
            (Response::Sample { .. }, None) => {}
            (Response::Clock { time }, _) if id == UNATTENDED => {
                if let Some(asked) = link.clock_asked_at.take() {
                    link.clock.measure(asked, time);
                }
            }
            _ if id == UNATTENDED => {}
            (Response::Failed(failure), Some(feed)) if feed.source.is_some() => {
                feed.end(Error::from(failure));
                self.feeds.remove(&id);
            }
            (_, Some(feed)) if feed.source.is_some() => {}
            (response, feed) => {
                if let (Some(feed), Response::Subscribed(source)) = (feed, &response) {
                    feed.source = Some(*source);
                }
                link.unanswered = link.unanswered.saturating_sub(1);
                self.settle(id, Answer::V2(response));
            }
        }
    }
}
