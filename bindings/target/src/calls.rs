//! Calling a function of a target, with or without waiting for it.

use std::cell::Cell;
use std::sync::{Mutex, OnceLock};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use lisp::scoped::{Bytes, Error, ErrorKind, NIL, Native, Result, Root, Str, T, Value, Vm, builtin};
use unixio::lock;
use vxws_protocol::{Client, Entry, PendingCall, Protocol, ResultType, Value as Wire};

use super::Connection;
use super::connection::{failure, wait};
use super::results::Wanted;
use super::values::{Unsendable, recycle, to_wire};

/// How often a thread looks whether another one has got the result that both wait for.
const SHARED_WAIT: Duration = Duration::from_millis(1);

/// Calls the function ENTRY of the target on STREAM with ARGUMENTS, and returns its result.
///
/// ENTRY is a C name, or a number from `vxw-address`. RESULT-TYPE is `:integer`, `:float`, `:string`, `:auto` for
/// what the signature says, a string, vector or matrix to fill, or a list such as `(float-vector 3)` for a new
/// one. A vector or property list given for a pointer that is not `const` gets what C wrote into it.
///
///     (vxw (start-local-target) "sin" :float 1.0) => 0.841471
#[builtin("vxw")]
fn vxw(vm: &Vm, stream: Connection, entry: Value, result_type: Value, arguments: &[Value]) -> Result<Value> {
    call(vm, &stream, GivenEntry::new(entry).parse(Entry::Name)?, result_type, arguments)
}

/// As `vxw`, but a classic connection looks the name ENTRY up once, and then calls it by address.
#[builtin("lisp::vxw-call")]
fn vxw_call(
    vm: &Vm,
    stream: Connection,
    entry: Value,
    result_type: Value,
    arguments: &[Value],
) -> Result<Value> {
    call(vm, &stream, GivenEntry::new(entry).parse(Entry::Resolved)?, result_type, arguments)
}

#[inline]
fn call<'v>(
    vm: &'v Vm,
    stream: &Connection,
    entry: Entry,
    result: Value<'v>,
    arguments: &[Value<'v>],
) -> Result<Value<'v>> {
    let wanted = Wanted::parse(vm, result)?;
    let reply = with_arguments(vm, stream.client(), entry, arguments, |sent| {
        let name = || recorded_name(stream.client(), entry);
        stream.recorded_request(vm, name, sent, |client, interrupt| {
            client.call(entry, wanted.on_wire, sent, interrupt)
        })
    })?;
    wanted.deliver(vm, entry, &reply, arguments)
}

pub(super) fn recorded_name(client: &Client, entry: Entry) -> String {
    client.name_behind(entry).unwrap_or_else(|| entry.to_string())
}

/// Returns a number that stands for the function NAME of the target on STREAM, to give as an entry.
///
/// STREAM is `*vxw-stream*` unless given. The number is good only on that connection, where it outlives a
/// reconnect.
///
///     (vxw (start-local-target) (vxw-address "abs") :integer -3) => 3
#[builtin("vxw-address")]
fn vxw_address(vm: &Vm, name: Value, stream: Option<Value>) -> Result<u32> {
    let (name, stream) = match stream {
        // Every other function here takes its stream first.
        Some(second) if second.as_string().is_some() => (second, name),
        Some(stream) => (name, stream),
        None => (name, vm.symbol_value(lisp::scoped::sym!("*vxw-stream*"))?),
    };
    let name = &name_of(name)?;
    stream.to::<Connection>()?.request(vm, |client, interrupt| client.address(name, interrupt))
}

/// A name or an address as Lisp gave it. It has its own copy of the name, which an [`Entry`] borrows.
pub(super) struct GivenEntry<'v> {
    value: Value<'v>,
    name: Option<Bytes>,
}

impl<'v> GivenEntry<'v> {
    #[inline]
    pub fn new(value: Value<'v>) -> Self {
        GivenEntry { value, name: value.as_string().map(Str::bytes) }
    }

    #[inline]
    pub fn parse<'a>(&'a self, named: fn(&'a str) -> Entry<'a>) -> Result<Entry<'a>> {
        let Some(number) = self.value.as_fixnum() else { return self.name().map(named) };
        if number == -1 {
            return Err(Error::message(
                "-1 is not an address: findsymbol gives it for a name that is unknown",
            ));
        }
        // An original target's upper addresses come back from `findsymbol` as negative numbers.
        let address = u32::try_from(number).or_else(|_| i32::try_from(number).map(i32::cast_unsigned));
        address.map(Entry::Address).map_err(|_| {
            Error::message(format!("the address {number} does not fit 32 bits; get one from vxw-address"))
        })
    }

    #[inline]
    fn name(&self) -> Result<&str> {
        self.name.as_ref().and_then(|name| str::from_utf8(name).ok()).ok_or_else(|| {
            Error::expected(ErrorKind::STRING_EXPECTED, self.value)
                .because("give the name as C spells it, in a string")
        })
    }
}

pub(super) fn name_of(value: Value) -> Result<String> {
    GivenEntry::new(value).name().map(str::to_owned)
}

