//! Rotation matrices, and their axes and angles.

use std::array::from_fn;
use std::f64::consts::PI;
use std::ops::Mul;

use super::operands::{Matrix, Vector, dot, length, mismatch};
use crate::{Error, ErrorKind, FromLisp, NIL, Result, Value, Vm, builtin, sym};

const ILLEGAL_AXIS: ErrorKind = ErrorKind { code: 61, summary: "illegal rotation axis" };

/// `rotation-angle` takes a smaller angle for no rotation.
const LEAST_ANGLE: f64 = 1.414e-5;

/// A 3x3 matrix. One for the plane is its top left corner.
#[derive(Clone, Copy)]
pub(super) struct Rotation([[f64; 3]; 3]);

impl Rotation {
    pub const IDENTITY: Rotation = Rotation([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);

    #[inline(always)]
    pub fn read(matrix: Matrix, dimension: usize) -> Result<Rotation> {
        Ok(Rotation(match matrix.sized(dimension, dimension)?.cells {
            [a, b, c, d] => [[a.get(), b.get(), 0.0], [c.get(), d.get(), 0.0], [0.0, 0.0, 1.0]],
            cells @ [_, _, _, _, _, _, _, _, _] => {
                from_fn(|row| from_fn(|column| cells[row * 3 + column].get()))
            }
            _ => return Err(mismatch(format!("a rotation has 2 or 3 dimensions, not {dimension}"))),
        }))
    }

    #[inline(always)]
    pub fn write(self, vm: &Vm, result: Option<Matrix>, dimension: usize) -> Result<Matrix> {
        let result = Matrix::result(vm, result, dimension, dimension)?;
        match <&[_; 9]>::try_from(result.cells) {
            Ok(cells) => (0..9).for_each(|index| cells[index].set(self.0[index / 3][index % 3])),
            Err(_) => _ = result.filled([self.0[0][0], self.0[0][1], self.0[1][0], self.0[1][1]]),
        }
        Ok(result)
    }

    #[inline(always)]
    pub fn transposed(self) -> Rotation {
        Rotation(from_fn(|row| from_fn(|column| self.0[column][row])))
    }

    #[inline(always)]
    pub fn apply(self, vector: [f64; 3]) -> [f64; 3] {
        self.0.map(|row| dot(row, vector))
    }

    #[inline(always)]
    fn about(axis: Axis, angle: f64) -> Rotation {
        let (sine, cosine) = angle.sin_cos();
        match axis {
            Axis::Plane => Rotation([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]]),
            Axis::Principal { index, sign } => {
                let (back, sine) = (-sine * sign, sine * sign);
                Rotation(match index {
                    0 => [[1.0, 0.0, 0.0], [0.0, cosine, back], [0.0, sine, cosine]],
                    1 => [[cosine, 0.0, sine], [0.0, 1.0, 0.0], [back, 0.0, cosine]],
                    _ => [[cosine, back, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]],
                })
            }
            Axis::Unit(unit @ [x, y, z]) => {
                let rest = [
                    [cosine, -z * sine, y * sine],
                    [z * sine, cosine, -x * sine],
                    [-y * sine, x * sine, cosine],
                ];
                Rotation(from_fn(|row| {
                    from_fn(|column| unit[row] * unit[column] * (1.0 - cosine) + rest[row][column])
                }))
            }
            Axis::Zero => Rotation::IDENTITY,
        }
    }

    /// The angle, from 0 to pi, and a vector along the axis.
    fn angle_and_axis(self) -> (f64, [f64; 3]) {
        let m = self.0;
        let skew = [m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1]];
        let twice_cosine = m[0][0] + m[1][1] + m[2][2] - 1.0;
        let angle = length(skew.into_iter()).atan2(twice_cosine);
        if twice_cosine > 0.0 {
            return (angle, skew);
        }
        // The skew part vanishes towards a half turn, where the symmetric part shows the axis best.
        let main = (0..3).fold(0, |main, it| if m[it][it] > m[main][main] { it } else { main });
        let axis = from_fn(|it| m[main][it] + m[it][main] - if it == main { twice_cosine } else { 0.0 });
        (angle, if dot(axis, skew) < 0.0 { axis.map(|it| 0.0 - it) } else { axis })
    }
}

impl Mul for Rotation {
    type Output = Rotation;

    #[inline(always)]
    fn mul(self, other: Rotation) -> Rotation {
        let columns = other.transposed();
        Rotation(self.0.map(|row| columns.apply(row)))
    }
}

