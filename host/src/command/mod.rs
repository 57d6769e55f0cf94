//! The command line.

use std::process::ExitCode;

use lisp::{Event, Options, Result, Vm, sym};

pub(crate) fn run() -> ExitCode {
    let mut options = Options::default();
    options.stress_collector = std::env::var_os("REUS_GC_STRESS").is_some();
    let started = options.run(|vm| {
        let failure = run_arguments(vm).err().and_then(|error| vm.signal(error).unhandled());
        if let Some(error) = failure {
            vm.announce(Event::UnhandledError);
            eprintln!("{} in {}", error.message(vm), vm.abbreviate(error.form()));
        }
        vm.exit(failure.is_some().into())
    });
    started.unwrap_or_else(|error| {
        eprintln!("reus: {error}");
        ExitCode::FAILURE
    })
}

fn run_arguments(vm: &Vm) -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match (argument == "-e").then(|| arguments.next()).flatten() {
            Some(form) => vm.eval(vm.call(sym!("read-from-string"), &[vm.string(form)])?)?,
            None => vm.call(sym!("load"), &[vm.string(argument)])?,
        };
    }
    Ok(())
}
