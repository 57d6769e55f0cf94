//! A running command that a benchmark talks to and measures.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A command that is read line by line, and ended with this.
pub struct Process {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Process {
    pub fn start(command: &mut Command) -> Process {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("it starts");
        Process { output: BufReader::new(child.stdout.take().expect("its output is piped")), child }
    }

    /// The first number on the next line.
    pub fn number(&mut self) -> f64 {
        let mut line = String::new();
        self.output.read_line(&mut line).expect("it prints text");
        first_number(&line).expect("it prints a number")
    }

    pub fn eval(&mut self, form: &str) -> f64 {
        writeln!(self.child.stdin.as_mut().expect("its input is piped"), "{form}").expect("it reads");
        self.number()
    }

    /// The folders in /proc of the process and its children.
    fn family(&self) -> impl Iterator<Item = PathBuf> {
        let id = Some(f64::from(self.child.id()));
        let all = std::fs::read_dir("/proc").expect("/proc is there").flatten().map(|entry| entry.path());
        all.filter(move |folder| ["Pid:", "PPid:"].iter().any(|name| status_field(folder, name) == id))
    }

    /// The resident memory of the process and its children, in MB.
    pub fn resident(&self) -> f64 {
        self.family().filter_map(|folder| status_field(&folder, "VmRSS:")).sum::<f64>() * 1024.0 / 1e6
    }

    /// The processor time that the living threads of the process and its children have used.
    pub fn busy_seconds(&self) -> f64 {
        let threads =
            self.family().filter_map(|folder| std::fs::read_dir(folder.join("task")).ok()).flatten();
        let times =
            threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        times.filter_map(|text| first_number(&text)).sum::<f64>() / 1e9
    }
}

fn status_field(folder: &Path, name: &str) -> Option<f64> {
    let status = std::fs::read_to_string(folder.join("status")).ok()?;
    status.lines().find_map(|line| first_number(line.strip_prefix(name)?))
}

fn first_number(text: &str) -> Option<f64> {
    text.split_whitespace().find_map(|word| word.parse().ok())
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM);
        _ = self.child.wait();
    }
}
