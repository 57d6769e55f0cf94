//! Loading C libraries, and finding their symbols.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use foreign::{Declarations, Library, Symbol};
use lisp::scoped::io::FileName;
use lisp::scoped::{Error, ErrorKind, FromLisp, List, NIL, Native, Result, Value, Vm, builtin, field};
use vxws_protocol::printable;

use super::boundary::{call_c, warn};
use super::words::{failure, lisp_name};

/// Every library that was loaded, the newest first. This keeps them loaded.
static LOADED: Mutex<Vec<Library>> = Mutex::new(Vec::new());

pub(super) fn loaded() -> Vec<Library> {
    LOADED.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

/// What the `handle` slot of a `load-module` holds.
struct Loaded {
    library: Library,
    /// The running program, which has the symbols of every loaded library too.
    is_program: bool,
}

impl Native for Loaded {
    const NAME: &'static str = "C library";
}

/// A `load-module`.
pub(super) struct Module<'v>(&'v Loaded);

impl<'v> FromLisp<'v> for Module<'v> {
    fn from_lisp(value: Value<'v>) -> Result<Self> {
        value.get(field!("handle")).ok().and_then(Value::as_native).map(Module).ok_or_else(|| {
            Error::expected(ErrorKind::USER, value).because("not a LOAD-MODULE; load-foreign returns one")
        })
    }
}

impl Module<'_> {
    /// Those that its names are looked up in.
    pub fn libraries(&self) -> Vec<Library> {
        let mut libraries = vec![self.0.library.clone()];
        libraries.extend(if self.0.is_program { loaded() } else { Vec::new() });
        libraries
    }

    fn find(&self, name: &str) -> Option<Symbol> {
        foreign::find(&self.libraries(), name)
    }

    pub fn require(&self, name: &str) -> Result<Symbol> {
        self.find(name).ok_or_else(|| {
            failure(format!(
                "no such foreign entry {name:?} in {}; it must not be static, and in C++ it needs extern \"C\"",
                self.0.library.name()
            ))
        })
    }

    pub fn function(&self, name: &str) -> Result<foreign::Function> {
        match self.require(name)? {
            Symbol::Function(function) => Ok(function),
            Symbol::Variable(_) => Err(failure(format!("{name} is a variable; use foreign-variable"))),
        }
    }
}

/// Loads the library or object file at PATH, with the types in the list of HEADERS. Those are read with the lists of
/// INCLUDE folders and of macros to DEFINE.
#[builtin("lisp::open-c-library")]
fn open_c_library(
    vm: &Vm,
    path: FileName,
    headers: List<FileName>,
    ld_option: String,
    include: List<FileName>,
    define: List<String>,
) -> Result<Value> {
    let open = || {
        let mut declarations = Declarations::new();
        for folder in &include.0 {
            declarations.add_include_folder(&folder.0).map_err(|error| error.to_string())?;
        }
        for definition in &define.0 {
            declarations.define(definition).map_err(|error| error.to_string())?;
        }
        for header in &headers.0 {
            declarations.add_file(&header.0).map_err(|error| error.to_string())?;
        }
        let library = match is_object_file(&path.0) {
            true => {
                Library::from_bytes(&path.0.to_string_lossy(), &link(&path.0, &ld_option)?, &declarations)
            }
            false => Library::open(&path.0, &declarations),
        };
        library.map_err(|error| error.to_string())
    };
    let library = call_c(vm, "dlopen", open)?.map_err(failure)?;
    library.warning().inspect(|warning| warn(vm, &format!(";; {}\n", printable(warning))));
    LOADED.lock().unwrap_or_else(PoisonError::into_inner).insert(0, library.clone());
    Ok(vm.native(Loaded { library, is_program: false }))
}

/// Whether the file is relocatable ELF, as `cc -c` makes.
fn is_object_file(path: &Path) -> bool {
    let mut start = [0; 18];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start.starts_with(b"\x7fELF")
        && start.ends_with(&libc::ET_REL.to_le_bytes())
}

/// A shared library made from an object file.
fn link(object: &Path, options: &str) -> std::result::Result<Vec<u8>, String> {
    let cannot = |why: &dyn std::fmt::Display| {
        format!(
            "cannot link {}: {why}\nBuild a library from its source with cc -shared -fPIC",
            object.display()
        )
    };
    let folder = tempfile::tempdir().map_err(|error| cannot(&error))?;
    let library = folder.path().join("linked.so");
    let mut command = Command::new("cc");
    command.args(["-shared", "-o"]).arg(&library).arg(Path::new(".").join(object));
    command.arg("-Wl,--no-as-needed").args(options.split_whitespace()).arg("-lm").stdin(Stdio::null());
    let output = command.output().map_err(|error| cannot(&format!("cc does not run: {error}")))?;
    if !output.status.success() {
        return Err(cannot(&String::from_utf8_lossy(&output.stderr).trim_end()));
    }
    std::fs::read(library).map_err(|error| cannot(&error))
}

/// Returns the handle of the running program.
#[builtin("lisp::open-c-program")]
fn open_c_program(vm: &Vm) -> Result<Value> {
    let library = Library::system(&Declarations::new()).map_err(failure)?;
    Ok(vm.native(Loaded { library, is_program: true }))
}

/// Returns the address of the C function or variable NAME in MODULE, or `nil`.
///
///     (integerp (sys:find-entry "getpid" (sys:sysmod))) => t
#[builtin("sys:find-entry")]
fn find_entry(name: String, module: Module) -> Option<usize> {
    module.find(&name).as_ref().map(Symbol::address)
}

/// Lists the functions of MODULE, each as its C name, its Lisp name, and its prototype or `nil`.
#[builtin("lisp::c-functions")]
fn c_functions(vm: &Vm, module: Module) -> Value {
    vm.list_from(module.0.library.symbols().into_iter().filter_map(|symbol| {
        let Symbol::Function(function) = symbol else { return None };
        let prototype = function.signature().map(|_| vm.string(printable(&function.to_string())));
        let name = function.name();
        Some(vm.list(&[vm.string(name), vm.string(lisp_name(name)), prototype.unwrap_or(NIL)]))
    }))
}
