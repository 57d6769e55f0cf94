//! A lab with a Zenoh router on loopback.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reus_tests::repository;

use crate::support::session::Session;
use crate::support::{Lab, SAFE, Server};

/// A busy machine must not pass for a dead target, neither with Zenoh nor with `fleet-open`.
const PATIENT_LINK: &str = "transport: {link: {tx: {lease: 120000}}}";
pub const PATIENT: &str = ":timeout 120 :silence 120";

const HELPERS: &str = r#"(progn
  (defun named (kind outcomes) (mapcar #'car (remove-if-not #'(lambda (it) (eq (cadr it) kind)) outcomes)))
  (defun only (outcomes) (if (cdr outcomes) outcomes (cdar outcomes)))
  (defun sure (outcomes)
    (let ((it (only outcomes))) (if (eq (car it) :ok) (cadr it) (error "~s" it)))))"#;

pub struct Rig {
    pub lab: Lab,
    pub port: u16,
    router: Option<Child>,
}

impl Rig {
    /// A running router without TLS, and `member.json5` to reach it.
    pub fn new() -> Rig {
        let mut rig = Rig::without_router();
        rig.start_router();
        rig
    }

    pub fn without_router() -> Rig {
        let rig = Rig { lab: Lab::new(), port: free_port(), router: None };
        let endpoints = format!("endpoints: ['tcp/127.0.0.1:{}']", rig.port);
        let common = format!("scouting: {{delay: 0, multicast: {{enabled: false}}}}, {PATIENT_LINK}");
        let retry = "retry: {period_init_ms: 200, period_max_ms: 200}";
        rig.lab.write("router.json5", &format!("{{mode: 'router', listen: {{{endpoints}}}, {common}}}"));
        rig.lab.write(
            "member.json5",
            &format!("{{mode: 'client', connect: {{{endpoints}, {retry}}}, {common}}}"),
        );
        rig
    }

    pub fn start_router(&mut self) {
        let mut command = self.python("examples/fleet/router.py");
        let mut router =
            command.arg("router.json5").stdout(Stdio::piped()).spawn().expect("python3 is installed");
        let mut line = String::new();
        BufReader::new(router.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        self.router = Some(router);
        assert_eq!(line, "the router is up\n", "python3 needs the package eclipse-zenoh");
    }

    pub fn kill_router(&mut self) {
        if let Some(mut router) = self.router.take() {
            _ = router.kill();
            _ = router.wait();
        }
    }

    pub fn python(&self, script: &str) -> Command {
        let mut command = Command::new("python3");
        command.arg(repository().join(script)).current_dir(self.lab.folder()).stdin(Stdio::null());
        command
    }

    /// A target that can be stopped, and trusts the fleet. `flags` are separated by spaces.
    pub fn target(&self, name: &str, flags: &str) -> Server {
        let joining = ["--fleet", name, "--zenoh-config", "member.json5", "--trust-fleet"];
        self.lab.serve(&[SAFE, &joining, &flags.split_whitespace().collect::<Vec<_>>()].concat())
    }

    /// A `reus` that has joined the fleet, and sees `count` targets.
    pub fn host(&self, count: usize) -> Session {
        self.host_with(&format!(":config \"member.json5\" {PATIENT}"), count)
    }

    pub fn host_with(&self, keywords: &str, count: usize) -> Session {
        let mut lisp = self.lisp();
        lisp.run(&format!("(fleet-open {keywords})"));
        lisp.await_value("(length (fleet-targets))", &count.to_string());
        lisp
    }

    pub fn lisp(&self) -> Session {
        let mut lisp = Session::start(&self.lab);
        lisp.run(HELPERS);
        lisp
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.kill_router();
    }
}

/// A port below those that the system hands out, so that it is still free when the router is back.
pub fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let next = || 10_000 + ((std::process::id() * 50 + TRIED.fetch_add(1, Ordering::SeqCst)) % 20_000) as u16;
    std::iter::repeat_with(next).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// The bridge of a target that a test has started. Its port tells it from any other.
pub fn bridge_of(target: &Server) -> Pid {
    let role = format!("\0--bridge={}\0", target.port);
    let mut processes = std::fs::read_dir("/proc").unwrap().flatten();
    let found = processes.find(|process| {
        std::fs::read_to_string(process.path().join("cmdline")).is_ok_and(|words| words.contains(&role))
    });
    Pid::from_raw(found.expect("the bridge runs").file_name().to_str().unwrap().parse().unwrap())
}

/// A process that is stopped until this is dropped. To the fleet, a frozen bridge is a pulled cable.
pub struct Frozen(Pid);

impl Frozen {
    pub fn new(process: Pid) -> Frozen {
        kill(process, Signal::SIGSTOP).unwrap();
        let is_stopped = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("stat")).map_or(true, |stat| stat.contains(") T "))
        };
        let threads = || std::fs::read_dir(format!("/proc/{process}/task")).unwrap().flatten();
        crate::support::eventually("the freeze", || threads().all(is_stopped));
        Frozen(process)
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        _ = kill(self.0, Signal::SIGCONT);
    }
}
