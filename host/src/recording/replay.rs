//! `replay`: a recording's samples as a Lisp stream, which a thread fills a little ahead of its reader.
//!
//! Invariant: the socket holds one byte while a sample waits, and is shut down after the last has been queued.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lisp::io::{FileName, NextObject};
use lisp::signals::fork_generation;
use lisp::{Error, ErrorKind, NIL, Native, Result, Value, Vm, builtin, sym};

use super::playlist::{Cue, Playlist};
use super::{lock, spawn};
use crate::target::subscription::{SampleSource, sample_list, stream_of};
use crate::target::values::from_wire;
use crate::target::wait;

/// The thread waits at either of these, until half the samples have been read.
const QUEUE_SAMPLES: usize = 1024;
const QUEUE_BYTES: usize = 16 << 20;

/// Returns the samples in the recording FILE as a stream like that of `vxw-subscribe`. No target is involved.
///
/// They come at the recorded pace from the first `read`, times SPEED, or as fast as they are read if SPEED is `:full`.
/// None is lost. ENTRY chooses among them: the name of a function, variable or G topic, a topic of the file such as
/// `"/samples/read_angle/0"`, or a list of these. With NAMED, each sample ends with its topic.
///
///     (progn (start-recording "run.mcap" :overwrite t)
///            (with-open-stream (s (vxw-subscribe (start-local-target) "abs" :auto :args '(-3))) (read s))
///            (stop-recording)
///            (caddr (read (replay "run.mcap" :speed :full)))) => 3
#[builtin("replay")]
fn replay(
    vm: &Vm,
    file: FileName,
    #[key] speed: Option<Value>,
    #[key(default = NIL)] entry: Value,
    #[key(default = false)] named: bool,
) -> Result<Value> {
    let speed = match speed {
        None => Some(1.0),
        Some(full) if full == sym!(":full") || full.is_nil() => None,
        Some(factor) => Some(factor.to_f64().filter(|factor| *factor > 0.0).ok_or_else(|| {
            Error::expected(ErrorKind::NUMBER_EXPECTED, factor)
                .because(":speed is a positive number, or :full")
        })?),
    };
    let names = match entry.is_list() {
        true => entry.elements().take(entry.list_length()?).map(Value::to).collect::<Result<_>>(),
        false => entry.to().map(|name| vec![name]),
    };
    let names = names.map_err(|error| error.because("as the argument ENTRY"))?;
    let opened = wait(vm, |interrupt| Playlist::open(file.0.clone(), names, speed, interrupt))?;
    let playlist = Arc::new(opened.map_err(|fault| Error::message(cannot_replay(&file.0, fault)))?);
    let queue =
        Queue::fill_from(playlist.clone()).map_err(|error| Error::message(cannot_replay(&file.0, error)))?;
    let source = Arc::new(Replay { queue, is_named: named, generation: fork_generation() });
    let stream = stream_of(vm, &file.0.to_string_lossy(), source)?;
    stream.set_slot(stream.slots().len() - 1, vm.native(Replayed(playlist)));
    Ok(stream)
}

fn cannot_replay(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot replay {path:?}: {cause}")
}

/// What a stream from `replay` plays, so that the page can play it too.
pub(crate) struct Replayed(pub Arc<Playlist>);

impl Native for Replayed {
    const NAME: &'static str = "replayed-file";
}

struct Replay {
    queue: Arc<Queue>,
    is_named: bool,
    /// The child of a fork has the parent's socket, but not its thread.
    generation: u64,
}

impl SampleSource for Replay {
    fn next(&self, vm: &Vm) -> Result<NextObject> {
        if self.generation != fork_generation() {
            return Err(Error::message(
                "the replay is closed in the child of a fork; call replay again here",
            ));
        }
        let mut contents = lock(&self.queue.contents);
        let Some(Cue { stream, member, sample, .. }) = self.queue.pop(&mut contents) else {
            return match &contents.end {
                None => Ok(NextObject::NotYet),
                Some(Ok(())) => Ok(NextObject::End),
                Some(Err(why)) => Err(Error::message(why.clone())),
            };
        };
        drop(contents);
        let list = sample_list(vm, &sample, from_wire(vm, &sample.value)?);
        for name in member.into_iter().chain(self.is_named.then_some(stream)) {
            let added = vm.list(&[vm.string(&*name)]);
            list.conses().last().inspect(|last| last.set_cdr(added));
        }
        Ok(NextObject::Object(list))
    }

