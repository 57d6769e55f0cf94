//! Numerical inverse kinematics: damped least squares within limits, from several starts.
//!
//! The starts are the same each time, so one question always gets one answer.

use std::f64::consts::{PI, TAU};

use spatial::{Pose, dot, minus, norm, scaled};

use crate::chain::{Chain, Variable};

/// How far from the goal a solution may be, in millimetres and in radians. Most are far closer.
const POSITION_TOLERANCE: f64 = 0.01;
const ANGLE_TOLERANCE: f64 = 1e-4;
/// A squared error at which there is nothing left to gain.
const EXACT: f64 = 1e-24;
/// A solution within so many radians of the present values is taken without looking for others.
const NEAR: f64 = 0.5;
/// Otherwise the nearest is taken, once this many have been found or this many starts tried.
const ENOUGH_SOLUTIONS: usize = 8;
const ENOUGH_STARTS: usize = 16;
/// A goal is out of reach after this many starts.
const MOST_STARTS: usize = 400;
const MOST_STEPS: usize = 100;
const LONGEST_STEP: f64 = 0.8;

pub struct Goal {
    pub pose: Pose,
    pub position_only: bool,
}

/// Values within the limits that reach `goal`: of those found, the nearest to `present`.
/// `poll` is called between starts, and may end the search.
pub fn solve<Stop>(
    chain: &Chain,
    goal: &Goal,
    present: &[f64],
    poll: impl Fn() -> Result<(), Stop>,
) -> Result<Option<Vec<f64>>, Stop> {
    if chain.is_too_short_for(goal.pose.position, POSITION_TOLERANCE) {
        return Ok(None);
    }
    let mut random = Random(0);
    let mut best: Option<(f64, Vec<f64>)> = None;
    let mut found = 0;
    for attempt in 0..MOST_STARTS {
        poll()?;
        // The first start is the present posture, and later ones range ever more widely.
        let spread = if attempt < ENOUGH_STARTS { (attempt as f64 * 0.5).min(PI) } else { f64::INFINITY };
        let variables = || chain.variables.iter().zip(present);
        let start = variables().map(|(variable, &value)| variable.around(value, spread, random.fraction()));
        if let Some(mut values) = descend(chain, goal, start.collect()) {
            let mut squares = 0.0;
            for (value, (variable, &present)) in values.iter_mut().zip(variables()) {
                *value = variable.nearest_turn(*value, present);
                squares += ((*value - present) / variable.unit).powi(2);
            }
            found += 1;
            if best.as_ref().is_none_or(|(least, _)| squares < *least) {
                best = Some((squares, values));
            }
        }
        let searched = found >= ENOUGH_SOLUTIONS || attempt >= ENOUGH_STARTS;
        if best.as_ref().is_some_and(|(squares, _)| searched || *squares <= NEAR * NEAR) {
            break;
        }
    }
    Ok(best.map(|(_, values)| values))
}

impl Variable {
    fn clamp(&self, value: f64) -> f64 {
        value.max(self.low).min(self.high)
    }

    /// A value within the limits and within `spread` units of `centre`, chosen by a fraction of 1.
    fn around(&self, centre: f64, spread: f64, fraction: f64) -> f64 {
        let reach = spread.min(TAU) * self.unit;
        let (low, high) = (self.clamp(centre - reach), self.clamp(centre + reach));
        self.clamp(low + (high - low) * fraction)
    }

    /// Of the values within the limits that differ from `value` by whole turns, the nearest to `wanted`.
    /// If there is none, the limit that `value` has passed.
    fn nearest_turn(&self, value: f64, wanted: f64) -> f64 {
        let (fewest, most) = (((self.low - value) / TAU).ceil(), ((self.high - value) / TAU).floor());
        if !self.periodic || fewest > most {
            return self.clamp(value);
        }
        self.clamp(value + TAU * ((wanted - value) / TAU).round().max(fewest).min(most))
    }
}

/// Some joint values, and how the hand stands to the goal there.
#[derive(Clone)]
struct Posture {
    values: Vec<f64>,
    columns: Vec<[f64; 6]>,
    error: [f64; 6],
    cost: f64,
}

