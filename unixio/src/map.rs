//! Mapped memory that cannot crash the process when its file is cut short.
//!
//! Touching a page past the end of a file raises SIGBUS. The handler here covers the rest of that map
//! with zeros, so that the access completes, and reports the fault. [`uncover`] later puts the file back,
//! so the next access either works or is reported again. Until then other threads see the zeros without a
//! fault, and a [`Moment`] tells them so.
#![allow(unsafe_code)]

use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MRemapFlags, MapFlags, ProtFlags, mmap, mmap_anonymous, mremap, munmap};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::unistd::{SysconfVar, sysconf};

use crate::{descriptor, error};

/// What the signal handler may know of a map. `end` is 0 until the rest is set.
struct Entry {
    start: AtomicUsize,
    end: AtomicUsize,
    writable: AtomicBool,
    /// Where the zeros begin, or 0.
    covered: AtomicUsize,
    /// A second view of the file from `covered` on, or 0.
    spare: AtomicUsize,
    /// The lowest page that has had zeros, and the count of `CHANGES` just after they last went.
    lowest_covered: AtomicUsize,
    uncovered_at: AtomicUsize,
    /// Held while the zeros come or go. Its holder touches no map, so a handler never waits for its own thread.
    is_changing: AtomicBool,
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
        lowest_covered: AtomicUsize::new(0),
        uncovered_at: AtomicUsize::new(0),
        is_changing: AtomicBool::new(false),
    }
}; MOST_MAPS];
/// No entry from this index on has been used.
static USED: AtomicUsize = AtomicUsize::new(0);
/// How many maps have zeros now, and how often zeros have gone.
static COVERS: AtomicUsize = AtomicUsize::new(0);
static CHANGES: AtomicUsize = AtomicUsize::new(0);
static REPORT: OnceLock<fn()> = OnceLock::new();

fn entry_at(address: usize) -> Option<&'static Entry> {
    MAPS[..USED.load(SeqCst)]
        .iter()
        .find(|it| address < it.end.load(SeqCst) && it.start.load(SeqCst) <= address)
}

