//! Strings. Lisp can store into one during any call, so its bytes are copied, lent briefly, or in cells.

use std::cell::Cell;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Value, Vm};
use crate::Result;

/// A value known to be a string or a foreign string.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Str<'v>(Value<'v>);

/// A copy of a string or a name. A short one takes no memory from the heap.
#[derive(Clone, PartialEq, Eq, Hash, Debug, Default)]
pub struct Bytes(SmallVec<[u8; 64]>);

impl From<&[u8]> for Bytes {
    #[inline]
    fn from(bytes: &[u8]) -> Bytes {
        Bytes(SmallVec::from_slice(bytes))
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// The bytes of a writable string, which a system call may fill inside [`Vm::blocking`].
#[derive(Clone, Copy)]
pub struct Buffer<'v>(&'v [Cell<u8>]);

// SAFETY: the bytes are plain data, which every Lisp thread can store into already.
unsafe impl Send for Buffer<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Buffer<'_> {}

impl<'v> Buffer<'v> {
    pub fn cells(self) -> &'v [Cell<u8>] {
        self.0
    }
}

impl<'v> Value<'v> {
    /// A string or a foreign string.
    #[inline(always)]
    pub fn as_string(self) -> Option<Str<'v>> {
        self.0.as_string().map(|_| Str(self))
    }
}

impl<'v> Str<'v> {
    #[inline(always)]
    pub(super) fn unscoped(self) -> crate::Str {
        // SAFETY: only `as_string` makes one, and a string stays a string.
        unsafe { self.0.0.as_string().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.0
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.vector_length().unwrap_or(0)
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Lends the bytes in place. Being `Send`, `work` has no Lisp value through which to change them.
    #[inline(always)]
    pub fn with_bytes<Output>(self, work: impl FnOnce(&[u8]) -> Output + Send) -> Output {
        work(self.unscoped().bytes())
    }

    /// As [`Str::with_bytes`], for those in `range` that there are. The rest of a mapped file need not exist.
    #[inline(always)]
    pub fn with_bytes_in<Output>(
        self,
        range: Range<usize>,
        work: impl FnOnce(&[u8]) -> Output + Send,
    ) -> Output {
        work(self.unscoped().bytes_in(range))
    }

    /// A copy of the bytes.
    #[inline]
    pub fn bytes(self) -> Bytes {
        self.with_bytes(|bytes| bytes.into())
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }

    /// The text, with anything that is not UTF-8 replaced.
    pub fn to_text(self) -> String {
        self.unscoped().to_text()
    }

    /// The bytes, to store into. Fails on read-only foreign memory.
    #[inline]
    pub fn cells(self) -> Result<&'v [Cell<u8>]> {
        self.unscoped().cells()
    }

    /// As [`Str::cells`], for those in `range` that there are.
    #[inline]
    pub fn cells_in(self, range: Range<usize>) -> Result<&'v [Cell<u8>]> {
        self.unscoped().cells_in(range)
    }

    /// As [`Str::cells`], for use inside [`Vm::blocking`].
    pub fn buffer(self) -> Result<Buffer<'v>> {
        self.cells().map(Buffer)
    }

    /// Copies `bytes` to index `start`.
    pub fn write(self, start: usize, bytes: &[u8]) -> Result<()> {
        self.unscoped().write(start, bytes)
    }

    /// What a foreign string keeps alive.
    pub fn owner(self) -> Option<Value<'v>> {
        self.unscoped().owner().map(Value::alive)
    }
}

impl Vm {
    #[inline]
    pub fn string(&self, bytes: impl AsRef<[u8]>) -> Value<'_> {
        self.keep(self.0.string(bytes))
    }

    /// A string whose bytes are outside the heap. It keeps `owner` alive.
    ///
    /// # Safety
    /// `length` bytes at `address` must stay readable, and writable if `writable`, while `owner` lives.
    pub unsafe fn foreign_string(
        &self,
        address: usize,
        length: usize,
        writable: bool,
        owner: Value,
    ) -> Result<Value<'_>> {
        // SAFETY: the caller's promise.
        unsafe { self.0.foreign_string(address, length, writable, owner.0) }.map(|it| self.keep(it))
    }
}
