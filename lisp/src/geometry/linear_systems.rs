//! LU decomposition and the pseudo-inverse.
//!
//! A decomposition is laid out as EusLisp's is. Rows stay where they are, and a vector gives the order in
//! which they were pivots. A pivot is stored as its reciprocal, with the multipliers to its left.

use smallvec::SmallVec;

use super::operands::{Matrix, Scratch, Vector, dot, length, same_length};
use crate::{Class, Error, ErrorKind, NIL, Result, Value, Vm, builtin, sym};

const NOT_SQUARE: ErrorKind = ErrorKind { code: 36, summary: "array size must be positive" };

/// A pivot this small beside the rest of its row and its column is only rounding error.
const NEGLIGIBLE: f64 = 1e-14;

type Order = SmallVec<[usize; 16]>;

fn size_of_square(matrix: Matrix) -> Result<usize> {
    if matrix.rows == matrix.columns {
        return Ok(matrix.rows);
    }
    Err(Error::new(NOT_SQUARE).because(format!(
        "the matrix is {}x{}, and must be square; see pseudo-inverse",
        matrix.rows, matrix.columns
    )))
}

fn largest(numbers: impl Iterator<Item = f64>) -> f64 {
    numbers.fold(0.0, |most, number| number.abs().max(most))
}

/// Decomposes in place, with partial pivoting. `None` means that the matrix is singular.
fn decompose(vm: &Vm, lu: Matrix) -> Result<Option<Order>> {
    let size = size_of_square(lu)?;
    let row_scales: Scratch = (0..size).map(|row| largest(lu.row(row))).collect();
    let column_scales: Scratch = (0..size).map(|column| largest(lu.column(column))).collect();
    let mut order: Order = (0..size).collect();
    for step in 0..size {
        let magnitude = |place: usize| lu.at(order[place], step).abs();
        let best =
            (step..size).fold(step, |best, it| if magnitude(it) > magnitude(best) { it } else { best });
        order.swap(step, best);
        let (pivot_row, pivot) = (order[step], lu.at(order[step], step));
        if !pivot.is_normal() || pivot.abs() <= NEGLIGIBLE * row_scales[pivot_row].min(column_scales[step]) {
            return Ok(None);
        }
        lu.cell(pivot_row, step).set(pivot.recip());
        for &row in &order[step + 1..] {
            let multiplier = lu.at(row, step) / pivot;
            lu.cell(row, step).set(multiplier);
            for column in step + 1..size {
                lu.cell(row, column).set(lu.at(row, column) - multiplier * lu.at(pivot_row, column));
            }
        }
        vm.poll()?;
    }
    Ok(Some(order))
}

fn decomposed_copy(vm: &Vm, matrix: Matrix, result: Option<Matrix>) -> Result<Option<(Matrix, Order)>> {
    let size = size_of_square(matrix)?;
    let lu = Matrix::result(vm, result, size, size)?.filled(matrix.numbers());
    Ok(decompose(vm, lu)?.map(|order| (lu, order)))
}

fn substitute(lu: Matrix, order: &[usize], right_side: impl Fn(usize) -> f64) -> Scratch {
    let mut solution = Scratch::new();
    for &row in order {
        solution.push(right_side(row) - dot(lu.row(row), solution.iter().copied()));
    }
    for (step, &row) in order.iter().enumerate().rev() {
        let known = dot(lu.row(row).skip(step + 1), solution[step + 1..].iter().copied());
        solution[step] = (solution[step] - known) * lu.at(row, step);
    }
    solution
}

/// Checks that `given` is an order of the rows of `lu`.
fn order_from(lu: Matrix, given: Value) -> Result<Order> {
    let wrong = || {
        Error::expected(ErrorKind::VECTOR_EXPECTED, given)
            .because("give what lu-decompose returned, which is nil if the matrix is singular")
    };
    let slots = given.as_vector().ok_or_else(wrong)?;
    same_length(size_of_square(lu)?, slots.len())?;
    let order: Order = slots.iter().map(|slot| slot.get().to()).collect::<Result<_>>()?;
    let mut sorted = order.clone();
    sorted.sort_unstable();
    if sorted.into_iter().eq(0..lu.rows) { Ok(order) } else { Err(wrong()) }
}

