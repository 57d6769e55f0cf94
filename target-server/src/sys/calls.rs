//! Entering driver code.
#![allow(unsafe_code)]

use foreign::{CallError, CallOptions, Function, NumberCheck, Place, Value, Variable, Want};

use super::blaming;

// Nobody can vouch for a C function that a host names. The worker is the process set aside for that:
// whatever the code does to it, the supervisor is untouched and starts another.

pub fn call(
    function: &Function,
    arguments: &mut [Value],
    want: Want,
    options: &mut CallOptions,
) -> Result<Value, CallError> {
    // SAFETY: types are checked by `foreign`; the rest is the admitted host's word, contained as above.
    blaming(function.name(), || unsafe { function.call_with(arguments, want, options) })
}

/// Arguments as the bits of their registers. An integer is extended to 64 bits, and a `float` is in the low half.
#[derive(Default)]
pub struct Registers {
    pub integers: [u64; 6],
    pub floats: [u64; 8],
}

/// Calls a function whose arguments are all in `registers`, and gives the register of its result, or the text of
/// its exception.
#[inline]
pub fn call_in_registers(
    function: &Function,
    registers: &Registers,
    gives_float: bool,
) -> Result<u64, String> {
    type Code<R> = unsafe extern "C-unwind" fn(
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
    ) -> R;
    let [a, b, c, d, e, f] = registers.integers;
    let [s, t, u, v, w, x, y, z] = registers.floats.map(f64::from_bits);
    // SAFETY: in both calling conventions, a callee that is not variadic finds its numbers in these registers.
    // `Direct` has checked the signature; the rest is the admitted host's word, contained as above.
    let call = || unsafe {
        if gives_float {
            let code = std::mem::transmute::<usize, Code<f64>>(function.address());
            code(a, b, c, d, e, f, s, t, u, v, w, x, y, z).to_bits()
        } else {
            let code = std::mem::transmute::<usize, Code<u64>>(function.address());
            code(a, b, c, d, e, f, s, t, u, v, w, x, y, z)
        }
    };
    blaming(function.name(), || foreign::catching(call))
}

pub fn read(variable: &Variable) -> Result<Value, CallError> {
    // SAFETY: the pointers in it are the driver's own, contained as above.
    blaming(variable.name(), || unsafe { variable.read() })
}

pub fn write(
    place: &Place,
    value: &Value,
    watched: &[Place],
    check: Option<&NumberCheck>,
) -> Result<(), CallError> {
    // SAFETY: the type is checked by `foreign`; the rest is the admitted host's word, contained as above.
    unsafe { place.write(value, watched, check) }
}
