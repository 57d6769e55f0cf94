//! Between numeric vectors and strings of C's 32-bit numbers. As in EusLisp, the names are USER's own.

use crate::scoped::{Error, ErrorKind, FloatVector, Result, Str, Value, Vm, builtin};

fn packed<'v>(
    vm: &'v Vm,
    words: impl Iterator<Item = [u8; 4]>,
    result: Option<Str<'v>>,
) -> Result<Value<'v>> {
    let bytes: Vec<u8> = words.flatten().collect();
    result.map_or_else(|| Ok(vm.string(&bytes)), |result| result.write(0, &bytes).map(|()| result.value()))
}

fn words(string: Str) -> Vec<[u8; 4]> {
    string.with_bytes(|bytes| bytes.as_chunks().0.to_vec())
}

/// Returns the elements of VECTOR as a string of C `float`s, in RESULT if it is given.
#[builtin("user::dvector2float-bytestring")]
fn pack_floats(vm: &Vm, vector: FloatVector, result: Option<Str>) -> Result<Value> {
    packed(vm, vector.numbers().map(|number| (number as f32).to_ne_bytes()), result)
}

/// Returns the C `float`s in STRING as a float vector, in RESULT if it is given.
#[builtin("user::float-bytestring2dvector")]
fn unpack_floats(vm: &Vm, string: Str, result: Option<FloatVector>) -> Result<FloatVector> {
    let numbers = words(string).into_iter().map(|word| f64::from(f32::from_ne_bytes(word)));
    Ok(FloatVector::result(vm, result, numbers.len())?.filled(numbers))
}

/// Returns the elements of the integer VECTOR as a string of C `int`s, in RESULT if it is given.
#[builtin("user::lvector2integer-bytestring")]
fn pack_integers(vm: &Vm, vector: Value, result: Option<Str>) -> Result<Value> {
    let cells = vector.as_integers().ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, vector))?;
    packed(vm, cells.iter().map(|cell| (cell.get() as i32).to_ne_bytes()), result)
}

/// Returns the C `int`s in STRING as an integer vector.
#[builtin("user::integer-bytestring2lvector")]
fn unpack_integers(vm: &Vm, string: Str) -> Value {
    vm.integer_vector(&Vec::from_iter(words(string).into_iter().map(|word| i32::from_ne_bytes(word).into())))
}
