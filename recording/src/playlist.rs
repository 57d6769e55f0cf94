//! Which samples of a recording to play, and reading them. Nothing here knows how to reach a target.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mcap::records::{Channel, Record};
use vxws_protocol::{Interrupt, Sample, printable};

use super::journal::kind;
use super::records::{Fault, Records, damaged};
use super::shape::Shape;
use super::{VERSION, VERSION_KEY, json, warn};

/// For all the schemas of a file.
const MAX_SCHEMA_BYTES: usize = 64 << 20;
const NAMES_SHOWN: usize = 20;

pub struct Playlist {
    pub path: PathBuf,
    /// How many times faster than it was recorded. `None` is as fast as it is read.
    pub speed: Option<f64>,
    file: Arc<File>,
    /// Entries or topics. Without any, everything is played.
    names: Vec<String>,
    /// The targets and entries that had a subscription. A G topic among them is in the file twice.
    subscribed: HashSet<(String, String)>,
    /// How many messages the summary promises.
    promised: u64,
}

/// One sample, with the topic of its stream.
pub struct Cue {
    pub stream: Arc<str>,
    /// The name of its target, if that was on a fleet.
    pub member: Option<Arc<str>>,
    pub sample: Sample,
    /// Nanoseconds since the first.
    offset: u64,
}

impl Cue {
    /// When it is due, counted from the first.
    pub fn due(&self, speed: f64) -> Duration {
        Duration::try_from_secs_f64(self.offset as f64 / 1e9 / speed).unwrap_or(Duration::MAX)
    }
}

/// What a channel's metadata says.
struct Facts(BTreeMap<String, String>);

impl Facts {
    fn get(&self, key: &str) -> &str {
        self.0.get(key).map_or("", String::as_str)
    }

    fn origin(&self) -> (String, String) {
        (self.get("target").into(), self.get("entry").into())
    }

    fn has_samples(&self) -> bool {
        self.get(VERSION_KEY) == VERSION && matches!(self.get("kind"), kind::SAMPLES | kind::EMITTED)
    }

    fn is_called(&self, name: &str) -> bool {
        self.get("entry") == name || self.get("stream") == name
    }
}

#[derive(Default)]
struct Catalog {
    channels: BTreeMap<u16, Facts>,
    messages: u64,
}

