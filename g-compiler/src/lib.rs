//! The language G: source text to M code, with type checking. `docs/g.md` describes the language.
//!
//! ```
//! use g_compiler::{Source, compile};
//!
//! assert!(compile(&Source::new("twice.g", "(defun int twice ((int n)) (* 2 n))"), None).is_ok());
//!
//! let errors = compile(&Source::new("bad.g", "(defvar int n 0.5)"), None).unwrap_err();
//! assert!(errors.to_string().starts_with("bad.g:1:15: error: expected int, but found float"));
//! ```

mod declarations;
mod diagnostic;
mod function;
mod meta;
mod reader;
mod source;
mod toplevel;
mod type_syntax;
mod unit;

pub use diagnostic::{Diagnostic, Diagnostics};
pub use source::Source;

/// Compiles a file, or any run of definitions and expressions, to M code.
///
/// `loaded` is what `m_machine::Runtime::interface` gave. The source may then use and redefine what is in it.
pub fn compile(source: &Source, loaded: Option<&[u8]>) -> Result<Vec<u8>, Diagnostics> {
    toplevel::compile(source, loaded)
}

/// Checks sources without a target. Each may build on those before it, or stand alone.
pub fn check(sources: &[Source]) -> Result<(), Diagnostics> {
    let load = |sandbox: &mut m_machine::Sandbox, source| {
        let code = compile(source, Some(&sandbox.interface()))?;
        sandbox.load(&code).map(drop).map_err(|error| Diagnostics::about(source, error.to_string()))
    };
    let (mut together, mut errors) = (meta::new_sandbox(), Vec::new());
    for (index, source) in sources.iter().enumerate() {
        if let Err(found) = load(&mut together, source)
            && (index == 0 || load(&mut meta::new_sandbox(), source).is_err())
        {
            errors.extend(found.0);
        }
    }
    errors.truncate(diagnostic::MAX_ERRORS);
    if errors.is_empty() { Ok(()) } else { Err(Diagnostics(errors)) }
}
