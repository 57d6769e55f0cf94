//! Float vectors and matrices as the arguments and results of builtins.

use std::cell::Cell;

use smallvec::SmallVec;

use crate::{Class, Error, ErrorKind, FromLisp, IntoLisp, NIL, Result, Value, Vm};

const FLOAT_VECTOR_EXPECTED: ErrorKind = ErrorKind { code: 53, summary: "float vector expected" };

// The slots of an array.
pub(crate) const ENTITY: usize = 1;
pub(crate) const RANK: usize = 2;
pub(crate) const FILL_POINTER: usize = 3;
pub(crate) const OFFSET: usize = 4;
pub(crate) const ROWS: usize = 5;
const COLUMNS: usize = 6;

/// Holds a result until all of the arguments that it may replace have been read.
pub(super) type Scratch = SmallVec<[f64; 64]>;

#[cold]
pub(crate) fn mismatch(detail: String) -> Error {
    Error::new(ErrorKind::DIMENSION_MISMATCH).because(detail)
}

#[inline(always)]
pub(super) fn same_length(a: usize, b: usize) -> Result<()> {
    if a == b { Ok(()) } else { Err(wrong_length(a, b)) }
}

#[cold]
fn wrong_length(a: usize, b: usize) -> Error {
    mismatch(format!("one has {a} elements and the other {b}"))
}

#[cold]
pub(crate) fn wrong_size(found: [usize; 2], [rows, columns]: [usize; 2]) -> Error {
    mismatch(format!("the matrix is {}x{}, and must be {rows}x{columns}", found[0], found[1]))
}

#[cold]
pub(crate) fn wrong_result(given: Value, length: usize) -> Error {
    Error::expected(FLOAT_VECTOR_EXPECTED, given).because(format!("the result needs {length} elements"))
}

#[cold]
pub(crate) fn not_a_matrix(given: Value) -> Error {
    Error::expected(ErrorKind::VECTOR_EXPECTED, given).because("a matrix of floats is needed")
}

#[inline(always)]
pub(crate) fn store(cells: &[Cell<f64>], numbers: impl IntoIterator<Item = f64>) {
    cells.iter().zip(numbers).for_each(|(cell, number)| cell.set(number));
}

/// A value known to be a float vector.
#[derive(Clone, Copy)]
pub(crate) struct Vector {
    pub value: Value,
    pub cells: &'static [Cell<f64>],
}

impl FromLisp for Vector {
    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Vector> {
        let cells = value.as_floats().ok_or_else(|| Error::expected(FLOAT_VECTOR_EXPECTED, value))?;
        Ok(Vector { value, cells })
    }
}

impl IntoLisp for Vector {
    #[inline(always)]
    fn into_lisp(self, _: &Vm) -> Result<Value> {
        Ok(self.value)
    }
}

impl Vector {
    /// The result that the caller gave, if it has this length, or else a new vector of zeros.
    #[inline(always)]
    pub fn result(vm: &Vm, given: Option<Vector>, length: usize) -> Result<Vector> {
        match given {
            None => vm.make_vector(Class::FLOAT_VECTOR, length)?.to(),
            Some(given) if given.len() == length => Ok(given),
            Some(given) => Err(wrong_result(given.value, length)),
        }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.cells.len()
    }

    #[inline(always)]
    pub fn numbers(self) -> impl Iterator<Item = f64> + Clone {
        self.cells.iter().map(Cell::get)
    }

    /// The elements of the two side by side. They must be as long as each other.
    #[inline(always)]
    pub fn pairs(self, other: Vector) -> Result<impl Iterator<Item = (f64, f64)> + Clone> {
        same_length(self.len(), other.len()).map(|()| self.numbers().zip(other.numbers()))
    }

    #[inline(always)]
    pub fn triple(self) -> Result<[f64; 3]> {
        match self.cells {
            [x, y, z] => Ok([x.get(), y.get(), z.get()]),
            _ => Err(mismatch(format!("it needs 3 elements, and has {}", self.len()))),
        }
    }

    #[inline(always)]
    pub fn filled(self, numbers: impl IntoIterator<Item = f64>) -> Vector {
        store(self.cells, numbers);
        self
    }
}

