//! Libraries: their functions and variables, each with the best type that is known for it.

use std::collections::BTreeMap;
use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use object::Object;

use crate::loader::{self, Handle, Place};
use crate::names::{CompiledNames, Names};
use crate::types::{Abi, Compiler, Convention};
use crate::{Declarations, Function, Kind, LoadError, Signature, Type, Variable, dwarf, elf};

/// A loaded library. It is unloaded when it and everything found in it are dropped. Cloning is cheap.
#[derive(Clone)]
pub struct Library(Arc<Contents>);

struct Contents {
    name: String,
    symbols: BTreeMap<String, Symbol>,
    home: Arc<Home>,
    /// Whether what the loader finds through the handle counts as the library's own.
    is_system: bool,
    warning: Option<String>,
}

/// What a library's functions and variables keep alive.
pub(crate) struct Home {
    handle: Option<Handle>,
    pub(crate) names: Names,
    /// For the functions whose own debug information does not say.
    compiler: Option<Compiler>,
}

impl Home {
    fn undescribed(handle: Option<Handle>, declarations: &Declarations) -> Arc<Self> {
        Arc::new(Self { handle, names: Names::new(CompiledNames::default(), declarations), compiler: None })
    }
}

/// Something that a library defines.
#[derive(Debug, Clone)]
pub enum Symbol {
    Function(Function),
    Variable(Variable),
}

/// Finds `name` in the first of `libraries` that has it: as given, then with `_` in front, then without
/// its own `_`. Failing that, it looks in the libraries that these depend on.
pub fn find(libraries: &[Library], name: &str) -> Option<Symbol> {
    let search = |look: fn(&Library, &str) -> Option<Symbol>| {
        let spelled = |name: &str| libraries.iter().find_map(|library| look(library, name));
        spelled(name).or_else(|| spelled(&format!("_{name}"))).or_else(|| spelled(name.strip_prefix('_')?))
    };
    search(Library::get).or_else(|| search(Library::ask_loader))
}

impl Library {
    /// Loads a shared library, which runs its initialisers: open only what you would run as a program.
    ///
    /// A bare name is a file in the current folder if there is one, and is otherwise searched for as the
    /// system does. A file that has changed since it was loaded is loaded afresh, beside the old one.
    pub fn open(path: impl AsRef<Path>, declarations: &Declarations) -> Result<Self, LoadError> {
        let path = path.as_ref();
        let name = path.to_string_lossy();
        Self::open_path(&name, path, declarations)
            .map_err(|reason| LoadError { library: name.to_string(), reason })
    }

    /// Loads a new copy of a shared library from its bytes, as [`open`](Self::open) does from a file.
    pub fn from_bytes(name: &str, bytes: &[u8], declarations: &Declarations) -> Result<Self, LoadError> {
        let load = || {
            let file = elf::parse(bytes)?;
            let handle = Handle::open_bytes(bytes).map_err(|why| explain(&why, name))?;
            Ok(Self::describe(name, handle, &file, None, declarations))
        };
        load().map_err(|reason| LoadError { library: name.to_owned(), reason })
    }

    /// libc and libm. All their symbols can be found, and those with built-in prototypes are listed.
    pub fn system(declarations: &Declarations) -> Result<Self, LoadError> {
        // libm depends on libc, so one handle reaches both.
        let handle = Handle::open(Path::new("libm.so.6"))
            .map_err(|reason| LoadError { library: "libm".to_owned(), reason })?;
        Ok(Self::with_built_in_prototypes("libc", handle, declarations))
    }

    /// A library of `extern "C"` functions in this program. `prototypes` is C text that declares each one.
    pub fn from_table(
        name: &str,
        prototypes: &str,
        functions: &[(&str, *const ())],
    ) -> Result<Self, LoadError> {
        let fail = |reason| LoadError { library: name.to_owned(), reason };
        let mut declarations = Declarations::new();
        declarations.add_text(name, prototypes).map_err(|error| fail(error.to_string()))?;
        let (home, mut symbols) = (Home::undescribed(None, &declarations), BTreeMap::new());
        for &(name, code) in functions {
            let signature =
                declarations.signature(name).ok_or_else(|| fail(format!("{name} has no prototype")))?;
            let function = Function::new(
                name,
                code.expose_provenance(),
                Some(signature),
                Convention::default(),
                Some(home.clone()),
            );
            symbols.insert(name.to_owned(), Symbol::Function(function));
        }
        Ok(Self(Arc::new(Contents { name: name.to_owned(), symbols, home, is_system: false, warning: None })))
    }

    /// The path or name that the library was loaded under.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What its user should hear of: debug information that it names, and that was not found.
    pub fn warning(&self) -> Option<&str> {
        self.0.warning.as_deref()
    }

    /// The integer constant that `name` stands for as a value, where case may differ and `-` stand for `_`.
    pub fn integer_named(&self, name: &str) -> Option<crate::Value> {
        self.home().names.integer(name)?.ok()
    }

