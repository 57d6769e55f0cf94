//! Samples on their way from the link to the program.
//!
//! Invariant: a subscription's pipe holds one byte for each sample in its queue, and one for the
//! end. That makes it readable exactly when there is something to take, and raises SIGIO for each.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::poll::PollFlags;
use nix::unistd;

use super::link::Link;
use super::wait::Wait;
use super::{Client, Entry, Error, Interrupt, Protocol, call};
use crate::stream::wait_for;
use crate::v2::{self, Call, Request, SampleSource};
use crate::{ResultType, Value};

/// Beyond either of these, the oldest unread samples are dropped.
const QUEUE_SAMPLES: usize = 1024;
const QUEUE_BYTES: usize = 16 << 20;
/// Measurements of the clock offset before the first sample.
const FIRST_CLOCK_CHECKS: usize = 3;
/// The least time between two samples, in seconds. Lisp's floats can still tell them apart.
const LEAST_STEP: f64 = 2e-6;

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// Counts periods from 0. A gap means that samples were dropped, or could not be taken.
    pub sequence: u64,
    /// When it was taken, in seconds since 1970 on the host's clock.
    pub seconds: f64,
    pub value: Value,
}

/// A stream of samples. Dropping it ends the subscription.
///
/// Its descriptor is readable while a sample waits and after the end. Use it with `poll`, `select` or
/// `O_ASYNC`, but do not read it.
pub struct Subscription {
    client: Client,
    id: u32,
    queue: Arc<Queue>,
}

struct Queue {
    readable: OwnedFd,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    samples: VecDeque<Sample>,
    bytes: usize,
    end: Option<Error>,
    observer: Option<Observer>,
}

type Observer = Box<dyn FnMut(&Sample) -> bool + Send>;

impl Queue {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pop(&self, contents: &mut Contents) -> Option<Sample> {
        let sample = contents.samples.pop_front()?;
        contents.bytes -= sample.value.size();
        _ = unistd::read(&self.readable, &mut [0]);
        Some(sample)
    }
}

/// The link's end of a subscription. Dropping it ends the samples, and wakes the reader.
pub(super) struct Feed {
    /// `None` until the target has accepted it.
    pub source: Option<SampleSource>,
    call: Call,
    period: Duration,
    queue: Arc<Queue>,
    writable: OwnedFd,
    next_sequence: u64,
    last_seconds: f64,
    last_arrival: Instant,
}

impl Feed {
    /// A sample with its final time: a better estimate of the offset must not turn time back.
    pub fn stamp(&mut self, sequence: u64, seconds: f64, value: Value) -> Sample {
        self.last_seconds = seconds.max(self.last_seconds + LEAST_STEP);
        Sample { sequence, seconds: self.last_seconds, value }
    }

    /// Queues a sample, and says how many were lost to it or before it.
    pub fn deliver(&mut self, sample: Sample) -> u64 {
        let mut lost = sample.sequence.saturating_sub(self.next_sequence);
        self.next_sequence = sample.sequence.saturating_add(1);
        self.last_arrival = Instant::now();
        let mut contents = self.queue.lock();
        if contents.observer.as_mut().is_some_and(|observer| !observer(&sample)) {
            return lost;
        }
        while contents.samples.len() >= QUEUE_SAMPLES || contents.bytes > QUEUE_BYTES {
            self.queue.pop(&mut contents);
            lost = lost.saturating_add(1);
        }
        contents.bytes += sample.value.size();
        contents.samples.push_back(sample);
        _ = unistd::write(&self.writable, &[0]);
        lost
    }

    pub fn end(&self, why: Error) {
        let mut contents = self.queue.lock();
        if contents.end.is_none() {
            contents.end = Some(why);
            // Closing the pipe is not enough while the child of a fork has a copy.
            _ = unistd::write(&self.writable, &[0]);
        }
    }

    /// Asks a new link for this subscription, and says whether it goes on.
    pub fn restore(&mut self, id: u32, link: &mut Link, last_worker: Option<u64>) -> bool {
        if link.protocol() == Protocol::Classic {
            self.end(Error::needs_v2("a subscription"));
            return false;
        }
        // Sampling the function that crashed the last worker would crash each new one too.
        if let Some(crash) = last_worker.and_then(|worker| link.crash_of(worker))
            && let (Some(function), v2::Entry::Name(name)) = (&crash.function, &self.call.entry)
            && function.trim_start_matches('_') == name.trim_start_matches('_')
        {
            self.end(crash.into());
            return false;
        }
        let missed = (self.last_arrival.elapsed().as_nanos() / self.period.as_nanos()) as u64;
        let resume = self.source.map(|source| (self.next_sequence.saturating_add(missed), source));
        resume.is_some() && self.request(resume).encode(id, link.outbox.buffer()).is_ok()
    }

    fn request(&self, resume: Option<(u64, SampleSource)>) -> Request {
        Request::Subscribe { call: self.call.clone(), period: self.period.as_nanos() as u64, resume }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.end(Error::closed());
    }
}

