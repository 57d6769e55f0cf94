//! Views of vectors, matrices and arrays. The numbers are read and written in place, as cells.

use std::cell::Cell;
use std::ops::Range;

use super::{FromLisp, Value, Vm};
use crate::geometry::operands::{self, store};
use crate::{Class, Error, ErrorKind, Result, Slot};

impl<'v> Value<'v> {
    /// A general vector.
    #[inline(always)]
    pub fn as_vector(self) -> Option<Vector<'v>> {
        self.0.as_vector().map(|_| Vector { value: self })
    }

    /// The elements of a float vector.
    #[inline(always)]
    pub fn as_floats(self) -> Option<&'v [Cell<f64>]> {
        self.0.as_floats()
    }

    /// The elements of an integer vector.
    #[inline(always)]
    pub fn as_integers(self) -> Option<&'v [Cell<i64>]> {
        self.0.as_integers()
    }

    /// The words of a bit vector. Bit `i` is bit `i % 64` of word `i / 64`.
    #[inline(always)]
    pub fn as_bit_words(self) -> Option<&'v [Cell<u64>]> {
        self.0.as_bit_words()
    }
}

/// A value known to be a general vector.
#[derive(Clone, Copy)]
pub struct Vector<'v> {
    value: Value<'v>,
}

impl<'v> Vector<'v> {
    pub fn value(self) -> Value<'v> {
        self.value
    }

    /// They are looked up at each use: `delete` shortens a vector, and the collector ignores the rest.
    #[inline(always)]
    fn slots(self) -> &'v [Slot] {
        self.value.0.as_vector().unwrap_or_default()
    }

    pub fn len(self) -> usize {
        self.slots().len()
    }

    pub fn is_empty(self) -> bool {
        self.slots().is_empty()
    }

    #[inline]
    pub fn get(self, index: usize) -> Result<Value<'v>> {
        self.slot(index).map(|slot| self.value.part(slot.get()))
    }

    #[inline]
    pub fn set(self, index: usize, value: Value) -> Result<()> {
        self.slot(index).map(|slot| slot.set(value.0))
    }

    #[inline]
    pub fn elements(self) -> impl Iterator<Item = Value<'v>> + Clone {
        (0..self.len()).map_while(move |index| Some(self.value.part(self.slots().get(index)?.get())))
    }

    #[inline]
    fn slot(self, index: usize) -> Result<&'v Slot> {
        self.slots().get(index).ok_or_else(|| {
            Error::new(ErrorKind::ARRAY_INDEX).because(format!("{index} is not below {}", self.len()))
        })
    }
}

/// A value known to be a float vector.
#[derive(Clone, Copy)]
pub struct FloatVector<'v> {
    value: Value<'v>,
    cells: &'v [Cell<f64>],
}

impl<'v> FromLisp<'v> for FloatVector<'v> {
    #[inline(always)]
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        value.0.to().map(|operands::Vector { cells, .. }| FloatVector { value, cells })
    }
}

impl<'v> FloatVector<'v> {
    /// The result that the caller gave, if it has this length, or else a new vector of zeros.
    #[inline(always)]
    pub fn result(vm: &'v Vm, given: Option<FloatVector<'v>>, length: usize) -> Result<Self> {
        match given {
            None => vm.make_vector(Class::FLOAT_VECTOR, length)?.to(),
            Some(given) if given.len() == length => Ok(given),
            Some(given) => Err(operands::wrong_result(given.value.0, length)),
        }
    }

    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.value
    }

    #[inline(always)]
    pub fn cells(self) -> &'v [Cell<f64>] {
        self.cells
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.cells.len()
    }

    pub fn is_empty(self) -> bool {
        self.cells.is_empty()
    }

    #[inline(always)]
    pub fn numbers(self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.cells.iter().map(Cell::get)
    }

    /// A copy of the elements, of which there must be `LENGTH`.
    #[inline(always)]
    pub fn to_array<const LENGTH: usize>(self) -> Result<[f64; LENGTH]> {
        match <&[Cell<f64>; LENGTH]>::try_from(self.cells) {
            Ok(cells) => Ok(std::array::from_fn(|index| cells[index].get())),
            Err(_) => Err(operands::mismatch(format!("it needs {LENGTH} elements, and has {}", self.len()))),
        }
    }

    /// Stores `numbers` from the first element on.
    #[inline(always)]
    pub fn filled(self, numbers: impl IntoIterator<Item = f64>) -> Self {
        store(self.cells, numbers);
        self
    }
}

/// A value known to be an array of floats with two dimensions.
#[derive(Clone, Copy)]
pub struct Matrix<'v> {
    value: Value<'v>,
    rows: usize,
    columns: usize,
    cells: &'v [Cell<f64>],
}

impl<'v> FromLisp<'v> for Matrix<'v> {
    #[inline(always)]
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        let parts = if value.is_symbol() { None } else { operands::Matrix::with_entity(value.0) };
        let (matrix, entity) = parts.ok_or_else(|| operands::not_a_matrix(value.0))?;
        // Lisp can give the array another.
        value.part(entity);
        Ok(Matrix { value, rows: matrix.rows, columns: matrix.columns, cells: matrix.cells })
    }
}

