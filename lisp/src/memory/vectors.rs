//! Typed views of the vector kinds, and their constructors.
//!
//! A slice that these views hand out points into its object, which keeps the object alive for as long
//! as the slice is on a native stack.

use std::cell::Cell;
use std::ops::Range;

use super::mapped::expect_memory_fault;
use super::object::{Header, Object, initialize_slots};
use super::value::Slot;
use crate::{Class, Error, ErrorKind, Kind, Result, Value, Vm};

impl Value {
    /// The number of elements, for every kind of vector.
    #[inline(always)]
    pub fn vector_length(self) -> Option<usize> {
        let header = self.as_object()?.header();
        (Kind::Vector as u8..=Kind::Foreign as u8).contains(&(header.kind() as u8)).then_some(header.length())
    }

    /// The elements of a general vector.
    #[inline(always)]
    pub fn as_vector<'a>(self) -> Option<&'a [Slot]> {
        // SAFETY: this kind holds only values.
        self.as_object_of(Kind::Vector).map(|object| unsafe { object.slots() })
    }

    /// The elements of a float vector.
    #[inline(always)]
    pub fn as_floats<'a>(self) -> Option<&'a [Cell<f64>]> {
        let (body, length) = self.body_of(Kind::Floats)?;
        // SAFETY: the body is this many doubles, and any bits are a valid one.
        Some(unsafe { std::slice::from_raw_parts(body, length) })
    }

    /// The elements of an integer vector.
    #[inline(always)]
    pub fn as_integers<'a>(self) -> Option<&'a [Cell<i64>]> {
        let (body, length) = self.body_of(Kind::Integers)?;
        // SAFETY: the body is this many 64-bit integers.
        Some(unsafe { std::slice::from_raw_parts(body, length) })
    }

    /// The words of a bit vector. Bit `i` is bit `i % 64` of word `i / 64`.
    #[inline]
    pub fn as_bit_words<'a>(self) -> Option<&'a [Cell<u64>]> {
        let (body, length) = self.body_of(Kind::Bits)?;
        // SAFETY: the body is a whole number of words that cover the bits.
        Some(unsafe { std::slice::from_raw_parts(body, length.div_ceil(64)) })
    }

    /// A string or a foreign string.
    #[inline(always)]
    pub fn as_string(self) -> Option<Str> {
        matches!(self.kind(), Kind::Bytes | Kind::Foreign).then_some(Str(self))
    }

    /// The address and size in bytes of the elements of any vector that holds no values, for C to use.
    pub fn raw_storage(self) -> Option<(usize, usize)> {
        let object = self.as_object()?;
        let header = object.header();
        let address = self.as_string().map_or(object.body::<u8>(), Str::address) as usize;
        Some((address, body_size(header.kind(), header.length()).filter(|_| header.kind() != Kind::Vector)?))
    }
}

/// The body of a foreign string.
#[repr(C)]
pub(super) struct ForeignBody {
    address: *mut u8,
    writable: bool,
    pub owner: Value,
}

/// A value known to be a string or a foreign string.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Str(Value);

impl Str {
    #[inline(always)]
    fn foreign<'a>(self) -> Option<&'a ForeignBody> {
        // SAFETY: `foreign_string` made this body, and nothing changes it.
        self.0.as_object_of(Kind::Foreign).map(|object| unsafe { &*object.body() })
    }

    #[inline(always)]
    fn object(self) -> Object {
        // SAFETY: a string has the object tag.
        unsafe { Object::at(self.0.bits() & !15) }
    }

    #[inline(always)]
    fn address(self) -> *mut u8 {
        self.foreign().map_or(self.object().body(), |foreign| foreign.address)
    }

    #[inline(always)]
    pub fn value(self) -> Value {
        self.0
    }

    /// Where the bytes from `start` up to `end` are, as far as there are any, and how many.
    #[inline(always)]
    fn span(self, start: usize, end: usize) -> (*mut u8, usize) {
        let end = end.min(self.object().header().length());
        let start = start.min(end);
        let Some(foreign) = self.foreign() else {
            return (self.object().body::<u8>().wrapping_add(start), end - start);
        };
        expect_memory_fault(foreign.address as usize + start..foreign.address as usize + end);
        (foreign.address.wrapping_add(start), end - start)
    }

