//! The documented keys and payloads, from Zenoh's own Python package.

use reus_tests::finish;
use serde_json::{Value, json};

use crate::rig::Rig;

#[test]
fn the_example_lists_calls_reads_and_stops() {
    let rig = Rig::new();
    let _targets = ["a", "b"].map(|name| rig.target(name, "--export * --publish home@50"));
    rig.host(2);
    let run = |words: &[&str], status: i32| -> Vec<Value> {
        let outcome = finish(rig.python("examples/fleet/client.py").arg("member.json5").args(words));
        assert_eq!(outcome.status, Some(status), "{outcome:?}");
        outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };
    let column = |lines: Vec<Value>, path: &str| -> Value {
        lines.iter().map(|line| line.pointer(path).cloned().unwrap_or_default()).collect()
    };
    assert_eq!(run(&["targets"], 0), [json!(["a", "b"])]);
    assert_eq!(column(run(&["call", "*", "add", "40", "2"], 0), "/value"), json!([42, 42]));
    assert_eq!(
        column(run(&["call", "b", "scale", "[1, 2]", "2", "0.5"], 0), "/written"),
        json!([[[0, [0.5, 1.0]]]])
    );
    assert_eq!(column(run(&["read", "b", "home", "--count", "2"], 0), "/value/y"), json!([2.0, 2.0]));
    assert_eq!(column(run(&["stop", "*"], 0), "/target"), json!(["a", "b"]));
    assert_eq!(column(run(&["call", "a", "move", "1"], 1), "/error/code"), json!(["stopped"]));
}

#[test]
fn odd_queries_run_nothing() {
    let rig = Rig::new();
    let _target = rig.target("a", "--export * --publish gain@1");
    rig.host(1);
    let outcome = finish(&mut rig.python("tests/tests/fleet/odd_queries.py"));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    assert_eq!(rig.lab.read("notes"), "move 2\nstop\n");
}
