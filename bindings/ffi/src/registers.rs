//! Calling a C function whose arguments are all machine words, whatever its prototype.
//!
//! On Linux, x86-64 and AArch64 fill their integer and float registers independently, put the rest on the
//! stack a word each, and treat `...` the same way. The caller cleans up, so spare arguments do no harm.
//! One call with every register loaded thus fits any function, `printf` included, with nothing to prepare.
#![allow(unsafe_code)]

use foreign::MAX_ARGUMENTS;

const INTEGER_REGISTERS: usize = if cfg!(target_arch = "x86_64") { 6 } else { 8 };
const FLOAT_REGISTERS: usize = 8;

/// One argument. A `float` is the low half of a `Float`.
#[derive(Clone, Copy)]
pub(super) enum Word {
    Integer(u64),
    Float(u64),
}

/// At most [`MAX_ARGUMENTS`] arguments, each in its place.
#[derive(Default)]
pub(super) struct Arguments {
    /// The integer registers, and then the stack.
    words: [u64; MAX_ARGUMENTS],
    floats: [u64; FLOAT_REGISTERS],
    integer_count: usize,
    float_count: usize,
    stack_count: usize,
}

impl Arguments {
    #[inline]
    pub fn push(&mut self, word: Word) {
        let (place, count, bits) = match word {
            Word::Integer(bits) if self.integer_count < INTEGER_REGISTERS => {
                (&mut self.words[..], &mut self.integer_count, bits)
            }
            Word::Float(bits) if self.float_count < FLOAT_REGISTERS => {
                (&mut self.floats[..], &mut self.float_count, bits)
            }
            Word::Integer(bits) | Word::Float(bits) => {
                (&mut self.words[INTEGER_REGISTERS..], &mut self.stack_count, bits)
            }
        };
        place[*count] = bits;
        *count += 1;
    }

    /// Gives the first integer register for a `u64`, and the first float register for an `f64`.
    ///
    /// # Safety
    /// `address` must be a C function that takes these arguments, and returns no struct.
    #[inline]
    pub unsafe fn call<Output>(&self, address: usize) -> Output {
        // SAFETY: the caller's promise, and the calling conventions that the module's header describes.
        unsafe {
            let code = std::mem::transmute::<usize, unsafe extern "C-unwind" fn(f64, ...) -> Output>(address);
            let (floats, words) = (self.floats.map(f64::from_bits), &self.words);
            macro_rules! call_with {
                ($($word:literal)*) => {
                    code(floats[0], floats[1], floats[2], floats[3], floats[4], floats[5], floats[6], floats[7],
                         $(words[$word]),*)
                };
            }
            if self.stack_count == 0 {
                call_with!(0 1 2 3 4 5 6 7)
            } else {
                call_with!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
            }
        }
    }
}
