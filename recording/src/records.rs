//! The records of an MCAP file in order, one chunk in memory at a time, whatever tool wrote it.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use mcap::records::{Record, op};
use mcap::{MAGIC, parse_record};
use vxws_protocol::printable;

/// For a record, and for a chunk once it is unpacked.
const MAX_BYTES: u64 = 256 << 20;
/// An opcode and a length.
const HEAD: usize = 9;
/// A footer record and the magic after it.
const FOOT: usize = HEAD + 20 + MAGIC.len();

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is not an MCAP file")]
    NotMcap,
    #[error("it is cut short")]
    CutShort,
    #[error("it is damaged ({0}); `mcap recover` may save the rest")]
    Damaged(String),
    #[error("{0}")]
    Unusable(String),
    #[error("{}", unixio::describe(.0))]
    Unreadable(#[from] io::Error),
}

pub(super) fn damaged(cause: impl ToString) -> Fault {
    Fault::Damaged(printable(cause.to_string().lines().next().unwrap_or_default()))
}

/// A place of its own in a file that others read too.
struct Place(Arc<File>, u64);

impl Read for Place {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|count| self.1 += *count as u64)
    }
}

pub(super) struct Records {
    input: BufReader<Place>,
    /// One record, or those of a chunk.
    buffer: Vec<u8>,
    consumed: usize,
    last_opcode: u8,
}

impl Records {
    /// The records of the data section.
    pub fn of_data(file: &Arc<File>) -> Result<Records, Fault> {
        let mut magic = [0; MAGIC.len()];
        match file.read_exact_at(&mut magic, 0) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error.into()),
            _ if magic != MAGIC => Err(Fault::NotMcap),
            _ => Ok(Records::new(file, MAGIC.len() as u64, op::DATA_END)),
        }
    }

    /// The records of the summary, if the file has one.
    pub fn of_summary(file: &Arc<File>) -> Option<Records> {
        let start = summary_start(file).filter(|start| *start > 0)?;
        Some(Records::new(file, start, op::FOOTER))
    }

    fn new(file: &Arc<File>, offset: u64, last_opcode: u8) -> Records {
        Records {
            input: BufReader::new(Place(file.clone(), offset)),
            buffer: Vec::new(),
            consumed: 0,
            last_opcode,
        }
    }

    /// The next schema, channel, message or statistics.
    pub fn next(&mut self) -> Result<Option<Record<'_>>, Fault> {
        loop {
            if self.consumed == self.buffer.len() {
                if !self.refill()? {
                    return Ok(None);
                }
                continue;
            }
            let (start, overrun) = (self.consumed + HEAD, || damaged("a record overruns its chunk"));
            let (opcode, length) =
                split_head(self.buffer[self.consumed..].first_chunk().ok_or_else(overrun)?);
            if length > (self.buffer.len() - start) as u64 {
                return Err(overrun());
            }
            self.consumed = start + length as usize;
            if is_wanted(opcode) {
                return parse_record(opcode, &self.buffer[start..self.consumed]).map(Some).map_err(damaged);
            }
        }
    }

    /// Reads one record of the file, and says whether the section goes on.
    fn refill(&mut self) -> Result<bool, Fault> {
        let mut head = [0; HEAD];
        self.input.read_exact(&mut head).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.early_end(),
            _ => error.into(),
        })?;
        let (opcode, length) = split_head(&head);
        if opcode == self.last_opcode || opcode == op::FOOTER {
            return Ok(false);
        } else if opcode == 0 {
            return Err(damaged("there are zeros where a record should start"));
        }
        self.buffer.clear();
        self.consumed = 0;
        let mut body = self.input.by_ref().take(length);
        if opcode != op::CHUNK && !is_wanted(opcode) {
            io::copy(&mut body, &mut io::sink())?;
        } else if length > MAX_BYTES {
            return Err(too_large());
        } else {
            self.buffer.extend(head);
            body.read_to_end(&mut self.buffer)?;
        }
        if body.limit() > 0 {
            return Err(self.early_end());
        } else if opcode == op::CHUNK {
            self.buffer = unpack(&self.buffer[HEAD..])?;
        }
        Ok(true)
    }

    fn early_end(&self) -> Fault {
        match summary_start(&self.input.get_ref().0) {
            Some(_) => damaged("a record runs past the end"),
            None => Fault::CutShort,
        }
    }
}

fn is_wanted(opcode: u8) -> bool {
    matches!(opcode, op::SCHEMA | op::CHANNEL | op::MESSAGE | op::STATISTICS)
}

fn split_head([opcode, length @ ..]: &[u8; HEAD]) -> (u8, u64) {
    (*opcode, u64::from_le_bytes(*length))
}

/// What the footer says, if the file ends with one.
fn summary_start(file: &File) -> Option<u64> {
    let mut foot = [0; FOOT];
    file.read_exact_at(&mut foot, file.metadata().ok()?.len().checked_sub(FOOT as u64)?).ok()?;
    let start = foot[HEAD..].first_chunk().filter(|_| foot[0] == op::FOOTER && foot.ends_with(MAGIC))?;
    Some(u64::from_le_bytes(*start))
}

fn too_large() -> Fault {
    damaged(format_args!("a record or a chunk claims more than the limit of {} MiB", MAX_BYTES >> 20))
}

/// The records in a chunk, once its checksum is known to be right.
fn unpack(chunk: &[u8]) -> Result<Vec<u8>, Fault> {
    let Record::Chunk { header, data } = parse_record(op::CHUNK, chunk).map_err(damaged)? else {
        return Err(damaged("a chunk is unreadable"));
    };
    if header.uncompressed_size > MAX_BYTES {
        return Err(too_large());
    }
    let (mut packed, mut records) = (&data[..], Vec::new());
    // There may be several frames.
    while let left @ 1.. = header.uncompressed_size - records.len() as u64 {
        let frame: Box<dyn Read> = match header.compression.as_str() {
            "" => Box::new(&mut packed),
            "lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(&mut packed)),
            "zstd" => Box::new(ruzstd::decoding::StreamingDecoder::new(&mut packed).map_err(damaged)?),
            other => {
                return Err(Fault::Unusable(format!("its compression, {other:.20?}, is not lz4 or zstd")));
            }
        };
        if frame.take(left).read_to_end(&mut records).map_err(damaged)? == 0 {
            return Err(damaged("a chunk is shorter than it claims"));
        }
    }
    if header.uncompressed_crc != 0 && header.uncompressed_crc != crc32fast::hash(&records) {
        return Err(damaged("a chunk's checksum is wrong"));
    }
    Ok(records)
}
