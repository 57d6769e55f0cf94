//! `--limit` binds every caller.

use vxws_protocol::{Entry, FailureCode, Protocol, ResultType, State, Value, never};

use crate::g::Programs;
use crate::safety::await_state;
use crate::support::{Bench, Calls, Target, compile, compile_driver, integers, refused};

#[test]
fn no_host_or_sampler_gets_an_argument_past_its_limit() {
    let target = Target::start("--limit move.step=-5:5 --limit move.1=-9:3");
    for protocol in [Protocol::V2, Protocol::Classic] {
        let client = target.connect_with(protocol);
        let address = Entry::Address(client.address("move", &mut never).unwrap());
        for (entry, step) in [(Entry::Name("move"), 4), (Entry::Name("_move"), -6), (address, 9)] {
            let outcome = client.call(entry, ResultType::Integer, &integers(&[step]), &mut never);
            refused(outcome, FailureCode::NotPermitted, &[]);
        }
        client.int("move", &[3]).unwrap();
    }
    let client = target.connect();
    refused(
        client.int("move", &[6]),
        FailureCode::NotPermitted,
        &["move: argument 1 is 6", "move.step=-5:5"],
    );
    let sampled = client.subscribe(Entry::Name("move"), ResultType::Auto, &integers(&[6]), 100.0, &mut never);
    refused(sampled, FailureCode::NotPermitted, &["--limit"]);
    assert_eq!(target.events(), "move 3, move 3");
}

#[test]
fn each_element_is_bounded_and_a_nan_is_outside_every_limit() {
    let target = Target::start("--limit scale.numbers=-1:1 --limit scale.factor=-inf:inf");
    let client = target.connect();
    let scale =
        |numbers: Value, factor| client.auto("scale", &[numbers, Value::Integer(2), Value::Float(factor)]);
    let handle = scale(Value::Floats(vec![-1.0, 1.0]), 9.0).unwrap();
    for numbers in [
        Value::Floats(vec![0.0, 1.5]),
        Value::Floats(vec![0.0, f64::NAN]),
        Value::Integers(vec![0, -2]),
        Value::FloatMatrix { columns: 1, elements: vec![0.0, 2.0] },
        Value::List(vec![Value::Float(0.0), Value::Integer(2)]),
    ] {
        refused(scale(numbers, 1.0), FailureCode::NotPermitted, &["argument 1 at index 1"]);
    }
    refused(scale(Value::Floats(vec![0.0; 2]), f64::NAN), FailureCode::NotPermitted, &["argument 3 is NaN"]);
    // What a handle points to cannot be judged.
    assert!(scale(handle, 1.0).is_err());
}

#[test]
fn a_task_that_passes_a_limit_faults_and_stops_the_robot() {
    let target = Target::stoppable("--limit move.step=0:2");
    let client = target.connect();
    let program =
        "(defextern void move ((int step))) (defun void run () (dotimes (i 9) (move i))) (task run)";
    client.g(program).unwrap();
    await_state(&client, State::Stopped, "--limit move.step=0:2");
    target.await_events("move 0, move 1, move 2, stop");
}

#[test]
fn a_reload_keeps_the_limits_or_is_refused() {
    let target = Target::start("--limit move.step=0:2");
    let (client, folder) = (target.connect(), tempfile::tempdir().unwrap());
    let library = folder.path().join("driver.so");
    compile("void move(int other) {}", &["-g"], &library);
    refused(client.load(&library, &mut never), FailureCode::LoadFailed, &["--limit move.step", "other"]);
    compile_driver(&["-g", "-DVERSION=2"], &library);
    client.load(&library, &mut never).unwrap();
    assert_eq!(client.int("version", &[]), Ok(2));
    refused(client.int("move", &[3]), FailureCode::NotPermitted, &["--limit"]);
}

#[test]
fn another_name_for_the_function_is_bound_too() {
    let bench = Bench::new();
    compile(
        r#"int set(int x) { return x; } int put(int) __attribute__((alias("set")));"#,
        &[],
        &bench.path("bare.so"),
    );
    let target = bench.start("--load ./bare.so --limit set.1=0:1");
    let client = target.connect();
    assert_eq!(client.int("put", &[1]), Ok(1));
    refused(client.int("put", &[2]), FailureCode::NotPermitted, &["--limit set.1"]);
    refused(client.int("put", &[]), FailureCode::NotPermitted, &["missing"]);
}

#[test]
fn a_limit_on_something_that_is_not_there_is_refused_with_what_is() {
    for (limit, words) in [
        ("mvoe.step=0:1", "move"),
        ("move.stp=0:1", "step (or 1)"),
        ("move.0=0:1", "step (or 1)"),
        ("add.3=0:1", "a (or 1), b (or 2)"),
        ("device_id.device=0:1", "no number"),
        ("move.step=1:0", "lower end first"),
    ] {
        let output =
            Bench::new().command(&format!("--port 0 --load ./driver.so --limit {limit}")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(words), "{limit}: {said}");
    }
}
