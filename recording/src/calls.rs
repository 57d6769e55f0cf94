//! The messages for a call and for its outcome.

use std::sync::Arc;
use std::time::Instant;

use vxws_protocol::{Reply, Value};

use super::journal::{Journal, Stream, kind, message, now};

/// What a request gives back.
pub trait Outcome {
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

/// A call that has been recorded. On a fleet it has an outcome for each target.
pub(crate) struct OpenCall {
    journal: Arc<Journal>,
    entry: String,
    id: u64,
    began: Instant,
}

impl OpenCall {
    pub fn begin(journal: Arc<Journal>, target: &str, entry: String, arguments: &[Value]) -> OpenCall {
        let (id, stream) = (journal.new_call_id(), Stream::new(kind::CALLS, target, &entry));
        journal.add(&stream, now(), arguments.iter().map(Value::size).sum(), || {
            let arguments = by_position(arguments.iter().enumerate());
            message([("id", Value::Unsigned(id)), ("entry", entry.as_str().into()), ("arguments", arguments)])
        });
        OpenCall { journal, entry, id, began: Instant::now() }
    }

    pub fn entry(&self) -> &str {
        &self.entry
    }

    pub fn returned(&self, results: Arc<Stream>, outcome: &impl Outcome) {
        let (value, written) = (outcome.value(), outcome.written());
        let size = value.size() + written.iter().map(|(_, value)| value.size()).sum::<usize>();
        self.journal.add(&results, now(), size, || {
            let positions = written.iter().map(|(index, value)| (usize::from(*index), value));
            let value = (*value != Value::Nil).then(|| ("value", value.clone()));
            self.ending(
                value.into_iter().chain((!written.is_empty()).then(|| ("written", by_position(positions)))),
            )
        });
    }

    pub fn failed(&self, target: &str, cause: &str) {
        self.journal.add(&Stream::new(kind::ERRORS, "", ""), now(), cause.len(), || {
            self.ending([("target", target.into()), ("message", cause.into())])
        });
    }

    fn ending(&self, fields: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
        let (id, duration) = (Value::Unsigned(self.id), Value::Float(self.began.elapsed().as_secs_f64()));
        message(
            [("id", id), ("entry", self.entry().into()), ("duration", duration)].into_iter().chain(fields),
        )
    }
}

/// A struct, since the elements of an array must be of one type for Foxglove.
fn by_position<'a>(arguments: impl Iterator<Item = (usize, &'a Value)>) -> Value {
    Value::Struct(arguments.map(|(index, value)| (format!("arg{}", index + 1), value.clone())).collect())
}