#[derive(Clone, Copy)]
enum Axis {
    /// `nil`, for a rotation in two dimensions.
    Plane,
    Principal {
        index: usize,
        sign: f64,
    },
    Unit([f64; 3]),
    Zero,
}

const X: Axis = Axis::Principal { index: 0, sign: 1.0 };
const Y: Axis = Axis::Principal { index: 1, sign: 1.0 };
const Z: Axis = Axis::Principal { index: 2, sign: 1.0 };

impl FromLisp for Axis {
    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Axis> {
        let names = [sym!(":x"), sym!(":y"), sym!(":z"), sym!(":-x"), sym!(":-y"), sym!(":-z")];
        match (names.iter().position(|&name| name == value), value.as_fixnum()) {
            (Some(place), _) => {
                Ok(Axis::Principal { index: place % 3, sign: if place < 3 { 1.0 } else { -1.0 } })
            }
            (_, Some(index @ 0..3)) => Ok(Axis::Principal { index: index as usize, sign: 1.0 }),
            _ if value.is_nil() => Ok(Axis::Plane),
            _ if value.as_floats().is_some() => {
                let along = value.to::<Vector>()?.triple()?;
                let norm = length(along.into_iter());
                Ok(if norm == 0.0 { Axis::Zero } else { Axis::Unit(along.map(|it| it / norm)) })
            }
            _ => {
                Err(Error::expected(ILLEGAL_AXIS, value)
                    .because("give :x, :y, :z, 0, 1, 2 or a float vector"))
            }
        }
    }
}

impl Axis {
    /// How many leading elements of a vector of `size` a rotation about this axis changes.
    #[inline(always)]
    fn span_in(self, size: usize) -> Result<usize> {
        match (self, size) {
            (Axis::Plane | Axis::Principal { index: 2, .. }, 2) => Ok(2),
            (_, 3..) => Ok(3),
            _ => Err(mismatch(format!("{size} dimensions are too few to turn about that axis"))),
        }
    }
}

/// Returns the matrix of a rotation by ANGLE radians about AXIS, in RESULT if it is given. AXIS is `:x`,
/// `:y`, `:z`, `:-x`, `:-y`, `:-z`, 0, 1, 2 or a vector. With none, the matrix is 2x2. A zero vector gives
/// the identity.
///
///     (rotation-matrix #d30) => #2f((0.866025 -0.5) (0.5 0.866025))
///     (matrix-row (rotation-matrix #d30 :x) 1) => #f(0.0 0.866025 -0.5)
#[builtin("rotation-matrix")]
fn rotation_matrix(vm: &Vm, angle: f64, axis: Option<Axis>, result: Option<Matrix>) -> Result<Matrix> {
    Rotation::about(axis.unwrap_or(Axis::Plane), angle).write(vm, result, if axis.is_some() { 3 } else { 2 })
}

/// Returns VECTOR turned by ANGLE radians about AXIS, in RESULT if it is given. AXIS is as for
/// `rotation-matrix`, and `nil` for a vector in the plane.
///
///     (rotate-vector #f(2 0 5) #d30 :z) => #f(1.73205 1.0 5.0)
#[builtin("rotate-vector")]
fn rotate_vector(vm: &Vm, vector: Vector, angle: f64, axis: Axis, result: Option<Vector>) -> Result<Vector> {
    let span = axis.span_in(vector.len())?;
    let turned = Rotation::about(axis, angle).apply(from_fn(|it| vector.numbers().nth(it).unwrap_or(0.0)));
    Ok(Vector::result(vm, result, vector.len())?
        .filled(turned.into_iter().take(span).chain(vector.numbers().skip(span))))
}

/// Returns the square MATRIX turned by ANGLE radians about AXIS, in RESULT if it is given. AXIS is as for
/// `rotation-matrix`. It is one of the matrix's own axes, or of the world's if WORLD is true.
///
///     (matrix-column (rotate-matrix (unit-matrix) #d30 :z) 0) => #f(0.866025 0.5 0.0)
#[builtin("rotate-matrix")]
fn rotate_matrix(
    vm: &Vm,
    matrix: Matrix,
    angle: f64,
    axis: Axis,
    #[optional(default = false)] world: bool,
    result: Option<Matrix>,
) -> Result<Matrix> {
    let size = matrix.sized(matrix.rows, matrix.rows)?.rows;
    let (span, turn) = (axis.span_in(size)?, Rotation::about(axis, angle));
    let is_world = world || matches!(axis, Axis::Plane);
    if size == 3 {
        let old = Rotation::read(matrix, size)?;
        return if is_world { turn * old } else { old * turn }.write(vm, result, size);
    }
    let result = Matrix::result(vm, result, size, size)?.filled(matrix.numbers());
    // A world axis turns each column, and a local one turns each row the other way.
    let (turn, between_lines, along_line) = match is_world {
        true => (turn, 1, size),
        false => (turn.transposed(), size, 1),
    };
    for line in 0..size {
        let cell = |index: usize| &result.cells[line * between_lines + index * along_line];
        let turned = turn.apply(from_fn(|index| if index < span { cell(index).get() } else { 0.0 }));
        (0..span).for_each(|index| cell(index).set(turned[index]));
    }
    Ok(result)
}

