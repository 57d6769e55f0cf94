//! Sensor streams: a subscription, or any other source of samples, as a Lisp input stream.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;

use lisp::scoped::io::{Device, Direction, NextObject, Stream, StreamOptions};
use lisp::scoped::{Error, ErrorKind, FromLisp, NIL, Native, Result, Value, Vm, builtin, builtin_class};
use recording::Journal;
use vxws_protocol::{Client, Entry, Sample, Subscription, Value as Wire};

use super::Connection;
use super::calls::{GivenEntry, recorded_name, with_arguments};
use super::connection::failure;
use super::results::{Template, Wanted};
use crate::recorder;

builtin_class!(SUBSCRIPTION, "vxw-subscription", "file-stream", "lisp::sampling");

/// Names the subscription behind a stream from `vxw-subscribe`. As a builtin's parameter it takes such a
/// stream, so that another thread can follow it through [`Client::copy_samples_to`].
#[derive(Clone)]
pub struct Sampling {
    pub client: Client,
    pub id: u32,
}

impl Native for Sampling {
    const NAME: &'static str = "vxw-sampling";
}

impl FromLisp<'_> for Sampling {
    fn from_lisp(value: Value) -> Result<Sampling> {
        value.slots().find_map(Value::as_native).cloned().ok_or_else(|| {
            Error::expected(ErrorKind::STREAM_EXPECTED, value).because("give what vxw-subscribe returned")
        })
    }
}

/// Has the target on STREAM sample the function or variable ENTRY, and returns an input stream of the samples.
///
/// RATE is in samples a second, 100 unless given. ARGS is a list of the function's arguments, and RESULT-TYPE is as
/// for `vxw`. Each `read` gives `(sequence-number seconds value)`, with the time on the clock of
/// `unix:gettimeofday`. A slow reader loses the oldest samples, and sees a gap in the numbers. `close` ends it.
///
///     (with-open-stream (s (vxw-subscribe (start-local-target) "abs" :auto :args '(-3))) (caddr (read s))) => 3
#[builtin("vxw-subscribe")]
fn vxw_subscribe(
    vm: &Vm,
    stream: Connection,
    entry: Value,
    result_type: Value,
    #[key(default = 100.0)] rate: f64,
    #[key(default = NIL)] args: Value,
) -> Result<Value> {
    if !args.is_list() {
        return Err(Error::expected(ErrorKind::LIST_EXPECTED, args).because("as the argument ARGS"));
    }
    let given = GivenEntry::new(entry);
    let (entry, wanted) = (given.parse(Entry::Name)?, Wanted::parse(vm, result_type)?);
    let arguments: Vec<Value> = args.elements().take(args.list_length()?).collect();
    let (subscription, recorded_as) = with_arguments(vm, stream.client(), entry, &arguments, |sent| {
        stream.request(vm, |client, interrupt| {
            let subscription = client.subscribe(entry, wanted.on_wire, sent, rate, interrupt)?;
            let name = recorded_name(client, entry);
            Ok((subscription, recording::Stream::of_samples(client.to_string(), name, sent, rate)))
        })
    })?;
    let sampling = Sampling { client: stream.client().clone(), id: subscription.id() };
    let source =
        Arc::new(Subscribed { subscription, template: wanted.template(), recorded_as, _connection: stream });
    recorder::enlist(source.clone());
    let stream = stream_of(vm, &entry.to_string(), source)?;
    stream.set_slot(stream.slots().len() - 1, vm.native(sampling));
    Ok(stream)
}

/// Where a stream of samples gets them. Its descriptor is readable while a sample waits, and after the end.
pub(crate) trait SampleSource: AsFd + Send + Sync + 'static {
    /// The oldest unread sample, as [`sample_list`] makes it. It must not block.
    fn next<'v>(&self, vm: &'v Vm) -> Result<NextObject<'v>>;

    /// Ends the samples, and wakes whoever waits on the descriptor.
    fn close(&self);
}

/// The kind of stream that `vxw-subscribe` returns, on any source.
pub(crate) fn stream_of<'v>(vm: &'v Vm, name: &str, source: Arc<dyn SampleSource>) -> Result<Value<'v>> {
    let (device, name) = (Arc::new(Samples(source)), vm.string(name));
    let options = StreamOptions::default();
    Ok(Stream::of_class(vm, SUBSCRIPTION.get(), device, Direction::Input, name, options)?.value())
}

/// What `read` gives for `sample`, whose value is `value` in Lisp.
pub(crate) fn sample_list<'v>(vm: &'v Vm, sample: &Sample, value: Value<'v>) -> Value<'v> {
    vm.list(&[vm.integer(sample.sequence), Value::float(sample.seconds), value])
}

struct Samples(Arc<dyn SampleSource>);

impl Device for Samples {
    fn next_object(&self, vm: &lisp::Vm) -> Result<lisp::io::NextObject> {
        vm.scope(|vm| self.0.next(vm).map(Into::into))
    }

    fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("a subscription has samples, not characters; use read"))
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.0.as_fd().as_raw_fd())
    }

    fn close(&self, _: Direction) {
        self.0.close();
    }
}

struct Subscribed {
    subscription: Subscription,
    template: Template,
    recorded_as: Arc<recording::Stream>,
    /// Its stops are recorded for as long as its samples are.
    _connection: Connection,
}

impl recorder::Source for Subscribed {
    fn record_to(self: Arc<Self>, journal: &Arc<Journal>) {
        let columns = if let Template::Matrix(columns) = self.template { Some(columns) } else { None };
        let (journal, stream) = (journal.clone(), self.recorded_as.clone());
        self.subscription.observe(move |sample| {
            journal.add_sample(&stream, sample, |value| as_read(value.clone(), columns));
            true
        });
    }
}

/// The value in the form that `read` gives it. The wire has only the elements of a matrix that was asked for.
fn as_read(value: Wire, columns: Option<u32>) -> Wire {
    match (value, columns) {
        (Wire::Floats(elements), Some(columns)) => Wire::FloatMatrix { columns, elements },
        (Wire::Integers(elements), Some(columns)) => Wire::IntegerMatrix { columns, elements },
        (value, _) => value,
    }
}

impl SampleSource for Subscribed {
    fn next<'v>(&self, vm: &'v Vm) -> Result<NextObject<'v>> {
        match self.subscription.try_next() {
            Ok(Some(sample)) => {
                Ok(NextObject::Object(sample_list(vm, &sample, self.template.make(vm, &sample.value)?)))
            }
            Ok(None) => Ok(NextObject::NotYet),
            Err(end) if end.kind() == vxws_protocol::ErrorKind::Closed => Ok(NextObject::End),
            Err(end) => {
                Err(failure(format!("the subscription has ended: {end}; close it, and subscribe again")))
            }
        }
    }

    fn close(&self) {
        self.subscription.close();
    }
}

impl AsFd for Subscribed {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.subscription.as_fd()
    }
}
