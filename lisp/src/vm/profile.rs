//! What the interpreter notes for the JIT: which code is hot, and what its operands were.

use std::sync::atomic::{AtomicI32, AtomicU8, Ordering::Relaxed};

use crate::{Kind, Value};

/// When to compile bytecode to machine code.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub enum Jit {
    Never,
    #[default]
    WhenHot,
    /// At the first call or turn of a loop. It is slow, and is for testing.
    AtOnce,
}

/// A compilation costs about as much as interpreting this many calls or turns.
const HOT: i32 = 6000;

static THRESHOLD: AtomicI32 = AtomicI32::new(-1);

pub(crate) fn set_jit(jit: Jit) {
    let threshold = match jit {
        Jit::WhenHot if cfg!(feature = "jit") => HOT,
        Jit::AtOnce if cfg!(feature = "jit") => 0,
        _ => -1,
    };
    THRESHOLD.store(threshold, Relaxed);
}

/// Counts down to zero, where the code is hot. Below zero it is never to be compiled.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Countdown(AtomicI32);

impl Default for Countdown {
    fn default() -> Countdown {
        // The library's macros run before the options apply, and a program may still make them hot.
        Countdown(AtomicI32::new(if crate::library::is_loading_library() {
            HOT
        } else {
            THRESHOLD.load(Relaxed)
        }))
    }
}

impl Countdown {
    pub fn never() -> Countdown {
        Countdown(AtomicI32::new(-1))
    }

    /// Counts one run, and says whether to go on interpreting.
    #[inline(always)]
    pub fn tick(&self) -> bool {
        let left = self.0.load(Relaxed);
        if left > 0 {
            self.0.store(left - 1, Relaxed);
        }
        left != 0
    }

    /// Takes on the job of compiling. Other threads interpret meanwhile, and for good if it fails.
    pub fn claim(&self) -> bool {
        self.0.compare_exchange(0, -1, Relaxed, Relaxed).is_ok() && THRESHOLD.load(Relaxed) >= 0
    }

    pub fn set_hot(&self) {
        self.0.store(0, Relaxed);
    }

    /// Interprets for a while, to learn what has changed.
    pub fn restart(&self) {
        self.0.store(THRESHOLD.load(Relaxed).min(HOT / 8), Relaxed);
    }
}

/// The operands that an instruction has met besides two fixnums, or a general vector and an index.
/// The low four bits are fixed: a comparison's outcomes, or the only kind of vector that an access takes.
#[derive(Debug, Default)]
#[repr(transparent)]
pub(crate) struct Seen(AtomicU8);

pub(crate) mod seen {
    /// Two floats, or a float vector.
    pub const FLOATS: u8 = 16;
    /// A fixnum and a float, or an integer vector.
    pub const LEFT_FIXNUM: u8 = 32;
    /// A float and a fixnum, or a string.
    pub const RIGHT_FIXNUM: u8 = 64;
    /// Anything else, or a mixture that is not worth a guess.
    pub const OTHER: u8 = 128;
    #[cfg(feature = "jit")]
    pub const ALL: u8 = 240;

    pub const INTEGERS: u8 = LEFT_FIXNUM;
    pub const BYTES: u8 = RIGHT_FIXNUM;
}

impl Seen {
    pub fn with_low_bits(bits: u8) -> Seen {
        Seen(AtomicU8::new(bits))
    }

    /// Whether an access takes a vector of this kind.
    #[inline(always)]
    pub fn takes(&self, kind: Kind) -> bool {
        self.bits() & 15 == 0 || self.bits() & 15 == kind as u8
    }

    #[inline(always)]
    pub fn bits(&self) -> u8 {
        self.0.load(Relaxed)
    }

    /// Stores only what is new, so that threads do not fight over the instruction's cache line.
    #[inline(always)]
    pub fn note(&self, bits: u8) {
        if self.bits() & bits != bits {
            self.0.store(self.bits() | bits, Relaxed);
        }
    }
}

#[inline(always)]
pub(crate) fn numbers_seen(a: Value, b: Value) -> u8 {
    match (a.is_fixnum(), b.is_fixnum()) {
        (true, true) => 0,
        _ if !a.is_immediate() || !b.is_immediate() => seen::OTHER,
        (true, false) => seen::LEFT_FIXNUM,
        (false, true) => seen::RIGHT_FIXNUM,
        (false, false) => seen::FLOATS,
    }
}

#[inline(always)]
pub(crate) fn vector_seen(vector: Value) -> u8 {
    match vector.kind() {
        Kind::Vector => 0,
        Kind::Floats => seen::FLOATS,
        Kind::Integers => seen::INTEGERS,
        Kind::Bytes => seen::BYTES,
        _ => seen::OTHER,
    }
}
