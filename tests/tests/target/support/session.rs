//! A running `reus` that a test talks to: a program that answers forms, or the prompt on a terminal.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::Signal;
use reus_tests::{PATIENCE, binary, reus};

use super::{Lab, assert_has, eventually, signal};

pub struct Session {
    child: Child,
    input: Option<ChildStdin>,
    answers: Receiver<String>,
}

impl Session {
    /// Its standard error goes to the lab's file `errors`.
    pub fn start(lab: &Lab) -> Session {
        let program = reus_tests::repository().join("tests/tests/target/support/session.l");
        let mut command = reus(lab.folder());
        command.arg(program).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(lab.create("errors"));
        let mut child = command.process_group(0).spawn().unwrap();
        let (sender, answers) = channel();
        let output = BufReader::new(child.stdout.take().unwrap());
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Session { input: child.stdin.take(), child, answers }
    }

    pub fn send(&mut self, form: &str) {
        writeln!(self.input.as_mut().unwrap(), "{form}").unwrap();
    }

    #[track_caller]
    pub fn answer(&mut self) -> String {
        self.answers.recv_timeout(PATIENCE).expect("reus answers")
    }

    /// The printed value of `form`, or `error: ` and the message.
    #[track_caller]
    pub fn eval(&mut self, form: &str) -> String {
        self.send(form);
        self.answer()
    }

    #[track_caller]
    pub fn run(&mut self, form: &str) -> String {
        let answer = self.eval(form);
        assert!(!answer.starts_with("error: "), "{form}: {answer}");
        answer
    }

    /// Checks lines of `form => printed value`, or `form !! word | word` for an error's message. A line
    /// with neither must merely succeed.
    #[track_caller]
    pub fn check(&mut self, cases: &str) {
        for case in cases.lines().map(str::trim).filter(|case| !case.is_empty()) {
            if let Some((form, expected)) = case.split_once(" => ") {
                assert_eq!(self.eval(form), expected, "{form}");
            } else if let Some((form, words)) = case.split_once(" !! ") {
                let answer = self.eval(form);
                assert!(answer.starts_with("error: "), "{form} gave {answer}");
                assert_has(&answer, &words.split(" | ").collect::<Vec<_>>());
            } else {
                self.run(case);
            }
        }
    }

    #[track_caller]
    pub fn await_value(&mut self, form: &str, expected: &str) {
        eventually(form, || self.eval(form) == expected);
    }

    pub fn signal(&self, which: Signal) {
        signal(&self.child, which);
    }

    /// Ends the input, and returns the exit status.
    pub fn finish(&mut self) -> Option<i32> {
        self.input = None;
        self.child.wait().unwrap().code()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// The prompt, on a terminal of its own.
pub struct Terminal {
    child: Child,
    keyboard: File,
    screen: Arc<Mutex<String>>,
}

impl Terminal {
    pub fn start(lab: &Lab, arguments: &[&str]) -> Terminal {
        let pty = nix::pty::openpty(None, None).unwrap();
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        // Only a controlling terminal turns Ctrl-C into a signal for the whole foreground group.
        let mut command = Command::new("setsid");
        command.arg("--ctty").arg(binary("reus")).args(arguments);
        command.current_dir(lab.folder()).env("HOME", lab.folder()).env("TERM", "xterm");
        let [input, output, errors] = [(); 3].map(|()| pty.slave.try_clone().unwrap());
        let child = command.stdin(input).stdout(output).stderr(errors).spawn().unwrap();
        let (keyboard, screen) = (File::from(pty.master), Arc::new(Mutex::new(String::new())));
        let (mut display, shown) = (keyboard.try_clone().unwrap(), screen.clone());
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = display.read(&mut bytes) {
                shown.lock().unwrap().push_str(&String::from_utf8_lossy(&bytes[..count]));
            }
        });
        Terminal { child, keyboard, screen }
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits until `text` is shown, and forgets the screen up to there.
    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        eventually(text, || {
            let mut screen = self.screen.lock().unwrap();
            screen.find(text).map(|start| drop(screen.drain(..start + text.len()))).is_some()
        });
    }

    /// Waits for the prompt, and types a line.
    #[track_caller]
    pub fn enter(&mut self, line: &str) {
        self.expect(PROMPT);
        self.press(&format!("{line}\r"));
        self.expect("\n");
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        eventually("reus to end", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

/// How every prompt ends.
const PROMPT: &str = "$ ";

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the screen shows {:?}", self.screen.lock().map(|screen| screen.clone()).ok());
        }
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