    /// The names of the typedefs that it has for the struct or union `tag`.
    pub fn aliases(&self, tag: &str) -> Vec<String> {
        self.home().names.glossary().aliases(tag)
    }

    pub(crate) fn home(&self) -> &Arc<Home> {
        &self.0.home
    }

    /// The library's own symbol of exactly this name. See [`find`] for the looser search.
    pub fn get(&self, name: &str) -> Option<Symbol> {
        if self.0.is_system { self.ask_loader(name) } else { self.0.symbols.get(name).cloned() }
    }

    /// The library's functions and variables, in order of name.
    pub fn symbols(&self) -> Vec<Symbol> {
        if self.0.is_system {
            let mut names: Vec<_> = Declarations::system().names().collect();
            names.sort_unstable();
            return names.into_iter().filter_map(|name| self.get(name)).collect();
        }
        // Mangled C++ names can be found, but listing them would bury the C interface.
        self.0.symbols.values().filter(|symbol| !symbol.name().starts_with("_Z")).cloned().collect()
    }

    fn with_built_in_prototypes(name: &str, handle: Handle, declarations: &Declarations) -> Self {
        Self(Arc::new(Contents {
            name: name.to_owned(),
            symbols: BTreeMap::new(),
            home: Home::undescribed(Some(handle), declarations),
            is_system: true,
            warning: None,
        }))
    }

    fn open_path(name: &str, given: &Path, declarations: &Declarations) -> Result<Self, String> {
        let read = |path: &Path| match path.metadata() {
            Ok(metadata) if !metadata.is_file() => {
                Err("it is not a file. Name the .so file itself".to_owned())
            }
            _ => std::fs::read(path).map_err(|error| format!("{error}. Check the path")),
        };
        let is_bare = !name.contains('/') && !name.is_empty();
        let (handle, path, bytes);
        if is_bare && !given.exists() {
            handle = Handle::open(given).map_err(|why| explain(&why, name))?;
            path = handle.path().ok_or("the loader does not say which file it is")?;
            bytes = read(&path)?;
        } else {
            bytes = read(given)?;
            elf::parse(&bytes)?;
            path = std::path::absolute(given).map_err(|error| error.to_string())?;
            let opened = if is_stale(&path) { Handle::open_bytes(&bytes) } else { Handle::open(&path) };
            handle = opened.map_err(|why| explain(&why, &path.to_string_lossy()))?;
        }
        if path.file_name().is_some_and(|file| file == "libc.so.6" || file == "libm.so.6") {
            return Ok(Self::with_built_in_prototypes(name, handle, declarations));
        }
        Ok(Self::describe(name, handle, &elf::parse(&bytes)?, Some(&path), declarations))
    }

    fn describe(
        name: &str,
        handle: Handle,
        file: &object::File<'_>,
        path: Option<&Path>,
        declarations: &Declarations,
    ) -> Self {
        let exports = elf::exports(file);
        let separate = if file.has_debug_symbols() { None } else { elf::debug_file(file, path) };
        let paths = separate.iter().map(|(path, _)| &**path).chain(path);
        let paths: Vec<_> =
            paths.flat_map(|path| path.canonicalize().into_iter().chain([path.to_owned()])).collect();
        let separate = separate.as_ref().and_then(|(_, bytes)| object::File::parse(&**bytes).ok());
        let dwarf::Compiled { mut types, names, missing } =
            dwarf::read(separate.as_ref().unwrap_or(file), &paths, &exports, declarations);
        let names = Names::new(names, declarations);
        let home = Arc::new(Home { handle: Some(handle), names, compiler: elf::compiler(file) });
        let symbol = |export: elf::Export| {
            let ty = reconcile(types.remove(&export.name), declarations.get_for_export(&export.name));
            Symbol::new(&export.name, &home, export.object_size, ty).map(|symbol| (export.name, symbol))
        };
        let symbols = exports.into_iter().filter_map(symbol).collect();
        let warning = missing.first().map(|file| {
            format!(
                "some types of {name} are in {}, which is missing or from another build, so nothing checks those \
                 calls. Put it beside the library, or declare the header",
                file.display()
            )
        });
        Self(Arc::new(Contents { name: name.to_owned(), symbols, home, is_system: false, warning }))
    }

    fn ask_loader(&self, name: &str) -> Option<Symbol> {
        let home = self.home();
        let object_size = loader::object_size(home.handle.as_ref()?.address_of(name)?);
        let ty = home.names.declarations.get(name).or_else(|| Declarations::system().get(name));
        Symbol::new(name, home, object_size, ty)
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Library").field(&self.name()).finish()
    }
}

/// Whether the loader, which knows libraries by path, would answer with an older version of this file.
fn is_stale(path: &Path) -> bool {
    type Version = Option<(u64, i64, i64)>;
    static LOADED: Mutex<BTreeMap<PathBuf, Version>> = Mutex::new(BTreeMap::new());
    let version = path.metadata().ok().map(|file| (file.ino(), file.mtime(), file.mtime_nsec()));
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    let stale = loaded.get(path).is_some_and(|old| *old != version) && Handle::is_loaded(path);
    if !stale {
        loaded.insert(path.to_owned(), version);
    }
    stale
}

