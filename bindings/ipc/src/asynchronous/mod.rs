//! Waiting on several inputs, and functions that run when input arrives.

mod dispatch;
mod lookout;
mod source;

use std::cell::Cell;
use std::time::Instant;

use lisp::scoped::{Error, Result, Value, Vm, builtin};

pub use self::dispatch::run_ready_handlers;
use self::source::Source;
use crate::arguments::Seconds;

thread_local!(static RAW_INPUTS: Cell<u64> = const { Cell::new(0) });

/// Tells the dispatcher that input was taken other than through a stream's buffer.
pub fn note_raw_input() {
    RAW_INPUTS.set(RAW_INPUTS.get() + 1);
}

fn closed() -> Error {
    Error::message("the stream is closed, or is for output only")
}

/// Returns those of STREAMS that have input, or have reached their end. It waits for one, and returns
/// `nil` after TIMEOUT seconds. Socket ports, rings and descriptors' numbers may be among STREAMS.
///
///     (let ((p (unix:pipe))) (print 1 p) (length (select-stream (list p (unix:pipe)) 1))) => 1
#[builtin("select-stream")]
fn select_stream(vm: &Vm, streams: Value, timeout: Option<Seconds>) -> Result<Value> {
    let deadline = timeout.map(Seconds::deadline);
    // A handler may change the caller's list meanwhile.
    let streams = vm.list_from(streams.elements().take(streams.list_length()?));
    loop {
        let states = vm.scope_with([streams], |vm, [streams]| wait_for_any(vm, streams, deadline))?;
        let Some(states) = states else { continue };
        let ready = vm.list_from(streams.elements().zip(states).filter(|it| it.1).map(|it| it.0));
        if ready.is_true() || deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Ok(ready);
        }
    }
}

/// Waits once, and says which of `streams` are ready. It gives `None` after a signal.
fn wait_for_any(vm: &Vm, streams: Value, deadline: Option<Instant>) -> Result<Option<Vec<bool>>> {
    let sources = streams.elements().map(|stream| Source::of(vm, stream)?.ok_or_else(closed));
    let sources = sources.collect::<Result<Vec<_>>>()?;
    let mut entries: Vec<_> = sources.iter().map(Source::interest).collect();
    let soonest = sources.iter().filter_map(Source::longest_wait).min().map(|wait| Instant::now() + wait);
    let outcome = vm.wait_once(&mut entries, deadline.into_iter().chain(soonest).min())?;
    let states = sources.iter().zip(&entries).map(|(source, entry)| source.is_ready(entry.revents));
    Ok(outcome.map(|_| states.collect()))
}

/// Has FUNCTION called with STREAM whenever STREAM has input, and once at its end, and returns FUNCTION.
/// STREAM is anything that `select-stream` takes. FUNCTION interrupts the main thread, and is called again
/// for as long as it reads and more is there. An error in it is reported, and the program carries on.
/// `nil` for FUNCTION, or closing STREAM, ends the calls.
///
///     (let ((p (unix:pipe)) got) (def-async p #'(lambda (s) (setq got (read s)))) (print 7 p) (while (not got)) (close p) got) => 7
#[builtin("def-async")]
fn def_async(vm: &Vm, stream: Value, function: Value) -> Result<Value> {
    dispatch::watch(vm, stream, function, false).map(|()| function)
}

/// As `def-async`, for a client of `open-server`: STREAM is closed at its end, and never waited for.
#[builtin("lisp::watch-client")]
fn watch_client(vm: &Vm, stream: Value, function: Value) -> Result<()> {
    dispatch::watch(vm, stream, function, true)
}
