//! A target on this machine, which is `reus` itself run again as `vxwserv`.

use std::ffi::OsString;
use std::process::ExitCode;

use lisp::scoped::{Result, Value, Vm, builtin, sym};
use vxwserv::LocalTarget;

use super::Connection;
use super::connection::{failure, wait};

/// The first argument that makes `reus` a target.
const BE_TARGET: &str = "--as-vxwserv";

/// Runs as a local target if the arguments ask for it.
pub fn serve_if_asked() -> Option<ExitCode> {
    let mut arguments = std::env::args_os().skip(1);
    (arguments.next()? == BE_TARGET).then(|| vxwserv::run(arguments, &[BE_TARGET]))
}

/// Starts a target with the list FLAGS, and connects to it with the keywords in the list OPTIONS.
#[builtin("lisp::vxw-launch")]
fn launch(vm: &Vm, flags: Value, options: Value) -> Result<Value> {
    let flags: Vec<OsString> =
        flags.elements().take(flags.list_length()?).map(Value::to).collect::<Result<_>>()?;
    let target =
        wait(vm, |interrupt| LocalTarget::start(&[BE_TARGET], &flags, interrupt))?.map_err(failure)?;
    let mut keywords = vec![sym!(":host"), lisp::scoped::NIL, sym!(":port"), vm.integer(target.port())];
    keywords.extend(options.elements().take(options.list_length()?));
    match vm.call_library(sym!("connect-vxw"), &keywords) {
        Ok(stream) => {
            stream.to::<Connection>()?.own(target);
            Ok(stream)
        }
        Err(error) => {
            vm.blocking(|| drop(target));
            Err(error)
        }
    }
}
