//! Calling the functions of `def-async` and `open-server`.
//!
//! SIGIO says only that something may have input, so merged signals lose nothing: each round polls every
//! watched input, and rounds go on while handlers consume. A handler that consumes nothing rests until the
//! next signal, so neither the end of an input nor a faulty handler makes a busy loop.
//!
//! Half a request holds up nobody. Once a stream is known to be read by forms or by lines, its handler is
//! called only for a whole one. A handler that still has to wait for its own stream runs the others.

use std::cell::Cell;
use std::os::fd::RawFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lisp::scoped::io::{Direction, Reading, Stream};
use lisp::scoped::{ErrorKind, Event, NIL, Result, Root, Value, Vm, sym};
use lisp::signals;
use unixio::descriptor;
use unixio::lock;

use super::lookout::{self, Orders};
use super::source::{Arrival, Source, has_hung_up};
use crate::results::failure;
use crate::unix::signals::DELIVER;

/// How long a handler that consumed nothing rests, if its input cannot signal.
const REST: Duration = Duration::from_millis(100);

struct Watch {
    input: Root,
    function: Root,
    /// Whether `open-server` accepted it.
    is_client: bool,
    /// The descriptor that sends SIGIO for it, if one can.
    signaller: Option<RawFd>,
    state: Mutex<State>,
    /// How its handler read last time. Bytes are never held back, so that is the first guess.
    reading: Mutex<Reading>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Waiting,
    Running,
    /// Its handler consumed nothing, and is passed over until this many signals have come.
    Resting(u64),
    /// Its handler has seen the end. A FIFO may get a new writer.
    Ended,
    /// Its handler has seen an end that is final, or has been removed.
    Finished,
}

static WATCHES: Mutex<Vec<Arc<Watch>>> = Mutex::new(Vec::new());

/// The handler that is running.
#[derive(Clone, Copy)]
struct Call {
    descriptor: Option<RawFd>,
    /// Whether it may be abandoned and made again, because it has not read anything yet.
    is_trial: bool,
}

thread_local! {
    static CALL: Cell<Option<Call>> = const { Cell::new(None) };
    static SIGNALS: Cell<u64> = const { Cell::new(0) };
    /// A descriptor that has just been polled and has input.
    static KNOWN_READY: Cell<Option<RawFd>> = const { Cell::new(None) };
}

/// Sets the handler of `input`, or removes it if `function` is `nil`.
pub fn watch(vm: &Vm, input: Value, function: Value, is_client: bool) -> Result<()> {
    if !function.is_symbol() {
        vm.function_of(function)?;
    }
    let source = Source::of(vm, input)?;
    let side = |value| Stream::side(value, Direction::Input).map_or(value, Stream::value);
    let replaced: Vec<_> =
        lock(&WATCHES).extract_if(.., |old| side(old.input.get(vm)) == side(input)).collect();
    replaced.iter().for_each(|old| *lock(&old.state) = State::Finished);
    if function.is_nil() {
        source.and_then(|source| source.descriptor).into_iter().for_each(silence);
        if !replaced.is_empty() {
            // The lookout needs new orders.
            signals::post(libc::SIGIO);
        }
        return Ok(());
    }
    let (source, cannot) = (source.ok_or_else(super::closed)?, |error| failure("watch the stream", &error));
    signals::set_action(libc::SIGIO, DELIVER).map_err(cannot)?;
    lisp::io::set_waiter(|vm, reader, entry| {
        vm.scope(|vm| wait_for_stream(vm, reader.map(|stream| Stream::adopt(vm, stream)), entry))
    });
    let signaller = match source.descriptor.filter(|_| source.probe.is_none()) {
        Some(number) => descriptor::request_sigio(number).map_err(cannot)?.then_some(number),
        None => None,
    };
    let is_client = is_client || replaced.iter().any(|old| old.is_client);
    let (input, function, state) = (Root::new(input), Root::new(function), State::Waiting.into());
    lock(&WATCHES).push(Arc::new(Watch {
        input,
        function,
        is_client,
        signaller,
        state,
        reading: Reading::Bytes.into(),
    }));
    // Input may be there already.
    signals::post(libc::SIGIO);
    Ok(())
}

fn silence(number: RawFd) {
    descriptor::set_flag(number, libc::O_ASYNC, false).ok();
}

lisp::scoped::listener!(|_, event| match event {
    // The signals go to the parent, and so does the input.
    Event::ForkedChild => lock(&WATCHES).drain(..).for_each(|watch| *lock(&watch.state) = State::Finished),
    // The terminal outlives this process.
    Event::Exit =>
        lock(&WATCHES).iter().filter_map(|watch| watch.signaller).filter(|&it| it == 0).for_each(silence),
    _ => {}
});

