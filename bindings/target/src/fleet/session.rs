//! The one fleet that a process has open, and the work behind each Lisp name.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lisp::scoped::{Error, Result, Value, Vm, sym};
use unixio::lock;
use vxws_fleet::keys::Pattern;
use vxws_fleet::{Fleet, Network, Outcome, Patience};

use super::values;
use crate::connect::seconds;
use crate::connection::{failure, wait};
use crate::recorder;
use crate::subscription::stream_of;

const TIMED_OUT: &str =
    "timed out: the fleet gave no answer within :timeout; check the router and its address";
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);
const TICK: Duration = Duration::from_millis(20);

static OPEN: Mutex<Option<Arc<Fleet>>> = Mutex::new(None);
/// The process in which Zenoh's threads were started, or 0. They are started once, and a fork loses them.
static ZENOH_PROCESS: AtomicU32 = AtomicU32::new(0);

pub fn open(vm: &Vm, config: Value, timeout: Value, silence: Value) -> Result<()> {
    let patience = Patience {
        timeout: seconds(timeout, ":timeout")?.min(LONGEST_WAIT),
        silence: seconds(silence, ":silence")?.min(LONGEST_WAIT),
    };
    let file = config.is_true().then(|| file_name(vm, config)).transpose()?;
    // Zenoh's parser measures the thread's own stack, and takes Lisp's for an overflow.
    let network = aside(vm, patience.timeout, move || Network::new(file.as_deref()))?.map_err(failure)?;
    close(vm)?;
    ZENOH_PROCESS.store(std::process::id(), SeqCst);
    let fleet = aside(vm, patience.timeout, move || Fleet::open(&network, patience))?.map_err(failure)?;
    let displaced = lock(&OPEN).replace(Arc::new(fleet));
    vm.blocking(|| drop(displaced));
    Ok(())
}

fn file_name(vm: &Vm, file: Value) -> Result<PathBuf> {
    let name = if file.as_string().is_some() { file } else { vm.call_library(sym!("namestring"), &[file])? };
    name.to::<OsString>().map(PathBuf::from)
}

pub fn close(vm: &Vm) -> Result<bool> {
    check_process()?;
    let Some(fleet) = lock(&OPEN).take() else { return Ok(false) };
    aside(vm, LONGEST_WAIT, move || fleet.close()).map(|_| true)
}

/// Runs work that cannot be interrupted on a thread that it can be left on, for at most `limit`. The threads
/// that Zenoh starts from there take no signals.
fn aside<T: Send + 'static>(
    vm: &Vm,
    limit: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let (sender, outcome) = channel();
    let spawned = std::thread::Builder::new().name("fleet".into()).spawn(move || {
        lisp::signals::block_in_this_thread();
        _ = sender.send(work());
    });
    spawned.map_err(|error| failure(format!("cannot start a thread: {error}")))?;
    let deadline = Instant::now() + limit;
    let ended = wait(vm, move |interrupt| {
        loop {
            match outcome.recv_timeout(TICK) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => return Err("Zenoh has failed; see its message"),
                Err(_) if interrupt() => return Err("interrupted while waiting for the fleet"),
                Err(_) if Instant::now() > deadline => return Err(TIMED_OUT),
                Err(_) => {}
            }
        }
    });
    ended?.map_err(failure)
}

fn check_process() -> Result<()> {
    if [0, std::process::id()].contains(&ZENOH_PROCESS.load(SeqCst)) {
        return Ok(());
    }
    Err(Error::message("a fleet does not work in the child of a fork; fork before the first fleet-open"))
}

fn current(pattern: &str) -> Result<(Arc<Fleet>, Pattern)> {
    check_process()?;
    let fleet =
        lock(&OPEN).clone().ok_or_else(|| Error::message("no fleet is open; call fleet-open first"))?;
    Ok((fleet, Pattern::new(pattern).map_err(failure)?))
}

pub fn targets<'v>(vm: &'v Vm, pattern: &str) -> Result<Value<'v>> {
    let (fleet, pattern) = current(pattern)?;
    values::names(vm, &fleet.targets(&pattern))
}

pub fn forget<'v>(vm: &'v Vm, pattern: &str) -> Result<Value<'v>> {
    let (fleet, pattern) = current(pattern)?;
    values::names(vm, &fleet.forget(&pattern))
}

pub fn call<'v>(vm: &'v Vm, pattern: &str, entry: Value<'v>, arguments: &[Value<'v>]) -> Result<Value<'v>> {
    let (fleet, targets) = current(pattern)?;
    let (name, wanted) = values::entry(vm, entry)?;
    let sent = values::arguments(vm, &name, arguments)?;
    let record = recording::fleet::call(recorder::journal(), pattern, &name, &sent);
    let outcomes = wait(vm, |interrupt| {
        let outcomes = fleet.call(&targets, &name, wanted.on_wire, sent, interrupt);
        record(&outcomes);
        outcomes
    })?;
    values::outcomes(vm, &outcomes.map_err(failure)?, |value| wanted.template().make(vm, value))
}

pub fn stop<'v>(vm: &'v Vm, pattern: &str, reason: &str) -> Result<Value<'v>> {
    let (fleet, targets) = current(pattern)?;
    let record = recording::fleet::stop(recorder::journal(), pattern, reason);
    let outcomes = wait(vm, |interrupt| {
        let outcomes = fleet.stop(&targets, reason, interrupt);
        record(&outcomes);
        outcomes
    })?
    .map_err(failure)?;
    // A script may never look at the result.
    let unconfirmed = outcomes.iter().filter(|(_, outcome)| !matches!(outcome, Outcome::Done(_)));
    let names: Vec<_> = unconfirmed.map(|(name, _)| name.as_str()).collect();
    if !names.is_empty() {
        _ = vm
            .blocking(|| writeln!(std::io::stderr(), ";; fleet-stop: NOT confirmed by {}", names.join(" ")));
    }
    values::outcomes(vm, &outcomes, |_| Ok(lisp::scoped::T))
}

pub fn subscribe<'v>(vm: &'v Vm, pattern: &str, entry: &str) -> Result<Value<'v>> {
    let (fleet, pattern) = current(pattern)?;
    let subscription = wait(vm, |interrupt| fleet.subscribe(&pattern, entry, interrupt))?.map_err(failure)?;
    let source = Arc::new(values::Samples(subscription, entry.into()));
    recorder::enlist(source.clone());
    stream_of(vm, entry, source)
}
