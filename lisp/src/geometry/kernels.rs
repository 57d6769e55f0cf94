//! The inner loops on floats, in shapes that the compiler turns into vector instructions.

use std::array::from_fn;
use std::cell::Cell;

type Floats = [Cell<f64>];

const LANES: usize = 8;

#[inline(always)]
fn read<const SIZE: usize>(cells: &[Cell<f64>; SIZE]) -> [f64; SIZE] {
    cells.each_ref().map(Cell::get)
}

/// Stores `combine` of each pair in `result`, which may be `a` or `b`.
#[inline(always)]
pub(super) fn map_pairs(result: &Floats, a: &Floats, b: &Floats, combine: impl Fn(f64, f64) -> f64) {
    let [(results, last_results), (a, last_a), (b, last_b)] = [result, a, b].map(<[_]>::as_chunks::<LANES>);
    for (results, (a, b)) in results.iter().zip(a.iter().zip(b)) {
        let (a, b) = (read(a), read(b));
        (0..LANES).for_each(|lane| results[lane].set(combine(a[lane], b[lane])));
    }
    for (result, (a, b)) in last_results.iter().zip(last_a.iter().zip(last_b)) {
        result.set(combine(a.get(), b.get()));
    }
}

/// The sum of `term` of each pair. A vector shorter than [`LANES`] is summed in order.
#[inline(always)]
pub(super) fn sum_pairs(a: &Floats, b: &Floats, term: impl Fn(f64, f64) -> f64) -> f64 {
    let ([(a, last_a), (b, last_b)], mut sums) = ([a, b].map(<[_]>::as_chunks::<LANES>), [0.0; LANES]);
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (read(a), read(b));
        sums = from_fn(|lane| sums[lane] + term(a[lane], b[lane]));
    }
    let start = if a.is_empty() { 0.0 } else { sums.iter().sum() };
    last_a.iter().zip(last_b).fold(start, |sum, (a, b)| sum + term(a.get(), b.get()))
}

/// Stores the product of two square matrices in `result`, which may be either.
#[inline(always)]
pub(super) fn square_product<const SIZE: usize>(result: &Floats, a: &Floats, b: &Floats) {
    let rows = |cells: &Floats| -> [[f64; SIZE]; SIZE] { from_fn(|row| read(&cells.as_chunks().0[row])) };
    let (a, b) = (rows(a), rows(b));
    for (cells, row) in result.as_chunks::<SIZE>().0.iter().zip(a) {
        let sums =
            (0..SIZE).fold([0.0; SIZE], |sums, inner| from_fn(|it| sums[it] + row[inner] * b[inner][it]));
        cells.iter().zip(sums).for_each(|(cell, sum)| cell.set(sum));
    }
}

/// Stores in `sums` the product of the vector `row` and the matrix `b`, which is as wide as `sums`.
pub(super) fn row_product(sums: &mut [f64], row: &Floats, b: &Floats) {
    let width = sums.len();
    let (strips, rest) = sums.as_chunks_mut::<LANES>();
    for (index, strip) in strips.iter_mut().enumerate() {
        *strip = row.iter().zip(b.chunks_exact(width)).fold([0.0; LANES], |sums, (factor, below)| {
            let numbers = read::<LANES>(&below.as_chunks().0[index]);
            from_fn(|lane| sums[lane] + factor.get() * numbers[lane])
        });
    }
    for (sum, column) in rest.iter_mut().zip(strips.len() * LANES..) {
        let terms =
            row.iter().zip(b.chunks_exact(width)).map(|(factor, below)| factor.get() * below[column].get());
        *sum = terms.fold(0.0, |sum, term| sum + term);
    }
}
