//! A file of keys and their data, behind the ndbm calls.
//!
//! `NAME.dir` holds the format's name and version. `NAME.pag` is a log of records: a key's length and a
//! datum's length as little-endian 32-bit numbers, then both. A datum's length of all ones deletes the
//! key. A change is one append under a file lock, so several processes can share a database, and a record
//! that a crash cut short is dropped.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Bound;
use std::os::unix::fs::{FileExt, OpenOptionsExt};

const FORMAT: &[u8] = b"reus dbm 1\n";
const DELETED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub write: bool,
    pub create: bool,
    pub truncate: bool,
    pub permissions: u32,
}

pub struct Database {
    log: File,
    writable: bool,
    /// Where each key's datum is, and its length.
    index: BTreeMap<Vec<u8>, (u64, u32)>,
    /// How much of the log the index covers.
    indexed: u64,
}

impl Database {
    pub fn open(name: &OsStr, access: Access) -> io::Result<Database> {
        let open = |suffix: &str| {
            let mut options = File::options();
            options.read(true).write(access.write || access.create).create(access.create);
            options.mode(access.permissions).open([name, suffix.as_ref()].join(OsStr::new("")))
        };
        let (mut label, log) = (open(".dir")?, open(".pag")?);
        label.lock()?;
        let mut format = Vec::new();
        (&label).take(64).read_to_end(&mut format)?;
        if format.is_empty() && log.metadata()?.len() == 0 {
            if access.write || access.create {
                label.write_all(FORMAT)?;
            }
        } else if format != FORMAT {
            let cause = "its format is not reus dbm 1; copy the keys over with the program that made it";
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        if access.truncate && access.write {
            log.set_len(0)?;
        }
        Ok(Database { log, writable: access.write, index: BTreeMap::new(), indexed: 0 })
    }

    /// Runs `work` under the file's lock, with the index up to date.
    fn locked<Output>(&mut self, work: impl FnOnce(&mut Self) -> io::Result<Output>) -> io::Result<Output> {
        self.log.lock()?;
        let output = self.catch_up().and_then(|()| work(self));
        self.log.unlock()?;
        output
    }

    fn catch_up(&mut self) -> io::Result<()> {
        let size = self.log.metadata()?.len();
        if size < self.indexed {
            (self.index, self.indexed) = (BTreeMap::new(), 0);
        }
        let mut log = BufReader::new(&self.log);
        log.seek(SeekFrom::Start(self.indexed))?;
        while self.indexed + 8 <= size {
            let mut lengths = [[0; 4]; 2];
            log.read_exact(lengths.as_flattened_mut())?;
            let [key_length, length] = lengths.map(u32::from_le_bytes);
            let datum = self.indexed + 8 + u64::from(key_length);
            let stored = if length == DELETED { 0 } else { length };
            if datum + u64::from(stored) > size {
                break;
            }
            let mut key = vec![0; key_length as usize];
            log.read_exact(&mut key)?;
            log.seek_relative(stored.into())?;
            if length == DELETED {
                self.index.remove(&key)
            } else {
                self.index.insert(key, (datum, length))
            };
            self.indexed = datum + u64::from(stored);
        }
        Ok(())
    }

    fn append(&mut self, key: &[u8], datum: Option<&[u8]>) -> io::Result<()> {
        if !self.writable {
            return Err(crate::error(libc::EPERM));
        }
        let length = |bytes: &[u8]| {
            u32::try_from(bytes.len()).ok().filter(|&it| it != DELETED).ok_or(crate::error(libc::EFBIG))
        };
        let lengths = [length(key)?, datum.map_or(Ok(DELETED), length)?].map(u32::to_le_bytes);
        self.log.set_len(self.indexed)?;
        self.log.write_all_at(&[lengths.as_flattened(), key, datum.unwrap_or(&[])].concat(), self.indexed)
    }

    pub fn fetch(&mut self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.locked(|this| {
            let Some(&(offset, length)) = this.index.get(key) else { return Ok(None) };
            let mut datum = vec![0; length as usize];
            this.log.read_exact_at(&mut datum, offset).map(|()| Some(datum))
        })
    }

    /// Says whether it stored: without `replace`, a key that is present keeps its datum.
    pub fn store(&mut self, key: &[u8], datum: &[u8], replace: bool) -> io::Result<bool> {
        self.locked(|this| match replace || !this.index.contains_key(key) {
            true => this.append(key, Some(datum)).map(|()| true),
            false => Ok(false),
        })
    }

    /// Says whether the key was present.
    pub fn delete(&mut self, key: &[u8]) -> io::Result<bool> {
        self.locked(|this| match this.index.contains_key(key) {
            true => this.append(key, None).map(|()| true),
            false => Ok(false),
        })
    }

    /// The next key in byte order, or the first.
    pub fn key_after(&mut self, key: Option<&[u8]>) -> io::Result<Option<Vec<u8>>> {
        let range = (key.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.locked(|this| Ok(this.index.range::<[u8], _>(range).next().map(|(key, _)| key.clone())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_cut_anywhere_loses_only_itself() {
        let folder = tempfile::tempdir().unwrap();
        let access = Access { write: true, create: true, truncate: false, permissions: 0o600 };
        for lost in 1..17 {
            let name = folder.path().join(lost.to_string());
            let mut first = Database::open(name.as_os_str(), access).unwrap();
            first.store(b"kept", b"whole", true).unwrap();
            first.store(b"last", b"split", true).unwrap();
            first.log.set_len(34 - lost).unwrap();
            let mut second = Database::open(name.as_os_str(), access).unwrap();
            second.store(b"new", b"", false).unwrap();
            let found = [&b"kept"[..], b"last", b"new"].map(|key| first.fetch(key).unwrap());
            assert_eq!(found, [Some(b"whole".to_vec()), None, Some(Vec::new())]);
        }
    }
}