impl<'v> Matrix<'v> {
    /// The result that the caller gave, if it has this size, or else a new matrix of zeros.
    #[inline(always)]
    pub fn result(vm: &'v Vm, given: Option<Matrix<'v>>, rows: usize, columns: usize) -> Result<Self> {
        if let Some(given) = given {
            return given.sized(rows, columns);
        }
        let FloatVector { value, cells } = FloatVector::result(vm, None, rows.saturating_mul(columns))?;
        Ok(Matrix {
            value: vm.keep(operands::array_on(&vm.0, value.0, rows, columns)?),
            rows,
            columns,
            cells,
        })
    }

    /// This matrix, if it has the size.
    #[inline(always)]
    pub fn sized(self, rows: usize, columns: usize) -> Result<Self> {
        if (self.rows, self.columns) == (rows, columns) {
            return Ok(self);
        }
        Err(operands::wrong_size([self.rows, self.columns], [rows, columns]))
    }

    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.value
    }

    #[inline(always)]
    pub fn rows(self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn columns(self) -> usize {
        self.columns
    }

    /// Row after row.
    #[inline(always)]
    pub fn cells(self) -> &'v [Cell<f64>] {
        self.cells
    }

    /// Row after row.
    #[inline(always)]
    pub fn numbers(self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.cells.iter().map(Cell::get)
    }

    /// A copy of the rows. The matrix must have this size.
    #[inline(always)]
    pub fn to_array<const ROWS: usize, const COLUMNS: usize>(self) -> Result<[[f64; COLUMNS]; ROWS]> {
        let cells = self.sized(ROWS, COLUMNS)?.cells;
        Ok(std::array::from_fn(|row| std::array::from_fn(|column| cells[row * COLUMNS + column].get())))
    }

    /// Stores `numbers` row after row.
    #[inline(always)]
    pub fn filled(self, numbers: impl IntoIterator<Item = f64>) -> Self {
        store(self.cells, numbers);
        self
    }
}

/// An array of any rank, or a vector, as a run of the elements of a vector.
#[derive(Clone)]
pub struct Array<'v> {
    /// The vector that holds the elements, row after row.
    pub entity: Value<'v>,
    /// Where they lie in it, whatever the fill pointer says.
    pub range: Range<usize>,
    dimensions: smallvec::SmallVec<[usize; 2]>,
    fill_pointer: Option<usize>,
}

impl<'v> Array<'v> {
    /// `None` for anything else, and for an array whose slots a program has spoilt.
    #[inline]
    pub fn of(value: Value<'v>) -> Option<Self> {
        use operands::{ENTITY, FILL_POINTER, OFFSET, RANK, ROWS};
        if let Some(length) = value.vector_length() {
            let dimensions = smallvec::smallvec![length];
            return Some(Array { entity: value, range: 0..length, dimensions, fill_pointer: None });
        }
        let entity = value.is_instance_of(Class::ARRAY).then(|| value.slot(ENTITY))?;
        let number = |slot| usize::try_from(value.0.slot(slot).as_fixnum()?).ok();
        let dimensions: smallvec::SmallVec<_> =
            (0..number(RANK)?).map(|axis| number(ROWS + axis)).collect::<Option<_>>()?;
        let size = dimensions.iter().try_fold(1_usize, |size, &length| size.checked_mul(length))?;
        let start = number(OFFSET).unwrap_or(0);
        let end = start.checked_add(size).filter(|&end| Some(end) <= entity.vector_length())?;
        let fill_pointer = number(FILL_POINTER).filter(|&length| dimensions.len() == 1 && length <= size);
        Some(Array { entity, range: start..end, dimensions, fill_pointer })
    }

    pub fn dimensions(&self) -> &[usize] {
        &self.dimensions
    }

    /// [`Array::range`], up to the fill pointer if there is one.
    pub fn active_range(&self) -> Range<usize> {
        self.range.start..self.fill_pointer.map_or(self.range.end, |length| self.range.start + length)
    }
}

impl Vm {
    /// A vector of any vector class, full of `nil` or zeros. Fails beyond the heap limit.
    #[inline]
    pub fn make_vector(&self, class: Class, length: usize) -> Result<Value<'_>> {
        self.0.make_vector(class, length).map(|vector| self.keep(vector))
    }

    pub fn vector(&self, elements: &[Value]) -> Value<'_> {
        self.keep(self.0.vector(Value::unscoped(elements)))
    }

    #[inline]
    pub fn float_vector(&self, elements: &[f64]) -> Value<'_> {
        self.keep(self.0.float_vector(elements))
    }

    #[inline]
    pub fn integer_vector(&self, elements: &[i64]) -> Value<'_> {
        self.keep(self.0.integer_vector(elements))
    }

    /// An array with two dimensions on the elements of `entity`, a vector of any class.
    pub fn matrix_on(&self, entity: Value, rows: usize, columns: usize) -> Result<Value<'_>> {
        operands::array_on(&self.0, entity.0, rows, columns).map(|array| self.keep(array))
    }
}
