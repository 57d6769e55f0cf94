//! A simulated six-joint arm, reached only through C functions, as a real driver is.

mod arm;
mod driver;
mod model;
#[cfg(test)]
mod tests;

use foreign::{Library, LoadError};

/// The function that makes the arm safe.
pub const STOP_FUNCTION: &str = "stop_arm";

/// The function that each new worker runs first.
pub const START_FUNCTION: &str = "start_arm";

/// The functions that change nothing, and so may be called while the arm is stopped.
pub const READ_ONLY: &[&str] = &[
    "joint_count",
    "joint_angles",
    "read_angle",
    "read_angles",
    "read_contact",
    "read_error",
    "read_goal",
    "read_gravity_torque",
    "read_gripper",
    "read_holding",
    "read_lower_limit",
    "read_mode",
    "read_moving",
    "read_object",
    "read_speed_limit",
    "read_time",
    "read_tool",
    "read_torque",
    "read_upper_limit",
    "read_velocities",
    "read_velocity",
];

/// The arm's driver. A process has one arm, which starts to run at the first call of this.
pub fn library() -> Result<Library, LoadError> {
    const NAME: &str = "sim";
    driver::start_clock().map_err(|error| LoadError {
        library: NAME.to_owned(),
        reason: format!("its thread does not start: {error}"),
    })?;
    Library::from_table(NAME, include_str!("sim.h"), &driver::functions())
}
