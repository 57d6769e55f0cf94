//! Function pointers for drivers to call, whose calls become a stream of samples.
//!
//! Invariants: a pointer that C has been given stays good for the life of the worker. On the driver's thread, a
//! call only copies its arguments into a queue, and waits for no lock.

use std::collections::hash_map::Entry;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::thread::Thread;
use std::time::Duration;

use foreign::{Callback, Reply, Signature, Value as C};
use rustc_hash::FxHashMap;
use vxws_protocol::Value;
use vxws_protocol::data::Marker;
use vxws_protocol::v2::Failure;

use super::invoke::mismatch;
use super::outlet::{Outlet, RETRY, limit};
use super::values;
use crate::lock;
use crate::sys::monotonic;

/// For the life of a worker.
const MAX_CALLBACKS: usize = 65536;
/// Beyond this many calls that wait for the link, new ones are dropped.
const QUEUE_CALLS: usize = 4096;
/// The most elements that are copied from behind one pointer.
const MAX_COUNT: usize = 4096;

#[derive(Default)]
pub struct Callbacks {
    /// By the number that the host chose.
    channels: Mutex<FxHashMap<u64, Arc<Channel>>>,
    /// By what each one runs, its signature, and the library that it was given to.
    pointers: Mutex<FxHashMap<(String, String, u64), Callback>>,
}

struct Channel {
    counts: Vec<Count>,
    listener: RwLock<Option<Listener>>,
    /// The calls that were dropped since the last one that was queued.
    missed: AtomicU64,
}

struct Listener {
    queue: SyncSender<Event>,
    thread: Arc<OnceLock<Thread>>,
}

struct Event {
    missed_before: u64,
    time: Duration,
    arguments: Vec<C>,
    library: u64,
}

/// How many elements to copy from behind a parameter.
#[derive(Clone, Copy)]
enum Count {
    Unknown,
    Fixed(usize),
    InParameter(usize),
}

impl Callbacks {
    /// Sends `outlet` the calls of the callback in `arguments`. With a `sequence`, it goes on from a lost link.
    pub fn subscribe(
        &self,
        arguments: &[Value],
        sequence: Option<u64>,
        outlet: Outlet,
    ) -> Result<(), Failure> {
        let Some(Marker::Callback(number)) = arguments.first().and_then(Marker::of) else {
            return Err(mismatch("a callback's subscription starts with its number"));
        };
        let channel = match sequence {
            Some(_) => self.channel(number)?,
            None => self.open(number, arguments[1..].iter().map(Count::of).collect::<Result<_, _>>()?)?,
        };
        let (queue, events) = sync_channel(QUEUE_CALLS);
        let thread = Arc::<OnceLock<Thread>>::default();
        // The thread of an earlier connection finds its queue closed.
        *channel.listener.write().unwrap_or_else(PoisonError::into_inner) =
            Some(Listener { queue, thread: thread.clone() });
        let own = thread.clone();
        let started = outlet.start(move |outlet, ended| {
            let outcome = forward(&events, sequence.unwrap_or(0), outlet, ended);
            let mut listener = channel.listener.write().unwrap_or_else(PoisonError::into_inner);
            let _old = listener.take_if(|listener| Arc::ptr_eq(&listener.thread, &own));
            drop(listener);
            outcome
        })?;
        thread.get_or_init(|| started).unpark();
        Ok(())
    }

    fn open(&self, number: u64, counts: Vec<Count>) -> Result<Arc<Channel>, Failure> {
        let mut channels = lock(&self.channels);
        if channels.len() >= MAX_CALLBACKS {
            // These have neither a listener nor a pointer.
            channels.retain(|_, channel| Arc::strong_count(channel) > 1);
        }
        match channels.entry(number) {
            Entry::Occupied(_) => Err(mismatch("another callback has that number")),
            Entry::Vacant(place) => Ok(place
                .insert(Arc::new(Channel { counts, listener: RwLock::default(), missed: AtomicU64::new(0) }))
                .clone()),
        }
    }

    fn channel(&self, number: u64) -> Result<Arc<Channel>, Failure> {
        lock(&self.channels).get(&number).cloned().ok_or_else(|| {
            mismatch("the callback is from another target, or from before a restart; make a new one, and pass it again")
        })
    }

