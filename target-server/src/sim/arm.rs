//! The arm's state and its physics, one step at a time. There is no clock and no thread here.

use super::model::{self, JOINT_COUNT, JOINTS, Joint, Pose, Vector};

/// The seconds that one step takes.
pub(super) const STEP: f64 = 0.001;

pub(super) const MAX_OPENING: f64 = 0.08;
const FINGER_SPEED: f64 = 0.2;
/// How near the tool an object's centre must be for the fingers to close on it.
const GRASP_RADIUS: f64 = 0.02;

const TABLE_STIFFNESS: f64 = 5000.0;
const TABLE_DAMPING: f64 = 50.0;

/// The servo's gains, per second. With the second four times the first, it is critically damped.
const POSITION_GAIN: f64 = 25.0;
const VELOCITY_GAIN: f64 = 100.0;

/// Nearer its goal than this, and slower than this a second, a joint has arrived.
const SETTLED: f64 = 1e-4;

/// What a joint has been told to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Command {
    Position(f64),
    Torque(f64),
    Brake,
}

#[derive(Clone, Copy)]
pub(super) struct JointState {
    pub(super) command: Command,
    pub(super) angle: f64,
    pub(super) velocity: f64,
    /// What the motor gave in the last step.
    pub(super) torque: f64,
}

/// A weightless cube to pick up.
#[derive(Clone, Copy)]
pub(super) struct Object {
    pub(super) centre: Vector,
    pub(super) width: f64,
    /// Where its centre is from the tool, while it is held.
    pub(super) grip: Option<Vector>,
}

pub(super) struct Arm {
    pub(super) joints: [JointState; JOINT_COUNT],
    pub(super) steps: u64,
    pub(super) table_height: f64,
    pub(super) external_force: Vector,
    /// The force on the tool in the last step, from the table and from outside.
    pub(super) tool_force: Vector,
    pub(super) opening: f64,
    pub(super) opening_goal: f64,
    pub(super) object: Option<Object>,
}

impl Arm {
    /// At rest with every angle 0, and holding that position.
    pub(super) const fn new() -> Self {
        Self {
            joints: [JointState { command: Command::Position(0.0), angle: 0.0, velocity: 0.0, torque: 0.0 };
                JOINT_COUNT],
            steps: 0,
            table_height: 0.0,
            external_force: [0.0; 3],
            tool_force: [0.0; 3],
            opening: MAX_OPENING,
            opening_goal: MAX_OPENING,
            object: None,
        }
    }

    pub(super) fn angles(&self) -> [f64; JOINT_COUNT] {
        self.joints.map(|joint| joint.angle)
    }

    pub(super) fn pose(&self) -> Pose {
        Pose::at(self.angles())
    }

    /// Puts on every brake and halts the fingers, which keep hold of what they have.
    pub(super) fn stop(&mut self) {
        self.joints.iter_mut().for_each(|joint| joint.command(Command::Brake));
        self.opening_goal = self.opening;
    }

    pub(super) fn is_holding(&self) -> bool {
        self.object.is_some_and(|object| object.grip.is_some())
    }

    /// Whether any joint or finger is moving, or has yet to reach its goal.
    pub(super) fn is_moving(&self) -> bool {
        let on_its_way = |joint: &JointState| {
            joint.velocity.abs() > SETTLED
                || matches!(joint.command, Command::Position(goal) if (goal - joint.angle).abs() > SETTLED)
        };
        let squeezing = self.is_holding() && self.opening_goal < self.opening;
        self.joints.iter().any(on_its_way) || (self.opening != self.opening_goal && !squeezing)
    }

    pub(super) fn step(&mut self) {
        let pose = self.pose();
        self.tool_force = model::add(self.external_force, [0.0, 0.0, self.table_force(&pose)]);
        for (index, joint) in self.joints.iter_mut().enumerate() {
            joint.step(
                &JOINTS[index],
                pose.holding_torque(index),
                model::dot(pose.tool_rate(index), self.tool_force),
            );
        }
        self.step_gripper(pose.tool());
        self.steps += 1;
    }

    /// The table is a stiff, damped spring that only the tool touches.
    fn table_force(&self, pose: &Pose) -> f64 {
        let depth = self.table_height - pose.tool()[2];
        if depth <= 0.0 {
            return 0.0;
        }
        let rise: f64 =
            (0..JOINT_COUNT).map(|index| pose.tool_rate(index)[2] * self.joints[index].velocity).sum();
        (TABLE_STIFFNESS * depth - TABLE_DAMPING * rise).max(0.0)
    }

    fn step_gripper(&mut self, tool: Vector) {
        let before = self.opening;
        self.opening = self.opening_goal.clamp(before - FINGER_SPEED * STEP, before + FINGER_SPEED * STEP);
        let Some(object) = &mut self.object else { return };
        let offset = model::subtract(object.centre, tool);
        let closing_on_it = before >= object.width && self.opening < object.width;
        if closing_on_it && model::length(offset) <= GRASP_RADIUS {
            object.grip.get_or_insert(offset);
        }
        match object.grip {
            Some(_) if self.opening > object.width => {
                object.grip = None;
                object.centre[2] = self.table_height + object.width / 2.0;
            }
            Some(grip) => {
                self.opening = object.width;
                object.centre = model::add(tool, grip);
            }
            None => {}
        }
    }
}

impl JointState {
    pub(super) fn command(&mut self, command: Command) {
        self.command = command;
        if command == Command::Brake {
            (self.velocity, self.torque) = (0.0, 0.0);
        }
    }

    fn step(&mut self, joint: &Joint, holding_torque: f64, outside_torque: f64) {
        let wanted = match self.command {
            Command::Brake => return,
            Command::Torque(torque) => torque,
            Command::Position(goal) => {
                let speed = (POSITION_GAIN * (goal - self.angle)).clamp(-joint.max_speed, joint.max_speed);
                let dry = if speed == 0.0 { 0.0 } else { joint.dry_friction.copysign(speed) };
                let friction = joint.viscous_friction * self.velocity + dry;
                holding_torque + friction + joint.inertia * VELOCITY_GAIN * (speed - self.velocity)
            }
        };
        self.torque = wanted.clamp(-joint.max_torque, joint.max_torque);
        let net = self.torque + outside_torque - holding_torque - joint.viscous_friction * self.velocity;
        let free = self.velocity + net / joint.inertia * STEP;
        // Dry friction can stop the joint, but never turn it back.
        let drag = joint.dry_friction / joint.inertia * STEP;
        self.velocity = free - free.clamp(-drag, drag);
        self.angle += self.velocity * STEP;
        if self.angle.abs() > joint.limit {
            (self.angle, self.velocity) = (joint.limit.copysign(self.angle), 0.0);
        }
    }
}
