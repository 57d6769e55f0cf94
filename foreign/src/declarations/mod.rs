//! C prototypes, for libraries without debug information.
//!
//! Text becomes tokens (`lexer`), is preprocessed (`preprocessor`, `macros`) and then parsed (`parser`,
//! `specifiers`, `records`) into a [`Scope`].

mod constant;
mod lexer;
mod macros;
mod parser;
mod preprocessor;
mod records;
mod specifiers;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use crate::{DeclareError, Kind, Signature, Type};

/// The functions and variables that some C headers declare. Cloning is cheap.
///
/// Each header sees the types and macros of those added before it, and the standard ones such as
/// `uint8_t` and `size_t`.
#[derive(Clone)]
pub struct Declarations(Arc<Scope>);

/// Every name that has been declared, by C's name spaces.
#[derive(Clone, Default)]
struct Scope {
    symbols: HashMap<String, Type>,
    typedefs: HashMap<String, Type>,
    tags: HashMap<String, Type>,
    enumerators: HashMap<String, i64>,
    macros: macros::Macros,
}

impl Default for Declarations {
    fn default() -> Self {
        static PRELUDE: LazyLock<Declarations> = LazyLock::new(|| {
            let machine = format!("#define __{}__ 1\n", std::env::consts::ARCH);
            Declarations(Arc::default()).with_built_in(&(machine + include_str!("prelude.h")))
        });
        PRELUDE.clone()
    }
}

impl Declarations {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds what a header file declares. After an error nothing has been added.
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> Result<(), DeclareError> {
        let path = path.as_ref();
        let file = path.to_string_lossy();
        let text = lexer::read(path).map_err(|reason| DeclareError {
            file: file.to_string(),
            line: None,
            reason,
        })?;
        self.add(&file, path.parent(), &text)
    }

    /// Adds what `text` declares. `name` stands for the file in errors. `#include` lines are ignored.
    pub fn add_text(&mut self, name: &str, text: &str) -> Result<(), DeclareError> {
        self.add(name, None, text)
    }

    /// The declared signature of the function `name`.
    pub fn signature(&self, name: &str) -> Option<Signature> {
        match self.get(name)?.kind() {
            Kind::Function(signature) => Some(signature.clone()),
            _ => None,
        }
    }

    /// Reads the name of a type, such as `unsigned short` or `const struct pose *`.
    pub fn parse_type(&self, text: &str) -> Result<Type, DeclareError> {
        let mut scope = Scope::clone(&self.0);
        let tokens = preprocessor::run(&mut scope.macros, "type", None, text)?;
        let ty = parser::Parser::new(&mut scope, "type", tokens).lone_type()?;
        Ok(scope.complete(&ty))
    }

    /// The type of a function or variable.
    pub(crate) fn get(&self, name: &str) -> Option<Type> {
        Some(self.0.complete(self.0.symbols.get(name)?))
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.symbols.keys().map(String::as_str)
    }

    /// The built-in prototypes of libc and libm.
    pub(crate) fn system() -> &'static Self {
        static SYSTEM: LazyLock<Declarations> =
            LazyLock::new(|| Declarations::new().with_built_in(include_str!("system.h")));
        &SYSTEM
    }

    fn with_built_in(mut self, text: &str) -> Self {
        self.add_text("built-in", text).expect("the built-in headers are valid");
        self
    }

    fn add(&mut self, name: &str, folder: Option<&Path>, text: &str) -> Result<(), DeclareError> {
        let mut scope = Scope::clone(&self.0);
        let tokens = preprocessor::run(&mut scope.macros, name, folder, text)?;
        parser::Parser::new(&mut scope, name, tokens).file()?;
        self.0 = Arc::new(scope);
        Ok(())
    }
}

impl std::fmt::Debug for Declarations {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_set().entries(self.names()).finish()
    }
}

impl Scope {
    /// `ty` with the definitions of the structs that were still incomplete when it was declared.
    fn complete(&self, ty: &Type) -> Type {
        let complete = |ty: &Type| {
            ty.map_target(&|target| match target.kind() {
                Kind::Opaque { tag, reason } if reason == crate::types::reason::INCOMPLETE => {
                    Some(self.tags.get(tag)?.kind().clone())
                }
                _ => None,
            })
        };
        let Kind::Function(signature) = ty.kind() else { return complete(ty) };
        let mut signature = signature.clone();
        signature.result = complete(&signature.result);
        signature.parameters.iter_mut().for_each(|parameter| parameter.ty = complete(&parameter.ty));
        Kind::Function(signature).into()
    }
}
