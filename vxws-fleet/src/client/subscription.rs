//! The samples of many targets, on their way from Zenoh's threads to the program.
//!
//! Invariant: the pipe holds one byte for each sample in the queue, and one for the end. That makes it
//! readable exactly when there is something to take, and raises SIGIO for each.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::task::Poll;

use nix::fcntl::OFlag;
use nix::unistd;
use unixio::lock;
use zenoh::pubsub::Subscriber;
use zenoh::{Session, Wait};

use crate::Error;
use crate::keys::{self, Pattern};
use crate::messages::{self, Sample};

/// Beyond either of these, the oldest unread samples are dropped. The smallest pipe has room for them.
const QUEUE_SAMPLES: usize = 4000;
const QUEUE_BYTES: usize = 16 << 20;

/// One entry's samples from every matching target, present or future. Dropping it ends the subscription.
///
/// Its descriptor is readable while a sample waits and after the end. Do not read it.
pub struct Subscription {
    queue: Arc<Queue>,
    subscriber: Mutex<Option<Subscriber<()>>>,
    process: u32,
}

struct Queue {
    readable: OwnedFd,
    writable: OwnedFd,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    samples: VecDeque<Sample>,
    bytes: usize,
    has_ended: bool,
    observer: Option<Observer>,
}

type Observer = Box<dyn Fn(&Sample) + Send>;

impl Queue {
    fn push(&self, sample: Sample) {
        let mut contents = lock(&self.contents);
        if contents.has_ended {
            return;
        }
        contents.observer.as_ref().inspect(|observer| observer(&sample));
        while contents.samples.len() >= QUEUE_SAMPLES || contents.bytes > QUEUE_BYTES {
            self.pop(&mut contents);
        }
        contents.bytes += sample.value.0.size();
        contents.samples.push_back(sample);
        _ = unistd::write(&self.writable, &[0]);
    }

    fn pop(&self, contents: &mut Contents) -> Option<Sample> {
        let sample = contents.samples.pop_front()?;
        contents.bytes -= sample.value.0.size();
        _ = unistd::read(&self.readable, &mut [0]);
        Some(sample)
    }

    fn end(&self) {
        if !std::mem::replace(&mut lock(&self.contents).has_ended, true) {
            _ = unistd::write(&self.writable, &[0]);
        }
    }
}

/// Lives in the subscriber's callback, which Zenoh drops when the session closes.
struct Feed(Arc<Queue>);

impl Feed {
    fn deliver(&self, pattern: &Pattern, published: &zenoh::sample::Sample) {
        // Access control vouches for the name in the key, and not for the one in the payload.
        if let Some((target, _)) = keys::parse(published.key_expr())
            && keys::check_target(target).is_ok()
            && pattern.matches(target)
            && let Ok(sample) = messages::decode::<Sample>(&published.payload().to_bytes())
        {
            self.0.push(Sample { target: target.into(), ..sample });
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl Subscription {
    pub(super) fn open(session: &Session, pattern: Pattern, entry: &str) -> Result<Self, Error> {
        let (readable, writable) = unistd::pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)
            .map_err(|errno| Error::new(format!("cannot make a pipe: {errno}; close other streams")))?;
        let queue = Arc::new(Queue { readable, writable, contents: Mutex::default() });
        let (feed, key) = (Feed(queue.clone()), keys::stream(&pattern.covering_chunk(), entry));
        let subscriber =
            session.declare_subscriber(key).callback(move |sample| feed.deliver(&pattern, &sample)).wait()?;
        Ok(Self { queue, subscriber: Mutex::new(Some(subscriber)), process: std::process::id() })
    }

    /// The oldest unread sample, or `None` after the last. In the child of a fork, it has ended.
    pub fn poll_next(&self) -> Poll<Option<Sample>> {
        if self.is_inherited() {
            return Poll::Ready(None);
        }
        let mut contents = lock(&self.queue.contents);
        match self.queue.pop(&mut contents) {
            None if !contents.has_ended => Poll::Pending,
            next => Poll::Ready(next),
        }
    }

    /// Shows `observer` the unread samples, and then each one as it comes, in place of any earlier observer. It
    /// must not block.
    pub fn observe(&self, observer: impl Fn(&Sample) + Send + 'static) {
        if !self.is_inherited() {
            let mut contents = lock(&self.queue.contents);
            contents.samples.iter().for_each(&observer);
            contents.observer = Some(Box::new(observer));
        }
    }

    /// Ends the subscription, and wakes any thread that waits on it.
    pub fn close(&self) {
        if !self.is_inherited() {
            self.queue.end();
            drop(lock(&self.subscriber).take());
        }
    }

    fn is_inherited(&self) -> bool {
        std::process::id() != self.process
    }
}

impl AsFd for Subscription {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.readable.as_fd()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        // Zenoh's threads are gone in the child of a fork, and may have held its locks.
        if self.is_inherited() {
            std::mem::forget(std::mem::take(&mut self.subscriber));
        }
    }
}