impl Posture {
    fn measure(&mut self, chain: &Chain, goal: &Goal) {
        let pose = chain.forward(&self.values, &mut self.columns);
        let [x, y, z] = scaled(1.0 / chain.size, minus(goal.pose.position, pose.position));
        let [a, b, c] = if goal.position_only { [0.0; 3] } else { pose.turn_to(&goal.pose) };
        if goal.position_only {
            self.columns.iter_mut().for_each(|column| column[3..].fill(0.0));
        }
        self.error = [x, y, z, a, b, c];
        self.cost = dot(self.error, self.error);
    }

    /// Fills `step` with the damped least-squares step, leaving out joints that press on a limit.
    fn step(&self, chain: &Chain, damping: f64, held: &mut [bool], step: &mut [f64]) {
        held.fill(false);
        loop {
            let mut square = [[0.0; 6]; 6];
            for (column, _) in self.columns.iter().zip(&*held).filter(|(_, held)| !**held) {
                for (row, sums) in square.iter_mut().enumerate() {
                    for (sum, element) in sums.iter_mut().zip(column) {
                        *sum += column[row] * element;
                    }
                }
            }
            let force = solve_symmetric(square, damping, self.error);
            let mut settled = true;
            for (index, variable) in chain.variables.iter().enumerate() {
                step[index] = if held[index] { 0.0 } else { dot(self.columns[index], force) };
                let (value, change) = (self.values[index], step[index]);
                let pressing =
                    (value <= variable.low && change < 0.0) || (value >= variable.high && change > 0.0);
                if pressing && !(variable.periodic && variable.high - variable.low >= TAU) {
                    (held[index], settled) = (true, false);
                }
            }
            if settled {
                return;
            }
        }
    }
}

/// Levenberg and Marquardt's method from one start.
fn descend(chain: &Chain, goal: &Goal, values: Vec<f64>) -> Option<Vec<f64>> {
    let count = values.len();
    let mut here = Posture { values, columns: vec![[0.0; 6]; count], error: [0.0; 6], cost: 0.0 };
    here.measure(chain, goal);
    let (mut trial, mut held, mut step) = (here.clone(), vec![false; count], vec![0.0; count]);
    let (mut caution, mut slow_steps) = (0.1, 0);
    for _ in 0..MOST_STEPS {
        if here.cost < EXACT || slow_steps >= 5 {
            break;
        }
        // Damping that fades with the error is steady far away, and quick close by.
        here.step(chain, caution * here.cost + 1e-13, &mut held, &mut step);
        let longest = step.iter().fold(LONGEST_STEP, |longest, change| change.abs().max(longest));
        for (index, variable) in chain.variables.iter().enumerate() {
            let value = here.values[index] + step[index] * variable.unit * LONGEST_STEP / longest;
            let inside = (variable.low..=variable.high).contains(&value);
            trial.values[index] = if inside { value } else { variable.nearest_turn(value, value) };
        }
        trial.measure(chain, goal);
        slow_steps = if trial.cost < 0.97 * here.cost { 0 } else { slow_steps + 1 };
        if trial.cost < here.cost {
            std::mem::swap(&mut here, &mut trial);
            caution = (caution / 2.0).max(0.01);
        } else {
            caution *= 10.0;
        }
    }
    let [x, y, z, a, b, c] = here.error;
    let reached = norm([x, y, z]) * chain.size <= POSITION_TOLERANCE && norm([a, b, c]) <= ANGLE_TOLERANCE;
    reached.then_some(here.values)
}

/// Solves `(matrix + damping I) x = right`. The sum is positive definite, so no pivoting is needed.
fn solve_symmetric(mut matrix: [[f64; 6]; 6], damping: f64, mut right: [f64; 6]) -> [f64; 6] {
    for pivot in 0..6 {
        matrix[pivot][pivot] += damping;
        let above = matrix[pivot];
        for row in pivot + 1..6 {
            let factor = above[row] / above[pivot];
            for (element, above) in matrix[row].iter_mut().zip(above) {
                *element -= factor * above;
            }
            right[row] -= factor * right[pivot];
        }
    }
    let mut solution = [0.0; 6];
    for row in (0..6).rev() {
        solution[row] = (right[row] - dot(matrix[row], solution)) / matrix[row][row];
    }
    solution
}

/// A linear congruential generator with Knuth's constants.
struct Random(u64);

impl Random {
    fn fraction(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }
}
