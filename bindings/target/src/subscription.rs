//! Sensor streams: a subscription, or any other source of samples, as a Lisp input stream.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;

use lisp::scoped::io::{Device, Direction, NextObject, Stream, StreamOptions};
use lisp::scoped::{Error, ErrorKind, FromLisp, NIL, Native, Result, Value, Vm, builtin, builtin_class};
use recording::Journal;
use vxws_protocol::data::{Place, service};
use vxws_protocol::{Client, Entry, Sample, Subscription, Value as Wire};

use super::Connection;
use super::calls::{GivenEntry, name_of, recorded_name, with_arguments};
use super::connection::failure;
use super::data::{count_of, required_handle};
use super::results::{Template, Wanted};
use super::values::to_wire;
use crate::recorder;

builtin_class!(SUBSCRIPTION, "vxw-subscription", "file-stream", "lisp::sampling");

/// Names the subscription behind a stream from `vxw-subscribe`. As a builtin's parameter it takes such a
/// stream, so that another thread can follow it through [`Client::copy_samples_to`].
#[derive(Clone)]
pub struct Sampling {
    pub client: Client,
    pub id: u32,
    /// What a stream from `vxw-callback` stands for as an argument.
    pointer: Option<Wire>,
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
/// ENTRY may be a path, and COUNT is then as for `vxw-variable`. With a handle as OF, they are as for `vxw-member`.
///
///     (with-open-stream (s (vxw-subscribe (start-local-target) "abs" :auto :args '(-3))) (caddr (read s))) => 3
#[builtin("vxw-subscribe")]
#[allow(clippy::too_many_arguments, reason = "one for each of Lisp's")]
fn vxw_subscribe(
    vm: &Vm,
    stream: Connection,
    entry: Value,
    result_type: Value,
    #[key(default = 100.0)] rate: f64,
    #[key(default = NIL)] args: Value,
    #[key] of: Option<Value>,
    #[key(default = NIL)] count: Value,
) -> Result<Value> {
    if !args.is_list() {
        return Err(Error::expected(ErrorKind::LIST_EXPECTED, args).because("as the argument ARGS"));
    }
    let (given, wanted) = (GivenEntry::new(entry), Wanted::parse(vm, result_type)?);
    let (on_wire, template) = (wanted.on_wire, wanted.template());
    let subscribe = |entry: Entry, name: String, sent: &[Wire], recorded: &[Wire]| {
        let subscription = stream
            .request(vm, |client, interrupt| client.subscribe(entry, on_wire, sent, rate, interrupt))?;
        let recorded_as = recording::Stream::of_samples(stream.client().to_string(), name, recorded, rate);
        Ok(Subscribed { subscription, template, recorded_as, connection: stream.clone() })
    };
    if of.is_some() || count.is_true() {
        if args.is_true() {
            return Err(Error::message("a member or a variable takes no :args"));
        }
        let place = Place::new(of.map(required_handle).transpose()?, &name_of(entry)?, count_of(count)?);
        let sent = place.arguments();
        // A recording would take a count for an index, so it gets one that is no integer.
        let recorded = [Wire::List(sent.clone())];
        return subscribe(Entry::Name(service::READ), place.to_string(), &sent, &recorded)?.open(
            vm,
            &place.to_string(),
            None,
        );
    }
    let entry = given.parse(Entry::Name)?;
    let arguments: Vec<Value> = args.elements().take(args.list_length()?).collect();
    with_arguments(vm, stream.client(), entry, &arguments, |sent| {
        subscribe(entry, recorded_name(stream.client(), entry), sent, sent)
    })?
    .open(vm, &entry.to_string(), None)
}

/// Returns an input stream to pass for a function pointer on the target on STREAM. Each time that C calls the
/// pointer, a `read` gives `(sequence-number seconds (argument...))`, and C gets 0 at once.
///
/// A `const char *` comes as its text, a pointer to a `const` struct as its members, and any other pointer as a
/// handle. COUNTS has, for each of the first parameters, `nil` or how many elements to copy from behind it: a number,
/// or the position of the parameter that holds it, such as `:arg2`. The pointer stays safe to call after `close`.
///
///     (let* ((s (start-local-target)) (calls (vxw-callback s :counts '(1 1))))
///       (vxw s "qsort" :auto (copy-seq "ab") 2 1 calls)
///       (caddr (read calls))) => ("a" "b")
#[builtin("vxw-callback")]
fn vxw_callback(vm: &Vm, stream: Connection, #[key(default = NIL)] counts: Value) -> Result<Value> {
    let counts = counts
        .elements()
        .take(counts.list_length()?)
        .map(|count| to_wire(count).map_err(|why| why.at(vm, ":counts")));
    let counts = counts.collect::<Result<Vec<_>>>()?;
    let (pointer, subscription) =
        stream.request(vm, |client, interrupt| client.callback(&counts, interrupt))?;
    let (target, recorded) = (stream.client().to_string(), std::slice::from_ref(&pointer));
    let recorded_as = recording::Stream::of_samples(target, "callback".into(), recorded, 0.0);
    Subscribed { subscription, template: Template::AsItComes, recorded_as, connection: stream }.open(
        vm,
        "callback",
        Some(pointer),
    )
}

/// The function pointer that `value` stands for, if it is a stream from `vxw-callback`.
pub(super) fn callback_in(value: Value) -> Option<Wire> {
    value.is_instance_of(SUBSCRIPTION.get()).then(|| value.to::<Sampling>().ok()?.pointer)?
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
    connection: Connection,
}

impl Subscribed {
    fn open<'v>(self, vm: &'v Vm, name: &str, pointer: Option<Wire>) -> Result<Value<'v>> {
        let sampling =
            Sampling { client: self.connection.client().clone(), id: self.subscription.id(), pointer };
        let source = Arc::new(self);
        recorder::enlist(source.clone());
        let stream = stream_of(vm, name, source)?;
        stream.set_slot(stream.slots().len() - 1, vm.native(sampling));
        Ok(stream)
    }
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
