//! One question to many targets at once, until each has answered or is known not to.
//!
//! Each target gets a query of its own. So a call runs only on targets that the result names, it carries a
//! time on that target's clock, and the end of a query says which target had nothing to say.
//!
//! Invariant: a call is sent once. A target is called silent only when the call is too old to be accepted.

use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use vxws_protocol::Interrupt;
use zenoh::Wait;
use zenoh::bytes::Encoding;
use zenoh::qos::Priority;
use zenoh::query::{ConsolidationMode, QueryTarget};

use super::Fleet;
use crate::messages::{self, Answer, Call};
use crate::{Error, keys};

/// How often the caller's hook and the timers are looked at.
const TICK: Duration = Duration::from_millis(20);
/// A target that has been quiet for this long is asked whether it is still there.
const PROBE_PAUSE: Duration = Duration::from_millis(250);
/// A probe outlives its round, so that a silent target is taken back as soon as it answers.
const PROBE_LIFE: Duration = Duration::from_secs(30);

pub enum Question<'a> {
    Info,
    Call { entry: &'a str, call: &'a Call },
    Stop { payload: &'a [u8] },
}

/// How a question to one target ended.
pub enum Ending {
    Answered(Box<Answer>),
    Garbled(Error),
    /// The target is there, and the question did not reach it.
    Denied,
    TimedOut,
    /// Its token has gone, or not even a probe reaches it.
    Gone,
    Silent,
}

pub struct Errand {
    pub target: String,
    pub instance: String,
    pub was_sent: bool,
    pub ending: Option<Ending>,
    /// The query has ended without an answer, and a probe is to say why.
    is_unanswered: bool,
    heard_at: Instant,
    probed_at: Option<Instant>,
}

