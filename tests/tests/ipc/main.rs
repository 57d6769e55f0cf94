//! IPC with other ends that are not Lisp: C programs, the shell, and this test itself.

mod peers;
mod serial;
mod servers;

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use reus_tests::{PATIENCE, finish, repository, reus};
use tempfile::TempDir;

fn compile(source: &str, folder: &Path) {
    let source = repository().join(source);
    let mut compiler = Command::new("cc");
    compiler.args(["-std=c11", "-Wall", "-Wextra", "-Werror", "-I"]).arg(repository().join("unixio/include"));
    let outcome = finish(compiler.arg(&source).arg("-o").arg(folder.join(source.file_stem().unwrap())));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
}

#[track_caller]
fn check_in(folder: &Path, program: &str, expected: &str) {
    std::fs::write(folder.join("case.l"), program).unwrap();
    let outcome = finish(reus(folder).arg("case.l"));
    assert_eq!((outcome.stdout.trim(), outcome.status), (expected, Some(0)), "{}", outcome.stderr);
}

fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A `reus` that evaluates what it is told. It is killed when dropped.
struct Prompt {
    process: Child,
    replies: BufReader<ChildStdout>,
    folder: TempDir,
}

impl Prompt {
    /// `preparation` is shell commands that run first, in the same process.
    fn start(preparation: &str) -> Prompt {
        let folder = tempfile::tempdir().unwrap();
        let mut shell = Command::new("sh");
        shell.arg("-c").arg(format!("{preparation}\nexec \"$0\"")).arg(reus_tests::binary("reus"));
        shell.current_dir(folder.path()).env("HOME", folder.path());
        let mut process = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(process.stdout.take().unwrap());
        let mut prompt = Prompt { process, replies, folder };
        // A hang ends in SIGALRM, and so in a failed test.
        prompt.ask(&format!("(unix:alarm {})", PATIENCE.as_secs()));
        prompt
    }

    /// Sends a form, whose value or error message is the next reply.
    fn tell(&mut self, form: &str) {
        let input = self.process.stdin.as_mut().unwrap();
        writeln!(input, "(handler-case {form} (error (e) (send e :message)))").unwrap();
    }

    fn reply(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.replies.read_line(&mut line).unwrap(), 0, "reus has ended");
        line.trim_end().to_owned()
    }

    fn ask(&mut self, form: &str) -> String {
        self.tell(form);
        self.reply()
    }

    fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.process.id())).unwrap().count()
    }
}

impl Drop for Prompt {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

#[test]
fn every_example_runs() {
    let folder = tempfile::tempdir().unwrap();
    compile("examples/ipc/imu_driver.c", folder.path());
    let examples = std::fs::read_dir(repository().join("examples/ipc")).unwrap().map(|it| it.unwrap().path());
    for example in examples.filter(|path| path.extension().is_some_and(|it| it == "l")) {
        let outcome = finish(reus(folder.path()).arg(&example));
        assert_eq!((outcome.status, outcome.stderr.as_str()), (Some(0), ""), "{example:?}");
        assert!(!outcome.stdout.is_empty(), "{example:?} printed nothing");
    }
}

#[test]
fn a_busy_worker_ends_when_its_parent_is_killed() {
    let mut parent = Prompt::start("");
    let worker = parent.ask("(remote-eval (setq w (start-worker)) '(unix:getpid))");
    parent.tell("(remote-eval w '(progn (unix:mkdir \"busy\") (loop)))");
    wait_until("the worker is busy", || parent.folder.path().join("busy").exists());
    drop(parent);
    let status = format!("/proc/{worker}/stat");
    wait_until("the worker has ended", || {
        std::fs::read_to_string(&status).ok().is_none_or(|it| it.contains(") Z"))
    });
}

#[test]
fn ten_thousand_rounds_leak_no_descriptor() {
    let mut lisp = Prompt::start("printf data > file");
    lisp.ask("(setq port (make-socket-port \"link.sock\"))");
    let before = lisp.descriptors();
    let round = "(let* ((p (unix:pipe)) (c (make-client-socket-stream \"link.sock\")) (s (make-server-socket-stream port))) \
        (def-async p #'read) (map-file \"file\") (mapc #'close (list p c s)))";
    assert_eq!(lisp.ask(&format!("(dotimes (i 10000 'done) {round})")), "done");
    assert_eq!(lisp.descriptors(), before);
}

#[test]
fn children_leave_no_zombies_even_if_they_outlive_their_streams() {
    let mut lisp = Prompt::start("");
    let before = lisp.descriptors();
    assert_eq!(lisp.ask("(dotimes (i 200 'done) (close (piped-fork \"cat\" \"-\")))"), "done");
    assert_eq!(lisp.ask("(close (piped-fork \"until test -e go; do sleep 0.05; done\"))"), "t");
    std::fs::write(lisp.folder.path().join("go"), "").unwrap();
    let count = r#"(with-open-stream (p (piped-fork "grep -ls ^PPid:.$PPID$ /proc/[0-9]*/status | wc -l")) (read p))"#;
    wait_until("the shell that counts is the only child", || lisp.ask(count) == "1");
    assert_eq!(lisp.descriptors(), before);
}

#[test]
fn running_out_of_descriptors_is_an_error_and_garbage_is_reclaimed_first() {
    let mut lisp = Prompt::start("ulimit -n 40");
    assert_eq!(lisp.ask("(dotimes (i 200 'done) (unix:pipe))"), "done");
    for make in ["(unix:pipe)", "(piped-fork \"cat\")", "(make-socket-port (make-socket-address))"] {
        let refusal = lisp.ask(&format!("(let (kept) (loop (push {make} kept)))"));
        assert!(refusal.contains("Too many open files"), "{make}: {refusal}");
    }
}
