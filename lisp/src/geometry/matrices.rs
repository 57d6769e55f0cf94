//! Making, copying and multiplying matrices.

use super::kernels::{row_product, square_product, sum_pairs};
use super::operands::{Matrix, Scratch, Vector, dot, mismatch, same_length};
use crate::{Error, ErrorKind, Result, Value, Vm, builtin};

/// Whether OBJECT is a matrix: an array of floats with two dimensions.
///
///     (list (matrixp #2f((1 2))) (matrixp #f(1 2))) => (t nil)
#[builtin("matrixp")]
fn matrixp(object: Value) -> bool {
    Matrix::of(object).is_some()
}

/// Returns a matrix of zeros.
#[builtin("lisp::zero-matrix")]
fn zero_matrix(vm: &Vm, rows: u32, columns: u32) -> Result<Matrix> {
    Matrix::result(vm, None, rows as usize, columns as usize)
}

/// Returns the identity matrix with SIZE rows and columns, by default 3.
///
///     (unit-matrix 2) => #2f((1.0 0.0) (0.0 1.0))
#[builtin("unit-matrix")]
fn unit_matrix(vm: &Vm, #[optional(default = 3)] size: u32) -> Result<Matrix> {
    let matrix = zero_matrix(vm, size, size)?;
    (0..matrix.rows).for_each(|index| matrix.cell(index, index).set(1.0));
    Ok(matrix)
}

/// Returns a copy of MATRIX.
///
///     (copy-matrix #2f((1 2))) => #2f((1.0 2.0))
#[builtin("copy-matrix")]
fn copy_matrix(vm: &Vm, matrix: Matrix) -> Result<Matrix> {
    scale_matrix(vm, 1.0, matrix, None)
}

/// Stores the elements of SOURCE in TARGET, a matrix of the same size, and returns TARGET.
///
///     (replace-matrix (make-matrix 1 2) #2f((1 2))) => #2f((1.0 2.0))
#[builtin("replace-matrix")]
fn replace_matrix(vm: &Vm, target: Matrix, source: Matrix) -> Result<Matrix> {
    scale_matrix(vm, 1.0, source, Some(target))
}

/// Returns MATRIX times the number FACTOR, in RESULT if it is given.
///
///     (scale-matrix 2 #2f((1 2))) => #2f((2.0 4.0))
#[builtin("scale-matrix")]
fn scale_matrix(vm: &Vm, factor: f64, matrix: Matrix, result: Option<Matrix>) -> Result<Matrix> {
    Ok(Matrix::result(vm, result, matrix.rows, matrix.columns)?
        .filled(matrix.numbers().map(|it| it * factor)))
}

fn checked_index(index: i64, count: usize) -> Result<usize> {
    usize::try_from(index).ok().filter(|&index| index < count).ok_or_else(|| {
        Error::new(ErrorKind::ARRAY_INDEX).because(format!("{index} is not one of {count}, counted from 0"))
    })
}

/// Returns a copy of row INDEX of MATRIX. `setf` stores a row.
///
///     (matrix-row #2f((1 2) (3 4)) 1) => #f(3.0 4.0)
#[builtin("matrix-row")]
fn matrix_row(vm: &Vm, matrix: Matrix, index: i64) -> Result<Vector> {
    Ok(Vector::result(vm, None, matrix.columns)?.filled(matrix.row(checked_index(index, matrix.rows)?)))
}

/// Returns a copy of column INDEX of MATRIX. `setf` stores a column.
///
///     (matrix-column #2f((1 2) (3 4)) 1) => #f(2.0 4.0)
#[builtin("matrix-column")]
fn matrix_column(vm: &Vm, matrix: Matrix, index: i64) -> Result<Vector> {
    Ok(Vector::result(vm, None, matrix.rows)?.filled(matrix.column(checked_index(index, matrix.columns)?)))
}

/// The numbers in a list or in a vector of any kind that holds numbers.
fn numbers_in(sequence: Value) -> Result<Scratch> {
    match (sequence.as_floats(), sequence.as_integers(), sequence.as_vector()) {
        (Some(cells), ..) => Ok(cells.iter().map(|cell| cell.get()).collect()),
        (_, Some(cells), _) => Ok(cells.iter().map(|cell| cell.get() as f64).collect()),
        (.., Some(slots)) => slots.iter().map(|slot| slot.get().to()).collect(),
        _ if sequence.is_list() => sequence.elements().take(sequence.list_length()?).map(Value::to).collect(),
        _ => Err(Error::expected(ErrorKind::SEQUENCE_EXPECTED, sequence)),
    }
}

/// Stores the sequence NUMBERS in row INDEX of MATRIX, and returns MATRIX.
///
///     (set-matrix-row (unit-matrix 2) 0 '(5 6)) => #2f((5.0 6.0) (0.0 1.0))
#[builtin("set-matrix-row")]
fn set_matrix_row(matrix: Matrix, index: i64, numbers: Value) -> Result<Matrix> {
    let (row, numbers) = (checked_index(index, matrix.rows)?, numbers_in(numbers)?);
    same_length(matrix.columns, numbers.len())?;
    numbers.iter().enumerate().for_each(|(column, &number)| matrix.cell(row, column).set(number));
    Ok(matrix)
}

