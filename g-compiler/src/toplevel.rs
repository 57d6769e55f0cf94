//! The order of the passes that turn a source into a module.

use std::sync::LazyLock;

use m_machine::code::{Function, Initializer, Module, Type};

use crate::declarations::{Job, Purpose, definition};
use crate::diagnostic::Diagnostics;
use crate::function::{Definition, compile_body};
use crate::reader::{Kind, Node, read};
use crate::source::{MAX_SOURCE_BYTES, Source};
use crate::unit::{Compiled, Stop, Unit};

/// The methods of the built-in meta-types.
static PRELUDE: LazyLock<(Source, Vec<Node>)> = LazyLock::new(|| {
    let source = Source::new("<prelude>", include_str!("prelude.g"));
    let forms = read(&source).expect("the prelude is well formed");
    (source, forms)
});

pub(crate) fn compile(source: &Source, loaded: Option<&[u8]>) -> Result<Vec<u8>, Diagnostics> {
    let fail = |message: String| Diagnostics::about(source, message);
    if source.text.len() > MAX_SOURCE_BYTES {
        return Err(fail(format!("a G source is at most {} MiB", MAX_SOURCE_BYTES >> 20)));
    }
    let interface = loaded.map(Module::from_bytes).transpose();
    let interface =
        interface.map_err(|error| fail(format!("the target's program cannot be read: {error}")))?;
    let nodes = read(source).map_err(Diagnostics)?;
    let mut forms = Vec::new();
    nodes.iter().for_each(|node| flatten(node, &mut forms));

    let mut unit = Unit::new(source, interface.unwrap_or_default());
    if unit.compile_forms(&forms, loaded).is_err() || !unit.errors.is_empty() {
        unit.errors.sort_by_key(|error| (error.line, error.column));
        unit.errors.dedup();
        return Err(Diagnostics(unit.errors));
    }
    let code = unit.module.to_bytes();
    // The verifier has limits of its own, and what passes here must load.
    Module::from_bytes(&code).map_err(|error| fail(error.to_string()))?;
    Ok(code)
}

/// A `progn` around definitions only groups them.
fn flatten<'a>(node: &'a Node, forms: &mut Vec<&'a Node>) {
    match node.form() {
        Some(("progn", body))
            if node.any(&|it| definition(it).is_some_and(|(head, _)| head != "declare")) =>
        {
            body.iter().for_each(|form| flatten(form, forms));
        }
        _ => forms.push(node),
    }
}

impl<'a> Unit<'a> {
    fn compile_forms(&mut self, forms: &[&'a Node], loaded: Option<&[u8]>) -> Compiled<()> {
        self.declare_types(forms)?;
        let mut jobs: Vec<_> = forms.iter().filter_map(|form| self.declare(form).ok().flatten()).collect();
        let expressions: Vec<_> = forms.iter().copied().filter(|form| definition(form).is_none()).collect();
        if let Some(last) = expressions.last() {
            let definition =
                Definition { body: expressions.clone(), ..Definition::entry_point("top level", last) };
            jobs.push(Job { source: self.source, purpose: Purpose::Main, definition });
        }
        let is_meta = |node: &Node| matches!(node.symbol(), Some("dom" | "search-member" | "search-method"));
        if forms.iter().any(|form| form.any(&is_meta)) {
            self.declare_prelude(&mut jobs);
        }

        // Code that uses a user-defined type waits until the rest can run and answer for that type.
        let mut results: Vec<_> = jobs.iter().map(|job| self.run_job(job)).collect();
        let has_types = jobs.iter().any(|job| matches!(job.purpose, Purpose::Type(_)));
        if self.errors.is_empty() && (has_types || results.iter().any(Option::is_none)) {
            self.start_sandbox(&jobs, &results, loaded)?;
            for (job, result) in jobs.iter().zip(&mut results).filter(|(_, result)| result.is_none()) {
                *result = self.run_job(job);
            }
        }
        for (job, function) in jobs.iter().zip(results) {
            install(&mut self.module, job.purpose, function.ok_or(Stop)?);
        }
        Ok(())
    }

    /// Adds those of the prelude's methods that neither the source nor the target has.
    fn declare_prelude(&mut self, jobs: &mut Vec<Job<'a>>) {
        let (prelude, forms) = &*PRELUDE;
        let source = std::mem::replace(&mut self.source, prelude);
        for form in forms {
            if let Some((_, [_, Node { kind: Kind::Dot(owner, name), .. }, ..])) = form.form()
                && let (Some(owner), Some(name)) = (owner.symbol(), name.symbol())
                && !self.functions.contains_key(&(self.types().named(owner), name.into()))
            {
                jobs.extend(self.declare(form).ok().flatten());
            }
        }
        self.source = source;
    }

    /// Gives nothing if the code needs the sandbox, or has errors that leave it without a type.
    fn run_job(&mut self, job: &Job<'a>) -> Option<Function> {
        let source = std::mem::replace(&mut self.source, job.source);
        let errors = self.errors.len();
        let definition = &job.definition;
        let (body, result) = compile_body(self, definition, job.purpose);
        let signature = match job.purpose {
            Purpose::Function(index) => Ok(self.module.functions[usize::from(index)].signature),
            _ => self.intern(Type::Function(result, Vec::new()), definition.span),
        };
        self.source = source;
        if std::mem::take(&mut self.wants_sandbox) {
            self.errors.truncate(errors);
            return None;
        }
        Some(Function {
            name: definition.name.into(),
            owner: definition.owner,
            signature: signature.ok()?,
            body: Some(body),
        })
    }
}

pub(crate) fn install(module: &mut Module, purpose: Purpose, function: Function) {
    let initializer = |global, defines, function| Initializer { global, defines, function };
    match purpose {
        Purpose::Function(index) => module.functions[usize::from(index)] = function,
        Purpose::Variable(global) => module.initializers.push(initializer(Some(global), None, function)),
        Purpose::Type(ty) => module.initializers.push(initializer(None, Some(ty), function)),
        Purpose::Main => module.main = Some(function),
        Purpose::Discarded => {}
    }
}
