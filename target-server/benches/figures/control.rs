//! The figures of G's control loops, on the simulated arm and through real C calls.

use std::process::{Command, Stdio};
use std::time::Duration;

use g_compiler::{Source, compile};
use vxws_protocol::{Client, Entry, Options, ResultType, Value, never};
use vxwserv::LocalTarget;

use crate::{AS_TARGET, Outcome, Setup, add, percentile, resident};

const PID: &str = include_str!("../../../examples/g/pid.g");
const PROGRAM: &str = "
    ;; Short enough that the scheduler does not rest within it.
    (defun float step-time ()
      (periodically 1000
        (let ((float start (now)))
          (dotimes (i 100) (pid-step) (emit \"pid-errors\" pid-errors))
          (lreturn (/ (- (now) start) 100)))))
    (defun (vector float) cycle-starts ((int count))
      (let (((vector float) times (vnew count)) (int i 0))
        (periodically 0.001
          (setq (vref times i) (now))
          (pid-step)
          (when (= (incf i) count) (lreturn times)))))
    (defexstruct gate (bool open))
    (defmethod void (gate . pass) () (when open))
    (defun void crowd ((int count)) (let ((gate g (new))) (dotimes (i count) (task (g . pass)))))";
const PERIOD: f64 = 0.001;
const CYCLES_IN_A_ROUND: i64 = 1000;
/// The level of G's threads under a supervisor that has the highest.
const PRIORITY: &str = "96";

impl Setup {
    pub fn control_loops(&self, with_cyclictest: bool) -> Outcome {
        let (client, target) = self.start_arm(&[])?;
        pid_step(&client, 10 * self.rounds)?;
        waiting_tasks(&client)?;
        drop(target);
        if with_cyclictest { self.lateness() } else { Ok(()) }
    }

    fn start_arm(&self, flags: &[&str]) -> Outcome<(Client, LocalTarget)> {
        let mut all = vec!["--sim".into(), "--load".into(), self.path("driver.so").into_os_string()];
        all.extend(flags.iter().chain(&["--log-level", "warn"]).map(Into::into));
        let target = LocalTarget::start(&[AS_TARGET], &all, &mut never)?;
        let client = Client::connect(Options { port: target.port(), ..Options::default() }, &mut never)?;
        client
            .load_program(compile(&Source::new("bench.g", &format!("{PID}{PROGRAM}")), None)?, &mut never)?;
        Ok((client, target))
    }

    /// Both loops run at the same time and priority, beside a host that calls without a pause.
    fn lateness(&self) -> Outcome {
        let (client, target) = self.start_arm(&["--realtime"])?;
        let host = Client::connect(Options { port: target.port(), ..Options::default() }, &mut never)?;
        let (mut ours, mut reference, mut calls) = (Vec::new(), Vec::new(), 0);
        for _ in 0..self.rounds {
            let cyclictest = Command::new("cyclictest")
                .args(["--default-system", "-q", "-m", "-i1000", "-h20000", "-p", PRIORITY])
                .arg(format!("-l{CYCLES_IN_A_ROUND}"))
                .arg(format!("--histfile={}", self.path("histogram").display()))
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn();
            let mut cyclictest = cyclictest.map_err(|e| format!("cyclictest: {e}; install rt-tests"))?;
            let count = [Value::Integer(CYCLES_IN_A_ROUND)];
            let call =
                client.begin_call(Entry::Name("cycle-starts"), ResultType::Auto, &count, &mut never)?;
            while cyclictest.try_wait()?.is_none() {
                (0..100).try_for_each(|_| add(&host))?;
                calls += 100;
            }
            if !cyclictest.wait()?.success() {
                return Err("cyclictest failed; it needs the right to use SCHED_FIFO".into());
            }
            let Value::Floats(starts) = call.wait(&mut never)?.value else { return Err("no times".into()) };
            ours.extend(delays(&starts));
            reference.extend(read_histogram(&std::fs::read_to_string(self.path("histogram"))?)?);
        }
        let [ours, reference] =
            [ours, reference].map(|all| [50, 99, 100].map(|at| percentile(all.clone(), at)));
        println!("Lateness of a 1 kHz loop under --realtime, over {} s and {calls} calls:", self.rounds);
        for (name, [median, tail, worst]) in [("G, six-joint PID", ours), ("cyclictest", reference)] {
            println!("  {name:18} median {median:.0} µs, 99th percentile {tail:.0} µs, worst {worst:.0} µs");
        }
        println!("  at the 99th percentile, {:.2} times cyclictest", ours[1] / reference[1]);
        Ok(())
    }
}

/// How many microseconds each cycle began after its deadline: the first one after the cycle before.
fn delays(starts: &[f64]) -> impl Iterator<Item = f64> {
    starts.windows(2).map(|pair| {
        // The first cycle reads the clock just after its deadline, so another can seem slightly early.
        let deadline = ((pair[0] - starts[0]) / PERIOD + 0.01).floor() + 1.0;
        (pair[1] - starts[0] - deadline * PERIOD) * 1e6
    })
}

/// Each line is a delay in whole microseconds and a count.
fn read_histogram(text: &str) -> Outcome<Vec<f64>> {
    let mut delays = Vec::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        if let [delay, count] = line.split_whitespace().collect::<Vec<_>>()[..] {
            delays.extend(std::iter::repeat_n(delay.parse::<f64>()?, count.parse()?));
        }
    }
    if delays.is_empty() { Err("cyclictest wrote no histogram".into()) } else { Ok(delays) }
}

fn call(client: &Client, name: &str, arguments: &[Value]) -> Outcome<Value> {
    Ok(client.call(Entry::Name(name), ResultType::Auto, arguments, &mut never)?.value)
}

fn pid_step(client: &Client, rounds: usize) -> Outcome {
    let time = |_| {
        std::thread::sleep(Duration::from_millis(1));
        match call(client, "step-time", &[])? {
            Value::Float(seconds) => Ok(seconds * 1e6),
            other => Err(format!("step-time gave {other:?}").into()),
        }
    };
    let step = percentile((0..rounds).map(time).collect::<Outcome<_>>()?, 50);
    println!("A six-joint PID step, with 18 calls of the simulated arm and an emit: {step:.2} µs");
    Ok(())
}

fn waiting_tasks(client: &Client) -> Outcome {
    let Value::Integer(worker) = call(client, "getpid", &[])? else { return Err("no process id".into()) };
    let before = resident(worker)?;
    call(client, "crowd", &[Value::Integer(10_000)])?;
    while client.tasks(&mut never)?.iter().any(|task| task.state != "waiting") {
        std::thread::sleep(Duration::from_millis(10));
    }
    println!("10,000 waiting tasks: {:.1} MB", resident(worker)?.saturating_sub(before) as f64 / 1e3);
    Ok(())
}
