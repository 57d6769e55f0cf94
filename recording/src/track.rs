//! One connection's part of a recording: its calls, its stops, and what its G programs emit.
//!
//! A target announces neither a stop nor a new topic, so a thread asks. Like the page's, its questions do not wait
//! among Lisp's calls, and renew no lease.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use unixio::lock;
use unixio::signal::spawn_deaf;
use vxws_protocol::{Client, Error, ErrorKind, FailureCode, Protocol, State, Subscription, Value, never};

use super::calls::{OpenCall, Outcome};
use super::journal::{Journal, Stream, kind};
use super::{SURVEY_PATIENCE, await_all, warn};

const SURVEY_PERIOD: Duration = Duration::from_millis(100);
/// The target's subscriptions are limited, and most are left to programs.
const MAX_TOPICS: usize = 256;

pub struct Track {
    journal: Arc<Journal>,
    target: String,
    /// The target's state, as last seen.
    state: Mutex<State>,
    /// Each request for a survey is answered by dropping it.
    surveys: Sender<Sender<()>>,
}

/// A call on this connection, whose outcome is yet to be recorded.
pub struct TrackedCall {
    track: Arc<Track>,
    call: OpenCall,
}

impl Track {
    /// `client` gives the connection while Lisp has it, so that recording keeps none open.
    pub fn start(
        journal: &Arc<Journal>,
        target: String,
        client: impl Fn() -> Option<Client> + Send + 'static,
    ) -> Arc<Track> {
        let (surveys, requests) = channel();
        let track = Arc::new(Track { journal: journal.clone(), target, state: State::Idle.into(), surveys });
        journal.add_track(&track);
        let followed = track.clone();
        if let Err(error) = spawn_deaf("record-target", move || followed.follow(client, &requests)) {
            warn(&format!("the state and the topics of {} are not recorded: {error}", track.target));
        }
        track
    }

    pub fn is_open(&self) -> bool {
        self.journal.is_open()
    }

    pub fn begin_call(self: Arc<Self>, entry: String, arguments: &[Value]) -> TrackedCall {
        TrackedCall {
            call: OpenCall::begin(self.journal.clone(), &self.target, entry, arguments),
            track: self,
        }
    }

    /// Records a stop, if `state` shows one that is new.
    pub fn see(&self, state: State, reason: &str) {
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

    pub fn note_stop(&self, event: &str, reason: &str) {
        self.journal.add_stop(&self.target, event, reason);
    }

    /// Returns once the topics of a G program that has just been loaded are recorded.
    pub fn catch_up(&self) {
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

impl TrackedCall {
    pub fn end(self, outcome: Result<&impl Outcome, &Error>) {
        let TrackedCall { track, call } = self;
        match outcome {
            Ok(outcome) => call.returned(Stream::new(kind::RESULTS, &track.target, call.entry()), outcome),
            Err(error) => {
                let text = error.to_string();
                // The program may arm again before the next survey.
                if error.kind() == ErrorKind::Target(FailureCode::Stopped) && !track.has_seen_a_stop() {
                    track.see(State::Stopped, &text);
                }
                call.failed(&track.target, &text);
            }
        }
    }
}
