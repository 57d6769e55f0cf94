//! Builds libraries and calls them.

use std::path::{Path, PathBuf};
use std::process::Command;

use foreign::{CallError, Declarations, Function, Library, Symbol, Value, Variable, Want};
use tempfile::TempDir;

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// A folder to build in.
pub struct Workshop(TempDir);

impl Workshop {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn run(&self, command: &str, files: &[&Path]) {
        let mut words = command.split_whitespace();
        let output = Command::new(words.next().unwrap())
            .args(words)
            .args(files)
            .current_dir(&self.0)
            .output()
            .unwrap();
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// Builds `source` with a compiler and its flags.
    pub fn build(&self, compiler: &str, source: &Path) -> PathBuf {
        self.run(&format!("{compiler} -shared -fPIC -o library.so"), &[source]);
        self.path("library.so")
    }

    pub fn load(&self, compiler: &str, text: &str) -> Library {
        open(&self.build(compiler, &self.write("source.c", text)))
    }
}

pub fn open(path: &Path) -> Library {
    Library::open(path, &Declarations::new()).unwrap()
}

pub fn function(library: &Library, name: &str) -> Function {
    match foreign::find(std::slice::from_ref(library), name) {
        Some(Symbol::Function(function)) => function,
        other => panic!("{name} is {other:?}"),
    }
}

pub fn variable(library: &Library, name: &str) -> Variable {
    match library.get(name) {
        Some(Symbol::Variable(variable)) => variable,
        other => panic!("{name} is {other:?}"),
    }
}

pub fn try_call(
    library: &Library,
    name: &str,
    arguments: &mut [Value],
    want: Want,
) -> Result<Value, CallError> {
    // SAFETY: each test passes what its function expects, or what is to be refused.
    unsafe { function(library, name).call(arguments, want) }
}

#[track_caller]
pub fn call(library: &Library, name: &str, arguments: &[Value]) -> Value {
    try_call(library, name, &mut arguments.to_vec(), Want::Auto).unwrap()
}

#[track_caller]
pub fn assert_refused(library: &Library, name: &str, arguments: &[Value], words: &str) {
    let result = try_call(library, name, &mut arguments.to_vec(), Want::Auto);
    assert!(
        matches!(&result, Err(CallError::Refused { reason, .. }) if reason.contains(words)),
        "{name}: {result:?}"
    );
}

pub fn read(library: &Library, name: &str) -> Result<Value, CallError> {
    // SAFETY: the tests' variables hold only valid pointers.
    unsafe { variable(library, name).read() }
}

pub fn write(library: &Library, name: &str, value: Value) -> Result<(), CallError> {
    // SAFETY: nothing else is using the library.
    unsafe { variable(library, name).write(&value) }
}

pub fn record<const N: usize>(members: [(&str, Value); N]) -> Value {
    Value::Struct(members.map(|(name, value)| (name.to_owned(), value)).into())
}