    /// The bytes. Do not keep them across a store into the same string.
    #[inline(always)]
    pub fn bytes<'a>(self) -> &'a [u8] {
        self.bytes_in(0..usize::MAX)
    }

    /// Those of the bytes in `range` that there are. The rest of a mapped file need not exist.
    #[inline(always)]
    pub(crate) fn bytes_in<'a>(self, range: Range<usize>) -> &'a [u8] {
        let (address, length) = self.span(range.start, range.end);
        // SAFETY: the header counts the bytes, and the maker of a foreign string vouched for its memory.
        unsafe { std::slice::from_raw_parts(address, length) }
    }

    /// The bytes, to store into. Fails on read-only foreign memory.
    #[inline]
    pub fn cells<'a>(self) -> Result<&'a [Cell<u8>]> {
        self.cells_in(0..usize::MAX)
    }

    #[inline]
    pub(crate) fn cells_in<'a>(self, range: Range<usize>) -> Result<&'a [Cell<u8>]> {
        if self.foreign().is_some_and(|foreign| !foreign.writable) {
            return Err(Error::message(
                "this memory is read-only; map it with :direction :io to store into it",
            ));
        }
        let (address, length) = self.span(range.start, range.end);
        // SAFETY: as in `bytes_in`, and the memory is writable.
        Ok(unsafe { std::slice::from_raw_parts(address.cast(), length) })
    }

    /// Copies `bytes`, which may be part of this string, to index `start`.
    pub fn write(self, start: usize, bytes: &[u8]) -> Result<()> {
        let target = self.cells_in(start..start.saturating_add(bytes.len()))?;
        if target.len() < bytes.len() || start > self.object().header().length() {
            return Err(Error::new(ErrorKind::ARRAY_INDEX));
        }
        // SAFETY: both ranges are in bounds, and `copy` lets them overlap.
        unsafe { std::ptr::copy(bytes.as_ptr(), target.as_ptr() as *mut u8, bytes.len()) };
        Ok(())
    }

    /// What a foreign string keeps alive.
    pub fn owner(self) -> Option<Value> {
        self.foreign().map(|foreign| foreign.owner)
    }

    /// The text, with anything that is not UTF-8 replaced.
    pub fn to_text(self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }
}

fn body_size(kind: Kind, length: usize) -> Option<usize> {
    match kind {
        Kind::Vector | Kind::Floats | Kind::Integers => length.checked_mul(8),
        Kind::Bits => Some(length.div_ceil(64) * 8),
        Kind::Bytes | Kind::Foreign => Some(length),
        _ => None,
    }
}

impl Vm {
    /// A vector of any vector class, full of `nil` or zeros. Fails beyond the heap limit.
    pub fn make_vector(&self, class: Class, length: usize) -> Result<Value> {
        let kind = class.kind();
        if kind == Kind::Foreign || body_size(kind, 0).is_none() {
            return Err(
                Error::about(ErrorKind::CLASS_EXPECTED, class.value()).because("it cannot make vectors")
            );
        }
        self.vector_of_kind(kind, class, length)
    }

    #[inline(always)]
    fn vector_of_kind(&self, kind: Kind, class: Class, length: usize) -> Result<Value> {
        let size = body_size(kind, length).filter(|_| length <= Header::LONGEST).ok_or_else(|| {
            Error::new(ErrorKind::NO_MEMORY)
                .because(format!("a vector has at most {} elements", Header::LONGEST))
        })?;
        self.reserve(size)?;
        Ok(self.zeroed_vector(Header::new(kind, class, length), size))
    }

    fn zeroed_vector(&self, header: Header, size: usize) -> Value {
        let memory = self.allocate(8 + size + usize::from(header.kind() == Kind::Bytes));
        // SAFETY: the cell is fresh and zeroed, and `size` is that of the body which the header describes.
        unsafe {
            if header.kind() == Kind::Vector {
                return initialize_slots(memory, header);
            }
            Object::at(memory).set_header(header);
            Object::at(memory).value()
        }
    }

