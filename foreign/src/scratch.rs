//! Memory that C gets for one call, laid out so that a write past its end harms nothing and is noticed.
//!
//! Buffers are cut from the top of a mapping downward, each with a tripwire after it. An overrun thus reaches
//! only tripwires and the call's other buffers, and then pages that cannot be written, where it is a crash.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::ptr::{null_mut, with_exposed_provenance_mut};
use std::rc::Rc;

use crate::convert::{Misfit, check_size};
use crate::{Kind, MAX_VALUE_BYTES, Type, Value};

/// Enough for the widest vector loads that a compiler makes from an `aligned` struct.
pub(crate) const ALIGNMENT: usize = 64;
/// A multiple of every page size.
const PAGES: usize = 64 << 10;
/// A thread keeps a mapping of up to this size for its next call.
const MOST_KEPT: usize = 32 << 20;
/// The tripwire before the unwritable pages is long, so that most overruns are an error and not a crash. Each call
/// pays for its length.
const LONG_WIRE: usize = 512;
const SHORT_WIRE: usize = 128;

static ZEROS: [u8; 16] = [0; 16];

/// No byte is zero, and no run is of a kind that C would write.
static PATTERN: [u8; LONG_WIRE + ALIGNMENT] = {
    let (mut pattern, mut index) = ([0; LONG_WIRE + ALIGNMENT], 0);
    while index < pattern.len() {
        pattern[index] = 0x93 + (index * 37 % 101) as u8;
        index += 1;
    }
    pattern
};

/// Zeroed pages, followed by some that can be read and not written.
pub(crate) struct Mapping {
    start: usize,
    len: usize,
}

impl Mapping {
    pub(crate) fn new(least: usize) -> Result<Self, Misfit> {
        let len = least.max(1).next_multiple_of(PAGES);
        let refused = || format!("no memory for {least} bytes: {}", std::io::Error::last_os_error());
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping at an address that the system chooses, and then a change to its own first pages.
        unsafe {
            let start = libc::mmap(null_mut(), len + PAGES, libc::PROT_READ, flags, -1, 0);
            if start == libc::MAP_FAILED {
                return Err(refused());
            }
            let mapping = Self { start: start.expose_provenance(), len };
            let is_writable = libc::mprotect(start, len, libc::PROT_READ | libc::PROT_WRITE) == 0;
            if is_writable { Ok(mapping) } else { Err(refused()) }
        }
    }

    /// Where the writable pages end.
    pub(crate) fn end(&self) -> usize {
        self.start + self.len
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are this mapping's own, and whatever lends them holds the mapping.
        unsafe { libc::munmap(with_exposed_provenance_mut(self.start), self.len + PAGES) };
    }
}

struct Region {
    mapping: Mapping,
    /// What lies below this is free.
    top: Cell<usize>,
    has_long_wire: Cell<bool>,
}

thread_local!(static REGION: RefCell<Option<Rc<Region>>> = const { RefCell::new(None) });

impl Region {
    /// The thread's region if it has `room` left, and otherwise a larger one that takes its place.
    fn with_room(room: usize) -> Result<Rc<Self>, Misfit> {
        let mut in_use = 0;
        if let Ok(Some(region)) = REGION.try_with(|kept| kept.borrow().clone()) {
            if Rc::strong_count(&region) == 2 {
                region.top.set(region.mapping.end());
                region.has_long_wire.set(false);
            }
            if region.top.get() - region.mapping.start >= room {
                return Ok(region);
            }
            in_use = region.mapping.end() - region.top.get();
        }
        let mapping = Mapping::new(room + (2 * in_use).min(MOST_KEPT / 2))?;
        let region =
            Rc::new(Self { top: Cell::new(mapping.end()), has_long_wire: Cell::new(false), mapping });
        if region.mapping.len <= MOST_KEPT {
            _ = REGION.try_with(|kept| kept.replace(Some(region.clone())));
        }
        Ok(region)
    }
}

/// Zeroed memory for C, aligned for any type. After it come some zeros, and then its tripwire.
pub(crate) struct Buffer {
    _region: Rc<Region>,
    start: usize,
    len: usize,
    zeros: usize,
    wire: usize,
}

impl Buffer {
    pub(crate) fn new(len: usize, zeros: usize) -> Result<Self, Misfit> {
        Self::cut(len, zeros, true)
    }

    /// For a struct that goes by value, which needs no tripwire. libffi may move whole registers to and from it.
    pub(crate) fn by_value(len: usize) -> Result<Self, Misfit> {
        Self::cut(len, 16, false)
    }

