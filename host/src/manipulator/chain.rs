//! A chain of joints as the solver sees it, and the builtin that solves one.

use lisp::{Error, FromLisp, Result, Value, Vm, builtin};

use super::pose::{Pose, Vector, cross, minus, norm, scaled};
use super::solver::{self, Goal};

/// One joint between the base and the hand. Its value is `multiplier * values[variable] + bias`.
struct Joint {
    /// Where it is at zero, in the frame of the joint before.
    offset: Pose,
    axis: Vector,
    slides: bool,
    variable: usize,
    multiplier: f64,
    bias: f64,
}

/// A value that the solver may choose.
pub struct Variable {
    pub low: f64,
    pub high: f64,
    /// How much of it counts as one radian: the arm's size, for a slide.
    pub unit: f64,
    /// Whether adding a full turn leaves the hand where it is.
    pub periodic: bool,
}

pub struct Chain {
    joints: Vec<Joint>,
    hand: Pose,
    pub variables: Vec<Variable>,
    /// The length that counts as one radian, so that errors of position and of angle can be added.
    pub size: f64,
}

impl Chain {
    fn new(joints: Vec<Joint>, hand: Pose, limits: &[(f64, f64)]) -> Chain {
        let mut chain = Chain { joints, hand, variables: Vec::new(), size: 0.0 };
        chain.size = (chain.length() / 2.0).max(50.0);
        chain.variables = Vec::from_iter(limits.iter().enumerate().map(|(index, &(low, high))| {
            let driven = || chain.joints.iter().filter(|joint| joint.variable == index);
            let unit = if driven().all(|joint| joint.slides) { chain.size } else { 1.0 };
            let periodic = driven().all(|joint| !joint.slides && joint.multiplier.fract() == 0.0);
            Variable { low, high, unit, periodic }
        }));
        chain
    }

    /// The length of the links after the first joint.
    fn length(&self) -> f64 {
        let links = self.joints.iter().skip(1).map(|joint| norm(joint.offset.position));
        links.sum::<f64>() + norm(self.hand.position)
    }

    /// Whether the point is further off than the arm is long.
    pub fn is_too_short_for(&self, point: Vector, margin: f64) -> bool {
        let shoulder = self.joints.first().map_or([0.0; 3], |joint| joint.offset.position);
        !self.joints.iter().any(|joint| joint.slides) && norm(minus(point, shoulder)) > self.length() + margin
    }

    /// The hand's pose. `columns` get its motion for one unit of each variable: linear in units of
    /// `size`, then angular.
    pub fn forward(&self, values: &[f64], columns: &mut [[f64; 6]]) -> Pose {
        columns.fill([0.0; 6]);
        let mut pose = Pose::ORIGIN;
        for joint in &self.joints {
            pose = pose.then(&joint.offset);
            let value = joint.multiplier * values[joint.variable] + joint.bias;
            let rate = joint.multiplier * self.variables[joint.variable].unit;
            let axis = scaled(rate, pose.rotate(joint.axis));
            // The linear part is that of the base's origin, until the hand's place is known.
            let (linear, angular, motion) = if joint.slides {
                (axis, [0.0; 3], Pose { position: scaled(value, joint.axis), ..Pose::ORIGIN })
            } else {
                (cross(pose.position, axis), axis, Pose::turn(joint.axis, value))
            };
            let column = &mut columns[joint.variable];
            for index in 0..3 {
                column[index] += linear[index];
                column[index + 3] += angular[index];
            }
            pose = pose.then(&motion);
        }
        pose = pose.then(&self.hand);
        for column in columns {
            let swing = cross([column[3], column[4], column[5]], pose.position);
            for index in 0..3 {
                column[index] = (column[index] + swing[index]) / self.size;
            }
        }
        pose
    }
}

fn malformed() -> Error {
    Error::message("an arm's frames must be in three dimensions, and hold finite numbers")
}

fn items<const N: usize>(list: Value) -> Result<[Value; N]> {
    Vec::from_iter(list.elements().take(N + 1)).try_into().map_err(|_| malformed())
}

fn floats<const N: usize>(vector: Value) -> Result<[f64; N]> {
    let cells = vector.as_floats().filter(|cells| cells.len() == N).ok_or_else(malformed)?;
    let numbers: [f64; N] = std::array::from_fn(|index| cells[index].get());
    if numbers.iter().all(|number| number.is_finite()) { Ok(numbers) } else { Err(malformed()) }
}

/// A list of the nine elements of the rotation, and the position.
impl FromLisp for Pose {
    fn from_lisp(value: Value) -> Result<Pose> {
        let [rotation, position] = items(value)?;
        let [a, b, c, d, e, f, g, h, i] = floats(rotation)?;
        Ok(Pose { rows: [[a, b, c], [d, e, f], [g, h, i]], position: floats(position)? })
    }
}

fn joint(value: Value, variables: usize) -> Result<Joint> {
    let [offset, axis, slides, variable, multiplier, bias] = items(value)?;
    Ok(Joint {
        offset: offset.to()?,
        axis: floats(axis)?,
        slides: slides.is_true(),
        variable: Some(variable.to()?).filter(|&index| index < variables).ok_or_else(malformed)?,
        multiplier: multiplier.to()?,
        bias: bias.to()?,
    })
}

/// Returns joint values that put the frame HAND, which follows JOINTS, at GOAL, or `nil` if none are found.
///
/// JOINTS is a list of `(offset axis slides variable multiplier bias)`, and VARIABLES one of `(value low high)`,
/// where a limit may be `nil`. With POSITION-ONLY, the hand may face any way.
#[builtin("geo::solve-chain")]
fn solve_chain(
    vm: &Vm,
    joints: Value,
    hand: Pose,
    variables: Value,
    goal: Pose,
    position_only: bool,
) -> Result<Option<Value>> {
    if !goal.is_rigid() {
        return Err(Error::message(
            "the goal's matrix is not a rotation; make it with rpy-matrix or the like",
        ));
    }
    let (mut present, mut limits) = (Vec::new(), Vec::new());
    for variable in variables.elements().take(variables.list_length()?) {
        let [value, low, high] = items(variable)?;
        let limit = |limit: Value, none: f64| if limit.is_nil() { Ok(none) } else { limit.to::<f64>() };
        present.push(value.to()?);
        limits.push((limit(low, f64::NEG_INFINITY)?, limit(high, f64::INFINITY)?));
    }
    let joints = joints.elements().take(joints.list_length()?).map(|it| joint(it, limits.len()));
    let chain = Chain::new(joints.collect::<Result<_>>()?, hand, &limits);
    let solution = solver::solve(&chain, &Goal { pose: goal, position_only }, &present, || vm.poll())?;
    Ok(solution.map(|values| vm.float_vector(&values)))
}
