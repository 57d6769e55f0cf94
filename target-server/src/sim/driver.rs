//! The C functions of `sim.h`, which check their arguments, and the thread that steps the arm.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_uint};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};
use std::{io, thread};

use unixio::lock;

use super::arm::{Arm, Command, JointState, MAX_OPENING, Object, STEP};
use super::model::{self, JOINT_COUNT, JOINTS};

static ARM: Mutex<Arm> = Mutex::new(Arm::new());
static LAST_ERROR: Mutex<&CStr> = Mutex::new(c"");

const POSITION_MODE: c_uint = 0;
const TORQUE_MODE: c_uint = 1;
const BRAKED: c_uint = 2;

/// After a longer pause, as in a debugger, the arm goes on from where it was and does not catch up.
const MAX_CATCH_UP: Duration = Duration::from_millis(100);

type Checked<T> = Result<T, &'static CStr>;

/// Each function of `sim.h` by name.
pub(super) fn functions() -> Vec<(&'static str, *const ())> {
    macro_rules! table {
        ($($function:ident)*) => { vec![$((stringify!($function), $function as *const ())),*] };
    }
    table! {
        start_arm stop_arm read_error read_time joint_count read_lower_limit read_upper_limit read_speed_limit
        read_angle read_velocity read_torque read_gravity_torque read_goal read_mode read_moving
        read_angles read_velocities joint_angles set_torque set_angle set_angles set_mode
        read_tool read_contact set_table set_external_force
        set_gripper read_gripper read_holding place_object read_object
    }
}

/// Starts the thread that steps the arm, unless it is running.
pub(super) fn start_clock() -> io::Result<()> {
    static RUNNING: Mutex<bool> = Mutex::new(false);
    let mut running = lock(&RUNNING);
    if !*running {
        thread::Builder::new().name("sim".to_owned()).spawn(run_clock)?;
        *running = true;
    }
    Ok(())
}

fn run_clock() {
    let mut deadline = Instant::now();
    loop {
        deadline += Duration::from_secs_f64(STEP);
        let now = Instant::now();
        if now > deadline + MAX_CATCH_UP {
            deadline = now;
        }
        thread::sleep(deadline.saturating_duration_since(now));
        arm().step();
    }
}

fn arm() -> MutexGuard<'static, Arm> {
    lock(&ARM)
}

/// The result, or `failure` with the reason kept for `read_error`.
fn or_report<T>(result: Checked<T>, failure: T) -> T {
    result.unwrap_or_else(|why| {
        *lock(&LAST_ERROR) = why;
        failure
    })
}

fn command(action: impl FnOnce(&mut Arm) -> Checked<()>) -> c_int {
    or_report(action(&mut arm()).map(|()| 0), -1)
}

fn index(joint: c_int) -> Checked<usize> {
    usize::try_from(joint).ok().filter(|index| *index < JOINT_COUNT).ok_or(c"no such joint: use 0 to 5")
}

fn reading(joint: c_int, read: impl FnOnce(usize) -> f64) -> f32 {
    or_report(index(joint).map(|index| read(index) as f32), f32::NAN)
}

fn fill<const N: usize>(out: Option<&mut [f32; N]>, values: Checked<[f64; N]>) -> *mut f32 {
    let filled = values.and_then(|values| {
        let out = out.ok_or(c"the vector is a null pointer")?;
        *out = values.map(|value| value as f32);
        Ok(out.as_mut_ptr())
    });
    or_report(filled, std::ptr::null_mut())
}

/// Compares as floats, so that a limit that was read from the arm is within the limits.
fn within(value: f32, low: f64, high: f64, otherwise: &'static CStr) -> Checked<f64> {
    (low as f32..=high as f32).contains(&value).then(|| f64::from(value).clamp(low, high)).ok_or(otherwise)
}

fn goal(index: usize, angle: f32) -> Checked<Command> {
    let limit = JOINTS[index].limit;
    within(angle, -limit, limit, c"the angle is beyond the joint's limits; it is in radians")
        .map(Command::Position)
}

fn hold(joint: &mut JointState) {
    joint.command(Command::Position(joint.angle));
}

extern "C" fn start_arm() {
    arm().joints.iter_mut().for_each(hold);
}

extern "C" fn stop_arm() {
    arm().stop();
}

extern "C" fn read_error() -> *const c_char {
    lock(&LAST_ERROR).as_ptr()
}

extern "C" fn read_time() -> f64 {
    arm().steps as f64 * STEP
}

extern "C" fn joint_count() -> c_int {
    JOINT_COUNT as c_int
}

extern "C" fn read_lower_limit(joint: c_int) -> f32 {
    -read_upper_limit(joint)
}

extern "C" fn read_upper_limit(joint: c_int) -> f32 {
    reading(joint, |index| JOINTS[index].limit)
}

extern "C" fn read_speed_limit(joint: c_int) -> f32 {
    reading(joint, |index| JOINTS[index].max_speed)
}

extern "C" fn read_angle(joint: c_int) -> f32 {
    reading(joint, |index| arm().joints[index].angle)
}

