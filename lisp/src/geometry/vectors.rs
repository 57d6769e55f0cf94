//! Arithmetic on float vectors. Sums, differences, scaling and lengths take integer vectors too.

use std::cell::Cell;

use super::kernels::{map_pairs, sum_pairs};
use super::operands::{Vector, dot, length, mismatch, same_length};
use crate::{Class, Error, ErrorKind, FromLisp, Result, Value, Vm, builtin};

/// A float vector or an integer vector.
#[derive(Clone, Copy)]
enum Numeric {
    Floats(Vector),
    Integers(&'static [Cell<i64>]),
}

impl FromLisp for Numeric {
    #[inline]
    fn from_lisp(value: Value) -> Result<Numeric> {
        match (value.as_floats(), value.as_integers()) {
            (Some(cells), _) => Ok(Numeric::Floats(Vector { value, cells })),
            (_, Some(cells)) => Ok(Numeric::Integers(cells)),
            _ if value.vector_length().is_none() => Err(Error::expected(ErrorKind::VECTOR_EXPECTED, value)),
            _ => Err(Error::expected(ErrorKind::TYPE_MISMATCH, value).because("make it with float-vector")),
        }
    }
}

impl Numeric {
    #[inline]
    fn len(self) -> usize {
        match self {
            Numeric::Floats(vector) => vector.len(),
            Numeric::Integers(cells) => cells.len(),
        }
    }

    #[inline]
    fn numbers(self) -> impl Iterator<Item = f64> + Clone {
        (0..self.len()).map(move |index| match self {
            Numeric::Floats(vector) => vector.cells[index].get(),
            Numeric::Integers(cells) => cells[index].get() as f64,
        })
    }

    /// The sum of the squares of `part` of each pair of elements.
    #[inline(always)]
    fn squares(self, other: Numeric, part: impl Fn(f64, f64) -> f64) -> Result<f64> {
        same_length(self.len(), other.len())?;
        let square = |a, b| part(a, b) * part(a, b);
        Ok(match (self, other) {
            (Numeric::Floats(a), Numeric::Floats(b)) => sum_pairs(a.cells, b.cells, square),
            _ => self.numbers().zip(other.numbers()).fold(0.0, |sum, (a, b)| sum + square(a, b)),
        })
    }

