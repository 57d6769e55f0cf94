//! A new user, with the two commands, a driver and an empty folder, who does what a page says.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use regex_lite::{Captures, Regex};
use reus_tests::{PATIENCE, binary, finish, repository};
use tempfile::TempDir;

use crate::page::{Block, Page};
use crate::terminal;

type Result<T = ()> = std::result::Result<T, String>;

pub fn follow(page: &Page) -> Result {
    let mut reader = Reader::new();
    for block in &page.blocks {
        reader.read(block).map_err(|why| {
            let log = std::fs::read_to_string(reader.folder.path().join("log")).unwrap();
            format!("{}:{}: {why}\n{log}", page.name, block.line)
        })?;
    }
    Ok(())
}

struct Reader {
    lisp: Option<Running>,
    daemons: Vec<Running>,
    /// That of the latest daemon.
    port: Option<String>,
    /// Stands for the port and the key that the examples of IPC use.
    spare_port: u16,
    folder: TempDir,
}

impl Reader {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        File::create(folder.path().join("log")).unwrap();
        let spare_port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { lisp: None, daemons: Vec::new(), port: None, spare_port, folder }
    }

    fn read(&mut self, block: &Block) -> Result {
        if block.marks("not run:").any(|reason| !reason.is_empty()) {
            return Ok(());
        }
        if let Some(path) = block.marks("from:").next() {
            return is_excerpt(&block.text, path);
        }
        if let Some(name) = block.marks("file:").next() {
            self.write(name, &block.text);
            return if name.ends_with(".g") {
                self.shell(&format!("reus g check {name}")).map(drop)
            } else {
                Ok(())
            };
        }
        if self.is_first_example(block) {
            self.shell(r#"cp -rn "$TESTS"/guides/{driver.c,robot.urdf} "$TESTS/../../examples" . || :"#)?;
            self.shell("cc -g -shared -fPIC driver.c -o driver.so")?;
        }
        block.marks("given:").try_for_each(|command| self.command(command, "").map(drop))?;
        let numbers_vary = block.marks("numbers vary").next().is_some();
        match block.language.as_str() {
            "lisp" => self.lisp(&block.text, numbers_vary),
            "sh" => self.shell(&self.localize(&block.text)?).map(drop),
            "console" => self.console(&block.text, numbers_vary),
            "text" | "json" | "json5" | "elisp" | "pycon" => Ok(()),
            other => Err(format!("nothing runs the language {other:?}; see tests/tests/guides/main.rs")),
        }
    }

    fn is_first_example(&self, block: &Block) -> bool {
        ["lisp", "sh", "console"].contains(&&*block.language) && !self.folder.path().join("examples").exists()
    }

    /// Keeps an example to loopback, to this test's own ports and files, and to leases that a busy machine holds.
    fn localize(&self, text: &str) -> Result<String> {
        let connects = regex(
            r"(?m)(\(connect-vxw|\breus (?:call|symbols|status|stop|sample|get|set|constant|new|free))\b(.*)$",
        );
        if self.port.is_none() && connects.is_match(text) {
            return Err("it connects, but no vxwserv has been started".into());
        }
        let text = connects.replace_all(text, |found: &Captures| match &found[1] {
            _ if found[2].contains("port ") => found[0].to_owned(),
            "(connect-vxw" => format!("(connect-vxw :port 2200{}", &found[2]),
            command => format!("{command} --port 2200{}", &found[2]),
        });
        let spare = self.spare_port.to_string();
        let changes = [
            (r#":host "[^"]*""#, r#":host "127.0.0.1""#),
            (r"(--host|--listen) \S+", "$1 127.0.0.1"),
            (r":lease [0-9.]+", ":lease 600"),
            (r"\b2200\b", self.port.as_deref().unwrap_or("2200")),
            (r"\b(3000|1234)\b", &spare),
            (r#"/dev/shm/|(-ring ")"#, "$1./"),
        ];
        Ok(changes.iter().fold(text.into(), |text, (from, to)| regex(from).replace_all(&text, *to).into()))
    }

    fn lisp(&mut self, text: &str, numbers_vary: bool) -> Result {
        let mut forms = String::new();
        for line in text.lines() {
            forms = forms + line + "\n";
            if let Some((_, shown)) = line.split_once("; => ") {
                let value = self.evaluate(&std::mem::take(&mut forms))?;
                compare(line, shown, &value, numbers_vary)?;
            }
        }
        self.evaluate(&forms).map(drop)
    }

    fn evaluate(&mut self, forms: &str) -> Result<String> {
        self.write("example.l", &self.localize(forms)?);
        if self.lisp.is_none() {
            self.lisp = Some(self.start(r#"reus "$TESTS/guides/session.l""#));
        }
        let lisp = self.lisp.as_mut().unwrap();
        writeln!(lisp.child.stdin.as_mut().unwrap()).map_err(|_| "reus has ended")?;
        let answer = lisp.line_with("answer: ")?;
        answer.strip_prefix("answer: ok ").map(str::to_owned).ok_or_else(|| format!("{forms}{answer}"))
    }

    fn console(&mut self, text: &str, numbers_vary: bool) -> Result {
        let text = text.replace("\\\n", "");
        let mut steps =
            regex(r"(?m)^[a-z]*\$ ").split(&text).map(str::to_owned).collect::<Vec<_>>().into_iter();
        if steps.next().is_some_and(|before| !before.is_empty()) {
            return Err("it does not start with a command".into());
        }
        for step in steps {
            let (command, shown) = step.split_once('\n').unwrap_or((&step, ""));
            compare(command, shown, &self.command(command, shown)?, numbers_vary)?;
        }
        Ok(())
    }

    /// Runs one line at the shell, and gives what it printed.
    fn command(&mut self, command: &str, shown: &str) -> Result<String> {
        if command == "reus" {
            return terminal::retype(self.bash("exec reus"), shown);
        }
        let command = self.localize(command)?;
        if !command.starts_with("vxwserv --") || regex("--(help|version|completions)").is_match(&command) {
            return self.shell(&command);
        }
        let flags = regex(r"^vxwserv|--port \d+|&$").replace_all(&command, "");
        let daemon = self.start(&format!("vxwserv --port 0 {flags}"));
        let line = daemon.line_with("port ")?;
        let port = self.port.insert(line.split(' ').nth(1).unwrap().into());
        self.daemons.push(daemon);
        Ok(line.replace(&*port, "2200"))
    }

    fn shell(&self, script: &str) -> Result<String> {
        let outcome = finish(&mut self.bash(&format!("exec 2>&1\n{script}")));
        let output =
            self.port.as_ref().map_or(outcome.stdout.clone(), |it| outcome.stdout.replace(it, "2200"));
        if outcome.status == Some(0) { Ok(output) } else { Err(format!("{script}\nfailed with\n{output}")) }
    }

    fn start(&self, command: &str) -> Running {
        let log = File::options().append(true).open(self.folder.path().join("log")).unwrap();
        let mut bash = self.bash(&format!("exec {command}"));
        Running::start(bash.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log))
    }

    fn bash(&self, script: &str) -> Command {
        let commands = binary("reus").with_file_name("");
        let path = format!("{}:{}", commands.display(), std::env::var("PATH").unwrap());
        let mut bash = Command::new("bash");
        bash.args(["-e", "-c", script]).current_dir(&self.folder).stdin(Stdio::null());
        bash.env("HOME", self.folder.path()).env("PATH", path).env("TESTS", repository().join("tests/tests"));
        bash
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }
}

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).unwrap()
}

fn compare(example: &str, shown: &str, got: &str, numbers_vary: bool) -> Result {
    let plain = |text: &str| match numbers_vary {
        true => regex(r"\d+").replace_all(text.trim(), "0").into_owned(),
        false => text.trim().to_owned(),
    };
    let parts: Vec<_> = plain(shown).split("...").map(regex_lite::escape).collect();
    if regex(&format!("(?s)^{}$", parts.join(".*"))).is_match(&plain(got)) {
        return Ok(());
    }
    Err(format!("{example}\nshows\n{}\nbut got\n{}", shown.trim(), got.trim()))
}

fn is_excerpt(text: &str, path: &str) -> Result {
    let whole =
        std::fs::read_to_string(repository().join(path)).map_err(|error| format!("{path}: {error}"))?;
    let missing = text.lines().map(str::trim).find(|line| !whole.contains(line));
    missing.map_or(Ok(()), |line| Err(format!("{path} does not have the line\n{line}")))
}

/// A process that ends, with its children, when this is dropped.
pub struct Running {
    child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.process_group(0).spawn().unwrap();
        let (sender, lines) = channel();
        if let Some(output) = child.stdout.take().map(BufReader::new) {
            std::thread::spawn(move || {
                output.lines().map_while(|it| it.ok()).try_for_each(|it| sender.send(it))
            });
        }
        Self { child, lines }
    }

    fn line_with(&self, start: &str) -> Result<String> {
        let mut lines = std::iter::from_fn(|| self.lines.recv_timeout(PATIENCE).ok());
        lines.find(|line| line.starts_with(start)).ok_or_else(|| "the process ended, or hangs".into())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = killpg(Pid::from_raw(self.child.id() as i32), Signal::SIGKILL);
        _ = self.child.wait();
    }
}
