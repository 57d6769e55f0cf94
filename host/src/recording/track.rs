//! One connection's part of a recording: its calls, its stops, and what its G programs emit.
//!
//! A target announces neither a stop nor a new topic, so a thread asks. Like the page's, its questions do not wait
//! among Lisp's calls, and renew no lease.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use vxws_protocol::{
    Client, Error, ErrorKind, FailureCode, Protocol, Reply, State, Subscription, Value, never,
};

use super::journal::{Journal, Stream, kind, message, now};
use super::{SURVEY_PATIENCE, await_all, lock, spawn, warn};

const SURVEY_PERIOD: Duration = Duration::from_millis(100);
/// The target's subscriptions are limited, and most are left to programs.
const MAX_TOPICS: usize = 256;

pub(crate) struct Track {
    journal: Arc<Journal>,
    target: String,
    /// The target's state, as last seen.
    state: Mutex<State>,
    /// Each request for a survey is answered by dropping it.
    surveys: Sender<Sender<()>>,
}

/// What a request gives back.
pub(crate) trait Outcome {
    fn value(&self) -> &Value {
        &Value::Nil
    }

    fn written(&self) -> &[(u8, Value)] {
        &[]
    }
}

impl Outcome for () {}

impl Outcome for Value {
    fn value(&self) -> &Value {
        self
    }
}

impl Outcome for Reply {
    fn value(&self) -> &Value {
        &self.value
    }

    fn written(&self) -> &[(u8, Value)] {
        &self.written
    }
}

/// A call whose outcome is yet to be recorded.
pub(crate) struct OpenCall {
    track: Arc<Track>,
    entry: String,
    id: u64,
    began: Instant,
}

impl Track {
    /// `client` gives the connection while Lisp has it, so that recording keeps none open.
    pub(crate) fn start(
        journal: &Arc<Journal>,
        target: String,
        client: impl Fn() -> Option<Client> + Send + 'static,
    ) -> Arc<Track> {
        let (surveys, requests) = channel();
        let track = Arc::new(Track { journal: journal.clone(), target, state: State::Idle.into(), surveys });
        journal.add_track(&track);
        let followed = track.clone();
        if let Err(error) = spawn("record-target", move || followed.follow(client, &requests)) {
            warn(&format!("the state and the topics of {} are not recorded: {error}", track.target));
        }
        track
    }

    pub(crate) fn is_open(&self) -> bool {
        self.journal.is_open()
    }

    pub(crate) fn begin_call(self: Arc<Self>, entry: String, arguments: &[Value]) -> OpenCall {
        let (id, stream) = (self.journal.new_call_id(), Stream::new(kind::CALLS, &self.target, &entry));
        self.journal.add(&stream, now(), arguments.iter().map(Value::size).sum(), || {
            let arguments = by_position(arguments.iter().enumerate());
            message([("id", Value::Unsigned(id)), ("entry", entry.as_str().into()), ("arguments", arguments)])
        });
        OpenCall { track: self, entry, id, began: Instant::now() }
    }

    /// Records a stop, if `state` shows one that is new.
    pub(crate) fn see(&self, state: State, reason: &str) {
        let before = std::mem::replace(&mut *lock(&self.state), state);
        match state {
            State::Stopped if before != state => self.note_stop("stopped", reason),
            State::StopFailed if before != state => self.note_stop("stop-failed", reason),
            _ => {}
        }
    }

    fn has_seen_a_stop(&self) -> bool {
        matches!(*lock(&self.state), State::Stopped | State::StopFailed)
    }

    pub(crate) fn note_stop(&self, event: &str, reason: &str) {
        self.journal.add(&Stream::new(kind::STOPS, "", ""), now(), reason.len(), || {
            message(
                [("target", &*self.target), ("event", event), ("reason", reason)].map(|(k, v)| (k, v.into())),
            )
        });
    }

    /// Returns once the topics of a G program that has just been loaded are recorded.
    pub(crate) fn catch_up(&self) {
        await_all([self.request_survey()], SURVEY_PATIENCE);
    }

    pub(super) fn request_survey(&self) -> Receiver<()> {
        let (request, answer) = channel();
        _ = self.surveys.send(request);
        answer
    }

    fn follow(&self, client: impl Fn() -> Option<Client>, requests: &Receiver<Sender<()>>) {
        let (mut topics, mut pause) = (HashMap::new(), Duration::ZERO);
        loop {
            let request = requests.recv_timeout(pause);
            let can_tell =
                |client: &Client| !client.is_closed() && client.protocol() != Some(Protocol::Classic);
            let Some(client) = client().filter(|client| self.is_open() && can_tell(client)) else { return };
            let began = Instant::now();
            if let Ok(status) = client.status(&mut never) {
                self.see(status.state, status.reason.as_deref().unwrap_or_default());
                self.subscribe_to_new_topics(&client, &mut topics);
            }
            // A slow link is left mostly to Lisp.
            pause = (began.elapsed() * 5).clamp(SURVEY_PERIOD, SURVEY_PERIOD * 10);
            drop(request);
        }
    }

    fn subscribe_to_new_topics(&self, client: &Client, taken: &mut HashMap<String, Subscription>) {
        let Ok(mut topics) = client.topics(&mut never) else { return };
        taken.retain(|name, values| values.try_next().is_ok() && topics.contains(name));
        topics.retain(|name| !taken.contains_key(name));
        for name in topics.into_iter().take(MAX_TOPICS - taken.len()) {
            let Ok(values) = client.subscribe_to_topic(&name, &mut never) else { continue };
            let (journal, stream) = (self.journal.clone(), Stream::new(kind::EMITTED, &self.target, &name));
            values.observe(move |sample| {
                journal.add_sample(&stream, sample, Value::clone);
                false
            });
            taken.insert(name, values);
        }
    }
}

impl OpenCall {
    pub(crate) fn end(self, outcome: Result<&impl Outcome, &Error>) {
        let OpenCall { track, entry, id, began } = self;
        let (id, duration) = (Value::Unsigned(id), Value::Float(began.elapsed().as_secs_f64()));
        let mut fields = vec![("id", id), ("entry", entry.as_str().into()), ("duration", duration)];
        match outcome {
            Ok(outcome) => {
                let (value, written) = (outcome.value(), outcome.written());
                let size = value.size() + written.iter().map(|(_, value)| value.size()).sum::<usize>();
                track.journal.add(&Stream::new(kind::RESULTS, &track.target, &entry), now(), size, || {
                    fields.extend((*value != Value::Nil).then(|| ("value", value.clone())));
                    let positions = written.iter().map(|(index, value)| (usize::from(*index), value));
                    fields.extend((!written.is_empty()).then(|| ("written", by_position(positions))));
                    message(fields)
                });
            }
            Err(error) => {
                let text = error.to_string();
                // The program may arm again before the next survey.
                if error.kind() == ErrorKind::Target(FailureCode::Stopped) && !track.has_seen_a_stop() {
                    track.see(State::Stopped, &text);
                }
                fields.extend([("target", track.target.as_str().into()), ("message", text.as_str().into())]);
                track.journal.add(&Stream::new(kind::ERRORS, "", ""), now(), text.len(), || message(fields));
            }
        }
    }
}

/// A struct, since the elements of an array must be of one type for Foxglove.
fn by_position<'a>(arguments: impl Iterator<Item = (usize, &'a Value)>) -> Value {
    Value::Struct(arguments.map(|(index, value)| (format!("arg{}", index + 1), value.clone())).collect())
}
