//! The smallest embedding: evaluates the files named on the command line.
//!
//! `--gc-stress` as the first argument collects at every safepoint.

use std::process::ExitCode;

use lisp::{Jit, NIL, Options, Result, Vm, sym};

fn load(vm: &Vm, source: Vec<u8>) -> Result<()> {
    let stream = vm.call(sym!("make-string-input-stream"), &[vm.string(source)])?;
    loop {
        match vm.call(sym!("read"), &[stream, NIL, stream])? {
            end if end == stream => return Ok(()),
            form => vm.eval(form)?,
        };
    }
}

fn main() -> std::io::Result<ExitCode> {
    let mut arguments = std::env::args_os().skip(1).peekable();
    let mut options = Options::default();
    options.stress_collector = arguments.next_if(|first| first == "--gc-stress").is_some();
    if arguments.next_if(|next| next == "--jit-all").is_some() {
        options.jit = Jit::AtOnce;
    }
    if arguments.next_if(|next| next == "--no-jit").is_some() {
        options.jit = Jit::Never;
    }
    options.run(|vm| {
        for path in arguments {
            let source = std::fs::read(path)?;
            let failure = load(vm, source).err().and_then(|error| vm.signal(error).unhandled());
            let flushed = vm.eval(vm.list(&[sym!("finish-output"), sym!("*standard-output*")]));
            if let Some(error) = failure.or(flushed.err().and_then(|error| error.unhandled())) {
                eprintln!("{} in {}", error.message(vm), vm.abbreviate(error.form()));
                return Ok(ExitCode::FAILURE);
            }
        }
        Ok(ExitCode::SUCCESS)
    })?
}
