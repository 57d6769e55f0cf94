//! Random numbers, from the generator of POSIX's `erand48`, so that a seed gives what it does in EusLisp.

use std::hash::{BuildHasher, RandomState};

use num_bigint::BigInt;

use super::tower::integer;
use crate::{Error, ErrorKind, Result, T, Value, Vm, builtin, sym};

const STATE_BITS: u64 = 48;
const STATE_MASK: u64 = (1 << STATE_BITS) - 1;

fn not_a_state(state: Value) -> Error {
    Error::expected(ErrorKind::VECTOR_EXPECTED, state).because("make a state with make-random-state")
}

/// Steps the generator, whose state is the first six bytes of an integer vector or a string.
fn draw(state: Value) -> Result<u64> {
    let step = |seed: u64| seed.wrapping_mul(0x5_deec_e66d).wrapping_add(11) & STATE_MASK;
    if let Some(word) = state.as_integers().and_then(<[_]>::first) {
        let next = step(word.get() as u64);
        word.set((word.get() as u64 & !STATE_MASK | next) as i64);
        return Ok(next);
    }
    let string = state.as_string().ok_or_else(|| not_a_state(state))?;
    let bytes = string.bytes().get(..6).ok_or_else(|| not_a_state(state))?;
    let next = step(bytes.iter().rev().fold(0, |seed, &byte| seed << 8 | u64::from(byte)));
    string.write(0, &next.to_le_bytes()[..6])?;
    Ok(next)
}

fn default_state(vm: &Vm) -> Result<Value> {
    vm.symbol_value(sym!("*random-state*"))
}

/// Returns a random number from zero up to, but not including, RANGE. It is an integer if RANGE is one.
/// STATE, by default `*random-state*`, is changed. The numbers are not fit for secrets.
///
///     (random 1000 (integer-vector 123456 789012)) => 59
#[builtin("random")]
fn random(vm: &Vm, range: Value, state: Option<Value>) -> Result<Value> {
    let state = state.filter(|state| state.is_true()).map_or_else(|| default_state(vm), Ok)?;
    if range.is_bignum() {
        let range = range.to::<BigInt>()?;
        let mut bytes = Vec::new();
        for _ in 0..=range.bits().div_ceil(STATE_BITS) {
            bytes.extend_from_slice(&draw(state)?.to_le_bytes()[..6]);
        }
        let fraction = BigInt::from_bytes_le(num_bigint::Sign::Plus, &bytes);
        return integer(vm, &((range * fraction) >> (bytes.len() * 8)));
    }
    let scaled = range.to::<f64>()? * (draw(state)? as f64 / (STATE_MASK + 1) as f64);
    Ok(if range.is_fixnum() { Value::fixnum(scaled as i64) } else { Value::float(scaled) })
}

/// Returns a copy of STATE, by default `*random-state*`. If STATE is `t`, returns one that differs each time.
///
///     (make-random-state #i(1 2)) => #i(1 2)
#[builtin("make-random-state")]
fn make_random_state(vm: &Vm, state: Option<Value>) -> Result<Value> {
    let state = state.filter(|state| state.is_true()).map_or_else(|| default_state(vm), Ok)?;
    if state == T {
        // The process id keeps the children of one fork apart.
        let seed = RandomState::new().hash_one(std::process::id());
        return Ok(vm.integer_vector(&[(seed & STATE_MASK) as i64, (seed >> STATE_BITS) as i64]));
    }
    match state.as_integers() {
        Some([first, second, ..]) => Ok(vm.integer_vector(&[first.get(), second.get()])),
        _ => Err(not_a_state(state)),
    }
}
