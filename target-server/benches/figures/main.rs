//! The target's figures that need no Lisp: `cargo bench -p vxwserv`.
//!
//! With `-- --quick` it only shows that everything runs, and with `-- --g` it gives only G's figures. This
//! program is its own target, as `reus` is.

mod control;

use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use vxws_protocol::{Client, Entry, Key, Options, Protocol, Renewal, ResultType, Value, never};
use vxwserv::LocalTarget;

const AS_TARGET: &str = "--as-target";
/// Short rounds, taken in turns with the floor, see the same machine. Their median is reported.
const CALLS_IN_A_ROUND: usize = 3000;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

struct Setup {
    folder: tempfile::TempDir,
    rounds: usize,
    stops: usize,
    streaming: Duration,
}

fn main() -> Outcome<ExitCode> {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    if arguments.first().is_some_and(|first| first == AS_TARGET) {
        return Ok(vxwserv::run(arguments.into_iter().skip(1), &[AS_TARGET]));
    }
    // `cargo test --all-targets` runs this too, and passes no `--bench`.
    let has = |flag: &str| arguments.iter().any(|argument| argument == flag);
    let (rounds, stops, seconds) =
        if has("--bench") && !has("--quick") { (40, 1000, 60) } else { (3, 50, 1) };
    let setup =
        Setup { folder: tempfile::tempdir()?, rounds, stops, streaming: Duration::from_secs(seconds) };
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches");
    setup.compile(&sources.join("round-trip-floor.c"), "floor", &[])?;
    setup.compile(&sources.join("figures/driver.c"), "driver.so", &["-g", "-shared", "-fPIC"])?;
    Key::create(&setup.path("key"))?;

    if !has("--g") {
        calls_and_streams(&setup)?;
    }
    setup.control_loops(has("--bench"))?;
    Ok(ExitCode::SUCCESS)
}

fn calls_and_streams(setup: &Setup) -> Outcome {
    let this_thread = Pid::from_raw(0);
    let (all_cores, mut one_core) = (sched_getaffinity(this_thread)?, CpuSet::new());
    one_core.set(sched_getcpu()?)?;
    sched_setaffinity(this_thread, &one_core)?;
    setup.calls("pinned")?;
    sched_setaffinity(this_thread, &all_cores)?;
    setup.calls("not pinned")?;
    setup.stop_latency()?;
    setup.streams()?;
    setup.memory()
}

impl Setup {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn compile(&self, source: &Path, output: &str, flags: &[&str]) -> Outcome {
        let status = Command::new("cc")
            .arg("-O2")
            .args(flags)
            .arg(source)
            .arg("-o")
            .arg(self.path(output))
            .status()?;
        status.success().then_some(()).ok_or_else(|| format!("cannot compile {source:?}").into())
    }

    fn start(&self, keyed: bool, protocol: Protocol) -> Outcome<(Client, LocalTarget)> {
        let mut flags: Vec<OsString> = vec!["--load".into(), self.path("driver.so").into()];
        flags.extend(["--on-stop", "halt", "--log-level", "error"].map(OsString::from));
        if keyed {
            flags.extend(["--key".into(), self.path("key").into()]);
        }
        let target = LocalTarget::start(&[AS_TARGET], &flags, &mut never)?;
        let key = keyed.then(|| Key::read(&self.path("key"))).transpose()?;
        let options = Options { port: target.port(), key, protocol: Some(protocol), ..Options::default() };
        Ok((Client::connect(options, &mut never)?, target))
    }

    fn calls(&self, cores: &str) -> Outcome {
        let [classic, plain, keyed, pipelined] =
            [(false, Protocol::Classic), (false, Protocol::V2), (true, Protocol::V2), (false, Protocol::V2)]
                .map(|(keyed, protocol)| self.start(keyed, protocol));
        let (classic, plain, keyed, pipelined) = (classic?, plain?, keyed?, pipelined?);
        let mut rounds = Vec::new();
        for _ in 0..self.rounds {
            let floor = Command::new(self.path("floor")).arg(CALLS_IN_A_ROUND.to_string()).output()?;
            rounds.push([
                String::from_utf8(floor.stdout)?.trim().parse()?,
                one_by_one(&classic.0, CALLS_IN_A_ROUND)?,
                one_by_one(&plain.0, CALLS_IN_A_ROUND)?,
                one_by_one(&keyed.0, CALLS_IN_A_ROUND)?,
                all_at_once(&pipelined.0, CALLS_IN_A_ROUND)?,
            ]);
        }
        let median = |of: &dyn Fn(&[f64; 5]) -> f64| percentile(rounds.iter().map(of).collect(), 50);
        println!("One call, {cores}: the floor takes {:.2} µs", median(&|round| round[0]));
        for (index, name) in [(1, "classic"), (2, "vxws 2"), (3, "vxws 2 with a key")] {
            let (time, ratio) = (median(&|round| round[index]), median(&|round| round[index] / round[0]));
            println!("  {name:18} {time:6.2} µs, {ratio:.2} times the floor");
        }
        let (time, gain) = (median(&|round| round[4]), median(&|round| round[2] / round[4]));
        println!("  {:18} {time:6.2} µs, {gain:.1} times the rate of single calls", "vxws 2, pipelined");
        Ok(())
    }