/// A value known to be an array of floats with two dimensions.
#[derive(Clone, Copy)]
pub(crate) struct Matrix {
    pub value: Value,
    pub rows: usize,
    pub columns: usize,
    /// Row after row.
    pub cells: &'static [Cell<f64>],
}

impl FromLisp for Matrix {
    #[inline(always)]
    fn from_lisp(value: Value) -> Result<Matrix> {
        Matrix::of(value).ok_or_else(|| not_a_matrix(value))
    }
}

impl IntoLisp for Matrix {
    #[inline(always)]
    fn into_lisp(self, _: &Vm) -> Result<Value> {
        Ok(self.value)
    }
}

impl Matrix {
    #[inline(always)]
    pub fn of(value: Value) -> Option<Matrix> {
        Matrix::with_entity(value).map(|(matrix, _)| matrix)
    }

    /// The matrix, and the vector that its cells are in.
    #[inline(always)]
    pub fn with_entity(value: Value) -> Option<(Matrix, Value)> {
        let slots = value.slots().get(..=COLUMNS)?;
        if !value.is_instance_of(Class::ARRAY) || slots[RANK].get() != Value::fixnum(2) {
            return None;
        }
        let size = |slot: usize| usize::try_from(slots[slot].get().as_fixnum()?).ok();
        let (rows, columns) = (size(ROWS)?, size(COLUMNS)?);
        let entity = slots[ENTITY].get();
        let cells =
            entity.as_floats()?.get(size(OFFSET).unwrap_or(0)..)?.get(..rows.checked_mul(columns)?)?;
        Some((Matrix { value, rows, columns, cells }, entity))
    }

    /// The result that the caller gave, if it has this size, or else a new matrix of zeros.
    #[inline(always)]
    pub fn result(vm: &Vm, given: Option<Matrix>, rows: usize, columns: usize) -> Result<Matrix> {
        match given {
            Some(given) => given.sized(rows, columns),
            None => {
                let entity = Vector::result(vm, None, rows.saturating_mul(columns))?;
                Ok(Matrix {
                    value: array_on(vm, entity.value, rows, columns)?,
                    rows,
                    columns,
                    cells: entity.cells,
                })
            }
        }
    }

    /// This matrix, if it has the size.
    #[inline(always)]
    pub fn sized(self, rows: usize, columns: usize) -> Result<Matrix> {
        if (self.rows, self.columns) == (rows, columns) {
            return Ok(self);
        }
        Err(wrong_size([self.rows, self.columns], [rows, columns]))
    }

    #[inline(always)]
    pub fn cell(self, row: usize, column: usize) -> &'static Cell<f64> {
        &self.cells[row * self.columns + column]
    }

    #[inline(always)]
    pub fn at(self, row: usize, column: usize) -> f64 {
        self.cell(row, column).get()
    }

    #[inline(always)]
    pub fn numbers(self) -> impl Iterator<Item = f64> + Clone {
        self.cells.iter().map(Cell::get)
    }

    #[inline(always)]
    pub fn row(self, row: usize) -> impl Iterator<Item = f64> + Clone {
        self.cells[row * self.columns..][..self.columns].iter().map(Cell::get)
    }

    #[inline(always)]
    pub fn column(self, column: usize) -> impl Iterator<Item = f64> + Clone {
        (0..self.rows).map(move |row| self.at(row, column))
    }

    #[inline(always)]
    pub fn filled(self, numbers: impl IntoIterator<Item = f64>) -> Matrix {
        store(self.cells, numbers);
        self
    }
}

pub(crate) fn array_on(vm: &Vm, entity: Value, rows: usize, columns: usize) -> Result<Value> {
    let [rank, offset, rows, columns] = [2, 0, rows, columns].map(|it| Value::fixnum(it as i64));
    vm.record(Class::ARRAY, &[NIL, entity, rank, NIL, offset, rows, columns])
}

#[inline(always)]
pub(super) fn dot(a: impl IntoIterator<Item = f64>, b: impl IntoIterator<Item = f64>) -> f64 {
    a.into_iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// The Euclidean length, even where the squares are too large or too small for a float.
#[inline(always)]
pub(super) fn length(numbers: impl Iterator<Item = f64> + Clone) -> f64 {
    let squares = dot(numbers.clone(), numbers.clone());
    if squares.is_normal() { squares.sqrt() } else { numbers.fold(0.0, f64::hypot) }
}
