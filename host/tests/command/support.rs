//! Running `reus` in a folder of its own, with files or on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{LocalFlags, tcgetattr};

pub const REUS: &str = env!("CARGO_BIN_EXE_reus");
/// Long enough for a busy machine. Only a hang reaches it.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn wait_until(what: &str, mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_done() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A child that does not outlive its test.
pub struct Running(pub Child);

impl Running {
    pub fn status(&mut self) -> Option<i32> {
        wait_until("reus to end", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }

    pub fn interrupt(&self) {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(self.0.id() as i32), nix::sys::signal::SIGINT)
            .unwrap();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub errors: String,
}

/// A temporary folder that is also the home.
pub struct Home(tempfile::TempDir);

impl Home {
    pub fn with(files: &[(&str, &str)]) -> Home {
        let home = Home(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| std::fs::write(home.path(name), text).unwrap());
        home
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.0.path())
            .env("HOME", self.0.path())
            .env_remove("EUSRC")
            .env_remove("REUS_HISTORY");
        command
    }

    /// Starts a command whose output goes to the files `out` and `errors`.
    pub fn start(&self, command: &mut Command) -> Running {
        let create = |name| File::create(self.path(name)).unwrap();
        Running(command.stdin(Stdio::piped()).stdout(create("out")).stderr(create("errors")).spawn().unwrap())
    }

    pub fn finish(&self, command: &mut Command, input: &str) -> Outcome {
        let mut running = self.start(command);
        // It need not read its input.
        running.0.stdin.take().unwrap().write_all(input.as_bytes()).ok();
        Outcome { status: running.status(), out: self.read("out"), errors: self.read("errors") }
    }

    pub fn run(&self, arguments: &[&str], input: &str) -> Outcome {
        self.finish(self.command(REUS).args(arguments), input)
    }

    /// What a run that must succeed prints.
    pub fn output(&self, arguments: &[&str]) -> String {
        let outcome = self.run(arguments, "");
        assert_eq!((outcome.status, &*outcome.errors), (Some(0), ""), "{outcome:?}");
        outcome.out
    }
}

pub fn piped(input: &str) -> Outcome {
    Home::with(&[]).run(&[], input)
}

/// `reus` on a pseudo-terminal that is its controlling terminal.
pub struct Terminal {
    pub process: Running,
    master: File,
    /// What has been shown and not yet matched.
    unread: String,
}

impl Terminal {
    /// Starts `reus`, and waits for nothing.
    #[allow(unsafe_code)]
    pub fn start(home: &Home, kind: &str, arguments: &[&str]) -> Terminal {
        use std::os::unix::process::CommandExt;
        let size = nix::pty::Winsize { ws_row: 40, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = nix::pty::openpty(&size, None).unwrap();
        // The copies close on exec, which the originals do not.
        let (master, slave) = (File::from(pty.master.try_clone().unwrap()), pty.slave.try_clone().unwrap());
        drop(pty);
        let mut command = home.command(REUS);
        command.args(arguments).env("TERM", kind);
        command.stdin(slave.try_clone().unwrap()).stdout(slave.try_clone().unwrap()).stderr(slave);
        // SAFETY: both calls are async-signal-safe, and take no pointer.
        unsafe {
            command.pre_exec(|| match libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY, 0) < 0 {
                true => Err(std::io::Error::last_os_error()),
                false => Ok(()),
            })
        };
        Terminal { process: Running(command.spawn().unwrap()), master, unread: String::new() }
    }

    pub fn at_prompt(home: &Home, kind: &str) -> Terminal {
        let mut terminal = Terminal::start(home, kind, &[]);
        terminal.expect("1.reus$ ");
        terminal
    }

    pub fn send(&mut self, keys: &str) -> &mut Terminal {
        self.master.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Waits for `text`, and returns what came before it.
    pub fn expect(&mut self, text: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some((before, after)) = self.unread.split_once(text) {
                let before = before.to_owned();
                self.unread = after.to_owned();
                return before;
            }
            assert!(Instant::now() < deadline, "no {text:?} in {:?}", self.unread);
            if poll(&mut [PollFd::new(self.master.as_fd(), PollFlags::POLLIN)], 100_u8) == Ok(1) {
                let mut bytes = [0; 4096];
                let count = self.master.read(&mut bytes).unwrap_or(0);
                assert!(count > 0, "reus ended with no {text:?} in {:?}", self.unread);
                self.unread += &String::from_utf8_lossy(&bytes[..count]).replace('\r', "");
            }
        }
    }

    /// Types a line, and waits for a line that ends with `answer`, and then for `prompt`.
    pub fn ask(&mut self, keys: &str, answer: &str, prompt: &str) {
        self.send(keys).send("\r").expect("\n");
        self.expect(&format!("{answer}\n"));
        self.expect(prompt);
    }

    pub fn is_in_raw_mode(&self) -> bool {
        !tcgetattr(&self.master).unwrap().local_flags.contains(LocalFlags::ICANON)
    }
}
