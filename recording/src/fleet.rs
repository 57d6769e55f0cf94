//! A fleet's part of a recording. Its streams bear the names of its targets.

use std::sync::Arc;

use vxws_fleet::{Error, Outcome, Subscription};
use vxws_protocol::Value;

use super::calls::OpenCall;
use super::journal::{Journal, Stream, kind, now, sample_message};

type Outcomes = Result<Vec<(String, Outcome)>, Error>;

fn stream(kind: &'static str, target: &str, entry: &str) -> Arc<Stream> {
    Arc::new(Stream {
        kind,
        target: target.into(),
        entry: entry.into(),
        is_on_fleet: true,
        ..Stream::default()
    })
}

/// Records a call on the targets that match `pattern`, and gives what records its outcomes.
pub fn call<'a>(
    journal: Option<Arc<Journal>>,
    pattern: &'a str,
    entry: &str,
    arguments: &[Value],
) -> impl FnOnce(&Outcomes) + use<'a> {
    let call = journal.map(|journal| OpenCall::begin(journal, pattern, entry.into(), arguments));
    move |outcomes| match (call, outcomes) {
        (None, _) => {}
        (Some(call), Err(error)) => call.failed(pattern, &error.to_string()),
        (Some(call), Ok(outcomes)) => outcomes.iter().for_each(|(target, outcome)| match outcome {
            Outcome::Done(reply) => call.returned(stream(kind::RESULTS, target, call.entry()), reply),
            Outcome::Failed(cause) | Outcome::Dead(cause) => call.failed(target, cause),
        }),
    }
}

/// As [`call`], for a stop.
pub fn stop<'a>(journal: Option<Arc<Journal>>, pattern: &'a str, reason: &'a str) -> impl FnOnce(&Outcomes) {
    let journal = journal.inspect(|journal| journal.add_stop(pattern, "requested", reason));
    move |outcomes| match (journal, outcomes) {
        (None, _) => {}
        (Some(journal), Err(error)) => journal.add_stop(pattern, "unconfirmed", &error.to_string()),
        (Some(journal), Ok(outcomes)) => outcomes.iter().for_each(|(target, outcome)| match outcome {
            Outcome::Done(_) => journal.add_stop(target, "stopped", reason),
            Outcome::Failed(cause) | Outcome::Dead(cause) => journal.add_stop(target, "unconfirmed", cause),
        }),
    }
}

/// The messages bear the time of their arrival, since each target has a clock of its own.
pub fn samples(subscription: &Subscription, entry: String, journal: Arc<Journal>) {
    subscription.observe(move |sample| {
        let value = &sample.value.0;
        journal.add(&stream(kind::SAMPLES, &sample.target, &entry), now(), value.size(), || {
            sample_message(sample.sequence, sample.time, value.clone())
        });
    });
}