/// What SIGIO does.
pub fn run_ready_handlers(vm: &Vm) -> Result<()> {
    SIGNALS.set(SIGNALS.get() + 1);
    // A handler that leaves by a throw must not strand the input of the others.
    dispatch(vm).map(drop).inspect_err(|_| signals::post(libc::SIGIO))
}

/// Runs rounds until one consumes nothing, and says whether any did.
fn dispatch(vm: &Vm) -> Result<bool> {
    let mut has_consumed = false;
    while vm.scope(run_round)? {
        has_consumed = true;
    }
    Ok(has_consumed)
}

/// Serves each input that is ready, and says whether to look again.
fn run_round(vm: &Vm) -> Result<bool> {
    let (watches, mut sources) = open_watches(vm)?;
    let mut entries: Vec<_> = sources.iter().map(Source::interest).collect();
    while descriptor::poll(&mut entries, 0)
        .is_err_and(|error| error.kind() == std::io::ErrorKind::Interrupted)
    {}
    let (mut is_stale, mut has_consumed) = (false, false);
    for (index, watch) in watches.iter().enumerate() {
        if !sources[index].is_ready(entries[index].revents)
            || !watch.is_due(&sources[index], entries[index].revents)
        {
            continue;
        }
        if std::mem::replace(&mut is_stale, true) {
            // An earlier handler may have read this input, or closed it.
            let Some(source) = Source::of(vm, watch.input.get(vm))? else { continue };
            (entries[index].revents, sources[index]) = (source.events_now(), source);
        }
        if sources[index].is_ready(entries[index].revents) {
            has_consumed |= watch.serve(vm, &sources[index], entries[index].revents)?;
        }
    }
    if !has_consumed {
        post_lookout(&watches, &sources);
    }
    Ok(has_consumed)
}

/// The watches and their inputs. Those that are closed are forgotten.
fn open_watches(vm: &Vm) -> Result<(Vec<Arc<Watch>>, Vec<Source<'_>>)> {
    let all = lock(&WATCHES).clone();
    let mut open = (Vec::with_capacity(all.len()), Vec::with_capacity(all.len()));
    for watch in all {
        match Source::of(vm, watch.input.get(vm)) {
            Ok(Some(source)) => open.extend([(watch, source)]),
            Err(error) if error.fault_kind().is_none() => return Err(error),
            _ => watch.forget(vm)?,
        }
    }
    Ok(open)
}

fn post_lookout(watches: &[Arc<Watch>], sources: &[Source]) {
    let mut orders = Orders::default();
    for (watch, source) in watches.iter().zip(sources).filter(|(watch, _)| watch.signaller.is_none()) {
        match (*lock(&watch.state), &source.probe) {
            (State::Waiting, Some(probe)) => orders.probes.push(Arc::downgrade(probe)),
            (State::Waiting, None) => orders.descriptors.push(source.interest()),
            (State::Resting(_), _) => orders.deadline = Some(Instant::now() + REST),
            _ => {}
        }
    }
    // If no thread can be started now, the next signal tries again.
    lookout::give(orders).ok();
}

impl Watch {
    fn is_due(&self, source: &Source, events: i16) -> bool {
        let state = *lock(&self.state);
        match state {
            State::Waiting => true,
            State::Resting(until) => until <= SIGNALS.get(),
            State::Ended => !source.is_at_end(events),
            State::Running | State::Finished => false,
        }
    }

    fn forget(&self, vm: &Vm) -> Result<()> {
        *lock(&self.state) = State::Finished;
        lock(&WATCHES).retain(|other| !std::ptr::eq(&**other, self));
        // A listener that ran out of descriptors may have one now.
        SIGNALS.set(SIGNALS.get() + 1);
        if self.is_client {
            reporting(vm, |_| true, || vm.call_library(sym!("lisp::drop-client"), &[self.input.get(vm)]))?;
        }
        Ok(())
    }

    /// Calls the handler if a whole request is there, and says whether to look again at once.
    fn serve(&self, vm: &Vm, source: &Source, events: i16) -> Result<bool> {
        let reading = *lock(&self.reading);
        KNOWN_READY.set(source.descriptor.filter(|_| events != 0));
        let arrival = source.gather(vm, reading, events);
        KNOWN_READY.set(None);
        match arrival? {
            Arrival::Whole if *lock(&self.state) != State::Finished => *lock(&self.state) = State::Running,
            arrival => return Ok(arrival == Arrival::Flowing),
        }
        let progress = || (source.stream.map(Stream::position), super::RAW_INPUTS.get());
        let (before, read_before) = (progress(), source.stream.map(Stream::last_reading));
        let outcome = self.call(vm, source);
        let next = match outcome {
            _ if progress() != before => Ok(State::Waiting),
            // The client has left, and its handler will read no more.
            Ok(true) if self.is_client && has_hung_up(events) => Ok(State::Ended),
            Ok(true) => idle_state(vm, source, read_before.filter(|_| self.signaller.is_none())),
            Ok(false) => Ok(State::Waiting),
            // The throw posts one signal of its own.
            Err(_) => Ok(State::Resting(SIGNALS.get() + 2)),
        };
        let mut state = lock(&self.state);
        if *state == State::Running {
            *state = *next.as_ref().unwrap_or(&State::Waiting);
        }
        drop(state);
        let next = outcome.and(next)?;
        if matches!(next, State::Ended | State::Finished) && (self.is_client || source.stream.is_none()) {
            // A number that has been closed may soon mean something else.
            self.forget(vm)?;
            return Ok(true);
        }
        Ok(next == State::Waiting)
    }

