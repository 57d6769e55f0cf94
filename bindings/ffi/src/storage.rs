//! The memory of a string, a vector of numbers or an array, which C uses in place.

use lisp::scoped::{Array, Class, Error, ErrorKind, Kind, Result, Str, Value, Vm, builtin};

/// A run of a vector's elements.
#[derive(Clone, Copy)]
pub(super) struct Storage<'v> {
    pub vector: Value<'v>,
    pub start: usize,
    pub length: usize,
    pub address: usize,
}

impl<'v> Storage<'v> {
    #[inline]
    pub fn of(value: Value<'v>) -> Option<Self> {
        match value.raw_storage() {
            Some((address, _)) => {
                Some(Storage { vector: value, start: 0, length: value.vector_length()?, address })
            }
            None => Storage::of_array(value),
        }
    }

    fn of_array(array: Value<'v>) -> Option<Self> {
        let Array { entity: vector, range, .. } = Array::of(array)?;
        let width = match vector.kind() {
            Kind::Floats | Kind::Integers => 8,
            Kind::Bytes | Kind::Foreign => 1,
            _ => return None,
        };
        let address = vector.raw_storage()?.0 + range.start * width;
        Some(Storage { vector, start: range.start, length: range.len(), address })
    }

    /// A copy of this run of `string`, which is the vector.
    pub fn bytes(self, string: Str) -> Vec<u8> {
        string.with_bytes_in(self.start..self.start + self.length, <[u8]>::to_vec)
    }

    /// This run of `elements`, which are the vector's.
    pub fn within<Element>(self, elements: &[Element]) -> &[Element] {
        elements.get(self.start..self.start + self.length).unwrap_or(&[])
    }
}

/// Copies the first `count` floats of `source` into `given`, or into a new vector of `length`.
fn copy_floats<'v>(
    vm: &'v Vm,
    source: Value<'v>,
    count: usize,
    given: Option<Value<'v>>,
    length: usize,
) -> Result<Value<'v>> {
    let target = given.map_or_else(|| vm.make_vector(Class::FLOAT_VECTOR, length), Ok)?;
    let room = floats(target)?.get(..count).ok_or_else(|| {
        Error::new(ErrorKind::DIMENSION_MISMATCH)
            .because(format!("the result needs room for {count} numbers"))
    })?;
    room.iter().zip(floats(source)?).for_each(|(to, from)| to.set(from.get()));
    Ok(target)
}

fn floats(vector: Value<'_>) -> Result<&[std::cell::Cell<f64>]> {
    let wrong = || Error::expected(ErrorKind::VECTOR_EXPECTED, vector).because("it is not a float vector");
    vector.as_floats().ok_or_else(wrong)
}

/// Returns a vector that C reads as the doubles of FLOATS: DOUBLES, or a new one twice as long as FLOATS.
/// It is for old programs. A float vector already holds doubles, and can go to C as it is.
///
///     (float2double #f(1 2)) => #f(1.0 2.0 0.0 0.0)
#[builtin("float2double")]
fn float2double(vm: &Vm, floats: Value, doubles: Option<Value>) -> Result<Value> {
    let count = self::floats(floats)?.len();
    copy_floats(vm, floats, count, doubles, 2 * count)
}

/// The inverse of `float2double`. Fills FLOATS from DOUBLES, or makes a new vector half as long as DOUBLES.
///
///     (double2float (float2double #f(1 2))) => #f(1.0 2.0)
#[builtin("double2float")]
fn double2float(vm: &Vm, doubles: Value, floats: Option<Value>) -> Result<Value> {
    let available = self::floats(doubles)?.len();
    let count = floats.map(self::floats).transpose()?.map_or(available / 2, |room| room.len().min(available));
    copy_floats(vm, doubles, count, floats, count)
}
