//! Arithmetic on float vectors.

use crate::{Class, Result, Value, Vm, builtin};

/// Returns a float vector of NUMBERS.
///
///     (float-vector 1 2.5) => #f(1.0 2.5)
#[builtin("float-vector")]
fn float_vector(vm: &Vm, numbers: &[Value]) -> Result<Value> {
    let vector = vm.make_vector(Class::FLOAT_VECTOR, numbers.len())?;
    for (element, number) in vector.as_floats().unwrap_or(&[]).iter().zip(numbers) {
        element.set(number.to()?);
    }
    Ok(vector)
}

/// Whether OBJECT is a float vector.
///
///     (float-vector-p #f(1 2)) => t
#[builtin("float-vector-p")]
fn float_vector_p(object: Value) -> bool {
    object.as_floats().is_some()
}
