//! Calls whose arguments and result are all numbers and pointers in registers, as most are.
//!
//! Their registers are worked out once, where libffi would classify the arguments on every call.

#![allow(unsafe_code)]

use crate::{Kind, Signature};

/// x86-64 has this many, and AArch64 two more.
const INTEGERS: usize = 6;
const FLOATS: usize = 8;

pub(crate) struct Registers {
    /// For each parameter, its register. Those for floats come after those for integers.
    places: Vec<u8>,
    gives_float: bool,
}

impl Registers {
    /// For a signature of the native convention whose types can all be passed.
    pub(crate) fn of(signature: &Signature) -> Option<Self> {
        let (mut integers, mut floats) = (0..INTEGERS as u8, INTEGERS as u8..(INTEGERS + FLOATS) as u8);
        let places = signature.parameters.iter().map(|parameter| match parameter.ty.kind() {
            Kind::Struct(_) => None,
            Kind::Float | Kind::Double => floats.next(),
            _ => integers.next(),
        });
        let places = places.collect::<Option<_>>()?;
        let fits = !signature.variadic && !matches!(signature.result.kind(), Kind::Struct(_));
        fits.then(|| Self { places, gives_float: signature.result.is_float() })
    }

    /// Gives the register of the result. An integer in `words` is extended to 64 bits, and a `float` is in the
    /// low half.
    ///
    /// # Safety
    ///
    /// `address` is a function of this signature, and the words meet its contract.
    #[inline]
    pub(crate) unsafe fn call(&self, address: usize, words: &[u64]) -> u64 {
        type Code<Output> = unsafe extern "C-unwind" fn(
            u64,
            u64,
            u64,
            u64,
            u64,
            u64,
            f64,
            f64,
            f64,
            f64,
            f64,
            f64,
            f64,
            f64,
        ) -> Output;
        let mut registers = [0; INTEGERS + FLOATS];
        self.places.iter().zip(words).for_each(|(place, word)| registers[usize::from(*place)] = *word);
        let [a, b, c, d, e, f, floats @ ..] = registers;
        let [s, t, u, v, w, x, y, z] = floats.map(f64::from_bits);
        // SAFETY: in both conventions, integers and floats each fill their own registers in order, and a callee that
        // is not variadic ignores the rest. The caller vouches for the function.
        unsafe {
            if self.gives_float {
                std::mem::transmute::<usize, Code<f64>>(address)(a, b, c, d, e, f, s, t, u, v, w, x, y, z)
                    .to_bits()
            } else {
                std::mem::transmute::<usize, Code<u64>>(address)(a, b, c, d, e, f, s, t, u, v, w, x, y, z)
            }
        }
    }
}
