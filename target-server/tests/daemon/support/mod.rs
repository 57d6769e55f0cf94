//! Starts targets, and watches what their driver does.

pub mod proxy;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use vxws_protocol::{
    Client, Entry, Error, ErrorKind, FailureCode, Key, Options, Protocol, ResultType, Value, never,
};

/// How long anything may take on a very busy machine.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const VXWSERV: &str = env!("CARGO_BIN_EXE_vxwserv");
const DRIVER_SOURCE: &str = include_str!("driver.c");

/// Compiles `source` to a shared library at `path`.
pub fn compile(source: &str, flags: &[&str], path: &Path) {
    let file = path.with_extension("c");
    fs::write(&file, source).unwrap();
    let status = Command::new("cc")
        .args(["-shared", "-fPIC", "-w"])
        .arg(file)
        .args(flags)
        .arg("-o")
        .arg(path)
        .status();
    assert!(status.unwrap().success());
}

pub fn compile_driver(flags: &[&str], path: &Path) {
    compile(DRIVER_SOURCE, flags, path);
}

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

pub fn signal(process: u32, signal: Signal) {
    kill(Pid::from_raw(process as i32), signal).unwrap();
}

/// A child process that ends with the test.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// A folder with `driver.so` and `robot.key`, in which a target runs.
pub struct Bench(TempDir, Option<PathBuf>);

impl Bench {
    pub fn new() -> Self {
        static DRIVER: LazyLock<Vec<u8>> = LazyLock::new(|| {
            let folder = tempfile::tempdir().unwrap();
            compile_driver(&["-g"], &folder.path().join("driver.so"));
            fs::read(folder.path().join("driver.so")).unwrap()
        });
        let bench = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), None);
        fs::write(bench.path("driver.so"), &*DRIVER).unwrap();
        Key::create(&bench.path("robot.key")).unwrap();
        bench
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Has the target's processes load this library before libc.
    pub fn preloading(self, name: &str) -> Self {
        let library = self.path(name);
        Self(self.0, Some(library))
    }

    pub fn command(&self, flags: &str) -> Command {
        let mut command = Command::new(VXWSERV);
        command.args(flags.split_whitespace()).current_dir(&self.0).env("DRIVER_LOG", self.path("events"));
        command.envs(self.1.iter().map(|library| ("LD_PRELOAD", library)));
        command
    }

    pub fn start(self, flags: &str) -> Target {
        let (process, port) = self.spawn(&format!("--port 0 {flags}"));
        Target { process, port, bench: self }
    }

    pub fn spawn(&self, flags: &str) -> (Process, u16) {
        let log = File::create(self.path("log")).unwrap();
        let mut process = Process(self.command(flags).stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let port =
            line.strip_prefix("port ").and_then(|rest| rest.strip_suffix(" is bound.\n")?.parse().ok());
        (process, port.unwrap_or_else(|| panic!("{line:?} {}", self.read("log"))))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }
}

pub struct Target {
    pub process: Process,
    pub port: u16,
    pub bench: Bench,
}

impl Target {
    /// A target with the test driver loaded.
    pub fn start(flags: &str) -> Self {
        Bench::new().start(&format!("--load ./driver.so {flags}"))
    }

    /// A target with a stop function, and more time for it than any test needs.
    pub fn stoppable(flags: &str) -> Self {
        Self::start(&format!("--on-stop halt --read-only read_* --stop-timeout 100 {flags}"))
    }

    pub fn options(&self) -> Options {
        Options { port: self.port, timeout: Some(PATIENCE), ..Options::default() }
    }

    pub fn keyed_options(&self) -> Options {
        Options { key: Some(Key::read(&self.bench.path("robot.key")).unwrap()), ..self.options() }
    }

    pub fn connect(&self) -> Client {
        connect(self.options())
    }

    pub fn connect_with(&self, protocol: Protocol) -> Client {
        connect(Options { protocol: Some(protocol), ..self.options() })
    }

    /// What the driver has recorded, with commas between.
    pub fn events(&self) -> String {
        self.bench.read("events").lines().collect::<Vec<_>>().join(", ")
    }

    #[track_caller]
    pub fn await_events(&self, expected: &str) {
        eventually(expected, || {
            let events = self.events();
            assert!(expected.starts_with(&events), "the driver saw {events:?}, not {expected:?}");
            events == expected
        });
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(text, || self.log().contains(text));
    }

    pub fn log(&self) -> String {
        self.bench.read("log")
    }

    /// Sets one of the driver's flags.
    pub fn set(&self, flag: &str) {
        fs::write(self.bench.path(&format!("events.{flag}")), "").unwrap();
    }

    pub fn signal(&self, which: Signal) {
        signal(self.process.0.id(), which);
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("vxwserv ends", || self.process.0.try_wait().unwrap().is_some());
        self.process.0.wait().unwrap()
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        if let Ok(None) = self.process.0.try_wait() {
            self.set("release");
            self.signal(Signal::SIGTERM);
            let began = Instant::now();
            while matches!(self.process.0.try_wait(), Ok(None)) && began.elapsed() < PATIENCE {
                std::thread::sleep(Duration::from_millis(2));
            }
        }
        if std::thread::panicking() {
            eprintln!("events: {}\n{}", self.events(), self.log());
        }
    }
}

pub fn connect(options: Options) -> Client {
    Client::connect(options, &mut never).unwrap()
}

pub fn integers(numbers: &[i64]) -> Vec<Value> {
    numbers.iter().copied().map(Value::Integer).collect()
}

/// Short forms of the client's calls.
pub trait Calls {
    fn get(&self, name: &str, result: ResultType, arguments: &[Value]) -> Result<Value, Error>;

    fn auto(&self, name: &str, arguments: &[Value]) -> Result<Value, Error> {
        self.get(name, ResultType::Auto, arguments)
    }

    fn int(&self, name: &str, arguments: &[i64]) -> Result<i64, Error> {
        match self.get(name, ResultType::Integer, &integers(arguments))? {
            Value::Integer(number) => Ok(number),
            other => panic!("{name} gave {other:?}"),
        }
    }
}

impl Calls for Client {
    fn get(&self, name: &str, result: ResultType, arguments: &[Value]) -> Result<Value, Error> {
        self.call(Entry::Name(name), result, arguments, &mut never).map(|reply| reply.value)
    }
}

/// Checks that `outcome` is an error of this kind, whose message has each of `words`.
#[track_caller]
pub fn fails<T>(outcome: Result<T, Error>, kind: ErrorKind, words: &[&str]) {
    let Err(error) = outcome else { panic!("it worked, but should have failed with {kind:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error:?} lacks one of {words:?}");
}

#[track_caller]
pub fn refused<T>(outcome: Result<T, Error>, code: FailureCode, words: &[&str]) {
    fails(outcome, ErrorKind::Target(code), words);
}