/// Replaces the square MATRIX, or RESULT if it is given, by the LU decomposition of MATRIX. Returns the
/// order of the rows for `lu-solve` and `lu-determinant`, or `nil` if MATRIX is singular.
///
///     (lu-decompose (matrix '(1 2) '(3 4))) => #(1 0)
///     (lu-decompose (matrix '(1 2) '(2 4))) => nil
#[builtin("lu-decompose")]
fn lu_decompose(vm: &Vm, matrix: Matrix, result: Option<Matrix>) -> Result<Value> {
    let Some((_, order)) = decomposed_copy(vm, matrix, result.or(Some(matrix)))? else { return Ok(NIL) };
    let rows = vm.make_vector(Class::VECTOR, order.len())?;
    rows.as_vector()
        .into_iter()
        .flatten()
        .zip(order)
        .for_each(|(slot, row)| slot.set(Value::fixnum(row as i64)));
    Ok(rows)
}

/// Solves the equations with the right-hand side VECTOR, in RESULT if it is given. LU and ORDER come from
/// `lu-decompose`.
///
///     (let* ((lu (matrix '(3 2) '(1 -1))) (order (lu-decompose lu))) (lu-solve lu order #f(12 -1))) => #f(2.0 3.0)
#[builtin("lu-solve")]
fn lu_solve(vm: &Vm, lu: Matrix, order: Value, vector: Vector, result: Option<Vector>) -> Result<Vector> {
    solve(vm, lu, &order_from(lu, order)?, vector, result)
}

fn solve(vm: &Vm, lu: Matrix, order: &[usize], vector: Vector, result: Option<Vector>) -> Result<Vector> {
    same_length(lu.rows, vector.len())?;
    Ok(Vector::result(vm, result, lu.rows)?.filled(substitute(lu, order, |row| vector.cells[row].get())))
}

/// Returns the determinant of the matrix that `lu-decompose` made LU and ORDER from.
///
///     (let ((lu (matrix '(1 2) '(3 4)))) (lu-determinant lu (lu-decompose lu))) => -2.0
#[builtin("lu-determinant")]
fn lu_determinant(lu: Matrix, order: Value) -> Result<f64> {
    let order = order_from(lu, order)?;
    Ok(order.iter().enumerate().fold(1.0, |determinant, (step, &row)| {
        let inversions = order[..step].iter().filter(|&&earlier| earlier > row).count();
        determinant / lu.at(row, step) * if inversions % 2 == 0 { 1.0 } else { -1.0 }
    }))
}

/// Returns the vector x for which MATRIX times x is VECTOR. It is an error if MATRIX is singular.
///
///     (simultaneous-equation #2f((3 2) (1 -1)) #f(12 -1)) => #f(2.0 3.0)
#[builtin("simultaneous-equation")]
fn simultaneous_equation(vm: &Vm, matrix: Matrix, vector: Vector) -> Result<Vector> {
    let (lu, order) = decomposed_copy(vm, matrix, None)?.ok_or_else(|| {
        Error::new(ErrorKind::VECTOR_EXPECTED)
            .because("the matrix is singular, so no one vector solves it; pseudo-inverse gives the best fit")
    })?;
    solve(vm, lu, &order, vector, None)
}

/// Returns the inverse of the square MATRIX, or the symbol `lisp::degenerated` if it is singular.
///
///     (inverse-matrix #2f((4 7) (2 6))) => #2f((0.6 -0.7) (-0.2 0.4))
#[builtin("inverse-matrix")]
fn inverse_matrix(vm: &Vm, matrix: Matrix) -> Result<Value> {
    let Some((lu, order)) = decomposed_copy(vm, matrix, None)? else { return Ok(sym!("degenerated")) };
    let inverse = Matrix::result(vm, None, lu.rows, lu.rows)?;
    for column in 0..lu.rows {
        let solution = substitute(lu, &order, |row| f64::from(row == column));
        solution.iter().enumerate().for_each(|(row, &number)| inverse.cell(row, column).set(number));
        vm.poll()?;
    }
    Ok(inverse.value)
}

