//! The programs in `examples/g`, on a fake arm.

use m_machine::Value::*;

use crate::rig::{Rig, TABLE, wait_for};

pub const HOLD: &str = include_str!("../../../examples/g/hold.g");
pub const PID: &str = include_str!("../../../examples/g/pid.g");
pub const TRAJECTORY: &str = include_str!("../../../examples/g/trajectory.g");
pub const GUARDED_MOVE: &str = include_str!("../../../examples/g/guarded-move.g");
pub const INHERITANCE: &str = include_str!("../../../examples/g/inheritance.g");
pub const UNION: &str = include_str!("../../../examples/g/union.g");

#[test]
fn hold_pulls_a_joint_to_its_goal() {
    let rig = Rig::new(HOLD);
    rig.run("(set-goal 0.5) (start)");
    wait_for(|| rig.robot().angles[0] > 0.3);
    assert_eq!(rig.robot().emitted[0], ("error".into(), Float(0.5)));
}

#[test]
fn pid_cancels_gravity_and_keeps_its_gains_across_a_load() {
    let rig = Rig::new(PID);
    rig.run("(pid-goal 1 0.5) (pid-tune 1 120 400 10) (dotimes (i 3000) (pid-step))");
    let angles = rig.robot().angles;
    assert!((angles[1] - 0.5).abs() < 1e-3 && angles[4].abs() < 1e-3, "{angles:?}");
    rig.run("(pid-start)");
    rig.await_cycles("pid-loop", 3);
    rig.run(PID);
    rig.await_cycles("pid-loop", 3);
    rig.check(&[("((vref servos 1) . kp)", Float(120.0))]);
}

#[test]
fn the_trajectory_queue_plays_more_points_than_it_holds() {
    let rig = Rig::new(TRAJECTORY);
    rig.runtime.call("trajectory-start", &[]).unwrap();
    for point in 1..=40 {
        rig.runtime.call("trajectory-add", &[Floats(vec![point.into(); 6]), Float(0.002)]).unwrap();
    }
    rig.runtime.call("trajectory-wait", &[]).unwrap();
    assert_eq!(rig.robot().angles, [40.0; 6]);
}

#[test]
fn the_guarded_move_halts_on_contact() {
    let rig = Rig::new(GUARDED_MOVE);
    rig.check(&[("(guarded-move 1 0.02 2)", Bool(false)), ("(guarded-move 1 1 2)", Bool(true))]);
    assert!((TABLE..TABLE + 0.003).contains(&rig.robot().angles[1]));
}

#[test]
fn inheritance_works_across_loads() {
    let rig = Rig::new(INHERITANCE);
    rig.run("(defvar scaled-sensor kept (new)) (setq (kept . scale) 2)");
    rig.run(INHERITANCE);
    rig.check(&[
        ("(inheritance-demo)", Float(17.5)),
        ("(measure kept 4)", Float(8.0)),
        ("(((the sensor kept) . value))", Float(4.0)),
        (
            "(defstruct more (float bias)) (deftype biased (type-object (inherit @scaled-sensor @more)))
             (defmethod float (biased . value) () (+ bias (* scale raw)))
             (let ((biased b (new))) (with b (setq scale 2 bias 1)) (measure b 3))",
            Float(7.0),
        ),
    ]);
    rig.check_errors(&[("(the scaled-sensor (new sensor))", "expected scaled-sensor, but found sensor")]);
}

#[test]
fn a_union_admits_only_its_disjuncts() {
    let rig = Rig::new(UNION);
    rig.check(&[("(union-demo)", Float(4.5))]);
    rig.check_errors(&[
        ("(the command \"text\")", "expected command, but found (vector char)"),
        ("(let ((command c)) (c . speed))", "command has no member speed"),
        ("(new command)", "no objects of its own"),
    ]);
}

#[test]
fn the_examples_load_together() {
    let rig = Rig::new("");
    for example in [HOLD, PID, TRAJECTORY, GUARDED_MOVE, INHERITANCE, UNION] {
        rig.run(example);
    }
    rig.check(&[("(+ (inheritance-demo) (union-demo))", Float(22.0))]);
}