    /// A vector with a copy of `elements`, as many as a vector can hold.
    fn copied_vector<Element: Copy>(&self, kind: Kind, class: Class, elements: &[Element]) -> Value {
        let elements = &elements[..elements.len().min(Header::LONGEST)];
        let vector = self.zeroed_vector(Header::new(kind, class, elements.len()), size_of_val(elements));
        // SAFETY: the new body has room for the elements, and each caller passes the type that `kind` holds.
        unsafe {
            std::ptr::copy_nonoverlapping(
                elements.as_ptr(),
                Object::at(vector.bits() & !15).body(),
                elements.len(),
            );
        }
        vector
    }

    pub fn string(&self, bytes: impl AsRef<[u8]>) -> Value {
        self.copied_vector(Kind::Bytes, Class::STRING, bytes.as_ref())
    }

    pub fn vector(&self, elements: &[Value]) -> Value {
        self.copied_vector(Kind::Vector, Class::VECTOR, elements)
    }

    pub fn float_vector(&self, elements: &[f64]) -> Value {
        self.copied_vector(Kind::Floats, Class::FLOAT_VECTOR, elements)
    }

    pub fn integer_vector(&self, elements: &[i64]) -> Value {
        self.copied_vector(Kind::Integers, Class::INTEGER_VECTOR, elements)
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
    ) -> Result<Value> {
        if length > Header::LONGEST || address == 0 {
            return Err(Error::message(
                "a foreign string needs an address that is not 0, and less than 4 GiB",
            ));
        }
        // SAFETY: the cell is fresh, and has room for the header and the body.
        unsafe {
            let object = Object::at(self.allocate(8 + size_of::<ForeignBody>()));
            object.body::<ForeignBody>().write(ForeignBody { address: address as *mut u8, writable, owner });
            object.set_header(Header::new(Kind::Foreign, Class::FOREIGN_STRING, length));
            Ok(object.value())
        }
    }
}

/// The class of a [`ValueVec`]'s storage. No other vector has it.
const PRIVATE: Class = Class::NATIVE;

impl Value {
    /// Whether Rust code relies on this vector's contents, so that Lisp must never get hold of it.
    pub(super) fn is_private(self) -> bool {
        self.kind() == Kind::Vector && self.class() == Some(PRIVATE)
    }
}

/// A growable list of values that the collector sees, because its storage is a Lisp vector.
///
/// It must itself be on a native stack, not in a `Box` or another Rust container.
pub struct ValueVec<'vm> {
    vm: &'vm Vm,
    storage: &'vm [Slot],
    length: usize,
}

impl<'vm> ValueVec<'vm> {
    pub fn new(vm: &'vm Vm) -> Self {
        ValueVec { vm, storage: &[], length: 0 }
    }

    /// Fails beyond the heap limit.
    #[inline]
    pub fn push(&mut self, value: Value) -> Result<()> {
        if self.length == self.storage.len() {
            self.grow()?;
        }
        self.storage[self.length].set(value);
        self.length += 1;
        Ok(())
    }

    fn grow(&mut self) -> Result<()> {
        let capacity = self.length * 2 + 7;
        let larger = self.vm.vector_of_kind(Kind::Vector, PRIVATE, capacity)?.as_vector().unwrap_or(&[]);
        larger.iter().zip(self.storage).for_each(|(new, old)| new.set(old.get()));
        self.storage = larger;
        Ok(())
    }

    pub fn pop(&mut self) -> Option<Value> {
        self.length = self.length.checked_sub(1)?;
        Some(self.storage[self.length].get())
    }

    pub fn truncate(&mut self, length: usize) {
        self.length = self.length.min(length);
    }

    #[inline]
    pub fn set(&mut self, index: usize, value: Value) {
        self.storage[..self.length][index].set(value);
    }
}

impl Drop for ValueVec<'_> {
    /// Keeps the storage in sight until now, even if the last use of it only copied values elsewhere.
    #[inline(always)]
    fn drop(&mut self) {
        std::hint::black_box(self.storage.as_ptr());
    }
}

impl std::ops::Deref for ValueVec<'_> {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        // SAFETY: a slot is laid out as a value, and only this `ValueVec` stores into its vector.
        unsafe { std::slice::from_raw_parts(self.storage.as_ptr().cast(), self.length) }
    }
}