/// Lends `arguments` in their wire form, in a buffer that is kept from call to call.
#[inline]
pub(super) fn with_arguments<Output>(
    vm: &Vm,
    client: &Client,
    entry: Entry,
    arguments: &[Value],
    send: impl FnOnce(&[Wire]) -> Result<Output>,
) -> Result<Output> {
    thread_local!(static BUFFER: Cell<Vec<Wire>> = const { Cell::new(Vec::new()) });
    // A call from a handler finds the buffer gone, and makes its own.
    let mut sent = BUFFER.take();
    for (index, &argument) in arguments.iter().enumerate() {
        let converted = if argument.is_nil() && client.protocol() == Some(Protocol::Classic) {
            // It would arrive as a 0 that any number parameter accepts.
            Err(Unsendable::new(argument, "on the classic protocol, give 0 for a null pointer"))
        } else if argument == T && client.protocol() == Some(Protocol::Classic) {
            Err(Unsendable::new(argument, "on the classic protocol, C's true is 1, and its false is 0"))
        } else {
            to_wire(argument)
        };
        sent.push(converted.map_err(|why| why.at(vm, &format!("{entry}: argument {}", index + 1)))?);
    }
    let outcome = send(&sent);
    sent.drain(..).rev().for_each(recycle);
    BUFFER.set(sent);
    outcome
}

/// What `vxw-async` returns.
struct AsyncCall {
    entry: Root,
    on_wire: ResultType,
    /// See [`Wanted::place`].
    place: Root,
    /// A list, or `nil` if C can write into none of them.
    arguments: Root,
    progress: Mutex<Progress>,
    result: OnceLock<Root>,
}

enum Progress {
    Sent(PendingCall),
    /// This thread waits for the result, or has stored it.
    Claimed(ThreadId),
    Failed(String),
}

impl Native for AsyncCall {
    const NAME: &'static str = "vxw-call";
}

/// Sends a call as `vxw` does, and returns at once. `vxw-wait` gives its result.
///
/// Calls on one connection run in order, whether or not anything waits for them.
///
///     (let ((s (start-local-target)))
///       (mapcar #'vxw-wait (list (vxw-async s "abs" :auto -1) (vxw-async s "abs" :auto -2)))) => (1 2)
#[builtin("vxw-async")]
fn vxw_async(
    vm: &Vm,
    stream: Connection,
    entry: Value,
    result_type: Value,
    arguments: &[Value],
) -> Result<Value> {
    let given = GivenEntry::new(entry);
    let (function, Wanted { on_wire, place }) = (given.parse(Entry::Name)?, Wanted::parse(vm, result_type)?);
    let pending = with_arguments(vm, stream.client(), function, arguments, |sent| {
        stream.request(vm, |client, interrupt| {
            let call = stream.track().map(|track| track.begin_call(recorded_name(client, function), sent));
            let pending = client.begin_call(function, on_wire, sent, interrupt);
            match (call, &pending) {
                (Some(call), Ok(pending)) => pending.observe(|outcome| call.end(outcome)),
                (Some(call), Err(error)) => call.end(Err::<&(), _>(error)),
                (None, _) => {}
            }
            pending
        })
    })?;
    let arguments = if arguments.iter().all(|it| it.is_immediate()) { NIL } else { vm.list(arguments) };
    let progress = Mutex::new(Progress::Sent(pending));
    let [entry, place, arguments] = [entry, place, arguments].map(Root::new);
    Ok(vm.native(AsyncCall { entry, on_wire, place, arguments, progress, result: OnceLock::new() }))
}

/// Waits for CALL, which `vxw-async` returned, and returns its result or signals its error.
///
/// The connection's timeout counts from now. Vectors are filled now. Asking again gives the same answer.
///
///     (vxw-wait (vxw-async (start-local-target) "sqrt" :float 4)) => 2.0
#[builtin("vxw-wait")]
fn vxw_wait(vm: &Vm, call: Value) -> Result<Value> {
    let call: &AsyncCall = call.as_native().ok_or_else(|| {
        Error::expected(ErrorKind::TYPE_MISMATCH, call).because("give what vxw-async returned")
    })?;
    let this_thread = std::thread::current().id();
    loop {
        if let Some(result) = call.result.get() {
            return Ok(result.get(vm));
        }
        let mut progress = lock(&call.progress);
        match std::mem::replace(&mut *progress, Progress::Claimed(this_thread)) {
            Progress::Sent(pending) => {
                drop(progress);
                return call.collect(vm, pending);
            }
            Progress::Failed(message) => {
                *progress = Progress::Failed(message.clone());
                return Err(failure(message));
            }
            Progress::Claimed(waiter) if waiter == this_thread => {
                return Err(Error::message(
                    "the code that this handler interrupted is waiting for that call",
                ));
            }
            claimed @ Progress::Claimed(_) => *progress = claimed,
        }
        drop(progress);
        vm.wait_for(&mut [], Some(Instant::now() + SHARED_WAIT))?;
    }
}

impl AsyncCall {
    fn collect<'v>(&self, vm: &'v Vm, pending: PendingCall) -> Result<Value<'v>> {
        let mut why = None;
        let outcome = wait(vm, |interrupt| pending.wait(interrupt)).and_then(|reply| {
            let reply = reply.map_err(|error| failure(why.insert(error)))?;
            let arguments: Vec<Value> = self.arguments.get(vm).elements().collect();
            let wanted = Wanted { on_wire: self.on_wire, place: self.place.get(vm) };
            wanted.deliver(vm, GivenEntry::new(self.entry.get(vm)).parse(Entry::Name)?, &reply, &arguments)
        });
        match outcome {
            Ok(result) => _ = self.result.set(Root::new(result)),
            Err(_) => {
                let given_up = || "an earlier wait for this call ended without its result".into();
                *lock(&self.progress) = Progress::Failed(why.map_or_else(given_up, |why| why.to_string()));
            }
        }
        outcome
    }
}