    /// The pointer that feeds the host's callback `number`, for the library whose serial number is `library`.
    pub fn for_stream(&self, number: u64, signature: &Signature, library: u64) -> Result<C, Failure> {
        let channel = self.channel(number)?;
        for (index, count) in channel.counts.iter().enumerate() {
            let is = |index: usize, fits: fn(&foreign::Type) -> bool| {
                signature.parameters.get(index).is_some_and(|it| fits(&it.ty))
            };
            let is_sound = match *count {
                Count::Unknown => true,
                Count::InParameter(holder) if !is(holder, foreign::Type::is_integer) => false,
                _ => is(index, |ty| ty.pointee().is_some()),
            };
            if !is_sound {
                return Err(mismatch(format!(
                    "the callback's count for parameter {} does not fit `{signature}`",
                    index + 1
                )));
            }
        }
        self.pointer(number.to_string(), signature, library, move |arguments, _| {
            channel.push(arguments, library)
        })
    }

    /// The pointer that runs `handler`. There is one for each `name`, signature and library.
    pub fn pointer(
        &self,
        name: String,
        signature: &Signature,
        library: u64,
        handler: impl Fn(&[C], &mut Reply) + Send + Sync + 'static,
    ) -> Result<C, Failure> {
        let mut pointers = lock(&self.pointers);
        let is_full = pointers.len() >= MAX_CALLBACKS;
        Ok(match pointers.entry((name, signature.to_string(), library)) {
            Entry::Occupied(known) => known.get().value(),
            Entry::Vacant(_) if is_full => {
                return Err(limit(format!(
                    "C has been given {MAX_CALLBACKS} callbacks, which is the limit; reuse one"
                )));
            }
            Entry::Vacant(place) => {
                let callback = Callback::new("callback", signature.clone(), handler);
                place.insert(callback.map_err(|error| mismatch(error.reason()))?).value()
            }
        })
    }
}

impl Count {
    fn of(value: &Value) -> Result<Self, Failure> {
        let position = |name: &[u8]| {
            str::from_utf8(name).ok()?.strip_prefix("arg")?.parse::<usize>().ok()?.checked_sub(1)
        };
        match value {
            Value::Nil => Ok(Self::Unknown),
            Value::Integer(count) if (0..=MAX_COUNT as i64).contains(count) => {
                Ok(Self::Fixed(*count as usize))
            }
            Value::Bytes(name) if let Some(index) = position(name) => Ok(Self::InParameter(index)),
            _ => Err(mismatch(format!(
                "a count is nil, a number up to {MAX_COUNT}, or a parameter's position as in arg2"
            ))),
        }
    }
}

impl Channel {
    fn push(&self, arguments: &[C], library: u64) {
        // Only a new connection holds the lock, for a moment.
        let listener = self.listener.try_read();
        let Ok(Some(listener)) = listener.as_deref() else {
            self.missed.fetch_add(1, SeqCst);
            return;
        };
        let copy = |(index, argument): (usize, &C)| {
            argument.snapshot(match self.counts.get(index) {
                Some(Count::Fixed(count)) => Some(*count),
                Some(Count::InParameter(holder)) => match arguments.get(*holder) {
                    Some(C::Int(count)) => Some((*count).clamp(0, MAX_COUNT as i64) as usize),
                    _ => Some(MAX_COUNT),
                },
                _ => None,
            })
        };
        let (missed_before, time) = (self.missed.swap(0, SeqCst), monotonic());
        let event = Event {
            missed_before,
            time,
            arguments: arguments.iter().enumerate().map(copy).collect(),
            library,
        };
        if listener.queue.try_send(event).is_err() {
            self.missed.fetch_add(missed_before + 1, SeqCst);
        }
        listener.thread.get().inspect(|thread| thread.unpark());
    }
}

fn forward(
    events: &Receiver<Event>,
    mut sequence: u64,
    outlet: &mut Outlet,
    ended: &AtomicBool,
) -> Result<(), Failure> {
    let worker = outlet.connection.worker;
    while !ended.load(SeqCst) {
        // Calls wait in their own queue, which is longer than the outlet's.
        if !outlet.offer() {
            std::thread::park_timeout(RETRY);
            continue;
        }
        match events.try_recv() {
            Ok(Event { missed_before, time, arguments, library }) => {
                sequence = sequence.wrapping_add(missed_before);
                // A library that has been replaced gives out no more handles.
                if let Some(source) = worker.catalog().sources().find(|source| source.serial == library) {
                    let value = values::from_c(C::List(arguments), &worker.handles, source);
                    outlet.push(sequence, time, values::sendable(value)?);
                }
                sequence = sequence.wrapping_add(1);
            }
            Err(TryRecvError::Empty) => std::thread::park(),
            Err(TryRecvError::Disconnected) => break,
        }
    }
    Ok(())
}