impl Errand {
    pub fn new(target: String, instance: String) -> Self {
        let heard_at = Instant::now();
        Self {
            target,
            instance,
            was_sent: false,
            ending: None,
            is_unanswered: false,
            heard_at,
            probed_at: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Probe,
    Question,
}

/// An errand's index, and its query's answer. `None` says that the query has ended without one.
type Report = (usize, Purpose, Option<Result<Answer, Error>>);

/// Lives in a query's callback, which Zenoh drops when the query ends.
struct Reporter {
    index: usize,
    purpose: Purpose,
    reports: Option<Sender<Report>>,
}

impl Reporter {
    fn report(&mut self, answer: Option<Result<Answer, Error>>) {
        if let Some(reports) = self.reports.take() {
            _ = reports.send((self.index, self.purpose, answer));
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.report(None);
    }
}

struct Round<'a> {
    fleet: &'a Fleet,
    question: Question<'a>,
    deadline: Instant,
    reports: Sender<Report>,
}

/// Gives each errand its ending, unless `interrupt` ends the wait.
pub fn run(
    fleet: &Fleet,
    question: Question,
    errands: &mut [Errand],
    interrupt: Interrupt,
) -> Result<(), Error> {
    let (reports, inbox) = channel();
    let round = Round { fleet, question, deadline: Instant::now() + fleet.patience.timeout, reports };
    errands.iter_mut().enumerate().for_each(|(index, errand)| round.begin(index, errand));
    let mut pending = errands.iter().filter(|errand| errand.ending.is_none()).count();
    let mut tick = Instant::now() + TICK;
    while pending > 0 {
        // Reports come first, so that time which this thread lost is not held against a target.
        if let Ok(report) = inbox.recv_timeout(tick.saturating_duration_since(Instant::now())) {
            let errand = &mut errands[report.0];
            if errand.ending.is_none() {
                round.take(report, errand);
                pending -= usize::from(errand.ending.is_some());
            }
            continue;
        }
        for (index, errand) in errands.iter_mut().enumerate().filter(|(_, it)| it.ending.is_none()) {
            round.watch(index, errand);
            pending -= usize::from(errand.ending.is_some());
        }
        if pending > 0 && interrupt() {
            return Err(Error::new("interrupted while waiting for the fleet; what was sent may still run"));
        }
        tick = Instant::now() + TICK;
    }
    Ok(())
}

impl Round<'_> {
    fn begin(&self, index: usize, errand: &mut Errand) {
        let known = self.fleet.roster.get(&errand.target, &errand.instance);
        // A stop is sent whatever is known of the target.
        if let Question::Stop { payload } = self.question {
            self.query(index, errand, Purpose::Question, keys::stop(&errand.target), payload.into());
            errand.was_sent = true;
        }
        match known {
            None => errand.ending = Some(Ending::Gone),
            Some(instance) if instance.is_silent => {
                self.probe(index, errand);
                errand.ending = Some(Ending::Silent);
            }
            Some(_) => self.advance(index, errand),
        }
    }

    /// Sends the call once the target's clock is known. A probe reads it.
    fn advance(&self, index: usize, errand: &mut Errand) {
        if errand.was_sent {
            return;
        }
        let now = Instant::now();
        let clock = self.fleet.roster.get(&errand.target, &errand.instance).and_then(|it| it.clock_at(now));
        let (Question::Call { entry, call }, Some(_)) = (&self.question, clock) else {
            return self.probe(index, errand);
        };
        let left = self.deadline.saturating_duration_since(now);
        let call = Call {
            instance: Some(errand.instance.clone()),
            sent: clock,
            timeout: left.as_secs_f64(),
            ..(*call).clone()
        };
        match messages::encode(&call) {
            _ if left.is_zero() => errand.ending = Some(Ending::TimedOut),
            Ok(payload) => {
                self.query(index, errand, Purpose::Question, keys::call(&errand.target, entry), payload);
                errand.was_sent = true;
            }
            Err(error) => errand.ending = Some(Ending::Garbled(error)),
        }
    }

    fn take(&self, (index, purpose, answer): Report, errand: &mut Errand) {
        errand.heard_at = Instant::now();
        if purpose == Purpose::Probe {
            errand.probed_at = None;
        }
        let is_awaited = purpose == Purpose::Question || matches!(self.question, Question::Info);
        match answer {
            Some(Ok(answer)) if is_awaited => errand.ending = Some(Ending::Answered(Box::new(answer))),
            Some(Err(error)) => errand.ending = Some(Ending::Garbled(error)),
            Some(Ok(_)) if errand.is_unanswered => errand.ending = Some(Ending::Denied),
            Some(Ok(_)) => self.advance(index, errand),
            None if errand.heard_at >= self.deadline => errand.ending = Some(Ending::TimedOut),
            None if purpose == Purpose::Question => {
                errand.is_unanswered = true;
                self.probe(index, errand);
            }
            None if errand.is_unanswered || !errand.was_sent => errand.ending = Some(Ending::Gone),
            None => {}
        }
    }

    fn watch(&self, index: usize, errand: &mut Errand) {
        let (roster, now) = (&self.fleet.roster, Instant::now());
        if roster.get(&errand.target, &errand.instance).is_none() {
            errand.ending = Some(Ending::Gone);
        } else if errand.probed_at.is_some_and(|asked| now - asked > self.fleet.patience.silence) {
            roster.mark_silent(&errand.target, &errand.instance);
            errand.ending = Some(Ending::Silent);
        } else if now >= self.deadline {
            errand.ending = Some(Ending::TimedOut);
        } else if now - errand.heard_at > PROBE_PAUSE {
            self.probe(index, errand);
        }
    }

    fn probe(&self, index: usize, errand: &mut Errand) {
        if errand.probed_at.is_none() {
            self.query(index, errand, Purpose::Probe, keys::info(&errand.target), Vec::new());
            errand.probed_at = Some(Instant::now());
        }
    }

    fn query(&self, index: usize, errand: &Errand, purpose: Purpose, key: String, payload: Vec<u8>) {
        let (timeout, priority) = match (purpose, &self.question) {
            (Purpose::Probe, _) => {
                (PROBE_LIFE.max(2 * self.fleet.patience.silence), Priority::InteractiveHigh)
            }
            (_, Question::Stop { .. }) => (self.fleet.patience.timeout, Priority::RealTime),
            _ => (self.fleet.patience.timeout, Priority::InteractiveLow),
        };
        let mut reporter = Reporter { index, purpose, reports: Some(self.reports.clone()) };
        let (roster, target, instance) =
            (self.fleet.roster.clone(), errand.target.clone(), errand.instance.clone());
        let on_reply = move |reply: zenoh::query::Reply| {
            // An error is Zenoh's own, about its timeout.
            let Ok(sample) = reply.result() else { return };
            match messages::decode::<Answer>(&sample.payload().to_bytes()) {
                Ok(answer) if answer.instance != instance => {}
                Ok(answer) => {
                    roster.hear(&target, &instance, answer.clock);
                    reporter.report(Some(Ok(answer)));
                }
                Err(error) => reporter.report(Some(Err(error))),
            }
        };
        let query = self.fleet.session.get(key).payload(payload).encoding(Encoding::APPLICATION_JSON);
        let query = query.target(QueryTarget::All).consolidation(ConsolidationMode::None);
        // A failure drops the callback, which reports it.
        _ = query.priority(priority).timeout(timeout).callback_mut(on_reply).wait();
    }
}
