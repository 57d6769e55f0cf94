//! What G tasks `emit`, on its way to subscribers.
//!
//! Invariant: a task only copies its value into each subscriber's mailbox, using the storage of an
//! earlier one. The subscriber's own thread converts and sends it.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::thread::Thread;
use std::time::Duration;

use m_machine::Value;
use rustc_hash::FxHashMap;
use vxws_protocol::ResultType;
use vxws_protocol::v2::Failure;

use super::convert;
use crate::lock;
use crate::sys::monotonic;
use crate::worker::invoke::about;
use crate::worker::outlet::{Outlet, RETRY};

/// Beyond either of these, the oldest values in a mailbox are dropped.
const MAILBOX_VALUES: usize = 4096;
const MAILBOX_BYTES: usize = 4 << 20;
/// How many sent values are kept for their storage, if they are no larger than `SPARE_BYTES`.
const SPARES: usize = 64;
const SPARE_BYTES: usize = 4096;

#[derive(Default)]
pub struct Topics {
    subscribers: AtomicUsize,
    mailboxes: RwLock<FxHashMap<String, Vec<Arc<Mailbox>>>>,
}

struct Mailbox {
    contents: Mutex<Contents>,
    sender: OnceLock<Thread>,
}

struct Contents {
    values: VecDeque<(Duration, Value)>,
    /// The sequence number of the first of `values`.
    sequence: u64,
    bytes: usize,
    spares: Vec<Value>,
}

/// A mailbox's place among the topics. Dropping it ends the deliveries.
struct Listing {
    topics: &'static Topics,
    topic: String,
    mailbox: Arc<Mailbox>,
}

impl Topics {
    #[inline]
    pub(super) fn publish(&self, topic: &str, value: &Value) {
        if self.subscribers.load(SeqCst) == 0 {
            return;
        }
        let mailboxes = self.mailboxes.read().unwrap_or_else(PoisonError::into_inner);
        for mailbox in mailboxes.get(topic).into_iter().flatten() {
            lock(&mailbox.contents).push(value);
            mailbox.sender.get().inspect(|sender| sender.unpark());
        }
    }

    /// Sends `outlet` each value that is emitted on `topic` from now on, numbered from `sequence`.
    pub fn subscribe(
        &'static self,
        topic: &str,
        result: ResultType,
        sequence: u64,
        outlet: Outlet,
    ) -> Result<(), Failure> {
        let (values, spares) = (VecDeque::with_capacity(SPARES), Vec::with_capacity(SPARES));
        let contents = Mutex::new(Contents { values, sequence, bytes: 0, spares });
        let mailbox = Arc::new(Mailbox { contents, sender: OnceLock::new() });
        let mut mailboxes = self.mailboxes.write().unwrap_or_else(PoisonError::into_inner);
        mailboxes.entry(topic.into()).or_default().push(mailbox.clone());
        drop(mailboxes);
        self.subscribers.fetch_add(1, SeqCst);
        let listing = Listing { topics: self, topic: topic.into(), mailbox: mailbox.clone() };
        let sender = outlet.start(move |outlet, ended| listing.forward(result, outlet, ended))?;
        mailbox.sender.get_or_init(|| sender).unpark();
        Ok(())
    }
}

impl Listing {
    fn forward(&self, result: ResultType, outlet: &mut Outlet, ended: &AtomicBool) -> Result<(), Failure> {
        while !ended.load(SeqCst) {
            let all_sent = outlet.offer();
            let next = lock(&self.mailbox.contents).pop();
            match next {
                Some((sequence, time, value)) => {
                    let sample =
                        convert::to_wire(value.clone()).and_then(|it| convert::as_result(it, result));
                    outlet.push(sequence, time, sample.map_err(|failure| about(&self.topic, failure))?);
                    lock(&self.mailbox.contents).keep(value);
                }
                None if all_sent => std::thread::park(),
                None => std::thread::park_timeout(RETRY),
            }
        }
        Ok(())
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.topics.subscribers.fetch_sub(1, SeqCst);
        let mut mailboxes = self.topics.mailboxes.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(listed) = mailboxes.get_mut(&self.topic) {
            listed.retain(|other| !Arc::ptr_eq(other, &self.mailbox));
            if listed.is_empty() {
                mailboxes.remove(&self.topic);
            }
        }
    }
}

impl Contents {
    fn push(&mut self, value: &Value) {
        while (self.values.len() >= MAILBOX_VALUES || self.bytes > MAILBOX_BYTES)
            && let Some((.., oldest)) = self.pop()
        {
            self.keep(oldest);
        }
        let mut copy = self.spares.pop().unwrap_or_default();
        match (&mut copy, value) {
            (Value::Floats(old), Value::Floats(new)) => old.clone_from(new),
            (Value::Ints(old), Value::Ints(new)) => old.clone_from(new),
            (Value::Text(old), Value::Text(new)) => old.clone_from(new),
            _ => copy = value.clone(),
        }
        self.bytes += size(&copy);
        self.values.push_back((monotonic(), copy));
    }

    fn pop(&mut self) -> Option<(u64, Duration, Value)> {
        let (time, value) = self.values.pop_front()?;
        self.bytes -= size(&value);
        let next = self.sequence.wrapping_add(1);
        Some((std::mem::replace(&mut self.sequence, next), time, value))
    }

    fn keep(&mut self, value: Value) {
        if self.spares.len() < SPARES && size(&value) <= SPARE_BYTES {
            self.spares.push(value);
        }
    }
}

/// Roughly the bytes that a value takes in memory.
fn size(value: &Value) -> usize {
    let inner = match value {
        Value::Text(items) => items.capacity(),
        Value::Ints(items) => 8 * items.capacity(),
        Value::Floats(items) => 8 * items.capacity(),
        Value::List(items) => items.iter().map(size).sum(),
        Value::Struct(members) => members.iter().map(|(name, value)| name.len() + size(value)).sum(),
        _ => 0,
    };
    size_of::<Value>() + inner
}