pub fn page_size() -> usize {
    sysconf(SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |size| size as usize)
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

fn protection(writable: bool) -> ProtFlags {
    if writable { ProtFlags::PROT_READ | ProtFlags::PROT_WRITE } else { ProtFlags::PROT_READ }
}

fn pointer(address: usize) -> NonNull<libc::c_void> {
    NonNull::new(address as _).unwrap_or(NonNull::dangling())
}

/// Calls `mmap`, and gives the address.
///
/// # Safety
/// With `MAP_FIXED`, nothing may rely on what was mapped there.
unsafe fn map_pages(request: Request) -> io::Result<usize> {
    let (address, flags) = (NonZeroUsize::new(request.address), MapFlags::from_bits_retain(request.flags));
    let length = NonZeroUsize::new(request.length).ok_or_else(|| error(libc::EINVAL))?;
    let (protection, offset) = (protection(request.writable), request.offset as i64);
    // SAFETY: the caller's promise.
    let start = unsafe {
        match flags.contains(MapFlags::MAP_ANONYMOUS) {
            true => mmap_anonymous(address, length, protection, flags)?,
            false => {
                mmap(address, length, protection, flags, descriptor::borrow(&request.descriptor)?, offset)?
            }
        }
    };
    Ok(start.as_ptr() as usize)
}

impl Map {
    pub fn new(request: Request) -> io::Result<Map> {
        let Request { length, writable, offset, .. } = request;
        let skipped = (offset % page_size() as u64) as usize;
        let size = length.checked_add(skipped).ok_or_else(|| error(libc::EINVAL))?;
        let (flags, offset) = (request.flags & !libc::MAP_FIXED, offset - skipped as u64);
        // SAFETY: without MAP_FIXED, the kernel picks addresses that nothing uses.
        let start = unsafe { map_pages(Request { length: size, flags, offset, ..request }) }?;
        let claim = |entry: &Entry| entry.start.compare_exchange(0, start, SeqCst, SeqCst).is_ok();
        let Some(index) = MAPS.iter().position(|entry| entry.start.load(SeqCst) == 0 && claim(entry)) else {
            // SAFETY: nothing refers to the new map.
            unsafe { munmap(pointer(start), size) }?;
            return Err(error(libc::ENOMEM));
        };
        let entry = &MAPS[index];
        entry.writable.store(writable, SeqCst);
        entry.lowest_covered.store(usize::MAX, SeqCst);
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
        self.entry.changing(|| {
            self.entry.restore();
            self.entry.note_uncovered();
        });
        let (start, end) = (self.entry.start.load(SeqCst), self.entry.end.swap(0, SeqCst));
        // SAFETY: the range is this map's own, and whoever used it kept the map alive.
        unsafe { munmap(pointer(start), end - start) }.ok();
        self.entry.start.store(0, SeqCst);
    }
}

impl Entry {
    fn changing<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        while self.is_changing.swap(true, SeqCst) {
            std::thread::yield_now();
        }
        let output = work();
        self.is_changing.store(false, SeqCst);
        output
    }

    /// Maps other pages from `address` to the end.
    ///
    /// # Safety
    /// `address` must be a page of this map.
    unsafe fn remap(&self, address: usize, flags: i32, descriptor: RawFd) -> io::Result<usize> {
        let (length, writable) = (self.end.load(SeqCst) - address, self.writable.load(SeqCst));
        let flags = flags | libc::MAP_FIXED;
        // SAFETY: the range is this map's own, and stays as accessible as it was.
        unsafe { map_pages(Request { address, length, writable, flags, descriptor, offset: 0 }) }
    }

    /// Puts zeros from `page` to the end.
    fn cover(&self, page: usize) -> bool {
        self.changing(|| {
            if (1..=page).contains(&self.covered.load(SeqCst)) {
                return true;
            }
            self.restore();
            if self.covered.swap(page, SeqCst) == 0 {
                COVERS.fetch_add(1, SeqCst);
            }
            // SAFETY: the page is in this map. With an old size of 0, mremap makes a second view of a
            // shared map, and fails on any other.
            unsafe {
                let size = self.end.load(SeqCst) - page;
                let spare = mremap(pointer(page), 0, size, MRemapFlags::MREMAP_MAYMOVE, None);
                self.spare.store(spare.map_or(0, |spare| spare.as_ptr() as usize), SeqCst);
                self.remap(page, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE, -1).is_ok()
            }
        })
    }

    /// Puts the file back, if there is a spare view of it.
    fn restore(&self) {
        let (spare, page) = (self.spare.swap(0, SeqCst), self.covered.load(SeqCst));
        let (size, flags) = (
            self.end.load(SeqCst).saturating_sub(page),
            MRemapFlags::MREMAP_MAYMOVE | MRemapFlags::MREMAP_FIXED,
        );
        // SAFETY: the spare view has this size, and replaces the zeros in one step.
        if spare != 0 && unsafe { mremap(pointer(spare), size, size, flags, Some(pointer(page))) }.is_ok() {
            self.note_uncovered();
        }
    }

    fn note_uncovered(&self) {
        let page = self.covered.load(SeqCst);
        if page != 0 {
            self.lowest_covered.fetch_min(page, SeqCst);
            self.uncovered_at.store(CHANGES.fetch_add(1, SeqCst) + 1, SeqCst);
            self.covered.store(0, SeqCst);
            COVERS.fetch_sub(1, SeqCst);
        }
    }

    #[cold]
    fn had_zeros(&self, since: Moment, below: usize) -> bool {
        let reaches = |page: &AtomicUsize| (1..below).contains(&page.load(SeqCst));
        reaches(&self.covered) || self.uncovered_at.load(SeqCst) > since.0 && reaches(&self.lowest_covered)
    }
}

/// Puts every shared file back in place of the zeros that covered it.
pub fn uncover() {
    let covered = MAPS[..USED.load(SeqCst)].iter().filter(|entry| entry.spare.load(SeqCst) != 0);
    covered.for_each(|entry| entry.changing(|| entry.restore()));
}

/// A time just before an access to mapped memory.
#[derive(Clone, Copy, Default, Debug)]
pub struct Moment(usize);

impl Moment {
    #[inline]
    pub fn now() -> Moment {
        Moment(CHANGES.load(SeqCst))
    }

    /// Whether zeros may have stood in for the file in some of `addresses`, between then and now.
    #[inline]
    pub fn saw_zeros(self, addresses: Range<usize>) -> bool {
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        (has_zeros() || CHANGES.load(SeqCst) != self.0)
            && entry_at(addresses.start).is_some_and(|entry| entry.had_zeros(self, addresses.end))
    }
}

/// Whether zeros stand in for part of any file now.
#[inline]
pub fn has_zeros() -> bool {
    COVERS.load(SeqCst) != 0
}

/// Handles SIGBUS. `report` runs in the handler, on the thread that faulted, so it must be
/// async-signal-safe. A fault outside these maps still ends the process.
pub fn catch_faults(report: fn()) -> io::Result<()> {
    REPORT.get_or_init(|| report);
    let action = SigAction::new(SigHandler::SigAction(on_fault), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler is async-signal-safe.
    unsafe { sigaction(Signal::SIGBUS, &action) }?;
    Ok(())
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
    let empty = memfd_create(c"unmapped", MFdFlags::MFD_CLOEXEC)?;
    entry.changing(|| {
        entry.restore();
        // SAFETY: it is the map's first page, and a fault on the empty file is handled like any other.
        unsafe { entry.remap(entry.start.load(SeqCst), libc::MAP_SHARED, empty.as_raw_fd()) }?;
        entry.note_uncovered();
        Ok(())
    })
}