    #[inline]
    fn cut(len: usize, zeros: usize, has_wire: bool) -> Result<Self, Misfit> {
        check_size(len.max(zeros))?;
        let region = Region::with_room(len + zeros + LONG_WIRE + ALIGNMENT)?;
        let top = region.top.get();
        let wire = match has_wire {
            true if region.has_long_wire.replace(true) => SHORT_WIRE,
            true => LONG_WIRE,
            false => 0,
        };
        let start = (top - wire - zeros - len) & !(ALIGNMENT - 1);
        region.top.set(start);
        let wire = if has_wire { top - start - len - zeros } else { 0 };
        // SAFETY: the bytes from `start` to `top` are in the region, and no other buffer has them.
        unsafe {
            let place = with_exposed_provenance_mut::<u8>(start);
            place.write_bytes(0, len + zeros);
            place.add(len + zeros).copy_from_nonoverlapping(PATTERN[..wire].as_ptr(), wire);
        }
        Ok(Self { _region: region, start, len, zeros, wire })
    }

    fn all(&self) -> &[u8] {
        let len = self.len + self.zeros + self.wire;
        // SAFETY: these bytes are the buffer's own, and it keeps them mapped.
        unsafe { std::slice::from_raw_parts(with_exposed_provenance_mut(self.start), len) }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.all()[..self.len]
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `all`, and the buffer is borrowed alone.
        unsafe { std::slice::from_raw_parts_mut(with_exposed_provenance_mut(self.start), self.len) }
    }

    pub(crate) fn address(&self) -> usize {
        self.start
    }

    /// The bytes from `address` to the end, if it points into this buffer.
    pub(crate) fn tail(&self, address: usize) -> Option<&[u8]> {
        self.bytes().get(address.checked_sub(self.start)?..)
    }

    pub(crate) fn is_overrun(&self) -> bool {
        let (zeros, wire) = self.all()[self.len..].split_at(self.zeros);
        let has_zeros = || zeros.chunks(ZEROS.len()).all(|part| *part == ZEROS[..part.len()]);
        self.wire != 0 && !(has_zeros() && *wire == PATTERN[..self.wire])
    }
}

/// The address of a long vector's own elements, if C can work on them there and so spare two copies.
pub(crate) fn lend_doubles(ty: &Type, value: &mut Value) -> Option<usize> {
    const LONG: usize = 4096;
    let (Kind::Pointer { to, min_len }, Value::Floats(numbers)) = (ty.kind(), value) else { return None };
    let fits = numbers.len() >= LONG.max(*min_len) && size_of_val(&numbers[..]) <= MAX_VALUE_BYTES;
    (fits && matches!(to.kind(), Kind::Double)).then(|| {
        numbers.reserve_exact(LONG_WIRE / 8);
        let (zeros, spare) = (lent_zeros(to), numbers.spare_capacity_mut().as_mut_ptr().cast::<u8>());
        // SAFETY: the spare capacity has just been made at least this large.
        unsafe {
            spare.copy_from_nonoverlapping(PATTERN.as_ptr(), LONG_WIRE);
            spare.write_bytes(0, zeros);
        }
        numbers.as_mut_ptr().expose_provenance()
    })
}

/// As with a copy, zeros follow a vector that C is only to read.
fn lent_zeros(element: &Type) -> usize {
    if element.is_const() { ZEROS.len() } else { 0 }
}

/// Whether C wrote past a vector. If it got to the end of the tripwire, the heap is lost, and so is the process.
///
/// # Safety
///
/// [`lend_doubles`] lent this value for this type, and nothing but C has touched it since.
pub(crate) unsafe fn is_loan_overrun(ty: &Type, value: &mut Value) -> bool {
    let (Some(element), Value::Floats(numbers)) = (ty.pointee(), value) else { return false };
    // SAFETY: lending initialised this much of the spare capacity.
    let wire: &[u8] =
        unsafe { std::slice::from_raw_parts(numbers.spare_capacity_mut().as_ptr().cast(), LONG_WIRE) };
    let zeros = lent_zeros(element);
    let any = wire[..zeros] != ZEROS[..zeros] || wire[zeros..] != PATTERN[zeros..LONG_WIRE];
    if any && wire[LONG_WIRE - 8..] != PATTERN[LONG_WIRE - 8..LONG_WIRE] {
        let message = b"C wrote far past the end of a vector, so this process cannot go on\n";
        // SAFETY: the bytes outlive the call, which does not use the heap.
        unsafe { libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len()) };
        std::process::abort();
    }
    any
}
