//! A ring of fixed-size samples in a shared file, for one writer and any number of readers.
//!
//! `include/reus_ring.h` is the same thing in C, and gives the layout. Each slot is a sequence lock: its
//! stamp is 0 while it changes, and then the number of its sample. Readers store nothing and nobody waits
//! for a stamp, so a process may die at any point. Only atomics touch the shared memory.
#![allow(unsafe_code)]

mod slots;

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::{AtomicU64, fence};
use std::time::Duration;

use self::slots::Slots;
use crate::map::{self, Map, Request};
use crate::ownership::Guarded;

const MAGIC: &[u8; 8] = b"REUSRING";
const VERSION: u32 = 1;
/// The header's size, and where in it the count of samples is, in words.
const HEADER_WORDS: usize = 16;
const COUNT_WORD: usize = 8;
const LARGEST_FILE: u64 = 1 << 32;

/// What a sample's elements are. Each takes eight bytes.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Element {
    Float = 1,
    Integer = 2,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Shape {
    pub element: Element,
    /// Elements in a sample.
    pub length: u32,
    /// Slots in the ring.
    pub capacity: u32,
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

impl Shape {
    fn file_size(self) -> io::Result<u64> {
        let words = u64::from(self.capacity) * (u64::from(self.length) + 1) + HEADER_WORDS as u64;
        if self.length == 0 || self.capacity < 2 || words > LARGEST_FILE / 8 {
            return Err(invalid("a ring has at least 1 element and 2 slots, and at most 4 GiB"));
        }
        Ok(words * 8)
    }

    fn header(self) -> Vec<u8> {
        let fields = [VERSION, self.element as u32, self.length, self.capacity].map(u32::to_ne_bytes);
        [MAGIC, fields.as_flattened()].concat()
    }

    fn of(file: &File) -> io::Result<Shape> {
        let mut header = [[0; 4]; 6];
        if file.read_exact_at(header.as_flattened_mut(), 0).is_err()
            || !header.as_flattened().starts_with(MAGIC)
        {
            return Err(invalid("it is not a ring"));
        }
        let [_, _, version, element, length, capacity] = header.map(u32::from_ne_bytes);
        let element = match (version, element) {
            (VERSION, 1) => Element::Float,
            (VERSION, 2) => Element::Integer,
            (VERSION, _) => return Err(invalid(format!("its element type {element} is unknown"))),
            _ => {
                return Err(invalid(format!(
                    "its layout is version {version}, and this program has {VERSION}"
                )));
            }
        };
        let shape = Shape { element, length, capacity };
        if file.metadata()?.len() < shape.file_size()? {
            return Err(invalid("it is shorter than its header says"));
        }
        Ok(shape)
    }
}

pub struct Ring {
    map: Map,
    shape: Shape,
    /// A writer's file, whose lock keeps other writers out until this one is dropped or dies.
    lock: Option<Guarded>,
}

impl Ring {
    /// Becomes the writer of the ring at `path`, making it if need be. A ring of the same shape carries on
    /// from its last sample, so its readers outlive a writer.
    pub fn create(path: &Path, shape: Shape) -> io::Result<Ring> {
        let size = shape.file_size()?;
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.try_lock().map_err(|error| match error {
            std::fs::TryLockError::WouldBlock => invalid("it has a writer already"),
            std::fs::TryLockError::Error(error) => error,
        })?;
        let mut start = [0; 8];
        let is_unfinished = file.read_exact_at(&mut start, 0).is_ok() && &start == b"REUS----";
        if file.metadata()?.size() == 0 || is_unfinished {
            // The whole magic comes last, so nobody takes a half-made ring for a ring.
            file.write_all_at(&[b"REUS----", &shape.header()[8..]].concat(), 0)?;
            file.set_len(size)?;
            file.write_all_at(MAGIC, 0)?;
        } else if Shape::of(&file)? != shape {
            return Err(invalid("it is a ring of another shape; remove it first"));
        }
        let map = Map::new(Request::shared(file.as_raw_fd(), size as usize, true))?;
        Ok(Ring { map, shape, lock: Some(Guarded::new(file)?) })
    }

    /// Opens a ring to read, which needs only read permission.
    pub fn open(path: &Path) -> io::Result<Ring> {
        use std::os::unix::fs::OpenOptionsExt;
        // Opening a FIFO by mistake must not wait for its writer.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let shape = Shape::of(&file)?;
        let map = Map::new(Request::shared(file.as_raw_fd(), shape.file_size()? as usize, false))?;
        Ok(Ring { map, shape, lock: None })
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn is_writer(&self) -> bool {
        self.lock.is_some()
    }

    fn words(&self) -> &[AtomicU64] {
        // SAFETY: the map is aligned to a page and lives as long as `self`. A reader's map is read-only,
        // and gets only relaxed loads of the machine's word size, which are sound there.
        unsafe { std::slice::from_raw_parts(self.map.address() as *const AtomicU64, self.map.length() / 8) }
    }

    fn slots(&self) -> Slots<'_> {
        let (words, Shape { length, capacity, .. }) = (self.words(), self.shape);
        Slots {
            count: &words[COUNT_WORD],
            words: &words[HEADER_WORDS..],
            length: length as usize,
            capacity: capacity.into(),
        }
    }

    /// Where it is mapped.
    pub fn addresses(&self) -> Range<usize> {
        self.map.address()..self.map.address() + self.map.length()
    }

    /// The number of the latest sample. The first is 1.
    pub fn count(&self) -> u64 {
        self.slots().count()
    }

    /// Adds a sample, and returns its number. A reader's ring gives `None`.
    pub fn write(&mut self, sample: impl Iterator<Item = u64>) -> Option<u64> {
        self.lock.as_ref()?;
        let number = self.slots().write(sample);
        self.bell().ring();
        Some(number)
    }

    /// Zeros that stood in for a missing part of the file are no sample.
    fn unless_cut_short(&self, read: impl FnOnce(Slots) -> Option<u64>) -> Option<u64> {
        let before = map::Moment::now();
        read(self.slots()).filter(|_| !before.saw_zeros(self.addresses()))
    }

    /// Copies the oldest sample after number `seen` that the ring still holds, and returns its number.
    /// It gives `None` if there is none, or if the writer overtook each one; then ask again.
    pub fn next(&self, seen: u64, sample: &mut [u64]) -> Option<u64> {
        self.unless_cut_short(|slots| slots.next(seen, sample))
    }

    /// Copies the latest sample, and returns its number.
    pub fn latest(&self, sample: &mut [u64]) -> Option<u64> {
        self.unless_cut_short(|slots| slots.latest(sample))
    }

    /// What to wait on for a new sample.
    pub fn bell(&self) -> Bell {
        Bell(self.words()[COUNT_WORD].as_ptr() as usize)
    }
}

/// The futex that is the low half of a ring's count. It does not keep the ring open.
#[derive(Clone, Copy, Debug)]
pub struct Bell(usize);

const _: () = assert!(cfg!(target_endian = "little"));

impl Bell {
    fn ring(self) {
        // SAFETY: the kernel checks the address, and stores nothing.
        unsafe { libc::syscall(libc::SYS_futex, self.0, libc::FUTEX_WAKE, i32::MAX) };
    }

    /// Sleeps while the count is `count`, until a signal or the `timeout`.
    pub fn wait(self, count: u64, timeout: Duration) {
        let timeout =
            libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos().into() };
        // SAFETY: the kernel checks the address, stores nothing, and reads one `timespec`.
        unsafe { libc::syscall(libc::SYS_futex, self.0, libc::FUTEX_WAIT, count as u32, &raw const timeout) };
    }
}
