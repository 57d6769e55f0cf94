//! The arm solver, as a builtin.

use kinematics::{Chain, Goal, Joint};
use lisp::scoped::{Error, Result, Value, Vm, builtin};
use spatial::Pose;

fn malformed() -> Error {
    Error::message("an arm's frames must be in three dimensions, and hold finite numbers")
}

fn items<const N: usize>(list: Value<'_>) -> Result<[Value<'_>; N]> {
    Vec::from_iter(list.elements().take(N + 1)).try_into().map_err(|_| malformed())
}

fn floats<const N: usize>(vector: Value) -> Result<[f64; N]> {
    let cells = vector.as_floats().filter(|cells| cells.len() == N).ok_or_else(malformed)?;
    let numbers: [f64; N] = std::array::from_fn(|index| cells[index].get());
    if numbers.iter().all(|number| number.is_finite()) { Ok(numbers) } else { Err(malformed()) }
}

/// A list of the nine elements of the rotation, and the position.
fn pose(value: Value) -> Result<Pose> {
    let [rotation, position] = items(value)?;
    let [a, b, c, d, e, f, g, h, i] = floats(rotation)?;
    Ok(Pose { rows: [[a, b, c], [d, e, f], [g, h, i]], position: floats(position)? })
}

fn joint(value: Value, variables: usize) -> Result<Joint> {
    let [offset, axis, slides, variable, multiplier, bias] = items(value)?;
    Ok(Joint {
        offset: pose(offset)?,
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
    hand: Value,
    variables: Value,
    goal: Value,
    position_only: bool,
) -> Result<Option<Value>> {
    let (hand, goal) = (pose(hand)?, pose(goal)?);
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
    let solution = kinematics::solve(&chain, &Goal { pose: goal, position_only }, &present, || vm.poll())?;
    Ok(solution.map(|values| vm.float_vector(&values)))
}
