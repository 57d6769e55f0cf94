//! A chain of joints as the solver sees it.

use spatial::{Pose, Vector, cross, minus, norm, scaled};

/// One joint between the base and the hand. Its value is `multiplier * values[variable] + bias`.
pub struct Joint {
    /// Where it is at zero, in the frame of the joint before.
    pub offset: Pose,
    pub axis: Vector,
    pub slides: bool,
    pub variable: usize,
    pub multiplier: f64,
    pub bias: f64,
}

/// A value that the solver may choose.
pub(crate) struct Variable {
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
    pub(crate) variables: Vec<Variable>,
    /// The length that counts as one radian, so that errors of position and of angle can be added.
    pub(crate) size: f64,
}

impl Chain {
    /// `limits` has the low and high limit of each variable that a joint names.
    pub fn new(joints: Vec<Joint>, hand: Pose, limits: &[(f64, f64)]) -> Chain {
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
