//! Reads a URDF file into the list from which `lib/urdf.l` builds a model. Metres become millimetres here.
//!
//! Only the named file is opened: no mesh, no included file, and no `xacro` command.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use kinematics::urdf::{self, Joint, JointType, Robot, Tree, moves};
use lisp::scoped::io::{FileName, decode_source};
use lisp::scoped::{Error, ListBuilder, NIL, Result, Value, Vm, builtin, sym};
use vxws_protocol::printable;

const MOST_MEBIBYTES: u64 = 32;
const MILLIMETRES: f64 = 1000.0;

/// Returns `(name base tip joint...)` for the URDF FILE. BASE and TIP are names of links, or `nil`.
#[builtin("geo::read-urdf")]
fn read_urdf(vm: &Vm, file: FileName, base: Option<String>, tip: Option<String>) -> Result<Value> {
    let failure = |problem| {
        Error::message(printable(&format!("cannot load {}: {problem}", file.0.display())).to_string())
    };
    let robot = vm.blocking(|| parse(&read(&file.0)?)).map_err(failure)?;
    describe(vm, &robot, &Tree::new(&robot, base.as_deref(), tip.as_deref()).map_err(failure)?)
}

/// As `read-urdf`, for the simulated arm.
#[builtin("geo::simulated-arm-urdf")]
fn simulated_arm_urdf(vm: &Vm) -> Result<Value> {
    let robot = parse(include_bytes!("simulated-arm.urdf")).map_err(Error::message)?;
    describe(vm, &robot, &Tree::new(&robot, None, Some("tool")).map_err(Error::message)?)
}

fn read(path: &Path) -> std::result::Result<Vec<u8>, String> {
    let (mut bytes, most) = (Vec::new(), MOST_MEBIBYTES << 20);
    let read = File::open(path).and_then(|file| file.take(most + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > most {
        return Err(format!("it is larger than {MOST_MEBIBYTES} MiB"));
    }
    Ok(bytes)
}

fn parse(bytes: &[u8]) -> std::result::Result<Robot, String> {
    urdf::parse(&String::from_utf8_lossy(&decode_source(bytes)))
}

fn describe<'v>(vm: &'v Vm, robot: &Robot, tree: &Tree) -> Result<Value<'v>> {
    let mut list = ListBuilder::new(vm);
    for name in [&robot.name, tree.base, tree.tip] {
        list.push(vm.string(name))?;
    }
    for joint in &tree.joints {
        list.push(describe_joint(vm, joint, robot))?;
    }
    Ok(list.finish())
}

fn unit(joint: &Joint) -> f64 {
    if joint.joint_type == JointType::Prismatic { MILLIMETRES } else { 1.0 }
}

/// `(name parent child position (yaw pitch roll) mimic . keywords)`, where the keywords are `defjoint`'s.
fn describe_joint<'v>(vm: &'v Vm, joint: &Joint, robot: &Robot) -> Value<'v> {
    let (limit, [roll, pitch, yaw]) = (&joint.limit, joint.origin.rpy.0);
    let amount = |number: f64, given: bool| {
        if given && number.is_finite() && moves(joint) { Value::float(number * unit(joint)) } else { NIL }
    };
    let bounded = joint.joint_type != JointType::Continuous;
    let acceleration = limit.acceleration.min(limit.deceleration);
    let mimic = joint.mimic.as_ref().filter(|_| moves(joint)).map_or(NIL, |mimic| {
        let leader = robot.joints.iter().find(|other| other.name == mimic.joint);
        let multiplier = mimic.multiplier.unwrap_or(1.0) / leader.map_or(1.0, unit);
        vm.list(&[
            vm.string(&mimic.joint),
            amount(multiplier, true),
            amount(mimic.offset.unwrap_or(0.0), true),
        ])
    });
    let keywords = [
        [
            sym!(":type"),
            if joint.joint_type == JointType::Prismatic { sym!(":prismatic") } else { sym!(":revolute") },
        ],
        [sym!(":axis"), if moves(joint) { vm.float_vector(&joint.axis.xyz.0) } else { NIL }],
        [sym!(":low-limit"), amount(limit.lower, bounded)],
        [sym!(":high-limit"), amount(limit.upper, bounded)],
        [sym!(":speed-limit"), amount(limit.velocity, limit.velocity > 0.0)],
        [sym!(":acceleration-limit"), amount(acceleration, acceleration > 0.0)],
    ];
    let head = [
        vm.string(&joint.name),
        vm.string(&joint.parent.link),
        vm.string(&joint.child.link),
        vm.float_vector(&joint.origin.xyz.map(|metres| metres * MILLIMETRES)),
        vm.list(&[yaw, pitch, roll].map(Value::float)),
        mimic,
    ];
    vm.list_onto(&head, vm.list(keywords.as_flattened()))
}