/// Returns `(angle axis)` for the rotation MATRIX, with an angle from 0 to pi, or `nil` if that is below
/// 0.000014 radians. For a 2x2 matrix, returns the angle alone.
///
///     (rotation-angle (rotation-matrix -0.5 :z)) => (0.5 #f(0.0 0.0 -1.0))
///     (rotation-angle #2f((0 1 0) (1 0 0) (0 0 -1))) => (3.14159 #f(0.707107 0.707107 0.0))
#[builtin("rotation-angle")]
fn rotation_angle(vm: &Vm, matrix: Matrix) -> Result<Value> {
    let rotation = Rotation::read(matrix, matrix.rows)?;
    if matrix.rows == 2 {
        return Ok(Value::float(matrix.at(1, 0).atan2(matrix.at(0, 0))));
    }
    let (angle, axis) = rotation.angle_and_axis();
    let norm = length(axis.into_iter());
    if angle < LEAST_ANGLE || norm == 0.0 {
        return Ok(NIL);
    }
    Ok(vm.list(&[Value::float(angle), vm.float_vector(&axis.map(|it| it / norm))]))
}

/// Returns the rotation by ROLL about x, then PITCH about y, then YAW about z, all being the world's axes.
///
///     (matrix-column (rpy-matrix #d30 0 0) 0) => #f(0.866025 0.5 0.0)
#[builtin("rpy-matrix")]
fn rpy_matrix(vm: &Vm, yaw: f64, pitch: f64, roll: f64) -> Result<Matrix> {
    (Rotation::about(Z, yaw) * Rotation::about(Y, pitch) * Rotation::about(X, roll)).write(vm, None, 3)
}

/// Returns the rotation by FIRST about z, then SECOND about the new y, then THIRD about the new z.
///
///     (matrix-column (euler-matrix #d10 0 #d20) 0) => #f(0.866025 0.5 0.0)
#[builtin("euler-matrix")]
fn euler_matrix(vm: &Vm, first: f64, second: f64, third: f64) -> Result<Matrix> {
    (Rotation::about(Z, first) * Rotation::about(Y, second) * Rotation::about(Z, third)).write(vm, None, 3)
}

/// The two sets of three angles that start with a turn about z by `first`, and by half a turn more.
///
/// The other two are read from what is left when that turn is undone. So they fit it even in gimbal lock,
/// where `first` is arbitrary.
fn both_solutions(vm: &Vm, rotation: Rotation, first: f64, others: fn([[f64; 3]; 3]) -> [f64; 2]) -> Value {
    vm.list(&[first, first + PI].map(|first| {
        let [second, third] = others((Rotation::about(Z, first).transposed() * rotation).0);
        vm.list(&[first, second, third].map(Value::float))
    }))
}

/// Returns the two lists `(yaw pitch roll)` from which `rpy-matrix` makes MATRIX.
///
///     (car (rpy-angle (rpy-matrix 0.3 -0.2 0.5))) => (0.3 -0.2 0.5)
#[builtin("rpy-angle")]
fn rpy_angle(vm: &Vm, matrix: Matrix) -> Result<Value> {
    let rotation = Rotation::read(matrix, 3)?;
    let yaw = matrix.at(1, 0).atan2(matrix.at(0, 0));
    Ok(both_solutions(vm, rotation, yaw, |m| [(-m[2][0]).atan2(m[0][0]), (0.0 - m[1][2]).atan2(m[1][1])]))
}

/// Returns the two lists of angles from which `euler-matrix` makes MATRIX.
///
///     (car (euler-angle (euler-matrix 0.4 0.9 -0.6))) => (0.4 0.9 -0.6)
#[builtin("euler-angle")]
fn euler_angle(vm: &Vm, matrix: Matrix) -> Result<Value> {
    let rotation = Rotation::read(matrix, 3)?;
    let first = matrix.at(1, 2).atan2(matrix.at(0, 2));
    Ok(both_solutions(vm, rotation, first, |m| [m[0][2].atan2(m[2][2]), m[1][0].atan2(m[1][1])]))
}
