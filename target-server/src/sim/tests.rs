//! The physics in simulated time, and the driver through its C interface.

#![allow(unsafe_code)]

use std::f64::consts::FRAC_PI_2;
use std::time::{Duration, Instant};

use foreign::{Symbol, Value, Want};

use super::arm::{Arm, Command, MAX_OPENING, Object};
use super::model::{JOINT_COUNT, JOINTS, Pose, length, subtract};
use super::{READ_ONLY, START_FUNCTION, STOP_FUNCTION, library};

fn run(arm: &mut Arm, steps: usize) {
    (0..steps).for_each(|_| arm.step());
}

#[test]
fn the_tool_is_where_the_dimensions_put_it() {
    let cases = [
        ([0.0; 6], [0.39, 0.0, 0.5]),
        ([FRAC_PI_2, 0.0, 0.0, 0.0, 0.0, 0.0], [0.0, 0.39, 0.5]),
        ([0.0, FRAC_PI_2, -FRAC_PI_2, 0.0, 0.0, 0.0], [0.69, 0.0, 0.2]),
        ([0.0, 0.0, 0.0, FRAC_PI_2, FRAC_PI_2, 1.0], [0.25, 0.14, 0.5]),
    ];
    for (angles, tool) in cases {
        assert!(length(subtract(Pose::at(angles).tool(), tool)) < 1e-12, "{angles:?}");
    }
}

#[test]
fn position_mode_arrives_within_the_speed_limit() {
    let goals = [2.5, -1.0, 0.7, -3.0, 1.5, 0.001];
    let mut arm = Arm::new();
    arm.joints.iter_mut().zip(goals).for_each(|(joint, goal)| joint.command(Command::Position(goal)));
    assert!(arm.is_moving());
    for _ in 0..2500 {
        arm.step();
        assert!(
            arm.joints
                .iter()
                .zip(&JOINTS)
                .all(|(state, joint)| state.velocity.abs() <= joint.max_speed * 1.01)
        );
    }
    assert!(
        arm.angles().iter().zip(goals).all(|(angle, goal)| (angle - goal).abs() < 1e-5),
        "{:?}",
        arm.angles()
    );
    assert!(!arm.is_moving());
}

#[test]
fn a_limp_elbow_falls_and_the_gravity_torque_holds_it() {
    let (mut limp, mut held) = (Arm::new(), Arm::new());
    limp.joints[2].command(Command::Torque(0.0));
    held.joints[2].command(Command::Torque(held.pose().holding_torque(2)));
    run(&mut limp, 1000);
    run(&mut held, 1000);
    assert!(limp.pose().tool()[2] < 0.35);
    assert_eq!(held.joints[2].angle, 0.0);
}

#[test]
fn a_proportional_loop_settles_on_every_joint() {
    for index in 0..JOINT_COUNT {
        let mut arm = Arm::new();
        for _ in 0..2000 {
            let joint = &mut arm.joints[index];
            joint.command(Command::Torque(40.0 * (0.5 - joint.angle)));
            arm.step();
        }
        let sag = -arm.pose().holding_torque(index) / 40.0;
        assert!((arm.joints[index].angle - 0.5 - sag).abs() < 0.002, "joint {index}: {:?}", arm.angles());
    }
}

#[test]
fn any_torque_ends_at_the_limit() {
    let mut arm = Arm::new();
    arm.joints[0].command(Command::Torque(-1e30));
    run(&mut arm, 1000);
    assert_eq!((arm.joints[0].angle, arm.joints[0].torque), (-JOINTS[0].limit, -JOINTS[0].max_torque));
}

#[test]
fn a_stop_holds_against_gravity_and_a_push() {
    let mut arm = Arm::new();
    arm.joints[1].command(Command::Torque(10.0));
    run(&mut arm, 200);
    arm.stop();
    let angles = arm.angles();
    arm.external_force = [0.0, 50.0, -50.0];
    run(&mut arm, 200);
    assert!(angles[1] > 0.1);
    assert_eq!(arm.angles(), angles);
}

