//! Mapped memory that cannot crash the process when its file is cut short.
//!
//! Touching a page past the end of a file raises SIGBUS. The handler here covers the rest of that map
//! with zeros, so that the access completes, and reports the fault. [`uncover`] later puts the file back,
//! so the next access either works or is reported again.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crate::{check, error};

/// What the signal handler may know of a map. `end` is 0 until the rest is set.
struct Entry {
    start: AtomicUsize,
    end: AtomicUsize,
    writable: AtomicBool,
    /// Where the zeros begin, or 0.
    covered: AtomicUsize,
    /// A second view of the file from `covered` on, or 0.
    spare: AtomicUsize,
}

/// Half of the kernel's usual limit on maps, which leaves room for the heap and for libraries.
const MOST_MAPS: usize = 1 << 15;

static MAPS: [Entry; MOST_MAPS] = [const {
    Entry {
        start: AtomicUsize::new(0),
        end: AtomicUsize::new(0),
        writable: AtomicBool::new(false),
        covered: AtomicUsize::new(0),
        spare: AtomicUsize::new(0),
    }
}; MOST_MAPS];
/// No entry from this index on has been used.
static USED: AtomicUsize = AtomicUsize::new(0);
static REPORT: OnceLock<fn()> = OnceLock::new();

fn entry_at(address: usize) -> Option<&'static Entry> {
    MAPS[..USED.load(SeqCst)]
        .iter()
        .find(|it| address < it.end.load(SeqCst) && it.start.load(SeqCst) <= address)
}

pub fn page_size() -> usize {
    // SAFETY: it takes no pointer, and reads a value that is set at start-up.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// A range of a file, a device or anonymous memory. Dropping it unmaps it.
pub struct Map {
    entry: &'static Entry,
    address: usize,
    length: usize,
}

/// The arguments of `mmap`. `offset` need not be on a page boundary, and `address` is only a hint.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub address: usize,
    pub length: usize,
    pub writable: bool,
    pub flags: i32,
    pub descriptor: RawFd,
    pub offset: u64,
}

impl Request {
    /// The first `length` bytes of a file, shared with whoever else maps it.
    pub fn shared(descriptor: RawFd, length: usize, writable: bool) -> Request {
        Request { address: 0, length, writable, flags: libc::MAP_SHARED, descriptor, offset: 0 }
    }
}

fn protection(writable: bool) -> i32 {
    if writable { libc::PROT_READ | libc::PROT_WRITE } else { libc::PROT_READ }
}

impl Map {
    pub fn new(request: Request) -> io::Result<Map> {
        let Request { address, length, writable, descriptor, offset, .. } = request;
        let skipped = (offset % page_size() as u64) as usize;
        let size = length.checked_add(skipped).ok_or_else(|| error(libc::EINVAL))?;
        let (flags, offset) = (request.flags & !libc::MAP_FIXED, (offset - skipped as u64) as i64);
        // SAFETY: without MAP_FIXED, the kernel picks addresses that nothing uses.
        let start =
            unsafe { libc::mmap(address as _, size, protection(writable), flags, descriptor, offset) };
        let start = check(start as isize)? as usize;
        let claim = |entry: &Entry| entry.start.compare_exchange(0, start, SeqCst, SeqCst).is_ok();
        let Some(index) = MAPS.iter().position(|entry| entry.start.load(SeqCst) == 0 && claim(entry)) else {
            // SAFETY: nothing refers to the new map.
            unsafe { libc::munmap(start as _, size) };
            return Err(error(libc::ENOMEM));
        };
        let entry = &MAPS[index];
        entry.writable.store(writable, SeqCst);
        entry.end.store(start + size.next_multiple_of(page_size()), SeqCst);
        USED.fetch_max(index + 1, SeqCst);
        Ok(Map { entry, address: start + skipped, length })
    }

