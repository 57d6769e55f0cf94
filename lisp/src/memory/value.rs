//! The tagged word.
//!
//! The low two bits are `00` for a fixnum, `01` for a float, `10` for an object with a header, and `11`
//! for a pair. A plain cons is sixteen bytes with no header. An instance of a subclass of `cons` has one,
//! and its value points just past it, so `car` and `cdr` treat both alike.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::barrier::before_store;

pub(crate) const TAG_MASK: usize = 3;
pub(crate) const FLOAT_TAG: usize = 1;
pub(crate) const OBJECT_TAG: usize = 2;
pub(crate) const CONS_TAG: usize = 3;

/// Any Lisp value. `==` is Lisp's `eq`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Value(*const u8);

// SAFETY: all threads share one heap, and every access through a value is atomic.
unsafe impl Send for Value {}
// SAFETY: as for `Send`.
unsafe impl Sync for Value {}

/// The symbols that live outside the heap, so that their values are constants.
#[repr(align(16))]
pub(crate) struct FixedSymbols(pub [[AtomicUsize; 8]; 3]);

pub(crate) static FIXED_SYMBOLS: FixedSymbols =
    FixedSymbols([const { [const { AtomicUsize::new(0) }; 8] }; 3]);

const fn fixed_symbol(index: usize) -> Value {
    Value((&raw const FIXED_SYMBOLS).cast::<u8>().wrapping_add(index * 64 + OBJECT_TAG))
}

/// The empty list, and false.
pub const NIL: Value = fixed_symbol(0);
/// The usual true value.
pub const T: Value = fixed_symbol(1);
/// The symbol `*unbound*`, which marks an empty cell or a missing argument.
pub const UNBOUND: Value = fixed_symbol(2);

impl Value {
    /// The largest fixnum.
    pub const MOST_POSITIVE_FIXNUM: i64 = (1 << 61) - 1;
    /// The smallest fixnum.
    pub const MOST_NEGATIVE_FIXNUM: i64 = -(1 << 61);

    /// The raw word: the same for two values exactly when they are `eq`.
    #[inline(always)]
    pub fn bits(self) -> usize {
        self.0 as usize
    }

    /// # Safety
    /// `bits` must be a number, or come from a value that is still alive.
    #[inline(always)]
    pub(crate) const unsafe fn from_bits(bits: usize) -> Value {
        Value(bits as *const u8)
    }

    /// A fixnum from the low 62 bits of `number`. [`Vm::integer`](crate::Vm::integer) takes any size.
    #[inline(always)]
    pub const fn fixnum(number: i64) -> Value {
        Value((number << 2) as *const u8)
    }

    /// A fixnum, if `number` fits in one.
    #[inline(always)]
    pub fn checked_fixnum(number: i64) -> Option<Value> {
        number.checked_mul(4).map(|bits| Value(bits as *const u8))
    }

    /// A float, less the last two bits of its mantissa.
    #[inline(always)]
    pub const fn float(number: f64) -> Value {
        Value((number.to_bits() as usize & !TAG_MASK | FLOAT_TAG) as *const u8)
    }

    /// `t` or `nil`.
    #[inline(always)]
    pub fn boolean(truth: bool) -> Value {
        if truth { T } else { NIL }
    }

    #[inline(always)]
    pub fn is_nil(self) -> bool {
        self == NIL
    }

    /// Whether this is anything but `nil`.
    #[inline(always)]
    pub fn is_true(self) -> bool {
        self != NIL
    }

    #[inline(always)]
    pub fn is_fixnum(self) -> bool {
        self.bits() & TAG_MASK == 0
    }

    #[inline(always)]
    pub fn is_float(self) -> bool {
        self.bits() & TAG_MASK == FLOAT_TAG
    }

    #[inline(always)]
    pub fn is_cons(self) -> bool {
        self.bits() & TAG_MASK == CONS_TAG
    }

    /// Whether this is a fixnum or a float, which have no class and no address.
    #[inline(always)]
    pub fn is_immediate(self) -> bool {
        self.bits() & OBJECT_TAG == 0
    }

    #[inline(always)]
    pub fn as_fixnum(self) -> Option<i64> {
        if self.is_fixnum() { Some(self.bits() as i64 >> 2) } else { None }
    }

    #[inline(always)]
    pub fn as_float(self) -> Option<f64> {
        if self.is_float() { Some(f64::from_bits((self.bits() & !TAG_MASK) as u64)) } else { None }
    }

    #[inline(always)]
    pub fn as_cons(self) -> Option<Cons> {
        if self.is_cons() { Some(Cons(self)) } else { None }
    }
}

impl std::fmt::Debug for Value {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (self.as_fixnum(), self.as_float(), self.as_symbol()) {
            (Some(number), ..) => write!(out, "{number}"),
            (_, Some(number), _) => write!(out, "{number:?}"),
            (.., Some(symbol)) => write!(out, "{}", symbol.name().escape_ascii()),
            _ => write!(out, "#<{:?} {:#x}>", self.kind(), self.bits()),
        }
    }
}

/// One word of a heap object that holds a value.
#[repr(transparent)]
pub struct Slot(AtomicUsize);

impl Slot {
    #[inline(always)]
    pub fn get(&self) -> Value {
        // Reading through a pointer depends on loading it, which orders the two on every processor.
        Value(self.0.load(Ordering::Relaxed) as *const u8)
    }

    /// The one place where a pointer is stored into an existing object, and so the write barrier.
    #[inline(always)]
    pub fn set(&self, value: Value) {
        before_store(std::ptr::from_ref(self) as usize, value);
        self.0.store(value.bits(), Ordering::Release);
    }

    /// Stores `new` if the slot still holds `old`, and says whether it did.
    pub fn compare_and_set(&self, old: Value, new: Value) -> bool {
        before_store(std::ptr::from_ref(self) as usize, new);
        self.0.compare_exchange(old.bits(), new.bits(), Ordering::AcqRel, Ordering::Acquire).is_ok()
    }
}

/// A value known to be a cons.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Cons(Value);

impl Cons {
    #[inline(always)]
    pub(crate) fn slots<'a>(self) -> &'a [Slot; 2] {
        // SAFETY: a value with the cons tag points at a car and a cdr.
        unsafe { &*((self.0.bits() - CONS_TAG) as *const [Slot; 2]) }
    }

    #[inline(always)]
    pub fn value(self) -> Value {
        self.0
    }

    #[inline(always)]
    pub fn car(self) -> Value {
        self.slots()[0].get()
    }

    #[inline(always)]
    pub fn cdr(self) -> Value {
        self.slots()[1].get()
    }

    #[inline(always)]
    pub fn set_car(self, value: Value) {
        self.slots()[0].set(value);
    }

    #[inline(always)]
    pub fn set_cdr(self, value: Value) {
        self.slots()[1].set(value);
    }
}
