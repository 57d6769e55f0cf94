//! The streams of a prompt.

use std::io::IsTerminal;

use lisp::io::Stream;
use lisp::{NIL, Result, Value, Vm, sym};

/// The streams that a prompt and all its levels use, whatever a program has bound since.
#[derive(Clone, Copy)]
pub struct Session {
    pub input: Value,
    pub output: Value,
    pub at_terminal: bool,
}

impl Session {
    /// The session whose prompt is waiting, or has called the running code.
    pub fn current(vm: &Vm) -> Option<Session> {
        let streams = vm.symbol_value(sym!("*prompt-streams*")).ok()?.as_cons()?;
        Some(Session::on(vm, streams.car(), streams.cdr()))
    }

    pub fn on(vm: &Vm, input: Value, output: Value) -> Session {
        let is_own_input = vm.symbol_value(sym!("*process-input*")).is_ok_and(|own| own == input);
        Session { input, output, at_terminal: is_own_input && std::io::stdin().is_terminal() }
    }

    pub fn on_standard_streams(vm: &Vm) -> Result<Session> {
        Ok(Session::on(
            vm,
            vm.symbol_value(sym!("*standard-input*"))?,
            vm.symbol_value(sym!("*standard-output*"))?,
        ))
    }

    pub fn has_editor(self) -> bool {
        self.at_terminal && super::editor::is_usable()
    }

    pub fn write(self, vm: &Vm, text: &str) -> Result<()> {
        Stream::output(vm, self.output)?.write(vm, text.as_bytes())?;
        self.flush(vm)
    }

    pub fn flush(self, vm: &Vm) -> Result<()> {
        Stream::output(vm, self.output)?.flush(vm)
    }

    pub fn bindings(self, vm: &Vm, level: i64, kind: &str) -> [[Value; 2]; 4] {
        [
            [sym!("*prompt-streams*"), vm.cons(self.input, self.output)],
            [sym!("*replevel*"), Value::fixnum(level)],
            [sym!("*reptype*"), vm.string(kind)],
            [sym!("*prompt-is-waiting*"), NIL],
        ]
    }
}
