//! `NAME.dir`: the format's name and version, and which part of the log counts.
//!
//! Version 1 is the line `reus dbm 1`. Version 2 is the line `reus dbm 2`, the four numbers of a [`Label`]
//! as little-endian 64-bit words, and a CRC-32 of all before it. It changes in one write within one sector.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::damaged;
use super::records::Format;

const FIRST: &[u8] = b"reus dbm 1\n";
const SECOND: &[u8] = b"reus dbm 2\n";
const SIZE: usize = SECOND.len() + 4 * 8 + 4;

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) struct Label {
    pub format: Format,
    /// Changes whenever records move, so that other processes read the log afresh.
    pub generation: u64,
    /// Where the first record is.
    pub start: u64,
    /// While the log is being rewritten, where it ends. Otherwise it ends with its file.
    pub end: Option<u64>,
}

impl Label {
    pub const EMPTY: Label = Label { format: Format::Checked, generation: 0, start: 0, end: None };
    const UNCHECKED: Label = Label { format: Format::Unchecked, ..Label::EMPTY };

    /// Gives `None` for an empty file.
    pub fn read(file: &File) -> io::Result<Option<Label>> {
        let mut bytes = [0; SIZE + 1];
        let length = file.read_at(&mut bytes, 0)?;
        match &bytes[..length] {
            [] => Ok(None),
            bytes if bytes == FIRST => Ok(Some(Label::UNCHECKED)),
            bytes if bytes.starts_with(SECOND) => {
                Label::decode(bytes).map(Some).ok_or_else(|| damaged("its .dir file fails its checksum"))
            }
            _ => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "its format is not reus dbm 1 or 2; copy the keys over with the program that made it",
            )),
        }
    }

    fn decode(bytes: &[u8]) -> Option<Label> {
        let words = bytes[SECOND.len()..].as_chunks().0.first_chunk()?;
        let [format, generation, start, end] = words.map(u64::from_le_bytes);
        let format = if format == Format::Unchecked as u64 { Format::Unchecked } else { Format::Checked };
        let label = Label { format, generation, start, end: Some(end).filter(|&end| end != u64::MAX) };
        (label.encode() == bytes).then_some(label)
    }

    fn encode(self) -> Vec<u8> {
        let words = [self.format as u64, self.generation, self.start, self.end.unwrap_or(u64::MAX)];
        let bytes = [SECOND, words.map(u64::to_le_bytes).as_flattened()].concat();
        [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat()
    }

    pub fn write(self, file: &File) -> io::Result<()> {
        file.write_all_at(&self.encode(), 0)
    }
}
