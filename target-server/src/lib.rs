//! The daemon that runs on the robot's computer.
//!
//! It is two processes. The *supervisor* keeps the port, watches the lease and latches stops, and runs
//! no driver code. The *worker* holds the connections and the libraries, and is restarted when it dies.
//! With `--fleet` there is a third, the *bridge* to Zenoh.
//!
//! A program that links this crate can be a target itself: see [`run`] and [`LocalTarget`].

mod completions;
mod config;
mod control;
mod fleet;
mod local;
mod log;
mod realtime;
mod safety;
mod sim;
mod supervisor;
mod sys;
mod vitals;
mod worker;

use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use clap::{CommandFactory, Parser};
pub use completions::print_completions;
use config::{Config, Subcommand};
pub use local::LocalTarget;
use unixio::lock;

/// Runs `vxwserv` with `arguments`, which do not include the program's name.
///
/// The worker is started by running this executable again, with `prefix` before its arguments. So a
/// program that has other jobs passes the hidden argument that makes it call this function. Call it
/// before starting any thread.
pub fn run(arguments: impl IntoIterator<Item = OsString>, prefix: &[&str]) -> ExitCode {
    let arguments: Vec<OsString> = arguments.into_iter().collect();
    let config = match Config::try_parse_from(["vxwserv".into()].iter().chain(&arguments)) {
        Ok(config) => config,
        Err(error) => {
            _ = error.print();
            return ExitCode::from(error.exit_code() as u8);
        }
    };
    if let Some(shell) = config.completions {
        return print_completions(shell, "vxwserv", &Config::command());
    }
    let outcome = match &config.subcommand {
        Some(Subcommand::Keygen { file }) => keygen(file),
        None if config.worker => worker::run(config).map(|never| match never {}),
        None if let Some(port) = config.fleet.bridge => fleet::run(config, port).map(|never| match never {}),
        None => {
            let prefix = prefix.iter().map(|word| word.to_string()).collect();
            supervisor::run(&config, &Relaunch { prefix, arguments })
        }
    };
    log::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("vxwserv: {message}");
            ExitCode::FAILURE
        }
    }
}

fn keygen(file: &Path) -> Result<(), String> {
    match vxws_protocol::Key::create(file) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {
            Err(format!("{file:?} already exists, and may be a key in use; remove it, or give another name"))
        }
        Err(error) => Err(format!("cannot write the key {file:?}: {error}")),
    }
}

/// How to run this daemon's command line again, as another of its processes.
#[derive(Clone)]
struct Relaunch {
    prefix: Vec<String>,
    arguments: Vec<OsString>,
}

impl Relaunch {
    /// `role` is the hidden flag that says which process.
    fn command(&self, role: &str) -> Command {
        let mut command = this_program(&self.prefix);
        command.arg(role).args(&self.arguments);
        command
    }
}

/// The running executable, even if its file has been replaced since. It gets a process group of its
/// own, so that Ctrl-C at a terminal reaches only its parent.
fn this_program(prefix: &[impl AsRef<OsStr>]) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("vxwserv").args(prefix).process_group(0);
    command
}
