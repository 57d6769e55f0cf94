//! Models of arms: the solver, URDF files, and arms on targets. The checks are in the Lisp files beside this.

use std::path::{Path, PathBuf};
use std::process::Command;

use reus_tests::{Outcome, finish, repository, reus};
use tempfile::tempdir;

const ROBOT: &str = include_str!("robot.urdf");

fn source(name: &str) -> PathBuf {
    repository().join("tests/tests/manipulator").join(name)
}

fn check(folder: &Path, file: &str) {
    let files = [source("arms.l"), source(file)];
    let outcome = finish(reus(folder).args(files).args(["-e", "(print :passed)"]));
    assert_eq!((outcome.status, outcome.stdout.as_str()), (Some(0), ":passed\n"), "{}", outcome.stderr);
}

fn load(text: &str) -> Outcome {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("robot.urdf"), text).unwrap();
    finish(reus(folder.path()).args(["-e", "(print (send (send (load-urdf \"robot.urdf\") :hand) :name))"]))
}

/// A robot with the links a to d, and joints given as `(type, parent, child, more elements)`.
fn robot(joints: &[(&str, &str, &str, &str)]) -> String {
    let joints = joints.iter().enumerate().map(|(index, (kind, parent, child, more))| {
        format!("<joint name='j{index}' type='{kind}'><parent link='{parent}'/><child link='{child}'/>{more}</joint>")
    });
    let links = ["a", "b", "c", "d"].map(|name| format!("<link name='{name}'/>"));
    format!("<robot name='r'>{}{}</robot>", links.concat(), String::from_iter(joints))
}

fn chain_with(kind: &str, more: &str) -> String {
    robot(&[("continuous", "a", "b", ""), (kind, "b", "c", more), ("fixed", "c", "d", "")])
}

#[test]
fn the_solver_reaches_what_can_be_reached() {
    check(tempdir().unwrap().path(), "solver.l");
}

#[test]
fn a_urdf_file_loads_however_it_was_saved() {
    let windows = format!("\u{feff}{}", ROBOT.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| Vec::from_iter(windows.encode_utf16().flat_map(order));
    let latin1 = [ROBOT.as_bytes(), b"<!-- 90\xb0 -->"].concat();
    for bytes in
        [ROBOT.into(), windows.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1]
    {
        let folder = tempdir().unwrap();
        std::fs::write(folder.path().join("robot.urdf"), bytes).unwrap();
        check(folder.path(), "urdf.l");
    }
}

#[test]
fn fixed_frames_beside_the_arm_need_no_tip() {
    let camera = robot(&[("fixed", "a", "d", ""), ("continuous", "a", "b", ""), ("fixed", "b", "c", "")]);
    assert_eq!(load(&camera).stdout, "\"c\"\n");
    let flange = robot(&[("continuous", "a", "b", ""), ("fixed", "b", "c", ""), ("fixed", "b", "d", "")]);
    assert_eq!(load(&flange.replace("'d'", "'tool0'")).stdout, "\"tool0\"\n");
    assert!(load(&flange).stderr.contains(":tip"));
}

#[test]
fn a_bad_urdf_file_is_refused_with_its_cause() {
    let cases = [
        (String::new(), "no <robot>"),
        ("<sdf/>".into(), "starts with <sdf>"),
        ("<robot/>".into(), "no links"),
        ("<robot>\n<link name='a'></robot>".into(), "line 2"),
        (format!("<robot>{}", "<a>".repeat(100_000)), "cut short"),
        ("<robot>\n\n<xacro:include filename='x'/></robot>".into(), "line 3: it still needs xacro"),
        (chain_with("fixed", "<origin xyz='0 0 ${height}'/>"), "needs xacro"),
        (chain_with("fixed", "<origin xyz='0 0,5 1'/>"), "three numbers"),
        (chain_with("fixed", "<origin rpy='0 nan 1'/>"), "three numbers"),
        (chain_with("floating", ""), "j1 is floating"),
        (chain_with("hinge", ""), "hinge"),
        (chain_with("revolute", "<axis xyz='0 0 0'/>"), "length zero"),
        (chain_with("revolute", "<limit lower='1' upper='0'/>"), "lower limit above"),
        (chain_with("continuous", "<mimic joint='j9'/>"), "j9, which is not a joint"),
        (chain_with("continuous", "<mimic joint='j1'/>"), "mimic each other"),
        (robot(&[("fixed", "a", "e", "")]), "link e, which is not defined"),
        (chain_with("fixed", "<origin xyz='\u{1b}[2J'/>"), "three numbers"),
        ("<robot><joint name='j' type='fixed'/></robot>".into(), "needs both a <parent>"),
        (robot(&[("fixed", "a", "b", "")]), "no joint joins a, c, d"),
        (robot(&[("fixed", "a", "b", ""), ("fixed", "b", "a", "")]), "form a loop"),
        (robot(&[("fixed", "a", "b", ""), ("fixed", "c", "b", "")]), "both carry b"),
    ];
    for (text, cause) in cases {
        let Outcome { status, stderr, .. } = load(&text);
        assert!(
            status == Some(1) && stderr.contains(cause) && !stderr.contains('\u{1b}'),
            "{cause}: {stderr}"
        );
    }
}

#[test]
fn a_tied_model_moves_the_simulated_arm() {
    check(tempdir().unwrap().path(), "target.l");
}

#[test]
fn a_move_on_another_driver_keeps_within_its_limits() {
    let folder = tempdir().unwrap();
    let mut compiler = Command::new("cc");
    compiler.args(["-g", "-shared", "-fPIC", "-o", "driver.so"]).arg(source("driver.c"));
    let compiled = finish(compiler.current_dir(folder.path()));
    assert_eq!(compiled.status, Some(0), "{}", compiled.stderr);
    check(folder.path(), "driver.l");
}

#[test]
fn the_example_moves_the_cube() {
    let outcome = finish(reus(tempdir().unwrap().path()).arg(repository().join("examples/pick-and-place.l")));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    let last = outcome.stdout.lines().last().unwrap();
    let place = Vec::from_iter(last.split([' ', '(', ')']).filter_map(|word| word.parse::<i32>().ok()));
    assert!(place.len() == 3 && place.iter().zip([250, 200, 20]).all(|(a, b)| (a - b).abs() <= 3), "{last}");
}
