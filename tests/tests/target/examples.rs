//! The programs in `examples/` that use a target.

use reus_tests::{finish, repository, reus};

use crate::support::session::Terminal;
use crate::support::{Lab, assert_has};

fn path_of(example: &str) -> String {
    repository().join("examples").join(example).to_str().unwrap().to_owned()
}

fn output_of(example: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let outcome = finish(reus(folder.path()).arg(path_of(example)));
    assert_eq!(outcome.status, Some(0), "{outcome:?}");
    outcome.stdout
}

#[test]
fn the_arm_converges_on_its_goal() {
    let output = output_of("arm.l");
    let numbers =
        |line: &str| line.split_whitespace().filter_map(|word| word.parse().ok()).collect::<Vec<f64>>();
    let goal = numbers(output.lines().find(|line| line.starts_with("goal")).unwrap());
    let distance = |row: &Vec<f64>| row[1..].iter().zip(&goal).map(|(at, to)| (at - to).abs()).sum::<f64>();
    let rows: Vec<_> = output.lines().map(numbers).filter(|row| row.len() == 7).collect();
    assert!(goal.len() == 6 && distance(&rows[0]) > 1.0 && distance(rows.last().unwrap()) < 0.02, "{output}");
}

#[test]
fn the_arm_example_ends_on_a_terminal_too() {
    let lab = Lab::new();
    let mut terminal = Terminal::start(&lab, &[&path_of("arm.l")]);
    terminal.expect("at its goal");
    terminal.press("\r");
    assert_eq!(terminal.exit_status(), Some(0));
}

#[test]
fn the_sensor_example_reads_and_handles_samples() {
    assert_has(&output_of("sensors.l"), &["sample 0 ", "touched the table"]);
}

#[test]
fn the_safe_stop_example_stops_and_recovers() {
    assert_has(&output_of("safe-stop.l"), &[":stopped", "lease", "refused", ":armed"]);
}
