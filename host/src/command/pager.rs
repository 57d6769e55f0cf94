//! Showing long output a page at a time.

use std::io::Write;
use std::process::{Command, Stdio};

use lisp::{Error, Result, Str, Vm, builtin, sym};

use super::session::Session;

/// Shows TEXT through the pager if standard output is the prompt's terminal, and prints it if not.
#[builtin("lisp::show-in-pages")]
fn show_in_pages(vm: &Vm, text: Str) -> Result<i32> {
    let output = vm.symbol_value(sym!("*standard-output*"))?;
    let Some(session) = Session::current(vm).filter(|it| it.has_editor() && it.output == output) else {
        return vm.call_library(sym!("princ"), &[text.value()]).map(|_| 0);
    };
    session.flush(vm)?;
    let text = text.bytes().to_vec();
    let status = vm.blocking(|| {
        let mut pager = Command::new("sh").args(["-c", "${PAGER:-more}"]).stdin(Stdio::piped()).spawn()?;
        // The reader may quit before the end.
        pager.stdin.take().map(|mut input| input.write_all(&text));
        pager.wait()
    });
    let status =
        status.map_err(|error| Error::message(format!("cannot run the pager: {error}; set PAGER")))?;
    Ok(status.code().unwrap_or(1))
}
