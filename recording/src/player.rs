//! A recording's samples at their pace, in a queue that a thread fills a little ahead of its reader.
//!
//! Invariant: the socket holds one byte while a sample waits, and is shut down after the last has been queued.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use unixio::lock;
use unixio::signal::spawn_deaf;

use super::playlist::{Cue, Playlist};

/// The thread waits at either of these, until half the samples have been read.
const QUEUE_SAMPLES: usize = 1024;
const QUEUE_BYTES: usize = 16 << 20;

pub enum Next {
    Cue(Cue),
    NotYet,
    End,
    /// The file cannot be read further, for this reason.
    Failed(String),
}

/// Its descriptor is readable while [`Player::next`] has more to say than [`Next::NotYet`].
pub struct Player {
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
    end: Option<Result<(), String>>,
}

impl Player {
    pub fn start(playlist: Arc<Playlist>) -> io::Result<Arc<Player>> {
        let (readable, writable) = UnixStream::pair()?;
        readable.set_nonblocking(true)?;
        let player =
            Arc::new(Player { contents: Mutex::default(), changed: Condvar::new(), readable, writable });
        let filled = player.clone();
        spawn_deaf("replay", move || {
            let mut began = None;
            let outcome = playlist.play(|cue| filled.push(cue, playlist.speed, &mut began));
            filled.end(outcome.map_err(|fault| fault.to_string()));
        })?;
        Ok(player)
    }

    /// Never waits.
    pub fn next(&self) -> Next {
        let mut contents = lock(&self.contents);
        match (self.pop(&mut contents), &contents.end) {
            (Some(cue), _) => Next::Cue(cue),
            (None, None) => Next::NotYet,
            (None, Some(Ok(()))) => Next::End,
            (None, Some(Err(why))) => Next::Failed(why.clone()),
        }
    }

    /// Ends the thread. What is queued can still be read.
    pub fn close(&self) {
        self.end(Ok(()));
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

    fn end(&self, outcome: Result<(), String>) {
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

impl AsFd for Player {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.readable.as_fd()
    }
}
