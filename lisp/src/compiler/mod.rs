//! From source forms to bytecode, in two passes: analysis expands macros and resolves names into a tree,
//! and emission gives that tree registers and instructions.
//!
//! Code must behave as if it were interpreted. So a form that cannot be compiled yet is *deferred*: it
//! becomes a call to a closure over everything in sight, which is compiled when it is reached. That covers
//! faulty forms, calls to names with no definition, and forms that follow a definition in the same body.

mod analyze;
mod calls;
mod emit;
mod emit_calls;
mod emit_control;
mod functions;
mod scope;
mod special_forms;
mod tree;

use crate::vm::code::{Code, Lambda};
use crate::{Error, ErrorKind, Result, Vm};

/// How deeply deferred forms may nest.
const MOST_GENERATIONS: usize = 20_000;

/// Fails when the lambda list is faulty, or when the lambda is a single form and that form is.
pub(crate) fn compile(vm: &Vm, lambda: &Lambda) -> Result<Code> {
    if lambda.outer.generation > MOST_GENERATIONS {
        return Err(Error::new(ErrorKind::STACK_OVERFLOW).because("a macro's expansion does not end"));
    }
    let mut analyzer = scope::Analyzer::new(vm, &lambda.outer);
    let function = analyzer.root(lambda)?;
    emit::emit_function(&analyzer.finish(), &function)
}
