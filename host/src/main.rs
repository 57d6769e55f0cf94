//! The `reus` command.

fn main() -> std::process::ExitCode {
    reus::main()
}
