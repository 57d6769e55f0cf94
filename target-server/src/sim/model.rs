//! The arm's dimensions and masses, and where its parts are at given angles. Units are SI.

use std::array::from_fn;

pub(super) const JOINT_COUNT: usize = 6;

pub(super) type Vector = [f64; 3];

const X: Vector = [1.0, 0.0, 0.0];
const Y: Vector = [0.0, 1.0, 0.0];
const Z: Vector = [0.0, 0.0, 1.0];
const GRAVITY: f64 = 9.81;

/// A revolute joint and the link that it moves. `origin` and `axis` mean what they do in URDF.
pub(super) struct Joint {
    origin: Vector,
    axis: Vector,
    /// The link's mass, which sits halfway to the next joint.
    mass: f64,
    /// The angle runs from `-limit` to `limit`.
    pub(super) limit: f64,
    pub(super) max_speed: f64,
    pub(super) max_torque: f64,
    /// Constant, as it nearly is behind a gearbox of high ratio.
    pub(super) inertia: f64,
    pub(super) viscous_friction: f64,
    pub(super) dry_friction: f64,
}

const LARGE: Joint = Joint {
    origin: [0.0; 3],
    axis: Z,
    mass: 0.0,
    limit: 3.0,
    max_speed: 2.0,
    max_torque: 60.0,
    inertia: 0.4,
    viscous_friction: 4.0,
    dry_friction: 0.05,
};

const SMALL: Joint = Joint {
    max_speed: 3.0,
    max_torque: 20.0,
    inertia: 0.05,
    viscous_friction: 1.5,
    dry_friction: 0.02,
    ..LARGE
};

/// With every angle 0, the upper arm stands upright and the forearm points along x.
pub(super) const JOINTS: [Joint; JOINT_COUNT] = [
    Joint { origin: [0.0, 0.0, 0.10], axis: Z, mass: 2.0, ..LARGE },
    Joint { origin: [0.0, 0.0, 0.10], axis: Y, mass: 1.5, limit: 2.0, ..LARGE },
    Joint { origin: [0.0, 0.0, 0.30], axis: Y, mass: 0.8, limit: 2.5, inertia: 0.2, ..LARGE },
    Joint { origin: [0.15, 0.0, 0.0], axis: X, mass: 0.4, ..SMALL },
    Joint { origin: [0.10, 0.0, 0.0], axis: Y, mass: 0.3, limit: 2.0, ..SMALL },
    Joint { origin: [0.06, 0.0, 0.0], axis: X, mass: 0.3, ..SMALL },
];

/// The point between the fingertips, in the frame of the last link.
const TOOL: Vector = [0.08, 0.0, 0.0];

/// The arm at one set of angles, in the frame of its base.
pub(super) struct Pose {
    /// Each joint's origin, then the tool.
    points: [Vector; JOINT_COUNT + 1],
    axes: [Vector; JOINT_COUNT],
}

impl Pose {
    pub(super) fn at(angles: [f64; JOINT_COUNT]) -> Self {
        let mut pose = Self { points: [[0.0; 3]; JOINT_COUNT + 1], axes: [Z; JOINT_COUNT] };
        let (mut point, mut frame) = ([0.0; 3], [X, Y, Z]);
        for (index, joint) in JOINTS.iter().enumerate() {
            point = add(point, in_base(frame, joint.origin));
            let axis = in_base(frame, joint.axis);
            frame = frame.map(|direction| rotate(direction, axis, angles[index]));
            (pose.points[index], pose.axes[index]) = (point, axis);
        }
        pose.points[JOINT_COUNT] = add(point, in_base(frame, TOOL));
        pose
    }

    pub(super) fn tool(&self) -> Vector {
        self.points[JOINT_COUNT]
    }

    /// How fast the tool moves for each radian a second of `joint`: a column of the Jacobian.
    pub(super) fn tool_rate(&self, joint: usize) -> Vector {
        self.rate(joint, self.tool())
    }

    /// The torque with which `joint` holds up the links beyond it.
    pub(super) fn holding_torque(&self, joint: usize) -> f64 {
        let lift = |link: usize| {
            let centre = scale(add(self.points[link], self.points[link + 1]), 0.5);
            JOINTS[link].mass * GRAVITY * self.rate(joint, centre)[2]
        };
        (joint..JOINT_COUNT).map(lift).sum()
    }

    fn rate(&self, joint: usize, point: Vector) -> Vector {
        cross(self.axes[joint], subtract(point, self.points[joint]))
    }
}

fn in_base(frame: [Vector; 3], local: Vector) -> Vector {
    from_fn(|row| dot(frame.map(|direction| direction[row]), local))
}

/// Rodrigues' formula.
fn rotate(vector: Vector, axis: Vector, angle: f64) -> Vector {
    let (sine, cosine) = angle.sin_cos();
    let (across, along) = (cross(axis, vector), dot(axis, vector) * (1.0 - cosine));
    from_fn(|row| vector[row] * cosine + across[row] * sine + axis[row] * along)
}

fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn scale(vector: Vector, factor: f64) -> Vector {
    vector.map(|part| part * factor)
}

pub(super) fn add(a: Vector, b: Vector) -> Vector {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

pub(super) fn subtract(a: Vector, b: Vector) -> Vector {
    add(a, scale(b, -1.0))
}

pub(super) fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(super) fn length(vector: Vector) -> f64 {
    dot(vector, vector).sqrt()
}
