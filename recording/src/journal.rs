//! The queue between those who have something to record and the thread that writes it.
//!
//! Invariant: adding to it never waits. What does not fit is counted, and not even copied.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use unixio::lock;
use vxws_protocol::{Sample, Value};

use super::{SURVEY_PATIENCE, Track, await_all};

/// The memory for what waits to be written.
const ROOM: usize = 32 << 20;
/// Roughly what a message takes besides its values.
const OVERHEAD: usize = 512;

/// The first part of a topic.
pub(super) mod kind {
    pub const CALLS: &str = "calls";
    pub const RESULTS: &str = "results";
    pub const ERRORS: &str = "errors";
    pub const SAMPLES: &str = "samples";
    pub const EMITTED: &str = "emitted";
    pub const STOPS: &str = "stops";
    pub const DROPPED: &str = "dropped";
}

/// Messages that belong on one topic.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct Stream {
    pub(super) kind: &'static str,
    pub(super) target: String,
    pub(super) entry: String,
    /// A subscription's integer arguments, such as the number of a joint, which go in the topic.
    pub(super) indexes: Vec<i64>,
    /// Whether `target` is the name of one on a fleet, which also goes in the topic.
    pub(super) is_on_fleet: bool,
    /// Tells apart subscriptions that differ in anything else.
    pub(super) variant: u64,
}

impl Stream {
    pub(super) fn new(kind: &'static str, target: &str, entry: &str) -> Arc<Stream> {
        Arc::new(Stream { kind, target: target.into(), entry: entry.into(), ..Stream::default() })
    }

    /// For the samples of a subscription.
    pub fn of_samples(target: String, entry: String, arguments: &[Value], rate: f64) -> Arc<Stream> {
        let index = |argument: &Value| if let Value::Integer(index) = argument { Some(*index) } else { None };
        let mut hasher = DefaultHasher::new();
        format!("{arguments:?} {rate}").hash(&mut hasher);
        let indexes = arguments.iter().filter_map(index).collect();
        Arc::new(Stream {
            kind: kind::SAMPLES,
            target,
            entry,
            indexes,
            is_on_fleet: false,
            variant: hasher.finish(),
        })
    }
}

pub(super) struct Note {
    pub stream: Arc<Stream>,
    /// Nanoseconds since 1970.
    pub time: u64,
    /// A struct.
    pub message: Value,
    size: usize,
}

pub struct Journal {
    notes: Sender<Note>,
    backlog: AtomicUsize,
    is_open: AtomicBool,
    dropped: AtomicU64,
    calls: AtomicU64,
    tracks: Mutex<Vec<Weak<Track>>>,
    pub(super) written: AtomicU64,
    pub(super) error: Mutex<Option<String>>,
}

impl Journal {
    pub(super) fn new() -> (Arc<Journal>, Receiver<Note>) {
        let (notes, receiver) = channel();
        let (backlog, dropped, calls, tracks, written, error) = Default::default();
        let is_open = AtomicBool::new(true);
        (Arc::new(Journal { notes, backlog, is_open, dropped, calls, tracks, written, error }), receiver)
    }

    pub fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    pub fn close(&self) {
        self.is_open.store(false, Relaxed);
    }

    /// Queues the message that `make` builds, if there is room for values of `size` bytes.
    pub(super) fn add(&self, stream: &Arc<Stream>, time: u64, size: usize, make: impl FnOnce() -> Value) {
        if !self.is_open() {
            return;
        }
        // A flood of samples leaves room for what explains it.
        let room = if matches!(stream.kind, kind::STOPS | kind::ERRORS) { ROOM + (1 << 20) } else { ROOM };
        let size = size + OVERHEAD;
        match self.backlog.fetch_update(Relaxed, Relaxed, |used| Some(used + size).filter(|it| *it <= room)) {
            Ok(_) => _ = self.notes.send(Note { stream: stream.clone(), time, message: make(), size }),
            Err(_) => self.count_dropped(1),
        }
    }

    /// Queues `sample`, with its value as `copy` gives it.
    pub fn add_sample(&self, stream: &Arc<Stream>, sample: &Sample, copy: impl FnOnce(&Value) -> Value) {
        let time = Duration::try_from_secs_f64(sample.seconds).map_or_else(|_| now(), nanoseconds);
        self.add(stream, time, sample.value.size(), || {
            sample_message(sample.sequence, sample.seconds, copy(&sample.value))
        });
    }

    /// `event` says how far the stop has got.
    pub fn add_stop(&self, target: &str, event: &str, reason: &str) {
        self.add(&Stream::new(kind::STOPS, "", ""), now(), reason.len(), || {
            message([("target", target.into()), ("event", event.into()), ("reason", reason.into())])
        });
    }

    /// Gives back the room that `note` took.
    pub(super) fn release(&self, note: Note) {
        self.backlog.fetch_sub(note.size, Relaxed);
    }

    pub(super) fn count_dropped(&self, count: u64) {
        self.dropped.fetch_add(count, Relaxed);
    }

    /// How many messages are in the file.
    pub fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }

    /// The latest failure to write.
    pub fn error(&self) -> Option<String> {
        lock(&self.error).clone()
    }

    /// How many messages could not be recorded.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    pub(super) fn new_call_id(&self) -> u64 {
        self.calls.fetch_add(1, Relaxed)
    }

    pub(super) fn add_track(&self, track: &Arc<Track>) {
        let mut tracks = lock(&self.tracks);
        tracks.retain(|other| other.strong_count() > 0);
        tracks.push(Arc::downgrade(track));
    }

    /// Has every target asked for its state and its topics, and waits for that.
    pub fn survey(&self) {
        let tracks: Vec<_> = lock(&self.tracks).iter().filter_map(Weak::upgrade).collect();
        await_all(tracks.iter().map(|track| track.request_survey()).collect::<Vec<_>>(), SURVEY_PATIENCE);
    }
}

pub(super) fn message<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Struct(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
}

pub(super) fn sample_message(sequence: u64, seconds: f64, value: Value) -> Value {
    message([("sequence", Value::Unsigned(sequence)), ("seconds", Value::Float(seconds)), ("value", value)])
}

/// Nanoseconds since 1970.
pub(super) fn now() -> u64 {
    nanoseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_that_takes_nothing_holds_up_nobody() {
        let (journal, notes) = Journal::new();
        let [calls, stops] = [kind::CALLS, kind::STOPS].map(|kind| Stream::new(kind, "", ""));
        (0..100).for_each(|_| journal.add(&calls, 0, (1 << 20) - OVERHEAD, || Value::Nil));
        journal.add(&calls, 0, 0, || unreachable!("what is dropped is not copied"));
        journal.add(&stops, 0, 0, || Value::Nil);
        assert_eq!((notes.try_iter().map(|note| journal.release(note)).count(), journal.dropped()), (33, 69));
        journal.add(&calls, 0, 1 << 20, || Value::Nil);
        assert_eq!(notes.try_iter().count(), 1);
    }
}