    /// The root of that sum, even where the squares are too large or too small for a float.
    #[inline(always)]
    fn root_of_squares(self, other: Numeric, part: impl Fn(f64, f64) -> f64) -> Result<f64> {
        let (squares, parts) = (self.squares(other, &part)?, self.numbers().zip(other.numbers()));
        Ok(if squares.is_normal() { squares.sqrt() } else { length(parts.map(|(a, b)| part(a, b))) })
    }
}

#[cold]
fn mixed_types() -> Error {
    Error::new(ErrorKind::TYPE_MISMATCH)
        .because("give float vectors or integer vectors, and not some of each")
}

/// Combines the elements of two vectors of one type.
#[inline(always)]
fn combine(
    vm: &Vm,
    (a, b): (Numeric, Numeric),
    result: Option<Value>,
    on_floats: impl Fn(f64, f64) -> f64,
    on_integers: impl Fn(i64, i64) -> i64,
) -> Result<Value> {
    let result = result.filter(|result| result.is_true());
    match (a, b) {
        (Numeric::Floats(a), Numeric::Floats(b)) => {
            same_length(a.len(), b.len())?;
            let result = Vector::result(vm, result.map(Value::to).transpose()?, a.len())?;
            map_pairs(result.cells, a.cells, b.cells, on_floats);
            Ok(result.value)
        }
        (Numeric::Integers(a), Numeric::Integers(b)) => {
            same_length(a.len(), b.len())?;
            let result = result.map_or_else(|| vm.make_vector(Class::INTEGER_VECTOR, a.len()), Ok)?;
            let cells = result.as_integers().ok_or_else(mixed_types)?;
            same_length(a.len(), cells.len())?;
            cells
                .iter()
                .zip(a.iter().zip(b))
                .for_each(|(cell, (a, b))| cell.set(on_integers(a.get(), b.get())));
            Ok(result)
        }
        _ => Err(mixed_types()),
    }
}

/// Returns a float vector of NUMBERS.
///
///     (float-vector 1 2.5) => #f(1.0 2.5)
#[builtin("float-vector", "floatvector")]
fn float_vector(vm: &Vm, numbers: &[Value]) -> Result<Vector> {
    let vector = Vector::result(vm, None, numbers.len())?;
    for (cell, number) in vector.cells.iter().zip(numbers) {
        cell.set(number.to()?);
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

/// Returns the sum of the vectors A and B, in RESULT if it is given.
///
///     (v+ #f(1 2) #f(10 20)) => #f(11.0 22.0)
#[builtin("v+")]
fn sum(vm: &Vm, a: Numeric, b: Numeric, result: Option<Value>) -> Result<Value> {
    combine(vm, (a, b), result, |a, b| a + b, i64::wrapping_add)
}

/// Adds both of the vectors A and B to RESULT, which is zero if not given, and returns it.
///
///     (v++ #f(1 2) #f(10 20) (float-vector 100 100)) => #f(111.0 122.0)
#[builtin("v++")]
fn accumulate(vm: &Vm, a: Vector, b: Vector, result: Option<Vector>) -> Result<Vector> {
    let result = Vector::result(vm, result, a.len())?;
    Ok(result.filled(a.pairs(b)?.zip(result.numbers()).map(|((a, b), total)| total + a + b)))
}

/// Returns the vector A minus B, in RESULT if it is given. With no B, negates A.
///
///     (v- #f(5 5) #f(1 2)) => #f(4.0 3.0)
///     (v- #f(1 2)) => #f(-1.0 -2.0)
#[builtin("v-")]
fn difference(vm: &Vm, a: Numeric, b: Option<Numeric>, result: Option<Value>) -> Result<Value> {
    match b {
        Some(b) => combine(vm, (a, b), result, |a, b| a - b, i64::wrapping_sub),
        None => combine(vm, (a, a), result, |a, _| -a, |a, _| a.wrapping_neg()),
    }
}

/// Returns the absolute difference between each element of A and of B, in RESULT if it is given.
///
///     (v-abs #f(1 2) #f(3 1)) => #f(2.0 1.0)
#[builtin("v-abs")]
fn absolute_difference(vm: &Vm, a: Numeric, b: Numeric, result: Option<Value>) -> Result<Value> {
    combine(vm, (a, b), result, |a, b| (a - b).abs(), |a, b| a.abs_diff(b) as i64)
}

/// Returns VECTOR times the number FACTOR, in RESULT if it is given.
///
///     (scale 2.5 #f(1 2)) => #f(2.5 5.0)
#[builtin("scale")]
fn scale(vm: &Vm, factor: f64, vector: Numeric, result: Option<Value>) -> Result<Value> {
    combine(vm, (vector, vector), result, |it, _| it * factor, |it, _| (it as f64 * factor) as i64)
}

/// Returns the dot product of the vectors A and B.
///
///     (v. #f(1 2 3) #f(4 5 6)) => 32.0
#[builtin("v.")]
fn dot_product(vm: &Vm, a: Numeric, b: Numeric) -> Result<Value> {
    same_length(a.len(), b.len())?;
    match (a, b) {
        (Numeric::Floats(a), Numeric::Floats(b)) => {
            Ok(Value::float(sum_pairs(a.cells, b.cells, |a, b| a * b)))
        }
        (Numeric::Integers(a), Numeric::Integers(b)) => {
            let products = a.iter().zip(b).map(|(a, b)| i128::from(a.get()) * i128::from(b.get()));
            Ok(vm.integer(products.fold(0, i128::wrapping_add)))
        }
        _ => Err(mixed_types()),
    }
}

fn cross([ax, ay, az]: [f64; 3], [bx, by, bz]: [f64; 3]) -> [f64; 3] {
    [ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx]
}

/// Returns the cross product of A and B, which have three elements, in RESULT if it is given.
///
///     (v* #f(1 0 0) #f(0 1 0)) => #f(0.0 0.0 1.0)
#[builtin("v*")]
fn cross_product(vm: &Vm, a: Vector, b: Vector, result: Option<Vector>) -> Result<Vector> {
    let product = cross(a.triple()?, b.triple()?);
    Ok(Vector::result(vm, result, 3)?.filled(product))
}

/// Returns the scalar triple product of A, B and C: `(v. a (v* b c))`.
///
///     (v.* #f(2 0 0) #f(0 3 0) #f(0 0 4)) => 24.0
#[builtin("v.*")]
fn triple_product(a: Vector, b: Vector, c: Vector) -> Result<f64> {
    Ok(dot(a.triple()?, cross(b.triple()?, c.triple()?)))
}

/// Whether the vectors A and B have exactly the same elements.
///
///     (v= #f(1 2) #f(1 2.0001)) => nil
#[builtin("v=")]
fn same(a: Numeric, b: Numeric) -> Result<bool> {
    same_length(a.len(), b.len()).map(|()| a.numbers().eq(b.numbers()))
}

/// Whether no element of the vector A is above the same element of B.
///
///     (list (v< #f(1 2) #f(1 3)) (v< #f(1 5) #f(2 3))) => (t nil)
#[builtin("v<")]
fn below(a: Vector, b: Vector) -> Result<bool> {
    Ok(a.pairs(b)?.all(|(a, b)| a <= b))
}

/// Whether no element of the vector A is below the same element of B.
///
///     (v> #f(3 4) #f(2 3)) => t
#[builtin("v>")]
fn above(a: Vector, b: Vector) -> Result<bool> {
    below(b, a)
}

fn extreme(vm: &Vm, first: Vector, others: &[Value], pick: fn(f64, f64) -> f64) -> Result<Vector> {
    let best = Vector::result(vm, None, first.len())?.filled(first.numbers());
    others
        .iter()
        .try_fold(best, |best, next| Ok(best.filled(best.pairs(next.to()?)?.map(|(a, b)| pick(a, b)))))
}

/// Returns a vector of the least element at each index of VECTOR and OTHERS.
///
///     (vmin #f(1 8) #f(4 2)) => #f(1.0 2.0)
#[builtin("vmin")]
fn least(vm: &Vm, vector: Vector, others: &[Value]) -> Result<Vector> {
    extreme(vm, vector, others, f64::min)
}

/// Returns a vector of the greatest element at each index of VECTOR and OTHERS.
///
///     (vmax #f(1 8) #f(4 2)) => #f(4.0 8.0)
#[builtin("vmax")]
fn greatest(vm: &Vm, vector: Vector, others: &[Value]) -> Result<Vector> {
    extreme(vm, vector, others, f64::max)
}

/// Stores the corners of the box around the list POINTS in LOW and HIGH, and returns the length of its
/// diagonal. Each face then moves out by MARGIN times that length.
///
///     (let ((low (float-vector 0 0))) (list (minimal-box '(#f(1 5) #f(4 1)) low (float-vector 0 0)) low)) => (5.0 #f(1.0 1.0))
#[builtin("minimal-box")]
fn minimal_box(
    points: Value,
    low: Vector,
    high: Vector,
    #[optional(default = 0.0)] margin: f64,
) -> Result<f64> {
    let first: Vector = points.to::<crate::Cons>()?.car().to()?;
    let points = points.elements().take(points.list_length()?);
    for vector in points.clone().chain([high.value]) {
        same_length(vector.to::<Vector>()?.len(), low.len())?;
    }
    for index in 0..low.len() {
        let along = points.clone().filter_map(|point| point.as_floats()?.get(index)).map(Cell::get);
        let start = first.cells.get(index).map_or(0.0, Cell::get);
        let (least, most) = along.fold((start, start), |(least, most), it| (it.min(least), it.max(most)));
        low.cells[index].set(least);
        high.cells[index].set(most);
    }
    let diagonal = length(low.pairs(high)?.map(|(low, high)| high - low));
    if margin != 0.0 {
        low.filled(low.numbers().map(|it| it - margin * diagonal));
        high.filled(high.numbers().map(|it| it + margin * diagonal));
    }
    Ok(diagonal)
}

/// Returns the length of VECTOR.
///
///     (norm #f(2 3 6)) => 7.0
#[builtin("norm")]
fn norm(vector: Numeric) -> Result<f64> {
    vector.root_of_squares(vector, |it, _| it)
}

/// Returns the square of the length of VECTOR.
///
///     (norm2 #f(2 3 6)) => 49.0
#[builtin("norm2")]
fn norm2(vector: Numeric) -> Result<f64> {
    vector.squares(vector, |it, _| it)
}

/// Returns the distance between the points A and B.
///
///     (distance #f(1 1) #f(4 5)) => 5.0
#[builtin("distance")]
fn distance(a: Numeric, b: Numeric) -> Result<f64> {
    a.root_of_squares(b, |a, b| a - b)
}

/// Returns the square of the distance between the points A and B.
///
///     (distance2 #f(1 1) #f(4 5)) => 25.0
#[builtin("distance2")]
fn distance2(a: Numeric, b: Numeric) -> Result<f64> {
    a.squares(b, |a, b| a - b)
}

/// Returns VECTOR scaled to length 1, in RESULT if it is given. A zero vector stays zero.
///
///     (normalize-vector #f(3 4)) => #f(0.6 0.8)
///     (normalize-vector #f(0 0)) => #f(0.0 0.0)
#[builtin("normalize-vector")]
fn normalize(vm: &Vm, vector: Vector, result: Option<Vector>) -> Result<Vector> {
    let norm = length(vector.numbers());
    let scaled = vector.numbers().map(|it| if norm == 0.0 { 0.0 } else { it / norm });
    Ok(Vector::result(vm, result, vector.len())?.filled(scaled))
}

/// Returns the unit vector from the point ORIGIN towards TARGET, in RESULT if it is given.
///
///     (direction #f(1 1) #f(1 3)) => #f(0.0 1.0)
#[builtin("direction")]
fn direction(vm: &Vm, origin: Vector, target: Vector, result: Option<Vector>) -> Result<Vector> {
    let offset =
        Vector::result(vm, result, origin.len())?.filled(target.pairs(origin)?.map(|(to, from)| to - from));
    normalize(vm, offset, Some(offset))
}

/// Returns the point that is FRACTION of the way from A to B, in RESULT if it is given.
///
///     (midpoint 0.25 #f(0 8) #f(4 0)) => #f(1.0 6.0)
#[builtin("midpoint")]
fn midpoint(vm: &Vm, fraction: f64, a: Vector, b: Vector, result: Option<Vector>) -> Result<Vector> {
    let between = a.pairs(b)?.map(|(a, b)| (1.0 - fraction) * a + fraction * b);
    Ok(Vector::result(vm, result, a.len())?.filled(between))
}

/// Returns VECTOR in homogeneous form, with 1 after its elements, in RESULT if it is given.
///
///     (homogenize #f(1 2 3)) => #f(1.0 2.0 3.0 1.0)
#[builtin("geo:homogenize")]
fn homogenize(vm: &Vm, vector: Vector, result: Option<Vector>) -> Result<Vector> {
    Ok(Vector::result(vm, result, vector.len() + 1)?.filled(vector.numbers().chain([1.0])))
}

/// Returns the other elements of the homogeneous VECTOR divided by its last, in RESULT if it is given. If
/// the last is zero, VECTOR is a direction, and they are not divided.
///
///     (homo2normal #f(2 4 6 2)) => #f(1.0 2.0 3.0)
#[builtin("geo:homo2normal")]
fn homo2normal(vm: &Vm, vector: Vector, result: Option<Vector>) -> Result<Vector> {
    let weight = vector.numbers().last().ok_or_else(|| mismatch("the vector is empty".into()))?;
    let divisor = if weight == 0.0 { 1.0 } else { weight };
    Ok(Vector::result(vm, result, vector.len() - 1)?.filled(vector.numbers().map(|it| it / divisor)))
}
