//! How often and how quickly the default `:armsol` finds a random reachable pose.
//!
//! `cargo build --release && cargo run --release -p reus-tests --example bench_armsol [-- POSES]`
//!
//! Each pose comes from random angles within the limits, and is solved from another random posture. The time is
//! that of the whole Lisp message. A pose counts if the answer puts the hand within 0.1 mm and 0.001 radians.

use std::process::ExitCode;

use reus_tests::{repository, run_program};

const MEASURE: &str = r#"
(defun microseconds () (let ((time (unix:gettimeofday))) (+ (* (car time) 1000000) (cadr time))))
(defun measure (arm count)
  (dotimes (trial count)
    (let* ((goal (progn (scatter arm) (send arm :armsolcoords)))
           (start (progn (scatter arm) (microseconds)))
           (answer (ignore-errors (send arm :armsol goal)))
           (time (- (microseconds) start)))
      (format t "~d ~a~%" time (and answer (send arm :config answer) (close-to (send arm :armsolcoords) goal 0.1 0.001))))))
"#;

fn main() -> ExitCode {
    let poses: usize = std::env::args().nth(1).map_or(1000, |text| text.parse().expect("a number of poses"));
    let arms = repository().join("tests/tests/manipulator/arms.l");
    let mut met = true;
    for arm in ["simulated-arm", "industrial-arm", "offset-wrist-arm"] {
        let outcome = run_program(&format!("(load {arms:?}) {MEASURE} (measure ({arm}) {poses})"), &[]);
        let trials = Vec::from_iter(outcome.stdout.lines().filter_map(|line| line.split_once(' ')));
        assert_eq!(trials.len(), poses, "{}", outcome.stderr);
        let solved = trials.iter().filter(|(_, solved)| *solved == "t").count();
        let mut times =
            Vec::from_iter(trials.iter().map(|(time, _)| time.parse::<f64>().expect("a time") / 1e3));
        times.sort_by(f64::total_cmp);
        let [median, rare, worst] = [poses / 2, poses * 99 / 100, poses - 1].map(|rank| times[rank]);
        println!(
            "{arm}: {solved} of {poses} solved; median {median:.3} ms, 99% {rare:.3} ms, worst {worst:.3} ms"
        );
        met &= solved * 100 >= poses * 99 && median <= 1.0;
    }
    println!("99% solved, in a median of 1 ms or less: {}", if met { "met" } else { "NOT MET" });
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