    /// Measured from just before the last renewal is sent, so the figure errs on the long side.
    fn stop_latency(&self) -> Outcome {
        let ((client, _target), lease) = (self.start(false, Protocol::V2)?, Duration::from_millis(20));
        let mut delays = Vec::new();
        while delays.len() < self.stops {
            client.arm(lease, Renewal::Calls, &mut never)?;
            let renewed = Duration::from(clock_gettime(ClockId::CLOCK_MONOTONIC)?);
            if add(&client).is_err() {
                // This process was held up for a whole lease before its call, so there is nothing to time.
                continue;
            }
            let stopped = loop {
                std::thread::sleep(lease + lease / 2);
                // Reading a variable renews a lease too, so it waits for the stop.
                if !client.status(&mut never)?.in_control
                    && let Value::Float(time) = client.read_variable("stopped_at", &mut never)?
                    && time > renewed.as_secs_f64()
                {
                    break time;
                }
            };
            delays.push((stopped - (renewed + lease).as_secs_f64()) * 1e3);
        }
        let [median, tail, worst] = [50, 99, 100].map(|rank| percentile(delays.clone(), rank));
        println!("From the end of the lease to the stop function, over {} stops:", self.stops);
        println!("  median {median:.3} ms, 99th percentile {tail:.3} ms, worst {worst:.3} ms");
        Ok(())
    }

    fn streams(&self) -> Outcome {
        let (client, _target) = self.start(false, Protocol::V2)?;
        let subscribe =
            |_| client.subscribe(Entry::Name("read_clock"), ResultType::Auto, &[], 1000.0, &mut never);
        let streams = (0..10).map(subscribe).collect::<Result<Vec<_>, _>>()?;
        let (expected, mut lost) = (self.streaming.as_millis() as u64, 0);
        let mut next = [0; 10];
        while next.iter().any(|sequence| *sequence < expected) {
            for (stream, next) in streams.iter().zip(&mut next) {
                let sequence = stream.next(Some(Duration::from_secs(10)), &mut never)?.sequence;
                lost += sequence - std::mem::replace(next, sequence + 1);
            }
        }
        println!(
            "Ten subscriptions at 1 kHz for {:?}: {lost} of {} samples lost",
            self.streaming,
            10 * expected
        );
        Ok(())
    }

    fn memory(&self) -> Outcome {
        let (client, _target) = self.start(false, Protocol::V2)?;
        let process = |name| client.call(Entry::Name(name), ResultType::Integer, &[], &mut never);
        let (Value::Integer(worker), Value::Integer(supervisor)) =
            (process("getpid")?.value, process("getppid")?.value)
        else {
            return Err("a process id is no integer".into());
        };
        let measure = || -> Outcome<_> {
            Ok((resident(supervisor)? + resident(worker)?, resident(std::process::id().into())?))
        };
        one_by_one(&client, 100)?;
        let before = measure()?;
        one_by_one(&client, self.rounds * 25_000)?;
        let after = measure()?;
        println!("Resident memory, before and after {} calls:", self.rounds * 25_000);
        println!(
            "  supervisor and worker {} and {} kB, host {} and {} kB",
            before.0, after.0, before.1, after.1
        );
        Ok(())
    }
}

const ADDENDS: [Value; 2] = [Value::Integer(40), Value::Integer(2)];

fn add(client: &Client) -> Outcome {
    check(client.call(Entry::Resolved("add"), ResultType::Integer, &ADDENDS, &mut never)?.value)
}

fn check(sum: Value) -> Outcome {
    if sum == Value::Integer(42) { Ok(()) } else { Err(format!("40 + 2 gave {sum:?}").into()) }
}

/// Microseconds for each call.
fn one_by_one(client: &Client, count: usize) -> Outcome<f64> {
    let began = Instant::now();
    (0..count).try_for_each(|_| add(client))?;
    Ok(began.elapsed().as_secs_f64() * 1e6 / count as f64)
}

/// Microseconds for each call, with a thousand sent before the first is waited for.
fn all_at_once(client: &Client, count: usize) -> Outcome<f64> {
    let began = Instant::now();
    for _ in 0..count / 1000 {
        let begin = |_| client.begin_call(Entry::Resolved("add"), ResultType::Integer, &ADDENDS, &mut never);
        for call in (0..1000).map(begin).collect::<Result<Vec<_>, _>>()? {
            check(call.wait(&mut never)?.value)?;
        }
    }
    Ok(began.elapsed().as_secs_f64() * 1e6 / count as f64)
}

fn percentile(mut numbers: Vec<f64>, rank: usize) -> f64 {
    numbers.sort_by(f64::total_cmp);
    numbers[(numbers.len() * rank).div_ceil(100) - 1]
}

/// In kB.
fn resident(process: i64) -> Outcome<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).ok_or("no VmRSS")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}