    /// Returns false if the call was abandoned, to be made again when the request is whole.
    fn call(&self, vm: &Vm, source: &Source) -> Result<bool> {
        let position = source.stream.map(Stream::position);
        let is_trial =
            self.is_client && source.stream.is_some_and(|it| it.position() == 0 && it.buffered_len() == 0);
        let outer = CALL.replace(Some(Call { descriptor: source.descriptor, is_trial }));
        // A client that leaves is no fault of the server's.
        let matters = |code| !(self.is_client && code == ErrorKind::END_OF_FILE.code);
        let outcome = vm.catch(sym!("lisp::half-request"), || {
            reporting(vm, matters, || vm.call(self.function.get(vm), &[self.input.get(vm)])).map(|()| NIL)
        });
        CALL.set(outer);
        let is_abandoned = outcome?.is_true();
        let has_read = is_abandoned || source.stream.map(Stream::position) != position;
        if let Some(stream) =
            source.stream.filter(|_| has_read && (self.signaller.is_some() || source.probe.is_some()))
        {
            *lock(&self.reading) = stream.last_reading();
        }
        Ok(!is_abandoned)
    }
}

/// The state of a watch whose handler has consumed nothing. For a stream that cannot signal,
/// `read_before` is how it had last been read before the call.
fn idle_state(vm: &Vm, source: &Source, read_before: Option<Reading>) -> Result<State> {
    let events = source.events_now();
    let is_finished = match source.stream.zip(read_before) {
        // Only a read can tell the end of a queue or a file.
        Some((stream, before)) if stream.buffered_len() == 0 && source.is_ready(events) => {
            // A stream of objects refuses bytes. Asking marks it, so a read that finds nothing shows next time.
            let found_no_object = before == Reading::Bytes && stream.last_reading() == Reading::Form;
            match vm.trap(|| stream.read_byte(vm))? {
                Ok(Some(byte)) => stream.unread(vm, &[byte]).map(|()| false)?,
                Ok(None) => true,
                Err(_) => found_no_object,
            }
        }
        _ => false,
    };
    Ok(match source.probe {
        _ if is_finished => State::Finished,
        None if source.is_at_end(events) => State::Ended,
        _ => State::Resting(SIGNALS.get() + 1),
    })
}

/// Runs `work`, and reports an error in it if its code `matters`.
fn reporting<Output>(
    vm: &Vm,
    matters: impl Fn(i64) -> bool,
    work: impl FnOnce() -> Result<Output>,
) -> Result<()> {
    if let Err(condition) = vm.trap(work)?
        && matters(condition.code())
    {
        vm.announce(Event::UnhandledError);
        // There is nowhere to report that reporting failed.
        vm.trap(|| vm.call_library(sym!("lisp::report-error"), &[condition.value()]))?.ok();
    }
    Ok(())
}

/// Waits on behalf of a stream, and says whether its descriptor is ready.
fn wait_for_stream(vm: &Vm, reader: Option<Stream>, mut entry: libc::pollfd) -> Result<bool> {
    if reader.is_some() && KNOWN_READY.take() == Some(entry.fd) {
        return Ok(true);
    }
    if let Some(call) = CALL.get().filter(|call| call.descriptor == Some(entry.fd)) {
        CALL.set(Some(Call { is_trial: false, ..call }));
        if let Some(stream) = reader.filter(|_| call.is_trial) {
            // This is the client's first read, and so the first word of how it is read.
            let source = Source { stream: Some(stream), descriptor: Some(entry.fd), probe: None };
            if source.gather(vm, stream.last_reading(), source.events_now())? != Arrival::Whole {
                return Err(vm.throw(sym!("lisp::half-request"), lisp::scoped::T));
            }
            return Ok(false);
        }
        if descriptor::poll(std::slice::from_mut(&mut entry), 0).is_ok_and(|ready| ready > 0) {
            return Ok(true);
        } else if vm.wake_descriptor().is_some() && dispatch(vm)? {
            return Ok(false);
        }
    }
    Ok(vm.wait_once(&mut [entry], None)?.is_some())
}
