//! Recording calls, results, samples and stops to an MCAP file, and replaying the samples.
//!
//! Whoever has something to record puts a copy in the [`Journal`], which never waits. One thread takes it from
//! there to the file. A [`Playlist`] reads it back. `docs/recording.md` gives the format.

mod calls;
mod file;
#[cfg(feature = "fleet")]
pub mod fleet;
mod journal;
mod json;
mod player;
mod playlist;
mod records;
mod shape;
mod track;
mod writer;

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

pub use calls::Outcome;
pub use journal::{Journal, Stream};
pub use player::{Next, Player};
pub use playlist::{Cue, Playlist};
pub use records::Fault;
pub use track::{Track, TrackedCall};
pub use writer::start;

/// In the metadata of every channel, since tools that rewrite a file keep that.
const VERSION_KEY: &str = "reus.format";
const VERSION: &str = "1";
/// How long targets get to tell their state and their topics.
const SURVEY_PATIENCE: Duration = Duration::from_secs(1);

/// Waits until each receiver's sender is gone, or for `patience` in all.
fn await_all(answers: impl IntoIterator<Item = Receiver<()>>, patience: Duration) {
    let deadline = Instant::now() + patience;
    for answer in answers {
        _ = answer.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}

/// Says something on standard error. It takes no lock, which a fork would leave held in the child.
pub fn warn(text: &str) {
    _ = unixio::descriptor::write(libc::STDERR_FILENO, format!("reus: {text}\n").as_bytes());
}
