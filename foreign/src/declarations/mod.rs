//! C prototypes, for libraries without debug information.
//!
//! Text becomes tokens (`lexer`), is preprocessed (`preprocessor`, `macros`) and then parsed (`parser`,
//! `specifiers`, `records`) into a [`Scope`].

mod constant;
mod glossary;
mod includes;
mod layout;
mod lexer;
mod macros;
mod number;
mod parser;
mod preprocessor;
mod records;
mod specifiers;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use crate::types::{Definition, Link, reason};
use crate::{DeclareError, Kind, Signature, Type};
pub(crate) use glossary::Glossary;
use includes::Search;
pub(crate) use lexer::has_unnamed_bit_field;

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
    /// Those of the system's headers, which a header only included for its own needs.
    system_symbols: HashMap<String, Type>,
    typedefs: HashMap<String, Type>,
    tags: HashMap<String, Type>,
    /// Enumerators, and `const` numbers with an initializer.
    constants: HashMap<String, number::Number>,
    macros: macros::Macros,
    /// What the links of opaque structs lead to: by tag, and for those that were defined before a member pointed to them.
    definitions: HashMap<String, Definition>,
    behind_members: Vec<Definition>,
    include_folders: Vec<PathBuf>,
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

    /// Has `#include` look in `folder` too, as `-I` does, in the headers that are added after this.
    pub fn add_include_folder(&mut self, folder: impl AsRef<Path>) -> Result<(), DeclareError> {
        let folder = folder.as_ref();
        if !folder.is_dir() {
            let (file, reason) =
                (folder.to_string_lossy().into(), "it is not a folder. Check the path".into());
            return Err(DeclareError { file, line: None, reason });
        }
        Arc::make_mut(&mut self.0).include_folders.push(folder.components().collect());
        Ok(())
    }

    /// Defines a macro as `-D` does, from `NAME=VALUE`, or from `NAME` alone as 1.
    pub fn define(&mut self, definition: &str) -> Result<(), DeclareError> {
        let (name, value) = definition.split_once('=').unwrap_or((definition, "1"));
        let refuse = |reason: String| DeclareError { file: lexer::printable(definition), line: None, reason };
        let bare = name.split('(').next().unwrap_or(name);
        if definition.contains(['\n', '\r'])
            || !bare.chars().all(|it| it.is_alphanumeric() || it == '_')
            || bare.is_empty()
        {
            return Err(refuse("give NAME or NAME=VALUE, on one line".into()));
        }
        self.add_text("", &format!("#define {name} {value}")).map_err(|error| refuse(error.reason))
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
        let tokens = preprocessor::run(&mut scope.macros, "type", None, text, Search::default())?;
        let ty = parser::Parser::new(&mut scope, "type", tokens).lone_type()?;
        Ok(scope.complete(&ty))
    }

    /// The type of a function or variable.
    pub(crate) fn get(&self, name: &str) -> Option<Type> {
        Some(self.0.complete(self.0.symbols.get(name)?))
    }

    /// As [`get`](Self::get), for a library's own export, whose header may be among the system's.
    pub(crate) fn get_for_export(&self, name: &str) -> Option<Type> {
        self.get(name).or_else(|| Some(self.0.complete(self.0.system_symbols.get(name)?)))
    }

    /// The way to the definition of a struct, if the headers have one.
    pub(crate) fn link_to(&self, tag: &str) -> Link {
        self.0.definitions.get(tag).map(Link::to).unwrap_or_default()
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
        let read = |with_system| {
            let mut scope = Scope::clone(&self.0);
            let search = Search { folders: &self.0.include_folders, with_system };
            let tokens = preprocessor::run(&mut scope.macros, name, folder, text, search)?;
            parser::Parser::new(&mut scope, name, tokens).file().map(|()| scope)
        };
        // A header that the system's own make unreadable may still do with the built-in types.
        let scope =
            read(folder.is_some()).or_else(|error: DeclareError| match folder.map(|_| read(false)) {
                Some(second) if second.is_ok() || error.file.starts_with("/usr/include") => second,
                _ => Err(error),
            })?;
        for (tag, definition) in &scope.definitions {
            if let Some(ty) = scope.tags.get(tag).filter(|ty| !is_incomplete(ty)) {
                definition.get_or_init(|| ty.clone());
            }
        }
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
            ty.map_target(&|target| self.tags.get(target.tag().filter(|_| is_incomplete(target))?).cloned())
        };
        let Kind::Function(signature) = ty.kind() else { return complete(ty) };
        let mut signature = signature.clone();
        signature.result = complete(&signature.result);
        signature.parameters.iter_mut().for_each(|parameter| parameter.ty = complete(&parameter.ty));
        ty.with_kind(Kind::Function(signature))
    }
}

fn is_incomplete(ty: &Type) -> bool {
    matches!(ty.kind(), Kind::Opaque { reason, .. } if reason == reason::INCOMPLETE)
}