/// Stores the sequence NUMBERS in column INDEX of MATRIX, and returns MATRIX.
///
///     (set-matrix-column (unit-matrix 2) 0 #f(5 6)) => #2f((5.0 0.0) (6.0 1.0))
#[builtin("set-matrix-column")]
fn set_matrix_column(matrix: Matrix, index: i64, numbers: Value) -> Result<Matrix> {
    let (column, numbers) = (checked_index(index, matrix.columns)?, numbers_in(numbers)?);
    same_length(matrix.rows, numbers.len())?;
    numbers.iter().enumerate().for_each(|(row, &number)| matrix.cell(row, column).set(number));
    Ok(matrix)
}

/// Returns the matrix with these ROWS, which are sequences of numbers. Short rows end in zeros.
///
///     (matrix '(1 2) #f(3 4)) => #2f((1.0 2.0) (3.0 4.0))
#[builtin("matrix")]
fn matrix(vm: &Vm, rows: &[Value]) -> Result<Matrix> {
    let columns = rows.iter().try_fold(0, |most, &row| numbers_in(row).map(|row| row.len().max(most)))?;
    let matrix = Matrix::result(vm, None, rows.len(), columns)?;
    for (cells, &row) in matrix.cells.chunks(columns.max(1)).zip(rows) {
        cells.iter().zip(numbers_in(row)?).for_each(|(cell, number)| cell.set(number));
    }
    Ok(matrix)
}

/// Returns the transpose of MATRIX, in RESULT if it is given.
///
///     (transpose #2f((1 2 3))) => #2f((1.0) (2.0) (3.0))
#[builtin("transpose")]
fn transpose(vm: &Vm, matrix: Matrix, result: Option<Matrix>) -> Result<Matrix> {
    let result = Matrix::result(vm, result, matrix.columns, matrix.rows)?;
    if let Ok(cells) = <&[_; 9]>::try_from(matrix.cells)
        && matrix.rows == 3
    {
        return Ok(result.filled([0, 3, 6, 1, 4, 7, 2, 5, 8].map(|index| cells[index].get())));
    }
    let moved = (0..matrix.cells.len()).map(|index| matrix.at(index % matrix.rows, index / matrix.rows));
    Ok(result.filled(moved.collect::<Scratch>()))
}

/// Returns the product of the matrices A and B, in RESULT if it is given.
///
///     (m* #2f((1 2) (3 4)) #2f((0 1) (1 0))) => #2f((2.0 1.0) (4.0 3.0))
#[builtin("m*")]
fn product(vm: &Vm, a: Matrix, b: Matrix, result: Option<Matrix>) -> Result<Matrix> {
    if a.columns != b.rows {
        return Err(mismatch(format!(
            "cannot multiply {}x{} by {}x{}",
            a.rows, a.columns, b.rows, b.columns
        )));
    }
    let result = Matrix::result(vm, result, a.rows, b.columns)?;
    match [a.rows, a.columns, b.columns] {
        [3, 3, 3] => square_product::<3>(result.cells, a.cells, b.cells),
        [4, 4, 4] => square_product::<4>(result.cells, a.cells, b.cells),
        _ => any_product(vm, a, b, result)?,
    }
    Ok(result)
}

fn any_product(vm: &Vm, a: Matrix, b: Matrix, result: Matrix) -> Result<()> {
    let mut sums = Scratch::from_elem(0.0, result.cells.len());
    for (sums, row) in sums.chunks_mut(b.columns.max(1)).zip(a.cells.chunks(a.columns.max(1))) {
        row_product(sums, row, b.cells);
        vm.poll()?;
    }
    result.filled(sums.iter().copied());
    Ok(())
}

/// Returns the product of the matrices A, B and MORE.
///
///     (m** #2f((1 2)) #2f((0 1) (1 0)) #2f((3) (4))) => #2f((10.0))
#[builtin("m**")]
fn product_of_all(vm: &Vm, a: Matrix, b: Matrix, more: &[Value]) -> Result<Matrix> {
    more.iter().try_fold(product(vm, a, b, None)?, |so_far, next| product(vm, so_far, next.to()?, None))
}

/// Returns the product of A and B, of which one is a matrix and the other a vector, in RESULT if it is given.
///
///     (transform #2f((1 2) (3 4)) #f(1 0)) => #f(1.0 3.0)
///     (transform #f(1 0) #2f((1 2) (3 4))) => #f(1.0 2.0)
#[builtin("transform")]
fn transform(vm: &Vm, a: Value, b: Value, result: Option<Vector>) -> Result<Vector> {
    let vector_first = a.as_floats().is_some();
    let (matrix, vector): (Matrix, _) = if vector_first { (b.to()?, a) } else { (a.to()?, b) };
    let vector = vector.to::<Vector>().map_err(|_| Error::expected(ErrorKind::VECTOR_EXPECTED, vector))?;
    let (taken, made) =
        if vector_first { (matrix.rows, matrix.columns) } else { (matrix.columns, matrix.rows) };
    same_length(taken, vector.len())?;
    let result = Vector::result(vm, result, made)?;
    let element = |index| match vector_first {
        true => dot(vector.numbers(), matrix.column(index)),
        false => sum_pairs(&matrix.cells[index * taken..][..taken], vector.cells, |a, b| a * b),
    };
    if made == 3 {
        return Ok(result.filled([0, 1, 2].map(element)));
    }
    Ok(result.filled((0..made).map(element).collect::<Scratch>()))
}
