//! C prototypes, for libraries without debug information.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use crate::{DeclareError, Kind, Signature, Type};

/// The functions and variables that some C headers declare. Cloning is cheap.
#[derive(Clone, Default)]
pub struct Declarations(Arc<HashMap<String, Type>>);

impl Declarations {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds what a header file declares. After an error nothing has been added.
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> Result<(), DeclareError> {
        self.add_text(&path.as_ref().to_string_lossy(), "")
    }

    /// Adds what `text` declares. `name` stands for the file in errors.
    pub fn add_text(&mut self, name: &str, _text: &str) -> Result<(), DeclareError> {
        Err(DeclareError {
            file: name.to_owned(),
            line: None,
            reason: "prototypes cannot be read yet".to_owned(),
        })
    }

    /// The declared signature of the function `name`.
    pub fn signature(&self, name: &str) -> Option<Signature> {
        match self.get(name)?.kind() {
            Kind::Function(signature) => Some(signature.clone()),
            _ => None,
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<Type> {
        self.0.get(name).cloned()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(crate) fn system() -> &'static Self {
        static SYSTEM: LazyLock<Declarations> = LazyLock::new(|| {
            let double = || Type::from(Kind::Double);
            let pow = Kind::Function(Signature::new(double(), [double(), double()]));
            Declarations(Arc::new([("pow".to_owned(), pow.into())].into()))
        });
        &SYSTEM
    }
}
