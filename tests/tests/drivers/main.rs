//! Vendors' libraries, from their unedited headers and with no C in between. `.ci/test-drivers` installs them.
#![cfg(feature = "drivers")]

use reus_tests::{finish, repository, reus};

/// What the Lisp program at `path` in the repository prints.
fn output_of(path: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let outcome = finish(reus(folder.path()).arg(repository().join(path)));
    assert_eq!(outcome.status, Some(0), "{outcome:?}");
    outcome.stdout
}

#[test]
fn libmodbus_streams_registers() {
    let samples = (0..5).map(|number| format!("registers #i({} 20 30 1234)", number + 3));
    let output = output_of("examples/drivers/modbus.l");
    let mut lines = output.lines();
    assert_eq!(lines.next(), Some("register 99: modbus: Illegal data address"));
    assert!(lines.map(|line| line.split_once("  ").unwrap().1).eq(samples), "{output}");
}

#[test]
fn mujoco_is_controlled_through_qpos_and_ctrl() {
    let output = output_of("examples/drivers/mujoco.l");
    for line in
        ["1 joint, steps of 0.002 s", "time 1.602", "it rests at 1.000", "outside the target's --limit"]
    {
        assert!(output.contains(line), "{line:?} is not in {output}");
    }
}

#[test]
fn zlib_works_through_a_z_stream() {
    let expected = "deflate 1 t\ninflate 1 t\ndamaged -3 \"incorrect header check\"\n";
    assert_eq!(output_of("tests/tests/drivers/zlib.l"), expected);
}

#[test]
fn a_can_frame_has_the_kernels_layout() {
    let expected = "\
        (16 (35 1 0 128 2 0 0 0 7 9 0 0 0 0 0 0))\n\
        (:can-id 2147483939 :len 2 :can-dlc 2 :__pad 0 :__res0 0 :len8-dlc 0 :data #i(7 9 0 0 0 0 0 0))\n\
        (24 29 2016)\n";
    assert_eq!(output_of("tests/tests/drivers/can.l"), expected);
}

#[test]
fn an_exception_is_an_error_except_in_a_stop() {
    assert_eq!(output_of("tests/tests/drivers/exceptions.l"), "t\nt\nt\n0\nt\n:stop-failed\n");
}
