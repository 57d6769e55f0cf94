//! The thread that takes notes from the journal, gives each a channel, and writes it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use unixio::lock;
use unixio::signal::spawn_deaf;
use vxws_protocol::Value;

use super::file::McapFile;
use super::journal::{Journal, Note, Stream, kind, message, now};
use super::shape::Shape;
use super::{VERSION, VERSION_KEY, json, warn};

/// The thread sleeps this long rather than wait on the queue, so that adding a note makes no system call.
const PAUSE: Duration = Duration::from_millis(20);
const COMMIT_PERIOD: Duration = Duration::from_millis(400);
const CHUNK_BYTES: usize = 1 << 20;
/// Every commit repeats the list of channels.
const MAX_CHANNELS: usize = 4096;

/// Creates the file and starts the thread. The receiver disconnects when the file is complete.
pub fn start(path: &Path, overwrite: bool) -> io::Result<(Arc<Journal>, Receiver<()>)> {
    let (journal, notes) = Journal::new();
    let ((tell, told), (finishing, finished)) = (channel(), channel());
    let (path, shared) = (path.to_owned(), journal.clone());
    // That thread does even the first write, since it is deaf to the signal for a file that grows too large.
    spawn_deaf("record", move || match Writer::create(path, overwrite, shared) {
        Ok(writer) => {
            _ = tell.send(Ok(()));
            writer.run(&notes);
            drop(finishing);
        }
        Err(error) => _ = tell.send(Err(error)),
    })?;
    told.recv().map_err(io::Error::other)?.map(|()| (journal, finished))
}

/// A stream has a channel for each shape that its messages have had.
struct Channels {
    name: String,
    by_shape: Vec<(Shape, u16)>,
}

struct Writer {
    path: PathBuf,
    file: McapFile,
    journal: Arc<Journal>,
    streams: HashMap<Arc<Stream>, Channels>,
    topics: HashSet<String>,
    text: Vec<u8>,
    committed_at: Instant,
    /// The last commit failed. Notes are dropped until it is repeated with success.
    is_stalled: bool,
    drops_noted: u64,
}

impl Writer {
    fn create(path: PathBuf, overwrite: bool, journal: Arc<Journal>) -> io::Result<Writer> {
        let file = McapFile::create(&path, overwrite)?;
        let (streams, topics, text, is_stalled, drops_noted) = Default::default();
        let committed_at = Instant::now();
        let mut writer =
            Writer { path, file, journal, streams, topics, text, committed_at, is_stalled, drops_noted };
        writer.note_drops();
        writer.file.commit().inspect_err(|_| _ = std::fs::remove_file(&writer.path))?;
        Ok(writer)
    }

    fn run(mut self, notes: &Receiver<Note>) {
        let mut is_open = true;
        while is_open {
            std::thread::sleep(PAUSE);
            is_open = self.journal.is_open();
            let mut batch: Vec<_> = notes.try_iter().collect();
            // A sample bears the time when it was taken, which is before it came.
            batch.sort_by_key(|note| note.time);
            for note in batch {
                if self.is_stalled || self.write(&note.stream, note.time, &note.message).is_none() {
                    self.journal.count_dropped(1);
                }
                self.journal.release(note);
                if !self.is_stalled && self.file.pending_bytes() >= CHUNK_BYTES {
                    self.commit();
                }
            }
            if self.committed_at.elapsed() >= COMMIT_PERIOD {
                self.commit();
            }
        }
        self.finish();
    }

    fn finish(mut self) {
        if self.is_stalled {
            self.commit();
        }
        if !self.is_stalled {
            self.note_drops();
            self.commit();
        }
        if self.is_stalled {
            self.journal.count_dropped(self.file.pending_messages());
        } else if let Err(error) = self.file.finish() {
            *lock(&self.journal.error) = Some(format!("no index was written: {}", unixio::describe(&error)));
        }
    }

    fn commit(&mut self) {
        if !self.is_stalled && self.journal.dropped() != self.drops_noted {
            self.note_drops();
        }
        let outcome = self.file.commit();
        self.committed_at = Instant::now();
        self.journal.written.store(self.file.committed_messages(), Relaxed);
        self.is_stalled = outcome.is_err();
        if let Err(error) = outcome {
            let cause = unixio::describe(&error);
            if lock(&self.journal.error).replace(cause.clone()).is_none() {
                warn(&format!(
                    "cannot write {:?}: {cause}; messages are dropped while that lasts",
                    self.path
                ));
            }
        }
    }

    fn note_drops(&mut self) {
        self.drops_noted = self.journal.dropped();
        let count = message([("count", Value::Unsigned(self.drops_noted))]);
        self.write(&Stream::new(kind::DROPPED, "", ""), now(), &count);
    }

    fn write(&mut self, stream: &Arc<Stream>, time: u64, message: &Value) -> Option<()> {
        let known = self.streams.get(stream).and_then(|channels| {
            channels.by_shape.iter().find(|(shape, _)| shape.fits(message)).map(|(shape, id)| (shape, *id))
        });
        let Some((shape, channel)) = known else {
            self.add_channel(stream, Shape::of(message))?;
            return self.write(stream, time, message);
        };
        json::encode(shape, message, &mut self.text);
        self.file.add_message(channel, time, &self.text).ok()
    }

    fn add_channel(&mut self, stream: &Arc<Stream>, shape: Shape) -> Option<()> {
        // Stops and errors have no entry, and one channel each.
        if self.topics.len() >= MAX_CHANNELS && !stream.entry.is_empty() {
            return None;
        }
        // Foxglove wants one schema for a topic.
        let name = self.streams.get(stream).map(|channels| channels.name.clone());
        let wanted = name.as_ref().map_or_else(|| topic_of(stream), |name| format!("{name}/other"));
        let numbered = (2..).map(|number| format!("{wanted}_{number}"));
        let topic = [wanted.clone()].into_iter().chain(numbered).find(|it| !self.topics.contains(it))?;
        let name = name.unwrap_or_else(|| topic.clone());
        let facts = [
            (VERSION_KEY, VERSION),
            ("kind", stream.kind),
            ("target", &stream.target),
            ("entry", &stream.entry),
            ("stream", &name),
            ("fleet", if stream.is_on_fleet { "true" } else { "" }),
        ];
        let facts = facts.into_iter().filter(|(_, fact)| !fact.is_empty());
        let metadata: BTreeMap<_, _> = facts.map(|(key, fact)| (key.into(), fact.into())).collect();
        let (schema_name, schema) = (format!("reus{}", topic.replace('/', ".")), json::schema_of(&shape));
        let id = self.file.add_channel(&topic, metadata, schema_name, schema.as_bytes()).ok()?;
        self.topics.insert(topic);
        let channels = self.streams.entry(stream.clone()).or_insert(Channels { name, by_shape: Vec::new() });
        channels.by_shape.push((shape, id));
        Some(())
    }
}

/// Such as `/samples/read_angle/2`, with no character that a plot's path would need quotes for.
fn topic_of(stream: &Stream) -> String {
    let plain = |letter: char| if letter.is_alphanumeric() || "_-/".contains(letter) { letter } else { '_' };
    let member = if stream.is_on_fleet { &stream.target } else { "" };
    let parts = [stream.kind, &stream.entry, member].map(|part| part.chars().map(plain).collect::<String>());
    let parts = parts.into_iter().chain(stream.indexes.iter().map(i64::to_string));
    parts.filter(|part| !part.is_empty()).flat_map(|part| ["/".into(), part]).collect()
}
