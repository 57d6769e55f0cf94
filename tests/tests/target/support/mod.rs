//! A scratch folder with a compiled driver, and the processes that run in it.

pub mod proxy;
pub mod session;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reus_tests::{PATIENCE, binary};
use session::Session;

/// The flags for a target that has the driver and can be armed.
pub const SAFE: &[&str] = &["--on-stop", "halt", "--read-only", "read_*", "--stop-timeout", "60"];

pub struct Lab {
    folder: tempfile::TempDir,
}

impl Lab {
    /// A folder with `driver.so` in it.
    pub fn new() -> Lab {
        let lab = Lab { folder: tempfile::tempdir().unwrap() };
        lab.write("driver.c", include_str!("driver.c"));
        lab.compile(&["-g", "driver.c", "-o", "driver.so"]);
        lab
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder().join(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder().join(name)).unwrap_or_default()
    }

    pub fn compile(&self, flags: &[&str]) {
        let compiled =
            Command::new("cc").args(["-shared", "-fPIC"]).args(flags).current_dir(self.folder()).status();
        assert!(compiled.unwrap().success());
    }

    /// How many times the driver has noted `event`.
    pub fn count(&self, event: &str) -> usize {
        self.read("notes").lines().filter(|line| *line == event).count()
    }

    #[track_caller]
    pub fn await_note(&self, event: &str, times: usize) {
        eventually(event, || self.count(event) >= times);
    }

    /// Starts `vxwserv` with the driver, on a free port unless `flags` name one.
    pub fn serve(&self, flags: &[&str]) -> Server {
        self.serve_with(flags, &[])
    }

    pub fn serve_with(&self, flags: &[&str], environment: &[(&str, &Path)]) -> Server {
        let log = tempfile::Builder::new().tempfile_in(self.folder()).unwrap().keep().unwrap();
        let any_port: &[&str] = if flags.contains(&"--port") { &[] } else { &["--port", "0"] };
        let mut command = Command::new(binary("vxwserv"));
        command.args(["--load", "./driver.so"]).args(any_port).args(flags).current_dir(self.folder());
        command.envs(environment.iter().copied());
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(log.0).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let mut server = Server { child, port: 0, log: log.1 };
        let port =
            line.strip_prefix("port ").and_then(|rest| rest.strip_suffix(" is bound.\n")?.parse().ok());
        server.port = port.unwrap_or_else(|| panic!("vxwserv did not start: {}", server.log()));
        server
    }

    /// A `reus` whose variable `s` is a connection to `port`.
    pub fn connect(&self, port: u16, keywords: &str) -> Session {
        let mut lisp = Session::start(self);
        lisp.run(&format!("(setq port {port} s (connect-vxw :port port {keywords} :timeout 120))"));
        lisp
    }

    pub fn keygen(&self, name: &str) {
        let made = Command::new(binary("vxwserv")).args(["keygen", name]).current_dir(self.folder()).status();
        assert!(made.unwrap().success());
    }

    fn create(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.folder().join(name)).unwrap()
    }
}

pub struct Server {
    child: Child,
    pub port: u16,
    log: PathBuf,
}

impl Server {
    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn end(&mut self, how: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            signal(&self.child, how);
            self.child.wait().unwrap();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // A call that is still held would make a stop wait.
        _ = std::fs::write(self.log.with_file_name("release"), "");
        self.end(Signal::SIGTERM);
    }
}

pub fn signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE / 3;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether the process has ended. Its parent may not have collected it yet.
pub fn is_gone(process: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{process}/stat")).map_or(true, |stat| stat.contains(") Z "))
}

#[track_caller]
pub fn assert_has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is missing from: {text}");
    }
}
