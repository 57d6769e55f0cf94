//! A file of keys and their data, behind the ndbm calls.
//!
//! A change is one append to a log under a file lock, so several processes can share a database. A last
//! record that a crash cut short is dropped. Any other damage is an error, and changes nothing.
//!
//! The log is compacted within its own file, so the file keeps its owner, links and lock. The records that
//! count are copied past its end, and from there to its start. The label names a whole copy at every moment.

mod label;
mod records;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::ops::Bound;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use self::label::Label;
use self::records::{Format, Record};
use crate::ownership::Guarded;

/// Compacting waits for the disk several times, so it is not worth fewer dead bytes than this.
const LEAST_WASTE: u64 = 256 << 10;

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub write: bool,
    pub create: bool,
    pub truncate: bool,
    pub permissions: u32,
}

pub struct Database {
    directory: Guarded,
    log: Guarded,
    writable: bool,
    /// The process that opened `log`. The child of a fork would share its lock, and so not wait for it.
    process: u32,
    label: Label,
    /// Where each key's record is, and the size of its key and datum.
    index: BTreeMap<Vec<u8>, (u64, u64)>,
    /// Where the records that the index covers end.
    indexed: u64,
    /// What the records in the index take in version 2.
    live: u64,
    /// The size of the log's file.
    size: u64,
    /// After a compaction has failed, the size at which to try again.
    retry_at: u64,
}

fn damaged(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {cause}; restore it from a copy"))
}

impl Database {
    pub fn open(name: &OsStr, access: Access) -> io::Result<Database> {
        let open = |suffix: &str| {
            let mut options = File::options();
            options.read(true).write(access.write || access.create).create(access.create);
            options.mode(access.permissions).open([name, suffix.as_ref()].join(OsStr::new("")))
        };
        let mut database = Database {
            directory: Guarded::new(open(".dir")?)?,
            log: Guarded::new(open(".pag")?)?,
            writable: access.write,
            process: std::process::id(),
            label: Label::EMPTY,
            index: BTreeMap::new(),
            indexed: 0,
            live: 0,
            size: 0,
            retry_at: 0,
        };
        database.locked(|this| {
            if access.truncate && access.write && this.size > 0 {
                this.move_to(0, 0)?;
                this.settle()
            } else if this.size == 0 && this.label == Label::EMPTY && (access.write || access.create) {
                this.label.write(&this.directory)
            } else {
                Ok(())
            }
        })?;
        Ok(database)
    }

    /// Runs `work` under the log's lock, with `label` and `size` up to date.
    fn locked<Output>(&mut self, work: impl FnOnce(&mut Self) -> io::Result<Output>) -> io::Result<Output> {
        self.directory.check()?;
        self.log.check()?;
        if self.process != std::process::id() {
            let again = format!("/proc/self/fd/{}", self.log.as_raw_fd());
            self.log = Guarded::new(File::options().read(true).write(self.writable).open(again)?)?;
            self.process = std::process::id();
        }
        self.log.lock()?;
        let output = self.refresh().and_then(|()| work(self));
        self.log.unlock()?;
        output
    }

    fn refresh(&mut self) -> io::Result<()> {
        self.size = self.log.metadata()?.len();
        let label = Label::read(&self.directory)?.or((self.size == 0).then_some(Label::EMPTY));
        let label = label.ok_or_else(|| damaged("its .dir file is empty"))?;
        if label.end.unwrap_or(label.start) > self.size {
            return Err(damaged("its .pag file is cut short"));
        }
        if label != self.label || self.size < self.indexed {
            self.start_afresh(label);
        }
        Ok(())
    }

    fn start_afresh(&mut self, label: Label) {
        (self.label, self.index, self.indexed, self.live) = (label, BTreeMap::new(), label.start, 0);
    }

    /// Runs `work` under the lock, with the index up to date.
    fn indexed<Output>(&mut self, work: impl FnOnce(&mut Self) -> io::Result<Output>) -> io::Result<Output> {
        self.locked(|this| this.catch_up().and_then(|()| work(this)))
    }

    fn catch_up(&mut self) -> io::Result<()> {
        let (format, end) = (self.label.format, self.label.end.unwrap_or(self.size));
        if self.indexed == end {
            return Ok(());
        }
        let mut log = BufReader::new(&*self.log);
        log.seek(SeekFrom::Start(self.indexed))?;
        while let Some(record) = records::read(&mut log, format, self.indexed, end - self.indexed)? {
            let (size, header) = (record.body_size(), Format::Checked.header_size());
            let replaced = match record.datum {
                Some(_) => self.index.insert(record.key, (self.indexed, size)),
                None => self.index.remove(&record.key),
            };
            self.live += if record.datum.is_some() { header + size } else { 0 };
            self.live -= replaced.map_or(0, |(_, size)| header + size);
            self.indexed += format.header_size() + size;
        }
        Ok(())
    }

