//! A host on this machine with a target on emulated 64-bit ARM. `.ci/test-arm` builds that, and makes `cc` compile for it.

use std::path::PathBuf;
use std::process::Command;

use reus_tests::binary;

use crate::{PRINTED, PROGRAM, Target};

fn start() -> Target {
    let vxwserv = PathBuf::from(std::env::var_os("ARM_TARGET").expect("run .ci/test-arm"));
    Target::start(&vxwserv, &binary("vxwserv"))
}

#[test]
fn calls_streams_tasks_and_stops_work() {
    let target = start();
    let outcome = target.run(&binary("reus"), PROGRAM);
    assert_eq!(outcome.stdout, PRINTED, "{}", outcome.stderr);
    assert_eq!(std::fs::read_to_string(target.folder.path().join("notes")).unwrap(), "stop\nstop\n");
}

#[test]
fn values_follow_the_targets_conventions_not_the_hosts() {
    let target = start();
    let source = "
        struct pose { float x, y, z, w; };
        char all_ones(void) { return ~0; }
        double weigh(struct pose p, int a, double b) { return p.x + 2 * p.y + 4 * p.z + 8 * p.w + a * b; }
        struct pose level(float z) { return (struct pose){0, 0, z, 1}; }";
    std::fs::write(target.folder.path().join("board.c"), source).unwrap();
    let mut compile = Command::new("cc");
    compile.args("-g -shared -fPIC -o board.so board.c".split(' ')).current_dir(&target.folder);
    assert!(compile.status().unwrap().success());
    let program = r#"
        (setq s (connect-vxw :port port :key "robot.key" :timeout 120))
        (vxw-load s "board.so")
        (print (list (vxw s "all_ones" :auto) (vxw s "weigh" :auto (vxw s "level" :auto 0.5) 3 0.25) (vxw s "getpagesize" :integer)))"#;
    let outcome = target.run(&binary("reus"), program);
    let page = std::env::var("QEMU_PAGESIZE").expect("run .ci/test-arm");
    assert_eq!(outcome.stdout, format!("(255 10.75 {page})\n"), "{}", outcome.stderr);
}