/// Rewords the loader's message about `library`, and adds the remedy.
fn explain(message: &str, library: &str) -> String {
    if let Some((missing, _)) = message.split_once(": cannot open shared object file: No such file") {
        if missing == library {
            return "no such file, here or in the system's library folders. Check the path".to_owned();
        }
        return format!(
            "it needs {missing}, which was not found. Install that, or add its folder to LD_LIBRARY_PATH"
        );
    }
    if let Some(file) = message.strip_suffix(": invalid ELF header") {
        return format!(
            "{file} is not a shared library. If it is a linker script, name the file with a \
             version, as in libm.so.6"
        );
    }
    if let Some((_, symbol)) = message.split_once("undefined symbol: ") {
        return format!(
            "undefined symbol {symbol}. Link it with the library that defines that (-lNAME), \
             or load that library first"
        );
    }
    message.strip_prefix(library).map_or(message, |rest| rest.trim_start_matches(": ")).to_owned()
}

/// The compiler's word beats a header's, which may be out of date. But a header that agrees on how
/// everything is passed knows more: the lengths of array parameters, what a `void *` holds, unnamed bit-fields,
/// and `ms_abi`.
fn reconcile(compiled: Option<Type>, declared: Option<Type>) -> Option<Type> {
    let (Some(compiled), Some(declared)) = (&compiled, &declared) else { return compiled.or(declared) };
    let (Kind::Function(real), Kind::Function(claimed)) = (compiled.kind(), declared.kind()) else {
        return Some(compiled.clone());
    };
    if real.parameters.len() != claimed.parameters.len() {
        return Some(compiled.clone());
    }
    let refine = |real: &mut Type, claimed: &Type| {
        if let (Some(to), Kind::Pointer { to: claimed_to, min_len }) = (real.pointee(), claimed.kind()) {
            let same_elements = to.kind() == claimed_to.kind() && *min_len > 0;
            if same_elements || matches!(to.kind(), Kind::Void) {
                *real = claimed.clone();
            }
        }
        if let (Kind::Struct(layout), Kind::Struct(other)) = (real.kind(), claimed.kind()) {
            let places =
                |layout: &crate::Struct| layout.fields.iter().map(crate::Field::span).collect::<Vec<_>>();
            if crate::abi::has_unnamed_bits(claimed)
                && layout.size == other.size
                && places(layout) == places(other)
            {
                *real = claimed.clone();
            }
        }
    };
    let mut signature = real.clone();
    refine(&mut signature.result, &claimed.result);
    for (real, claimed) in signature.parameters.iter_mut().zip(&claimed.parameters) {
        refine(&mut real.ty, &claimed.ty);
    }
    let abi = [compiled, declared]
        .map(|ty| ty.details().convention.abi)
        .into_iter()
        .find(|abi| *abi != Abi::Native);
    let refined = compiled.with_kind(Kind::Function(signature));
    Some(refined.detailed(|details| details.convention.abi = abi.unwrap_or_default()))
}

impl Symbol {
    fn new(name: &str, home: &Arc<Home>, object_size: Option<usize>, ty: Option<Type>) -> Option<Self> {
        let address = home.handle.as_ref()?.address_of(name)?;
        let mut convention = ty.as_ref().map(|ty| ty.details().convention).unwrap_or_default();
        convention.compiler = convention.compiler.or(home.compiler);
        let signature: Option<Signature> = match ty.as_ref().map(Type::kind) {
            Some(Kind::Function(signature)) => Some(signature.clone()),
            _ => None,
        };
        Some(match loader::place_of(address, object_size)? {
            Place::Code => {
                Self::Function(Function::new(name, address, signature, convention, Some(home.clone())))
            }
            Place::Data { size, writable } => Self::Variable(Variable {
                name: name.into(),
                address,
                size,
                ty: ty.filter(|_| signature.is_none()).map(|ty| complete_array(ty, size)),
                in_writable_memory: writable,
                home: home.clone(),
            }),
        })
    }

    /// The name as the library has it.
    pub fn name(&self) -> &str {
        match self {
            Self::Function(function) => function.name(),
            Self::Variable(variable) => variable.name(),
        }
    }

    pub fn address(&self) -> usize {
        match self {
            Self::Function(function) => function.address(),
            Self::Variable(variable) => variable.address(),
        }
    }
}

/// Gives `extern float table[];` the length that the symbol's size implies.
fn complete_array(ty: Type, size: usize) -> Type {
    let Kind::Array { of, len: 0 } = ty.kind() else { return ty };
    let len = of.size().and_then(|element| size.checked_div(element)).unwrap_or(0);
    Kind::Array { of: of.clone(), len }.into()
}

/// The C declaration.
impl fmt::Display for Symbol {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Function(function) => function.fmt(out),
            Self::Variable(variable) => variable.fmt(out),
        }
    }
}