    fn close(&self) {
        if self.generation == fork_generation() {
            self.queue.end(Ok(()));
        }
    }
}

impl AsFd for Replay {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.readable.as_fd()
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        self.close();
    }
}

struct Queue {
    contents: Mutex<Contents>,
    changed: Condvar,
    readable: UnixStream,
    /// A socket, since closing a pipe ends nothing while the child of a fork has a copy.
    writable: UnixStream,
}

#[derive(Default)]
struct Contents {
    cues: VecDeque<Cue>,
    bytes: usize,
    end: Option<std::result::Result<(), String>>,
}

impl Queue {
    fn fill_from(playlist: Arc<Playlist>) -> io::Result<Arc<Queue>> {
        let (readable, writable) = UnixStream::pair()?;
        readable.set_nonblocking(true)?;
        let queue =
            Arc::new(Queue { contents: Mutex::default(), changed: Condvar::new(), readable, writable });
        let filled = queue.clone();
        spawn("replay", move || {
            let mut began = None;
            let outcome = playlist.play(|cue| filled.push(cue, playlist.speed, &mut began));
            filled.end(outcome.map_err(|fault| cannot_replay(&playlist.path, fault)));
        })?;
        Ok(queue)
    }

    /// Waits until `cue` is due and there is room, and says whether more are wanted.
    fn push(&self, cue: Cue, speed: Option<f64>, began: &mut Option<Instant>) -> bool {
        let mut contents = lock(&self.contents);
        if let Some(early) =
            speed.zip(*began).and_then(|(speed, began)| cue.due(speed).checked_sub(began.elapsed()))
        {
            contents = self.wait(contents, early, |_| true);
        }
        if contents.cues.len() >= QUEUE_SAMPLES || contents.bytes > QUEUE_BYTES {
            let is_full = |it: &Contents| it.cues.len() > QUEUE_SAMPLES / 2 || it.bytes > QUEUE_BYTES;
            contents = self.wait(contents, Duration::MAX, is_full);
        }
        if contents.end.is_some() {
            return false;
        } else if contents.cues.is_empty() {
            _ = (&self.writable).write(&[0]);
        }
        contents.bytes += cue.sample.value.size();
        contents.cues.push_back(cue);
        // The clock starts when the reader does, so that setting up a handler makes no burst.
        if speed.is_some() && began.is_none() {
            drop(self.wait(contents, Duration::MAX, |it| !it.cues.is_empty()));
            *began = Some(Instant::now());
        }
        true
    }

    fn pop(&self, contents: &mut Contents) -> Option<Cue> {
        let cue = contents.cues.pop_front()?;
        contents.bytes -= cue.sample.value.size();
        if contents.cues.is_empty() {
            _ = (&self.readable).read(&mut [0]);
        }
        if contents.cues.len().is_multiple_of(QUEUE_SAMPLES / 2) {
            self.changed.notify_one();
        }
        Some(cue)
    }

    fn end(&self, outcome: std::result::Result<(), String>) {
        lock(&self.contents).end.get_or_insert(outcome);
        _ = self.writable.shutdown(Shutdown::Write);
        self.changed.notify_one();
    }

    /// Waits for at most `limit`, while the stream is open and `goes_on`.
    fn wait<'a>(
        &self,
        contents: MutexGuard<'a, Contents>,
        limit: Duration,
        goes_on: impl Fn(&Contents) -> bool,
    ) -> MutexGuard<'a, Contents> {
        let waited = self.changed.wait_timeout_while(contents, limit, |it| it.end.is_none() && goes_on(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }
}
