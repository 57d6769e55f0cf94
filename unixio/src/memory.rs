//! Memory that is known only by its address: C's heap, and loads and stores of one word.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io::{self, IoSlice, IoSliceMut};

use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};
use nix::unistd::Pid;

use crate::{error, map};

/// Allocates zeroed memory from C's heap. `alignment` is a power of two, and at least 8.
pub fn allocate(size: usize, alignment: usize) -> io::Result<usize> {
    let mut block = std::ptr::null_mut();
    // SAFETY: the block is cleared only if it was allocated, with this size.
    unsafe {
        match libc::posix_memalign(&raw mut block, alignment, size.max(1)) {
            0 => Ok(libc::memset(block, 0, size) as usize),
            errno => Err(error(errno)),
        }
    }
}

/// # Safety
/// `address` must be 0 or a block of C's heap that nothing will use again.
pub unsafe fn free(address: usize) {
    // SAFETY: the caller vouches for the block.
    unsafe { libc::free(address as _) }
}

/// Whether a range may be stored into, or `None` if it cannot even be read.
pub fn writability(address: usize, length: usize) -> Option<bool> {
    let end = address.checked_add(length.max(1))?;
    map::writability(address, end).or_else(|| {
        let (mut reached, mut writable) = (address, true);
        for line in std::fs::read("/proc/self/maps").ok()?.split(|&byte| byte == b'\n') {
            let mut fields = line.split(|byte| b"- ".contains(byte));
            let mut number = || usize::from_str_radix(str::from_utf8(fields.next()?).ok()?, 16).ok();
            let range = number()?..number()?;
            let permissions = line.split(|&byte| byte == b' ').nth(1)?;
            if range.contains(&reached) && permissions.starts_with(b"r") {
                (reached, writable) = (range.end, writable && permissions.starts_with(b"rw"));
            }
            if reached >= end {
                return Some(writable);
            }
        }
        None
    })
}

/// Loads `size` bytes, at most eight, as an unsigned number.
///
/// # Safety
/// They must be readable. An aligned word takes one access, as a device's register needs.
unsafe fn load_word(address: usize, size: usize) -> u64 {
    // SAFETY: the caller vouches for the bytes, and each typed access is aligned.
    unsafe {
        match if address.is_multiple_of(size) { size } else { 0 } {
            2 => (address as *const u16).read_volatile().into(),
            4 => (address as *const u32).read_volatile().into(),
            8 => (address as *const u64).read_volatile(),
            _ => {
                (0..size).map(|at| u64::from(((address + at) as *const u8).read_volatile()) << (8 * at)).sum()
            }
        }
    }
}

/// Loads a slice of at most eight bytes as an unsigned number, in one access if it is aligned.
pub fn load(bytes: &[u8]) -> u64 {
    // SAFETY: the slice is readable.
    unsafe { load_word(bytes.as_ptr() as usize, bytes.len().min(8)) }
}

/// Stores the low bytes of `word` in a slice of at most eight, in one access if it is aligned.
pub fn store(cells: &[Cell<u8>], word: u64) {
    let address = cells.as_ptr() as usize;
    // SAFETY: the cells may be stored into, and each typed access is aligned and covers just them.
    unsafe {
        match if address.is_multiple_of(cells.len()) { cells.len() } else { 0 } {
            2 => (address as *mut u16).write_volatile(word as u16),
            4 => (address as *mut u32).write_volatile(word as u32),
            8 => (address as *mut u64).write_volatile(word),
            _ => cells.iter().zip(word.to_le_bytes()).for_each(|(cell, byte)| cell.set(byte)),
        }
    }
}

/// Has the kernel copy between `word` and `address`, which fails where an access would crash. It cannot
/// reach device memory, and a sandbox may forbid it.
fn copy_checked(word: &mut u64, address: usize, size: usize, storing: bool) -> bool {
    let (mut bytes, remote) = (word.to_le_bytes(), [RemoteIoVec { base: address, len: size }]);
    let local = &mut bytes[..size.min(8)];
    let copied = match storing {
        true => process_vm_writev(Pid::this(), &[IoSlice::new(local)], &remote),
        false => process_vm_readv(Pid::this(), &mut [IoSliceMut::new(local)], &remote),
    };
    *word = u64::from_le_bytes(bytes);
    copied == Ok(size)
}

/// Loads `size` bytes, at most eight, from any address. Gives `None` if they are not readable.
pub fn load_at(address: usize, size: usize) -> Option<u64> {
    let mut word = 0;
    if map::writability(address, address.checked_add(size)?).is_none()
        && copy_checked(&mut word, address, size, false)
    {
        return Some(word);
    }
    // SAFETY: the range was just seen to be readable.
    writability(address, size).map(|_| unsafe { load_word(address, size.min(8)) })
}

/// Stores `size` bytes, at most eight, at any address, and says whether it is writable.
///
/// # Safety
/// The bytes must not belong to anything that Rust code relies on.
pub unsafe fn store_at(address: usize, size: usize, mut word: u64) -> bool {
    let is_mapped = map::writability(address, address.saturating_add(size)).is_some();
    if !is_mapped && copy_checked(&mut word, address, size, true) {
        return true;
    }
    let writable = writability(address, size) == Some(true);
    if writable {
        // SAFETY: the range was just seen to be writable, and the caller vouches for its use.
        store(unsafe { std::slice::from_raw_parts(address as *const Cell<u8>, size) }, word);
    }
    writable
}
