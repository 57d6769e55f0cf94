//! What vxws 2 adds to a call: exact values, write-back, structs, handles, variables and symbols.

use vxws_protocol::{Entry, FailureCode, Protocol, ResultType, SymbolKind, Value, never};

use crate::support::{Bench, Calls, Target, eventually, integers, refused};

fn pose(x: f64, y: f64) -> Value {
    Value::Struct(vec![("x".into(), Value::Float(x)), ("y".into(), Value::Float(y))])
}

#[test]
fn values_cross_the_wire_whole() {
    let target = Target::start("");
    let client = target.connect();
    assert_eq!(client.protocol(), Some(Protocol::V2));
    assert_eq!(client.int("echo64", &[i64::MIN]), Ok(i64::MIN));
    assert_eq!(client.auto("fabs", &[Value::Float(-0.1)]), Ok(Value::Float(0.1)));
    assert_eq!(client.get("upcase", ResultType::String, &["robot".into()]), Ok("ROBOT".into()));
    assert_eq!(client.auto("mirror", &[pose(1.0, 2.0)]), Ok(pose(2.0, 1.0)));
    assert_eq!(client.auto("nothing", &[]), Ok(Value::Nil));
}

#[test]
fn only_what_c_may_write_to_comes_back() {
    let target = Target::start("");
    let client = target.connect();
    let written = |name, arguments: &[Value]| {
        client.call(Entry::Name(name), ResultType::Auto, arguments, &mut never).unwrap().written
    };
    let matrix = |elements: [f64; 4]| Value::FloatMatrix { columns: 2, elements: elements.into() };
    let scaled = written("scale", &[matrix([1.0, 2.0, 3.0, 4.0]), Value::Integer(4), Value::Float(0.5)]);
    assert_eq!(scaled, [(0, matrix([0.5, 1.0, 1.5, 2.0]))]);
    assert_eq!(written("shift", &[pose(1.0, 2.0)]), [(0, pose(2.0, 2.0))]);
    assert_eq!(written("strlen", &["text".into()]), []);
}

#[test]
fn a_handle_works_only_where_it_came_from() {
    let (target, other) = (Target::start(""), Target::start(""));
    let client = target.connect();
    let device = [client.auto("open_device", &integers(&[7])).unwrap()];
    assert!(matches!(&device[0], Value::Handle { c_type, .. } if c_type == "struct device *"));
    assert_eq!(target.connect().auto("device_id", &device), Ok(Value::Integer(7)));
    refused(client.auto("shift", &device), FailureCode::Mismatch, &["shift: "]);
    refused(other.connect().auto("device_id", &device), FailureCode::Mismatch, &["stale"]);
}

#[test]
fn variables_are_read_and_written() {
    let target = Target::start("");
    let client = target.connect();
    assert_eq!(client.read_variable("gain", &mut never), Ok(Value::Float(1.5)));
    client.write_variable("gain", Value::Integer(3), &mut never).unwrap();
    assert_eq!(client.auto("read_gain", &[]), Ok(Value::Float(3.0)));
    let rotation = Value::FloatMatrix { columns: 3, elements: vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0] };
    assert_eq!(client.read_variable("rotation", &mut never), Ok(rotation));
    refused(
        client.write_variable("counter", Value::Integer(1 << 40), &mut never),
        FailureCode::Mismatch,
        &["counter: "],
    );
    refused(client.read_variable("add", &mut never), FailureCode::Mismatch, &["not a variable"]);
}

#[test]
fn symbols_come_with_their_types_and_libraries() {
    let symbols = Target::start("").connect().symbols(&mut never).unwrap();
    let find = |name| symbols.iter().find(|symbol| symbol.name == name).unwrap();
    assert_eq!(find("add").declaration.as_deref(), Some("int add(int a, int b)"));
    assert_eq!(find("add").parameters, Some(vec!["a".into(), "b".into()]));
    assert_eq!(
        (find("gain").kind, find("gain").library.as_deref()),
        (SymbolKind::Variable, Some("driver.so"))
    );
    assert_eq!((find("sin").kind, &find("sin").library), (SymbolKind::Function, &None));
}

#[test]
fn the_simulated_arm_moves_and_has_its_own_stop() {
    let target = Bench::new().start("--sim");
    let client = target.connect();
    let angle = || client.auto("read_angle", &integers(&[0]));
    client.auto("set_angle", &[Value::Integer(0), Value::Float(0.3)]).unwrap();
    eventually(
        "the joint arrives",
        || matches!(angle(), Ok(Value::Float(angle)) if (angle - 0.3).abs() < 0.05),
    );
    client.stop("enough", &mut never).unwrap();
    refused(client.int("set_angle", &[0, 0]), FailureCode::Stopped, &["enough"]);
    assert!(angle().is_ok());
}