impl Catalog {
    fn read(&mut self, mut records: Records, interrupt: Interrupt) -> Result<(), Fault> {
        for count in 1_u64.. {
            match records.next()? {
                None => break,
                Some(Record::Channel(channel)) => {
                    _ = self.channels.insert(channel.id, Facts(channel.metadata))
                }
                Some(Record::Statistics(totals)) => self.messages = totals.message_count,
                Some(_) if count.is_multiple_of(1024) && interrupt() => {
                    return Err(Fault::Unusable("interrupted".into()));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn of(file: &Arc<File>, interrupt: Interrupt) -> Result<Catalog, Fault> {
        let (data, mut catalog) = (Records::of_data(file)?, Catalog::default());
        let summary = Records::of_summary(file).map(|summary| catalog.read(summary, interrupt));
        if !matches!(summary, Some(Ok(()))) || catalog.channels.is_empty() {
            catalog = Catalog::default();
            match catalog.read(data, interrupt) {
                // The samples before the fault are played first.
                Err(Fault::CutShort | Fault::Damaged(_)) if !catalog.channels.is_empty() => {}
                outcome => outcome?,
            }
        }
        let versions: BTreeSet<_> =
            catalog.channels.values().filter_map(|it| it.0.get(VERSION_KEY)).collect();
        match versions.iter().find(|version| **version != VERSION) {
            Some(other) => Err(Fault::Unusable(format!(
                "its format is version {other:.20?}, and this reus reads version {VERSION}; use a newer reus"
            ))),
            None if versions.is_empty() => {
                Err(Fault::Unusable("it is an MCAP file, but not one that start-recording wrote".into()))
            }
            None => Ok(catalog),
        }
    }
}

impl Playlist {
    pub fn open(
        path: PathBuf,
        names: Vec<String>,
        speed: Option<f64>,
        interrupt: Interrupt,
    ) -> Result<Playlist, Fault> {
        // Opening a FIFO would wait for a writer.
        let file = Arc::new(File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&path)?);
        if !file.metadata()?.is_file() {
            return Err(Fault::Unusable("it is not a regular file".into()));
        }
        let catalog = Catalog::of(&file, interrupt)?;
        let sampled: Vec<_> = catalog.channels.values().filter(|facts| facts.has_samples()).collect();
        if let Some(missing) = names.iter().find(|name| !sampled.iter().any(|facts| facts.is_called(name))) {
            let streams: BTreeSet<_> = sampled.iter().map(|facts| printable(facts.get("stream"))).collect();
            let more = if streams.len() > NAMES_SHOWN { " and more" } else { "" };
            let shown = streams.into_iter().take(NAMES_SHOWN).reduce(|all, one| all + ", " + &one);
            let shown = shown.unwrap_or("none at all".into());
            return Err(Fault::Unusable(format!("it has no samples of {missing:?}; it has {shown}{more}")));
        }
        let subscribed = sampled.iter().filter(|it| it.get("kind") == kind::SAMPLES).map(|it| it.origin());
        Ok(Playlist {
            path,
            speed,
            file,
            names,
            subscribed: subscribed.collect(),
            promised: catalog.messages,
        })
    }

    /// Gives each sample to `take`, without waiting until it is due, for as long as `take` asks for more.
    pub fn play(&self, take: impl FnMut(Cue) -> bool) -> Result<(), Fault> {
        match self.read(take) {
            Err(Fault::CutShort) => {
                warn(&format!("{:?} is cut short, so its replay ends with the last whole chunk", self.path));
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn read(&self, mut take: impl FnMut(Cue) -> bool) -> Result<(), Fault> {
        let (mut records, mut shapes, mut played) =
            (Records::of_data(&self.file)?, HashMap::new(), HashMap::new());
        let (mut first_time, mut messages, mut schema_bytes) = (None, 0, 0);
        while let Some(record) = records.next()? {
            match record {
                Record::Schema { header, data } if !shapes.contains_key(&header.id) => {
                    schema_bytes += data.len();
                    if schema_bytes > MAX_SCHEMA_BYTES {
                        return Err(Fault::Unusable("its schemas pass the limit of 64 MiB".into()));
                    }
                    let schema: serde_json::Value = serde_json::from_slice(&data).unwrap_or_default();
                    shapes
                        .insert(header.id, Shape::from_schema(&schema["properties"]["value"]).map(Arc::new));
                }
                Record::Channel(Channel { id, schema_id, metadata, .. }) => {
                    let facts = Facts(metadata);
                    if self.has(&facts) {
                        let shape = shapes.get(&schema_id).cloned().flatten();
                        let shape = shape.ok_or_else(|| damaged("a channel of samples has no schema"))?;
                        let member = (facts.get("fleet") == "true").then(|| Arc::from(facts.get("target")));
                        played.insert(id, (Arc::<str>::from(facts.get("stream")), member, shape));
                    }
                }
                Record::Message { header, data } => {
                    messages += 1;
                    let Some((stream, member, shape)) = played.get(&header.channel_id) else { continue };
                    let sample =
                        decode(shape, &data).ok_or_else(|| damaged("a sample does not fit its schema"))?;
                    let offset = header.log_time.saturating_sub(*first_time.get_or_insert(header.log_time));
                    if !take(Cue { stream: stream.clone(), member: member.clone(), sample, offset }) {
                        return Ok(());
                    }
                }
                _ => {}
            }
        }
        match self.promised.saturating_sub(messages) {
            0 => Ok(()),
            lost => Err(damaged(format_args!("{lost} messages are missing"))),
        }
    }

    fn has(&self, facts: &Facts) -> bool {
        let is_repeat = facts.get("kind") == kind::EMITTED && self.subscribed.contains(&facts.origin());
        let is_chosen = self.names.is_empty() || self.names.iter().any(|name| facts.is_called(name));
        let is_named_by_topic = self.names.iter().any(|name| name == facts.get("stream"));
        facts.has_samples() && (is_chosen && !is_repeat || is_named_by_topic)
    }
}

fn decode(shape: &Shape, text: &[u8]) -> Option<Sample> {
    let message: serde_json::Value = serde_json::from_slice(text).ok()?;
    let (sequence, seconds) = (message["sequence"].as_u64()?, message["seconds"].as_f64()?);
    Some(Sample { sequence, seconds, value: json::decode_value(shape, &message)? })
}
