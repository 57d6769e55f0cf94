//! An MCAP file that is complete after every commit.
//!
//! Most readers refuse a file without a footer, and PlotJuggler one without a summary. So each commit ends the
//! file with both, and the next one writes over them. Only the last summary has an index of the chunks, which
//! would be too long to repeat.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Cursor, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;

use binrw::BinWrite;
use mcap::records::{Channel, DataEnd, Footer, MessageHeader, SchemaHeader, Statistics, op};
use mcap::write::NoSeek;
use mcap::{MAGIC, McapResult, WriteOptions};

/// What the encoder has made, and the disk does not have yet.
#[derive(Clone, Default)]
struct Pending(Rc<RefCell<Vec<u8>>>);

impl Write for Pending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().extend(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct McapFile {
    file: File,
    encoder: mcap::Writer<NoSeek<Pending>>,
    pending: Pending,
    /// Where the committed chunks end, and what follows them.
    end: u64,
    trailer: Vec<u8>,
    /// The records that a summary repeats.
    schemas: Vec<u8>,
    channels: Vec<u8>,
    statistics: Statistics,
    committed_messages: u64,
    /// The size of the messages in the chunk that is being filled.
    chunk_bytes: usize,
}

impl McapFile {
    pub fn create(path: &Path, overwrite: bool) -> io::Result<McapFile> {
        let file = match path.metadata() {
            Ok(old) if !old.is_file() => return Err(io::Error::other("it is not a regular file")),
            Ok(old) if overwrite => {
                // A replay of the old file keeps what it opened. A file that is write-protected stays.
                let path = path.canonicalize()?;
                File::options().write(true).open(&path)?;
                std::fs::remove_file(&path)?;
                let file = File::create_new(path)?;
                // Some file systems have no modes.
                file.set_permissions(old.permissions()).ok();
                file
            }
            _ => File::create_new(path)?,
        };
        let pending = Pending::default();
        let options = WriteOptions::new().library(concat!("reus ", env!("CARGO_PKG_VERSION")));
        let options = options.compression(None).chunk_size(None).disable_seeking(true);
        let encoder = options.create(NoSeek::new(pending.clone())).map_err(io::Error::other)?;
        let (end, trailer, schemas, channels, statistics, committed_messages, chunk_bytes) =
            Default::default();
        Ok(McapFile {
            file,
            encoder,
            pending,
            end,
            trailer,
            schemas,
            channels,
            statistics,
            committed_messages,
            chunk_bytes,
        })
    }

    /// A channel of JSON messages, with a JSON schema whose name no other has.
    pub fn add_channel(
        &mut self,
        topic: &str,
        metadata: BTreeMap<String, String>,
        name: String,
        schema: &[u8],
    ) -> McapResult<u16> {
        let (encoding, message_encoding) = (String::from("jsonschema"), String::from("json"));
        let schema_id = self.encoder.add_schema(&name, &encoding, schema)?;
        let id = self.encoder.add_channel(schema_id, topic, &message_encoding, &metadata)?;
        if schema_id > self.statistics.schema_count {
            let header = SchemaHeader { id: schema_id, name, encoding };
            put_record(&mut self.schemas, op::SCHEMA, &(header, schema.len() as u32, schema))?;
            self.statistics.schema_count += 1;
        }
        let channel = Channel { id, schema_id, topic: topic.into(), message_encoding, metadata };
        put_record(&mut self.channels, op::CHANNEL, &channel)?;
        self.statistics.channel_count += 1;
        Ok(id)
    }

    pub fn add_message(&mut self, channel_id: u16, time: u64, text: &[u8]) -> McapResult<()> {
        let totals = &mut self.statistics;
        let count = totals.channel_message_counts.entry(channel_id).or_default();
        let header =
            MessageHeader { channel_id, sequence: *count as u32, log_time: time, publish_time: time };
        self.encoder.write_to_known_channel(&header, text)?;
        *count += 1;
        let first = if totals.message_count == 0 { time } else { totals.message_start_time };
        (totals.message_start_time, totals.message_end_time) =
            (first.min(time), totals.message_end_time.max(time));
        totals.message_count += 1;
        totals.chunk_count += u32::from(self.chunk_bytes == 0);
        self.chunk_bytes += text.len();
        Ok(())
    }

    pub fn pending_bytes(&self) -> usize {
        self.chunk_bytes
    }

    pub fn pending_messages(&self) -> u64 {
        self.statistics.message_count - self.committed_messages
    }

    pub fn committed_messages(&self) -> u64 {
        self.committed_messages
    }

    /// Puts the pending messages in the file. After a failure they are still pending, and the file is as it was.
    pub fn commit(&mut self) -> io::Result<()> {
        self.encoder.flush().map_err(io::Error::other)?;
        self.chunk_bytes = 0;
        let mut bytes = self.pending.0.borrow_mut();
        let length = bytes.len();
        if length == 0 {
            return Ok(());
        }
        let end = self.end + length as u64;
        let trailer = self.trailer_at(end).map_err(io::Error::other)?;
        bytes.extend(&trailer);
        self.replace_trailer(&bytes).inspect_err(|_| bytes.truncate(length))?;
        bytes.clear();
        (self.end, self.trailer, self.committed_messages) = (end, trailer, self.statistics.message_count);
        Ok(())
    }

    /// Writes the last summary. Everything must have been committed.
    pub fn finish(mut self) -> io::Result<()> {
        self.encoder.finish().map_err(io::Error::other)?;
        self.replace_trailer(&self.pending.0.borrow())?;
        self.file.sync_data()
    }

    /// `bytes` are longer than the trailer, and go in one write, which a kill seldom splits.
    fn replace_trailer(&self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, self.end).inspect_err(|_| {
            _ = self.file.set_len(self.end + self.trailer.len() as u64);
            _ = self.file.write_all_at(&self.trailer, self.end);
        })
    }

    /// A checksum of 0 means that there is none. The chunks have their own.
    fn trailer_at(&self, offset: u64) -> McapResult<Vec<u8>> {
        let mut trailer = Vec::new();
        put_record(&mut trailer, op::DATA_END, &DataEnd { data_section_crc: 0 })?;
        let summary_start = offset + trailer.len() as u64;
        trailer.extend([&self.schemas[..], &self.channels].concat());
        put_record(&mut trailer, op::STATISTICS, &self.statistics)?;
        put_record(&mut trailer, op::FOOTER, &Footer { summary_start, ..Footer::default() })?;
        trailer.extend(MAGIC);
        Ok(trailer)
    }
}

fn put_record<Body>(out: &mut Vec<u8>, opcode: u8, body: &Body) -> McapResult<()>
where
    Body: for<'a> BinWrite<Args<'a> = ()>,
{
    let mut bytes = Cursor::new(Vec::new());
    body.write_le(&mut bytes)?;
    out.push(opcode);
    out.extend((bytes.get_ref().len() as u64).to_le_bytes());
    out.extend(bytes.into_inner());
    Ok(())
}