#[test]
fn the_table_pushes_back() {
    let mut arm = Arm::new();
    arm.table_height = 0.4;
    arm.joints[2].command(Command::Position(1.0));
    run(&mut arm, 50);
    assert_eq!(length(arm.tool_force), 0.0);
    run(&mut arm, 1000);
    assert!(arm.tool_force[2] > 10.0 && arm.pose().tool()[2] > 0.35);
}

#[test]
fn the_gripper_carries_an_object_only_if_it_is_between_the_fingers() {
    for (y, caught) in [(0.0, true), (0.05, false)] {
        let mut arm = Arm::new();
        arm.object = Some(Object { centre: [0.39, y, 0.5], width: 0.04, grip: None });
        arm.opening_goal = 0.0;
        run(&mut arm, 500);
        assert_eq!(
            (arm.is_holding(), arm.opening, arm.is_moving()),
            (caught, if caught { 0.04 } else { 0.0 }, false)
        );
        arm.joints[0].command(Command::Position(FRAC_PI_2));
        run(&mut arm, 1500);
        arm.stop();
        run(&mut arm, 10);
        assert_eq!(arm.is_holding(), caught);
        arm.opening_goal = MAX_OPENING;
        run(&mut arm, 500);
        let expected = if caught { [0.0, 0.39, 0.02] } else { [0.39, y, 0.5] };
        assert!(length(subtract(arm.object.unwrap().centre, expected)) < 1e-4);
    }
}

#[test]
fn the_driver_moves_the_arm_and_refuses_bad_arguments() {
    let library = library().unwrap();
    let try_call = |name: &str, arguments: &[Value]| {
        let Some(Symbol::Function(function)) = library.get(name) else { panic!("no function {name}") };
        // SAFETY: the driver takes any arguments that fit its prototypes.
        unsafe { function.call(&mut arguments.to_vec(), Want::Auto) }
    };
    let call = |name: &str, arguments: &[Value]| try_call(name, arguments).unwrap();
    let (int, float) = (Value::Int, Value::Float);
    assert!(READ_ONLY.iter().all(|name| library.get(name).is_some()));
    assert_eq!(library.symbols().len(), include_str!("sim.h").matches(");").count());

    call(START_FUNCTION, &[]);
    assert_eq!(call("set_angle", &[int(6), float(0.0)]), int(-1));
    assert_eq!(call("read_error", &[]), "no such joint: use 0 to 5".into());
    assert_eq!(call("set_angle", &[int(0), float(f64::NAN)]), int(-1));
    assert_eq!(call("set_angles", &[Value::Floats(vec![1.0, 0.0, 0.0, 0.0, 0.0, 90.0])]), int(-1));
    assert_eq!(call("read_goal", &[int(0)]), float(0.0));
    assert_eq!(call("read_angles", &[Value::Void]), Value::Void);
    assert!(try_call("read_angles", &[Value::Floats(vec![0.0; 5])]).is_err());
    assert!(matches!(call("read_angle", &[int(-1)]), Value::Float(angle) if angle.is_nan()));
    call("set_torque", &[int(0), float(f64::INFINITY)]);
    assert_eq!(call("read_mode", &[int(0)]), int(0));

    assert_eq!(call("set_angle", &[int(1), float(0.25)]), int(0));
    let deadline = Instant::now() + Duration::from_secs(60);
    while call("read_moving", &[]) == int(1) {
        assert!(Instant::now() < deadline, "the arm never arrives");
        std::thread::sleep(Duration::from_millis(10));
    }
    call(STOP_FUNCTION, &[]);
    assert_eq!(call("read_mode", &[int(1)]), int(2));
    let Value::Floats(angles) = call("read_angles", &[Value::Floats(vec![9.0; 6])]) else {
        panic!("no vector")
    };
    assert!((angles[1] - 0.25).abs() < 1e-3 && angles[0] == 0.0, "{angles:?}");
}
