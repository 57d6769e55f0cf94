//! The `vxwserv` command.

fn main() -> std::process::ExitCode {
    vxwserv::run(std::env::args_os().skip(1), &[])
}