/// Hestenes' singular value decomposition: turns pairs of rows until their first `width` elements are all
/// at right angles. The rest of each row turns with them.
fn make_rows_orthogonal(vm: &Vm, work: &mut [Vec<f64>], width: usize) -> Result<()> {
    const MOST_SWEEPS: usize = 60;
    let inner = |a: &[f64], b: &[f64]| dot(a[..width].iter().copied(), b.iter().copied());
    for _ in 0..MOST_SWEEPS {
        let mut is_done = true;
        for (a, b) in (0..work.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let (earlier, later) = work.split_at_mut(b);
            let (a, b) = (&mut earlier[a], &mut later[0]);
            let (alpha, beta, gamma) = (inner(a, a), inner(b, b), inner(a, b));
            if gamma.abs() > f64::EPSILON * (alpha * beta).sqrt() && alpha.min(beta) > 1e-60 {
                is_done = false;
                let zeta = (beta - alpha) / (2.0 * gamma);
                let tangent = zeta.signum() / (zeta.abs() + zeta.hypot(1.0));
                let cosine = tangent.hypot(1.0).recip();
                for (x, y) in a.iter_mut().zip(b) {
                    (*x, *y) = (cosine * (*x - tangent * *y), cosine * (tangent * *x + *y));
                }
            }
            vm.poll()?;
        }
        if is_done {
            break;
        }
    }
    Ok(())
}

/// Returns the Moore-Penrose inverse of MATRIX, which may be oblong or singular, in RESULT if it is given.
///
///     (pseudo-inverse #2f((1 2) (2 4))) => #2f((0.04 0.08) (0.08 0.16))
///     (pseudo-inverse #2f((3 4))) => #2f((0.12) (0.16))
#[builtin("geo:pseudo-inverse")]
fn pseudo_inverse(vm: &Vm, matrix: Matrix, result: Option<Matrix>) -> Result<Matrix> {
    let result = Matrix::result(vm, result, matrix.columns, matrix.rows)?;
    if !matrix.numbers().all(f64::is_finite) {
        return Err(Error::message("the matrix holds inf or nan, so it has no pseudo-inverse"));
    }
    let scale = largest(matrix.numbers());
    if scale == 0.0 {
        return Ok(result.filled(std::iter::repeat(0.0)));
    }
    // The work is [A | I], where A is the matrix or its transpose, whichever has fewer rows.
    let (count, width) = (matrix.rows.min(matrix.columns), matrix.rows.max(matrix.columns));
    let place = |short, long| if matrix.rows == count { (short, long) } else { (long, short) };
    let mut work = vec![vec![0.0; width + count]; count];
    let every_place = (0..count).flat_map(|short| (0..width).map(move |long| (short, long)));
    for (short, long) in every_place.clone() {
        let (row, column) = place(short, long);
        work[short][long] = matrix.at(row, column) / scale;
        work[short][width + short] = 1.0;
    }
    make_rows_orthogonal(vm, &mut work, width)?;

    let singular_values: Scratch = work.iter().map(|row| length(row[..width].iter().copied())).collect();
    let cutoff = largest(singular_values.iter().copied()) * width as f64 * NEGLIGIBLE;
    for (short, long) in every_place {
        let kept = work.iter().zip(&singular_values).filter(|&(_, &value)| value > cutoff);
        let terms = kept.map(|(row, value)| row[long] * row[width + short] / (value * value));
        let (row, column) = place(short, long);
        result.cell(column, row).set(terms.sum::<f64>() / scale);
        vm.poll()?;
    }
    Ok(result)
}
