//! Rigid motions in three dimensions, as plain arrays.

use std::array::from_fn;

pub type Vector = [f64; 3];

#[inline]
pub fn dot<const N: usize>(a: [f64; N], b: [f64; N]) -> f64 {
    let mut sum = 0.0;
    for index in 0..N {
        sum += a[index] * b[index];
    }
    sum
}

#[inline]
pub fn norm(vector: Vector) -> f64 {
    dot(vector, vector).sqrt()
}

#[inline]
pub fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn minus(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn scaled(factor: f64, [x, y, z]: Vector) -> Vector {
    [factor * x, factor * y, factor * z]
}

#[derive(Clone, Copy)]
pub struct Pose {
    pub rows: [Vector; 3],
    pub position: Vector,
}

impl Pose {
    pub const ORIGIN: Pose =
        Pose { rows: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]], position: [0.0; 3] };

    /// A turn about a unit axis.
    #[inline]
    pub fn turn([x, y, z]: Vector, angle: f64) -> Pose {
        let (sin, cos) = angle.sin_cos();
        let rest = 1.0 - cos;
        let rows = [
            [rest * x * x + cos, rest * x * y - sin * z, rest * x * z + sin * y],
            [rest * x * y + sin * z, rest * y * y + cos, rest * y * z - sin * x],
            [rest * x * z - sin * y, rest * y * z + sin * x, rest * z * z + cos],
        ];
        Pose { rows, ..Pose::ORIGIN }
    }

    #[inline]
    pub fn rotate(&self, vector: Vector) -> Vector {
        [dot(self.rows[0], vector), dot(self.rows[1], vector), dot(self.rows[2], vector)]
    }

    #[inline]
    pub fn then(&self, inner: &Pose) -> Pose {
        let [a, b, c] = inner.rows;
        let row = |[x, y, z]: Vector| {
            [x * a[0] + y * b[0] + z * c[0], x * a[1] + y * b[1] + z * c[1], x * a[2] + y * b[2] + z * c[2]]
        };
        let ([x, y, z], at) = (self.rotate(inner.position), self.position);
        Pose {
            rows: [row(self.rows[0]), row(self.rows[1]), row(self.rows[2])],
            position: [at[0] + x, at[1] + y, at[2] + z],
        }
    }

    /// Whether the matrix is a rotation, allowing for one typed with few digits.
    #[inline]
    pub fn is_rigid(&self) -> bool {
        let [x, y, z] = self.rows;
        [minus(cross(x, y), z), minus(cross(y, z), x), minus(cross(z, x), y)]
            .iter()
            .all(|&it| norm(it) < 0.02)
            && norm(x) > 0.5
    }

    /// The axis times the angle of the turn that takes this orientation to that of `goal`.
    #[inline]
    pub fn turn_to(&self, goal: &Pose) -> Vector {
        let at = |row: usize, column: usize| dot(goal.rows[row], self.rows[column]);
        let skew = scaled(0.5, [at(2, 1) - at(1, 2), at(0, 2) - at(2, 0), at(1, 0) - at(0, 1)]);
        let (sin, cos) = (norm(skew), (at(0, 0) + at(1, 1) + at(2, 2) - 1.0) / 2.0);
        if sin > 1e-9 {
            return scaled(sin.atan2(cos) / sin, skew);
        }
        if cos > 0.0 {
            return skew;
        }
        // For a half turn, each column of the matrix plus the identity lies along the axis.
        let best = (0..3).max_by(|&a, &b| at(a, a).total_cmp(&at(b, b))).unwrap_or(0);
        let axis = from_fn(|row| at(row, best) + f64::from(row == best));
        scaled(std::f64::consts::PI / norm(axis), axis)
    }
}