    /// Reads a record of the index. It is checked again, since the disk may have changed it.
    fn record(&self, (at, size): (u64, u64)) -> io::Result<Record> {
        let mut bytes = vec![0; (self.label.format.header_size() + size) as usize];
        self.log.read_exact_at(&mut bytes, at)?;
        let record = records::read(&mut &bytes[..], self.label.format, at, bytes.len() as u64)?;
        record.ok_or_else(|| damaged(&format!("the record at byte {at} of its .pag file is gone")))
    }

    fn append(&mut self, key: &[u8], datum: Option<&[u8]>) -> io::Result<()> {
        if !self.writable {
            return Err(crate::error(libc::EPERM));
        }
        let record = records::encode(key, datum)?;
        self.settle()?;
        let is_wasteful = self.indexed > self.retry_at.max(self.live + self.live.max(LEAST_WASTE));
        if self.label.format == Format::Unchecked {
            self.compact()?;
        } else if is_wasteful && let Err(error) = self.compact() {
            if error.kind() == io::ErrorKind::InvalidData {
                return Err(error);
            }
            // There may be room for one record where there is none for a copy of all.
            self.retry_at = self.indexed + self.indexed / 4;
            self.refresh().and_then(|()| self.settle()).and_then(|()| self.catch_up())?;
        }
        if self.size != self.indexed {
            self.log.set_len(self.indexed)?;
        }
        self.log.write_all_at(&record, self.indexed)
    }

    /// Rewrites the log in version 2, with only the records that count.
    fn compact(&mut self) -> io::Result<()> {
        let (copy, length) = (self.indexed.max(self.live), self.live);
        self.relabel(Label { end: Some(self.indexed), ..self.label })?;
        if let Err(error) = self.write_copy(copy) {
            return self.settle().and(Err(error));
        }
        self.move_to(copy, copy + length)?;
        let mut buffer = vec![0; 1 << 16];
        for at in (0..length).step_by(buffer.len()) {
            let piece = &mut buffer[..(length - at).min(1 << 16) as usize];
            self.log.read_exact_at(piece, copy + at)?;
            self.log.write_all_at(piece, at)?;
        }
        self.move_to(0, length)?;
        self.retry_at = 0;
        self.settle().and_then(|()| self.catch_up())
    }

    fn write_copy(&self, at: u64) -> io::Result<()> {
        let mut log = BufWriter::new(&*self.log);
        log.seek(SeekFrom::Start(at))?;
        for &place in self.index.values() {
            let Record { key, datum } = self.record(place)?;
            log.write_all(&records::encode(&key, datum.as_deref())?)?;
        }
        log.flush()
    }

    /// Makes the records of version 2 between `start` and `end` be the log.
    fn move_to(&mut self, start: u64, end: u64) -> io::Result<()> {
        let generation = self.label.generation.wrapping_add(1);
        self.relabel(Label { format: Format::Checked, generation, start, end: Some(end) })?;
        self.start_afresh(self.label);
        Ok(())
    }

    /// Cuts off what a rewrite left past the end of the log, even one that a crash ended.
    fn settle(&mut self) -> io::Result<()> {
        let Some(end) = self.label.end else { return Ok(()) };
        self.log.set_len(end)?;
        self.size = end;
        self.relabel(Label { end: None, ..self.label })
    }

    /// A label reaches the disk after what it names, and before anything that relies on it.
    fn relabel(&mut self, label: Label) -> io::Result<()> {
        self.log.sync_data()?;
        #[cfg(test)]
        tests::crash_here()?;
        label.write(&self.directory)?;
        self.label = label;
        #[cfg(test)]
        tests::crash_here()?;
        self.directory.sync_data()
    }

    pub fn fetch(&mut self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.indexed(|this| this.index.get(key).map_or(Ok(None), |&place| Ok(this.record(place)?.datum)))
    }

    /// Says whether it stored: without `replace`, a key that is present keeps its datum.
    pub fn store(&mut self, key: &[u8], datum: &[u8], replace: bool) -> io::Result<bool> {
        self.indexed(|this| match replace || !this.index.contains_key(key) {
            true => this.append(key, Some(datum)).map(|()| true),
            false => Ok(false),
        })
    }

    /// Says whether the key was present.
    pub fn delete(&mut self, key: &[u8]) -> io::Result<bool> {
        self.indexed(|this| match this.index.contains_key(key) {
            true => this.append(key, None).map(|()| true),
            false => Ok(false),
        })
    }

    /// The next key in byte order, or the first.
    pub fn key_after(&mut self, key: Option<&[u8]>) -> io::Result<Option<Vec<u8>>> {
        let range = (key.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.indexed(|this| Ok(this.index.range::<[u8], _>(range).next().map(|(key, _)| key.clone())))
    }
}