    /// The address of the first byte that was asked for.
    pub fn address(&self) -> usize {
        self.address
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// Whether an access has gone past the end of the file since the last [`uncover`].
    pub fn has_faulted(&self) -> bool {
        self.entry.covered.load(SeqCst) != 0
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        self.entry.uncover();
        let (start, end) = (self.entry.start.load(SeqCst), self.entry.end.swap(0, SeqCst));
        // SAFETY: the range is this map's own, and whoever used it kept the map alive.
        unsafe { libc::munmap(start as _, end - start) };
        self.entry.covered.store(0, SeqCst);
        self.entry.start.store(0, SeqCst);
    }
}

impl Entry {
    /// Puts zeros from `page` to the end.
    fn cover(&self, page: usize) -> bool {
        self.uncover();
        let size = self.end.load(SeqCst) - page;
        let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the range is inside this map, and stays as accessible as it was. With an old size of 0,
        // mremap makes a second view of a shared map, and fails on any other.
        unsafe {
            let spare = libc::mremap(page as _, 0, size, libc::MREMAP_MAYMOVE);
            let zeros = libc::mmap(page as _, size, protection(self.writable.load(SeqCst)), flags, -1, 0);
            self.covered.store(page, SeqCst);
            self.spare.store(if spare == libc::MAP_FAILED { 0 } else { spare as usize }, SeqCst);
            zeros != libc::MAP_FAILED
        }
    }

    fn uncover(&self) {
        let spare = self.spare.swap(0, SeqCst);
        let page = if spare == 0 { 0 } else { self.covered.swap(0, SeqCst) };
        if page != 0 {
            let size = self.end.load(SeqCst).saturating_sub(page);
            // SAFETY: the spare view has this size, and replaces the zeros in one step.
            unsafe { libc::mremap(spare as _, size, size, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, page) };
        }
    }
}

/// Puts every shared file back in place of the zeros that covered it.
pub fn uncover() {
    MAPS[..USED.load(SeqCst)].iter().for_each(Entry::uncover);
}

/// Handles SIGBUS. `report` runs in the handler, on the thread that faulted, so it must be
/// async-signal-safe. A fault outside these maps still ends the process.
pub fn catch_faults(report: fn()) -> io::Result<()> {
    REPORT.get_or_init(|| report);
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the signature that SA_SIGINFO needs.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_fault as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        check(libc::sigaction(libc::SIGBUS, &action, std::ptr::null_mut())).map(drop)
    }
}

extern "C" fn on_fault(signal: i32, information: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel passes valid information. Only atomics and plain system calls are used, and
    // `errno` is put back.
    unsafe {
        let (address, errno) = ((*information).si_addr() as usize, *libc::__errno_location());
        match (entry_at(address).filter(|_| (*information).si_code > 0), REPORT.get()) {
            (Some(entry), Some(report)) if entry.cover(address & !(page_size() - 1)) => report(),
            _ => {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
        }
        *libc::__errno_location() = errno;
    }
}

/// If a range is inside one of these maps, whether it may be stored into.
pub(crate) fn writability(address: usize, end: usize) -> Option<bool> {
    entry_at(address).filter(|it| end <= it.end.load(SeqCst)).map(|it| it.writable.load(SeqCst))
}

/// Lets go of the file behind the map at `address`. The addresses stay reserved until the [`Map`] is
/// dropped, and touching them is reported as a fault.
pub fn retire(address: usize) -> io::Result<()> {
    let entry = entry_at(address).ok_or_else(|| error(libc::EINVAL))?;
    entry.uncover();
    let (start, end) = (entry.start.load(SeqCst), entry.end.load(SeqCst));
    let protection = protection(entry.writable.load(SeqCst));
    // SAFETY: the range is a map of this module, and a fault on the empty file is handled like any other.
    unsafe {
        let empty = check(libc::memfd_create(c"unmapped".as_ptr(), libc::MFD_CLOEXEC))?;
        let flags = libc::MAP_FIXED | libc::MAP_SHARED;
        let mapped = check(libc::mmap(start as _, end - start, protection, flags, empty, 0) as isize);
        libc::close(empty);
        mapped.map(drop)
    }
}
