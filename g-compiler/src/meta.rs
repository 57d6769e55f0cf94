//! Asks user-defined types for their members and methods, by running the program's own code in a sandbox.

use m_machine::code::{Body, Function, Instruction, TypeId};
use m_machine::{Error, Sandbox};

use crate::declarations::{Job, Purpose};
use crate::source::Span;
use crate::toplevel::install;
use crate::unit::{Compiled, FunctionName, Stop, Unit};

/// Instructions that one initializer or one search may run.
const STEP_LIMIT: usize = 1_000_000;

pub(crate) fn new_sandbox() -> Sandbox {
    Sandbox::new(STEP_LIMIT)
}

impl Unit<'_> {
    /// Loads what the target has, and what has been `compiled` of each job so far.
    pub fn start_sandbox(
        &mut self,
        jobs: &[Job],
        compiled: &[Option<Function>],
        loaded: Option<&[u8]>,
    ) -> Compiled<()> {
        let mut module = self.module.clone();
        for (job, function) in jobs.iter().zip(compiled) {
            match (function, job.purpose) {
                (Some(function), purpose) => install(&mut module, purpose, function.clone()),
                (None, Purpose::Function(index)) => {
                    let function = &mut module.functions[usize::from(index)];
                    function.body = Some(self.stand_in(job, function.signature));
                }
                (None, Purpose::Type(_)) => {
                    let message =
                        "a type object cannot be made with the members or methods of a user-defined type";
                    return Err(self.error(job.definition.span, message));
                }
                (None, _) => {}
            }
        }
        let mut sandbox = new_sandbox();
        let failures = loaded.map_or(Ok(Vec::new()), |loaded| sandbox.load(loaded));
        let failures = failures.and_then(|_| sandbox.load(&module.to_bytes()));
        let failures = failures.map_err(|error| self.error(Span { start: 0, end: 0 }, error.to_string()))?;
        for (ty, error) in &failures {
            let job = jobs.iter().find(|job| matches!(job.purpose, Purpose::Type(defined) if defined == *ty));
            let span = job.map_or(Span { start: 0, end: 0 }, |job| job.definition.span);
            self.error(span, format!("the type {} cannot be made: {error}", self.show(*ty)));
        }
        self.sandbox = Some(sandbox);
        if failures.is_empty() { Ok(()) } else { Err(Stop) }
    }

    /// A body for a function that cannot be compiled until the sandbox runs.
    fn stand_in(&self, job: &Job, signature: TypeId) -> Body {
        let arguments = self.types().signature(signature).map_or(&[][..], |(_, arguments)| arguments);
        let mut registers: Vec<_> =
            arguments.iter().flat_map(|&ty| self.types().words(ty)).copied().collect();
        let message = registers.len() as u16;
        registers.push(TypeId::NAME);
        Body {
            file: job.source.name.clone(),
            registers,
            code: vec![Instruction::Name { dst: message, string: 0 }, Instruction::Fail { message }],
            lines: vec![job.source.line_of(job.definition.span.start) as u32; 2],
            strings: vec![
                b"this uses a user-defined type's members or methods, so the compiler cannot run it".into(),
            ],
            ..Body::default()
        }
    }

    pub fn search_member(&mut self, ty: TypeId, name: &str, span: Span) -> Compiled<Option<(u16, TypeId)>> {
        self.ask(ty, span, |sandbox| sandbox.search_member(ty, name))
    }

    pub fn search_method(&mut self, ty: TypeId, name: &str, span: Span) -> Compiled<Option<FunctionName>> {
        self.ask(ty, span, |sandbox| sandbox.search_method(ty, name))
    }

    fn ask<T>(
        &mut self,
        ty: TypeId,
        span: Span,
        question: impl FnOnce(&mut Sandbox) -> Result<T, Error>,
    ) -> Compiled<T> {
        if self.errors.len() >= crate::diagnostic::MAX_ERRORS {
            return Err(Stop);
        }
        let Some(sandbox) = &mut self.sandbox else {
            self.wants_sandbox = true;
            return Err(Stop);
        };
        question(sandbox).map_err(|error| {
            self.error(span, format!("searching the type {} failed: {error}", self.show(ty)))
        })
    }
}
