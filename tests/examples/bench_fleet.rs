//! What a call to a fleet costs, beside the same calls on direct connections.
//!
//! `cargo build --release --features fleet && cargo run --release --features fleet --example bench_fleet`
//!
//! Fifty targets, the router and the host share this machine. `python3` needs the package eclipse-zenoh.
#![allow(dead_code, reason = "the rig also serves the tests")]

#[path = "../tests/fleet/rig.rs"]
mod rig;
#[path = "../tests/target/support/mod.rs"]
mod support;

const TARGETS: usize = 50;
const ROUNDS: usize = 200;

const HOST: &str = r#"(progn
  (defun timed (work count)
    (let* ((start (now)) (sums (funcall work)) (seconds (- (now) start)))
      (unless (= (count 3 sums) count) (error "wrong sums: ~s" sums))
      (round (* seconds 1e6))))
  (defun on-fleet (pattern count)
    (timed #'(lambda () (mapcar #'caddr (fleet-call pattern "add" 1 2))) count))
  (defun directly ()
    (timed #'(lambda () (mapcar #'vxw-wait (mapcar #'(lambda (s) (vxw-async s "add" :auto 1 2)) direct)))
           (length direct))))"#;

fn main() {
    let rig = rig::Rig::new();
    let targets: Vec<_> =
        (0..TARGETS).map(|number| rig.target(&format!("arm{number:02}"), "--export add")).collect();
    let mut lisp = rig.host(TARGETS);
    lisp.run(HOST);
    let connections: String =
        targets.iter().map(|target| format!("(connect-vxw :port {})", target.port)).collect();
    lisp.run(&format!("(setq direct (list {connections}))"));

    let cases = [
        ("50 direct connections, at once", "(directly)"),
        ("fleet-call to 1", r#"(on-fleet "arm00" 1)"#),
        ("fleet-call to 10", r#"(on-fleet "arm0?" 10)"#),
        ("fleet-call to 50", r#"(on-fleet "*" 50)"#),
    ];
    // In turn, so that a change in the machine's load falls on all alike.
    let mut times = cases.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for ((_, form), times) in cases.iter().zip(&mut times) {
            std::thread::sleep(std::time::Duration::from_millis(20));
            times.push(lisp.run(form).parse::<u64>().expect("microseconds"));
        }
    }
    times.iter_mut().for_each(|times| times.sort_unstable());
    let milliseconds = |times: &[u64], percent: usize| times[ROUNDS * percent / 100] as f64 / 1e3;
    for ((name, _), own) in cases.iter().zip(&times) {
        let (median, slow) = (milliseconds(own, 50), milliseconds(own, 99));
        let ratio = median / milliseconds(&times[0], 50);
        println!("{name:32} median {median:7.2} ms   99% {slow:7.2} ms   {ratio:5.2} x direct");
    }
    let memory =
        std::fs::read_to_string(format!("/proc/{}/status", rig::bridge_of(&targets[0]))).expect("it runs");
    memory.lines().filter(|line| line.starts_with("RssAnon")).for_each(|line| println!("one bridge: {line}"));
}