extern "C" fn read_velocity(joint: c_int) -> f32 {
    reading(joint, |index| arm().joints[index].velocity)
}

extern "C" fn read_torque(joint: c_int) -> f32 {
    reading(joint, |index| arm().joints[index].torque)
}

extern "C" fn read_gravity_torque(joint: c_int) -> f32 {
    reading(joint, |index| arm().pose().holding_torque(index))
}

extern "C" fn read_goal(joint: c_int) -> f32 {
    reading(joint, |index| match arm().joints[index] {
        JointState { command: Command::Position(angle), .. } | JointState { angle, .. } => angle,
    })
}

extern "C" fn read_mode(joint: c_int) -> c_int {
    let mode = |index: usize| match arm().joints[index].command {
        Command::Position(_) => POSITION_MODE,
        Command::Torque(_) => TORQUE_MODE,
        Command::Brake => BRAKED,
    };
    or_report(index(joint).map(|index| mode(index) as c_int), -1)
}

extern "C" fn read_moving() -> c_int {
    arm().is_moving().into()
}

extern "C" fn read_angles(angles: Option<&mut [f32; JOINT_COUNT]>) -> *mut f32 {
    fill(angles, Ok(arm().angles()))
}

extern "C" fn read_velocities(velocities: Option<&mut [f32; JOINT_COUNT]>) -> *mut f32 {
    fill(velocities, Ok(arm().joints.map(|joint| joint.velocity)))
}

extern "C" fn joint_angles() -> *const f32 {
    thread_local! {
        /// One for each caller, so that none sees half of another's reading.
        static ANGLES: Cell<[f32; JOINT_COUNT]> = const { Cell::new([0.0; JOINT_COUNT]) };
    }
    ANGLES.set(arm().angles().map(|angle| angle as f32));
    ANGLES.with(Cell::as_ptr).cast()
}

extern "C" fn set_torque(joint: c_int, torque: f32) {
    command(|arm| {
        let torque = within(torque, f32::MIN.into(), f32::MAX.into(), c"the torque is not a finite number")?;
        arm.joints[index(joint)?].command(Command::Torque(torque));
        Ok(())
    });
}

extern "C" fn set_angle(joint: c_int, angle: f32) -> c_int {
    command(|arm| {
        let index = index(joint)?;
        arm.joints[index].command(goal(index, angle)?);
        Ok(())
    })
}

extern "C" fn set_angles(angles: Option<&[f32; JOINT_COUNT]>) -> c_int {
    command(|arm| {
        let mut joints = arm.joints;
        for (index, &angle) in angles.ok_or(c"the vector is a null pointer")?.iter().enumerate() {
            joints[index].command(goal(index, angle)?);
        }
        arm.joints = joints;
        Ok(())
    })
}

extern "C" fn set_mode(joint: c_int, mode: c_uint) -> c_int {
    command(|arm| {
        let joint = &mut arm.joints[index(joint)?];
        match mode {
            POSITION_MODE => hold(joint),
            TORQUE_MODE => joint.command(Command::Torque(0.0)),
            BRAKED => joint.command(Command::Brake),
            _ => return Err(c"no such mode: use 0 for position, 1 for torque or 2 for the brake"),
        }
        Ok(())
    })
}

extern "C" fn read_tool(position: Option<&mut [f32; 3]>) -> *mut f32 {
    fill(position, Ok(arm().pose().tool()))
}

extern "C" fn read_contact() -> f32 {
    model::length(arm().tool_force) as f32
}

extern "C" fn set_table(height: f32) -> c_int {
    command(|arm| {
        arm.table_height = within(height, -1.0, 1.0, c"the height must be from -1 to 1; it is in metres")?;
        Ok(())
    })
}

extern "C" fn set_external_force(x: f32, y: f32, z: f32) -> c_int {
    let part =
        |force| within(force, -1000.0, 1000.0, c"each part of the force must be from -1000 to 1000 newtons");
    command(|arm| {
        arm.external_force = [part(x)?, part(y)?, part(z)?];
        Ok(())
    })
}

extern "C" fn set_gripper(opening: f32) -> c_int {
    command(|arm| {
        arm.opening_goal =
            within(opening, 0.0, MAX_OPENING, c"the opening must be from 0 to 0.08; it is in metres")?;
        Ok(())
    })
}

extern "C" fn read_gripper() -> f32 {
    arm().opening as f32
}

extern "C" fn read_holding() -> c_int {
    arm().is_holding().into()
}

extern "C" fn place_object(x: f32, y: f32, z: f32, width: f32) -> c_int {
    let part =
        |position| within(position, -2.0, 2.0, c"each coordinate must be from -2 to 2; it is in metres");
    command(|arm| {
        let width = within(width, 0.005, 0.07, c"the width must be from 0.005 to 0.07; it is in metres")?;
        arm.object = Some(Object { centre: [part(x)?, part(y)?, part(z)?], width, grip: None });
        Ok(())
    })
}

extern "C" fn read_object(position: Option<&mut [f32; 3]>) -> *mut f32 {
    fill(
        position,
        arm().object.map(|object| object.centre).ok_or(c"there is no object: call place_object first"),
    )
}