impl Client {
    /// Has the target sample a function or variable `rate` times a second, on its own clock.
    ///
    /// The subscription outlives a lost link: the client reconnects, and the numbers show the gap.
    pub fn subscribe(
        &self,
        entry: Entry,
        result: ResultType,
        arguments: &[Value],
        rate: f64,
        interrupt: Interrupt,
    ) -> Result<Subscription, Error> {
        let name = self.name_behind(entry);
        let entry = name.as_deref().map_or(entry, Entry::Resolved);
        let mut subscribe = || {
            call::check(entry, result, arguments, self.engine().options.buffer_size_on(Protocol::V2))?;
            let period = Duration::try_from_secs_f64(rate.recip()).ok().filter(|p| v2::PERIODS.contains(p));
            let period = period.ok_or_else(|| {
                Error::invalid(format_args!(
                    "a rate of {rate} is out of range; give from one a day to 20000 a second"
                ))
            })?;
            let entry = match entry {
                Entry::Name(name) | Entry::Resolved(name) => v2::Entry::Name(name.into()),
                Entry::Address(address) => v2::Entry::Address(address),
            };
            self.open_feed(
                Call { entry, result, arguments: arguments.to_vec() },
                period,
                &mut self.wait(interrupt),
            )
        };
        subscribe().map_err(|error| self.explain(error, entry, arguments))
    }

    /// Subscribes to what G programs emit on the topic `name`, for an onlooker: the request does not wait
    /// behind calls, does not renew a lease, and drops no call if it is given up.
    pub fn subscribe_to_topic(&self, name: &str, interrupt: Interrupt) -> Result<Subscription, Error> {
        let call =
            Call { entry: v2::Entry::Name(name.into()), result: ResultType::Auto, arguments: Vec::new() };
        self.open_feed(call, *v2::PERIODS.end(), &mut self.wait(interrupt).out_of_order())
            .map_err(|error| error.about(Entry::Name(name)))
    }

    /// The [`Subscription::id`] of each open subscription, with what it samples.
    pub fn subscriptions(&self) -> Vec<(u32, Call)> {
        let Ok(session) = self.engine().lock() else { return Vec::new() };
        let established = session.feeds.iter().filter(|(_, feed)| feed.source.is_some());
        established.map(|(id, feed)| (*id, feed.call.clone())).collect()
    }

    /// Offers `tap` a copy of every sample from now on, with its [`Subscription::id`], in place of any earlier
    /// tap. A copy that finds the channel full is dropped.
    pub fn copy_samples_to(&self, tap: SyncSender<(u32, Sample)>) {
        if let Ok(mut session) = self.engine().lock() {
            session.tap = Some(tap);
        }
    }

    fn open_feed(&self, call: Call, period: Duration, wait: &mut Wait) -> Result<Subscription, Error> {
        let engine = self.engine();
        for _ in 0..FIRST_CLOCK_CHECKS {
            engine.check_clock(wait)?;
        }
        self.start_keeper()?;
        let (readable, writable) = unistd::pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).map_err(|errno| {
            Error::invalid(format_args!("cannot make a pipe: {errno}; close other streams"))
        })?;
        let queue = Arc::new(Queue { readable, contents: Mutex::default() });
        let subscription = Subscription { client: self.clone(), id: engine.new_id(), queue: queue.clone() };
        let feed = Feed {
            source: None,
            call,
            period,
            queue,
            writable,
            next_sequence: 0,
            last_seconds: 0.0,
            last_arrival: Instant::now(),
        };
        let id = subscription.id;
        // The target answers at once to a subscription that says where to resume.
        let request = feed.request((!wait.in_order).then_some((0, SampleSource::Topic)));
        engine.request_with(id, &request, wait, |session| drop(session.feeds.insert(id, feed)))?;
        engine.ring_keeper();
        Ok(subscription)
    }
}

impl Subscription {
    /// Tells it from the client's other subscriptions.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// The oldest unread sample, or `None` if none waits. After the last one, the error says why the
    /// subscription ended: [`ErrorKind::Closed`](super::ErrorKind::Closed) is the ordinary end.
    pub fn try_next(&self) -> Result<Option<Sample>, Error> {
        self.client.engine().check_process()?;
        let mut contents = self.queue.lock();
        match (self.queue.pop(&mut contents), &contents.end) {
            (None, Some(end)) => Err(end.clone()),
            (sample, _) => Ok(sample),
        }
    }

    /// Shows `observer` the unread samples, and then each one as it comes, in place of any earlier observer. It
    /// says whether a new one is also to be queued. It must not block, nor use the client.
    pub fn observe(&self, mut observer: impl FnMut(&Sample) -> bool + Send + 'static) {
        if self.client.engine().check_process().is_ok() {
            let mut contents = self.queue.lock();
            contents.samples.iter().for_each(|sample| _ = observer(sample));
            contents.observer = Some(Box::new(observer));
        }
    }

    /// Waits for the next sample, for at most `timeout`.
    pub fn next(&self, timeout: Option<Duration>, interrupt: Interrupt) -> Result<Sample, Error> {
        let mut wait = Wait::new(timeout, interrupt);
        loop {
            if let Some(sample) = self.try_next()? {
                return Ok(sample);
            }
            if !wait_for(self, PollFlags::POLLIN, Some(wait.slice())) {
                wait.check()?;
            }
        }
    }

    /// Ends the subscription, and wakes any thread that waits on it.
    pub fn close(&self) {
        let Ok(mut session) = self.client.engine().lock() else { return };
        if session.feeds.remove(&self.id).is_some()
            && let Some(link) = &mut session.link
        {
            link.tell(&Request::Unsubscribe { subscription: self.id });
            session.flush();
        }
    }
}

impl AsFd for Subscription {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.readable.as_fd()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.close();
    }
}
