//! `NAME.pag`: a log of records.
//!
//! A record is a header of little-endian 32-bit numbers, then a key and a datum. The header has the key's
//! length, and the datum's, or all ones to delete the key. Version 2 adds a CRC-32 of the key and datum,
//! and one of those three numbers, which tells a damaged length from a record that a crash cut short.

use std::io::{self, BufRead, Read};

use super::damaged;

const DELETED: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Format {
    Unchecked = 1,
    Checked = 2,
}

impl Format {
    pub fn header_size(self) -> u64 {
        if self == Format::Checked { 16 } else { 8 }
    }
}

pub(super) struct Record {
    pub key: Vec<u8>,
    pub datum: Option<Vec<u8>>,
}

impl Record {
    pub fn body_size(&self) -> u64 {
        (self.key.len() + self.datum.as_ref().map_or(0, Vec::len)) as u64
    }
}

fn checksum(key: &[u8], datum: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(datum);
    hasher.finalize()
}

/// A record of version 2.
pub(super) fn encode(key: &[u8], datum: Option<&[u8]>) -> io::Result<Vec<u8>> {
    let length = |bytes: &[u8]| {
        u32::try_from(bytes.len()).ok().filter(|&it| it != DELETED).ok_or(crate::error(libc::EFBIG))
    };
    let bytes = datum.unwrap_or_default();
    let numbers =
        [length(key)?, datum.map_or(Ok(DELETED), length)?, checksum(key, bytes)].map(u32::to_le_bytes);
    let numbers = numbers.as_flattened();
    Ok([numbers, &crc32fast::hash(numbers).to_le_bytes(), key, bytes].concat())
}

fn body_size(key_length: u32, length: u32) -> u64 {
    u64::from(key_length) + if length == DELETED { 0 } else { u64::from(length) }
}

/// Reads the record at offset `at` from `log`, which has `left` bytes. Gives `None` if those are only what
/// a crash left of a last record.
pub(super) fn read(log: &mut impl BufRead, format: Format, at: u64, left: u64) -> io::Result<Option<Record>> {
    let wrong = || damaged(&format!("the record at byte {at} of its .pag file is wrong"));
    let Some(left) = left.checked_sub(format.header_size()) else { return Ok(None) };
    let mut header = [[0; 4]; 4];
    log.read_exact(&mut header.as_flattened_mut()[..format.header_size() as usize])?;
    let [key_length, length, body_sum, header_sum] = header.map(u32::from_le_bytes);
    if format == Format::Checked && header_sum != crc32fast::hash(header[..3].as_flattened()) {
        // After a loss of power, a file may have its new length and not its new bytes.
        let is_blank = header == [[0; 4]; 4] && log.take(left).bytes().all(|byte| matches!(byte, Ok(0)));
        return if is_blank { Ok(None) } else { Err(wrong()) };
    }
    if body_size(key_length, length) > left {
        let mut rest = header[..2].as_flattened().to_vec();
        if format == Format::Unchecked {
            log.take(left).read_to_end(&mut rest)?;
        }
        return if ends_in_records(&rest) { Err(wrong()) } else { Ok(None) };
    }
    let mut take = |length: u32| {
        let mut bytes = vec![0; length as usize];
        log.read_exact(&mut bytes).map(|()| bytes)
    };
    let (key, datum) = (take(key_length)?, (length != DELETED).then(|| take(length)).transpose()?);
    if format == Format::Checked && body_sum != checksum(&key, datum.as_deref().unwrap_or_default()) {
        return Err(wrong());
    }
    Ok(Some(Record { key, datum }))
}

/// Whether `bytes` end in whole records of version 1, which shows that a length before them is damaged.
/// A datum may end like one or two records by chance, so there must be three, or the key must be text.
fn ends_in_records(bytes: &[u8]) -> bool {
    // For each offset, how many records lead from there exactly to the end.
    let mut chains = vec![0_u8; bytes.len() + 1];
    (0..bytes.len().saturating_sub(8)).rev().any(|at| {
        let [key_length, length] = [0, 1].map(|index| u32::from_le_bytes(bytes[at..].as_chunks().0[index]));
        let next = at + 8 + body_size(key_length, length) as usize;
        if key_length == 0 || next != bytes.len() && chains.get(next).is_none_or(|&chain| chain == 0) {
            return false;
        }
        chains[at] = chains[next] + 1;
        chains[at] >= 3 || !bytes[at + 8..][..key_length as usize].iter().any(u8::is_ascii_control)
    })
}
