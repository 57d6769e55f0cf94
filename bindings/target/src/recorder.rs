//! The builtins that start and stop a recording, and the list of what takes part in one.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use lisp::scoped::io::FileName;
use lisp::scoped::{Error, Event, NIL, Result, Value, Vm, builtin, sym};
use recording::{Journal, warn};
use unixio::lock;

use crate::Connection;

/// How long the end of the process waits for the disk.
const EXIT_PATIENCE: Duration = Duration::from_secs(10);

/// Something that has things to record: a connection, or a stream of samples.
pub(crate) trait Source: Send + Sync {
    /// Sends them to `journal` from now on. It must not block.
    fn record_to(self: Arc<Self>, journal: &Arc<Journal>);
}

struct Recording {
    path: PathBuf,
    journal: Arc<Journal>,
    /// Disconnects once the file is complete.
    finished: Mutex<Receiver<()>>,
}

impl Recording {
    fn is_complete_within(&self, patience: Duration) -> bool {
        lock(&self.finished).recv_timeout(patience) != Err(RecvTimeoutError::Timeout)
    }
}

struct State {
    recording: Option<Arc<Recording>>,
    /// The latest, which may still be on its way to the disk after it has been stopped.
    latest: Option<Arc<Recording>>,
    sources: Vec<Weak<dyn Source>>,
}

/// Never held across a safepoint. Only Lisp threads take it, until the process is terminated.
static STATE: Mutex<State> = Mutex::new(State { recording: None, latest: None, sources: Vec::new() });
static IS_ON: AtomicBool = AtomicBool::new(false);

lisp::scoped::listener!(|vm, event| {
    if event == Event::Finish {
        close(|journal| vm.blocking(|| journal.survey())).inspect(|it| vm.blocking(|| complete(it)));
    } else if event == Event::ForkedChild {
        IS_ON.store(false, Relaxed);
        let mut state = lock(&STATE);
        state.sources.clear();
        // The parent's threads may have held its locks, and the file is theirs.
        std::mem::forget((state.recording.take(), state.latest.take()));
    }
});

/// All that a call pays while nothing is recorded.
#[inline]
pub(crate) fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// Only for a Lisp thread that is not blocking.
#[cfg(feature = "fleet")]
pub(crate) fn journal() -> Option<Arc<Journal>> {
    is_on().then(|| Some(lock(&STATE).recording.as_ref()?.journal.clone()))?
}

/// Makes `source` part of the present recording, and of those that start while it lives.
pub(crate) fn enlist(source: Arc<dyn Source>) {
    let mut state = lock(&STATE);
    if state.sources.len() == state.sources.capacity() {
        state.sources.retain(|source| source.strong_count() > 0);
    }
    state.sources.push(Arc::downgrade(&source));
    let journal = state.recording.as_ref().map(|recording| recording.journal.clone());
    drop(state);
    journal.inspect(|journal| source.record_to(journal));
}

/// Starts to write the calls, results, samples and stops of every connection to the MCAP file FILE. Returns `t`.
///
/// Samples are those of each subscription, and of each topic that a G program emits. A file that exists is an
/// error, unless OVERWRITE. Nothing waits for the disk: what it cannot take is dropped, and counted.
///
///     (prog1 (start-recording "run.mcap" :overwrite t) (stop-recording)) => t
#[builtin("start-recording")]
fn start_recording(vm: &Vm, file: FileName, #[key(default = false)] overwrite: bool) -> Result<bool> {
    let busy = |other: &Recording| {
        Error::message(format!("already recording to {:?}; call stop-recording first", other.path))
    };
    if let Some(other) = &lock(&STATE).recording {
        return Err(busy(other));
    }
    let path = file.0;
    lisp::signals::before_termination(finish_at_termination).map_err(|error| {
        Error::message(format!("cannot record to {path:?}: {}", unixio::describe(&error)))
    })?;
    let (journal, finished) = vm.blocking(|| recording::start(&path, overwrite)).map_err(|error| {
        Error::message(match error.kind() {
            io::ErrorKind::AlreadyExists => {
                format!("{path:?} already exists; give another name, or :overwrite t")
            }
            _ => format!("cannot record to {path:?}: {}", unixio::describe(&error)),
        })
    })?;
    let mut state = lock(&STATE);
    if let Some(other) = &state.recording {
        journal.close();
        return Err(busy(other));
    }
    state.recording = Some(Arc::new(Recording { path, journal: journal.clone(), finished: finished.into() }));
    state.latest = state.recording.clone();
    let sources = state.sources.clone();
    IS_ON.store(true, Relaxed);
    drop(state);
    sources.iter().filter_map(Weak::upgrade).for_each(|source| source.record_to(&journal));
    vm.blocking(|| journal.survey());
    Ok(true)
}

