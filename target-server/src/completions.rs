//! `--completions`, for this command and for a program that links it.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Command;
use clap::builder::Resettable;
use clap_complete::Shell;

/// Prints the script that makes `shell` complete the words of `command`, which is installed as `name`.
pub fn print_completions(shell: Shell, name: &'static str, command: &Command) -> ExitCode {
    match std::io::stdout().write_all(script(shell, name, command).as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            eprintln!("{name}: cannot write the completions: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn script(shell: Shell, name: &'static str, command: &Command) -> String {
    // The generator for zsh would look for a subcommand only after the files, so those are added by hand.
    let files_by_hand = shell == Shell::Zsh && command.get_positionals().next().is_some();
    // It would also offer the hidden flags.
    let offered =
        command.get_arguments().filter(|it| !(it.is_hide_set() || files_by_hand && it.is_positional()));
    let mut shown = Command::new(name)
        .version(env!("CARGO_PKG_VERSION"))
        // A conflict may name a flag that is left out.
        .args(offered.map(|flag| flag.clone().conflicts_with(Resettable::Reset)))
        .subcommands(command.get_subcommands().cloned())
        .disable_help_subcommand(true);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut shown, name, &mut script);
    let script = String::from_utf8_lossy(&script);
    if !files_by_hand {
        return script.into_owned();
    }
    // With two colons, no flag would be offered after the first of several arguments.
    let script = script.replace("\n'*::", "\n'*:");
    script.replacen(&format!(":_{name}_commands\""), &format!(":{{_{name}_commands; _files}}\""), 1).replacen(
        "case $line[1] in",
        "case $line[1] in\n            (*[./]*) _files ;;",
        1,
    )
}
