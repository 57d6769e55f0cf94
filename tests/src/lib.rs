//! What the end-to-end tests and the benchmarks share: the built commands, and a way to run them.

use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

/// Long enough for a busy machine. Only a hang reaches it.
pub const PATIENCE: Duration = Duration::from_secs(180);

/// The path of `reus` or `vxwserv`, as built for this profile, or in the folder that `REUS_COMMANDS` names.
pub fn binary(name: &str) -> PathBuf {
    if let Some(folder) = std::env::var_os("REUS_COMMANDS") {
        return Path::new(&folder).join(name);
    }
    let test = std::env::current_exe().expect("a test knows its own path");
    let found = test.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is not built; run `cargo test` for the whole workspace"))
}

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the package is a folder of the workspace")
}

/// `reus`, to run in `folder`, which is also its home.
pub fn reus(folder: &Path) -> Command {
    let mut command = Command::new(binary("reus"));
    command.current_dir(folder).env("HOME", folder).env("LISP", binary("reus")).stdin(Stdio::null());
    command
}

#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end, or for [`PATIENCE`], and then ends whatever it left running.
pub fn finish(command: &mut Command) -> Outcome {
    // Files, since a pipe stays open for as long as any grandchild does.
    let [stdout, stderr] = [(); 2].map(|()| tempfile::tempfile().expect("a temporary file"));
    let shared = |file: &std::fs::File| file.try_clone().expect("a spare descriptor");
    command.stdout(shared(&stdout)).stderr(shared(&stderr)).process_group(0);
    let mut child = command.spawn().expect("the command starts");
    let deadline = Instant::now() + PATIENCE;
    while child.try_wait().expect("the child can be polled").is_none() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(2));
    }
    // The group is gone already unless something hung or was left behind.
    killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL).ok();
    let status = child.wait().expect("the child can be waited for").code();
    let [stdout, stderr] = [stdout, stderr].map(|mut file| {
        let mut bytes = Vec::new();
        file.rewind().and_then(|()| file.read_to_end(&mut bytes)).expect("the output can be read");
        String::from_utf8_lossy(&bytes).into_owned()
    });
    Outcome { status, stdout, stderr }
}

/// Runs a Lisp program as `case.l` in an empty folder, with `flags` before it.
pub fn run_program(program: &str, flags: &[&str]) -> Outcome {
    let folder = tempfile::tempdir().expect("a temporary folder");
    std::fs::write(folder.path().join("case.l"), program).expect("the program can be written");
    finish(reus(folder.path()).args(flags).arg("case.l"))
}
