//! Our host with the released target, and the released host with our target. `.ci/test-released` builds those.

use std::path::{Path, PathBuf};

use reus_tests::binary;

use crate::{PRINTED, PROGRAM, Target};

fn released(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("RELEASED").expect("run .ci/test-released")).join(name)
}

/// The key is always the release's.
fn start(vxwserv: &Path) -> Target {
    Target::start(vxwserv, &released("vxwserv"))
}

#[test]
fn either_host_works_with_either_target() {
    for (reus, vxwserv) in [(binary("reus"), released("vxwserv")), (released("reus"), binary("vxwserv"))] {
        let target = start(&vxwserv);
        let outcome = target.run(&reus, PROGRAM);
        assert_eq!(outcome.stdout, PRINTED, "{reus:?}: {}", outcome.stderr);
        assert_eq!(std::fs::read_to_string(target.folder.path().join("notes")).unwrap(), "stop\nstop\n");
    }
}

#[test]
fn the_released_target_refuses_a_deadline_and_faults_on_a_nan() {
    let program = r#"
        (setq s (connect-vxw :port port :key "robot.key" :timeout 120))
        (handler-case (vxw-arm s :deadline 1) (error (e) (princ e)))
        (handler-case (g-eval "(clamp (sqrt -1.0) 0.0 1.0)") (error (e) (princ e)))"#;
    let said = start(&released("vxwserv")).run(&binary("reus"), program).stdout;
    assert!(said.contains("too old to watch a deadline") && said.contains("clamp was given a NaN"), "{said}");
}

#[test]
fn the_released_target_refuses_what_it_lacks_and_runs_nothing() {
    let program = r#"
        (setq s (connect-vxw :port port :key "robot.key" :timeout 120))
        (dolist (form '((vxw s "set_gain" :auto t) (vxw s "scale" :auto (vxw-out 1) 1 2) (vxw-errno s) (vxw-callback s)))
          (handler-case (eval form) (error (e) (print (substringp "needs a newer vxwserv" (send e :message))))))
        (print (vxw-variable s "gain"))"#;
    let outcome = start(&released("vxwserv")).run(&binary("reus"), program);
    assert_eq!(outcome.stdout, "t\nt\nt\nt\n1.5\n", "{outcome:?}");
}
