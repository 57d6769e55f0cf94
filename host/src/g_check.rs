//! The command `reus g check`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use g_compiler::Source;

/// Works on programs in the language G.
#[derive(Parser)]
#[command(name = "g", bin_name = "reus g")]
enum Command {
    /// Checks G files without a target. It prints nothing and exits with 0 if they have no errors.
    Check {
        /// A G source. It may use what the files before it define
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
    },
}

/// `reus g`, for the help and the completions.
pub(crate) fn command() -> clap::Command {
    Command::command()
}

/// Runs `reus g ...` if the arguments ask for it.
pub(crate) fn check_if_asked() -> Option<ExitCode> {
    let mut arguments = std::env::args_os().skip(1);
    let is_lisp_file = |next: Option<_>| next.is_none_or(|it| it != "check") && Path::new("g").is_file();
    if arguments.next()? != "g" || is_lisp_file(arguments.next()) {
        return None;
    }
    let Command::Check { files } = Command::parse_from(std::env::args_os().skip(1));
    let (mut sources, mut errors) = (Vec::new(), Vec::new());
    for file in &files {
        match Source::read(file) {
            Ok(source) => sources.push(source),
            Err(error) => errors.push(format!("reus g check: {error}")),
        }
    }
    errors.extend(g_compiler::check(&sources).err().map(|found| found.to_string()));
    for error in &errors {
        // The exit status still tells, if nobody reads this.
        _ = writeln!(std::io::stderr(), "{error}");
    }
    Some(if errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