/// Ends the recording, waits until its file is complete, and returns what `recording-status` would.
///
///     (progn (start-recording "run.mcap" :overwrite t) (cadr (member :dropped (stop-recording)))) => 0
#[builtin("stop-recording")]
fn stop_recording(vm: &Vm) -> Result<Value> {
    let Some(recording) = close(|journal| vm.blocking(|| journal.survey())) else { return Ok(NIL) };
    while !vm.blocking(|| recording.is_complete_within(Duration::from_millis(20))) {
        vm.poll()?;
    }
    Ok(report(vm, &recording.path, &recording.journal))
}

/// Returns a property list on the recording, or `nil` if there is none.
///
/// `:file` is its name, `:messages` counts what is in the file, and `:dropped` what could not be recorded. `:error`
/// is `nil`, or says why the file could not be written at some time.
///
///     (recording-status) => nil
#[builtin("recording-status")]
fn recording_status(vm: &Vm) -> Value {
    let current = lock(&STATE).recording.as_ref().map(|it| (it.path.clone(), it.journal.clone()));
    current.map_or(NIL, |(path, journal)| report(vm, &path, &journal))
}

/// Waits for the file of a recording that has been closed, since the process is about to end.
fn complete(recording: &Recording) {
    let Recording { path, journal, .. } = recording;
    if !recording.is_complete_within(EXIT_PATIENCE) {
        lisp::report_loss(&format!("the disk does not answer, so the end of {path:?} is lost"));
    } else if let dropped @ 1.. = journal.dropped() {
        let report = if journal.error().is_some() { lisp::report_loss } else { warn };
        report(&format!("{dropped} messages were dropped from {path:?}"));
    }
}

fn finish_at_termination() {
    // The robots stop now, as they would if the process were gone.
    Connection::kept().iter().for_each(|connection| connection.hang_up("the host was terminated"));
    if let Some(recording) = close(Journal::survey) {
        return complete(&recording);
    }
    let latest = lock(&STATE).latest.clone();
    latest.map(|recording| recording.is_complete_within(EXIT_PATIENCE));
}

fn close(survey: impl FnOnce(&Journal)) -> Option<Arc<Recording>> {
    let journal = lock(&STATE).recording.as_ref()?.journal.clone();
    // A stop of the last moment belongs in the file.
    survey(&journal);
    let mut state = lock(&STATE);
    let recording = state.recording.take_if(|recording| Arc::ptr_eq(&recording.journal, &journal))?;
    IS_ON.store(false, Relaxed);
    journal.close();
    Some(recording)
}

fn report<'v>(vm: &'v Vm, path: &std::path::Path, journal: &Journal) -> Value<'v> {
    let error = journal.error();
    let properties = [
        [sym!(":file"), vm.string(path.as_os_str().as_encoded_bytes())],
        [sym!(":messages"), vm.integer(journal.written())],
        [sym!(":dropped"), vm.integer(journal.dropped())],
        [sym!(":error"), error.map_or(NIL, |error| vm.string(error))],
    ];
    vm.list(properties.as_flattened())
}
