//! Everything that a host can name: the loaded libraries, and the entries in them.
//!
//! A [`Catalog`] never changes. Loading a library makes a new one, so no lookup waits for a load.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use foreign::{Declarations, Function, Library, Symbol, Value, Want};
use rustc_hash::FxHashMap;
use tracing::{error, warn};
use vxws_protocol::v2::{self, Failure, FailureCode, SymbolKind};
use vxws_protocol::{MAX_NAME, classic};
use wildmatch::WildMatch;

use super::limits::Bound;
use super::member_limits::MemberLimits;
use super::policy::MemberPatterns;
use super::turns::Turns;
use crate::config::Config;
use crate::{sim, sys};

/// One loaded library.
pub struct Source {
    /// Its file name, by which an upload replaces it.
    pub name: String,
    /// Tells it from earlier libraries of the same name.
    pub serial: u64,
    pub library: Library,
    pub turns: Turns,
    pub serialized: bool,
    pub origin: Origin,
}

/// In the order in which libraries are searched.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    User,
    Simulator,
    System,
}

/// What a name stands for, with the policy that applies to it.
pub struct Entry {
    pub symbol: Symbol,
    pub source: Arc<Source>,
    /// It cannot move the robot.
    pub read_only: bool,
    pub bounds: Vec<Bound>,
    pub member_limits: MemberLimits,
}

pub struct Catalog {
    pub config: &'static Config,
    declarations: Declarations,
    sources: Vec<Arc<Source>>,
    bounds: Vec<Bound>,
    pub member_limits: MemberLimits,
    pub patterns: MemberPatterns,
    /// By each spelling that has been asked for.
    found: RwLock<FxHashMap<String, Arc<Entry>>>,
}

impl Catalog {
    /// Loads the libraries of the command line, and the `uploads` that replace or follow them.
    pub fn load(config: &'static Config, uploads: &[(String, File)]) -> Result<Self, String> {
        let mut declarations = Declarations::new();
        for folder in &config.include {
            declarations.add_include_folder(folder).map_err(|error| format!("--include {error}"))?;
        }
        for definition in &config.define {
            declarations.define(definition).map_err(|error| format!("--define {error}"))?;
        }
        for file in &config.declare {
            declarations.add_file(file).map_err(|error| error.to_string())?;
        }
        let mut catalog = Self::of(config, declarations, Vec::new());
        // Naming a library with --serialize alone loads it too, if it is a file.
        let serialized = config.serialize.iter().filter(|path| {
            path.is_file() && !config.load.iter().any(|loaded| loaded.file_name() == path.file_name())
        });
        for path in config.load.iter().chain(serialized) {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let library = match uploads.iter().find(|(uploaded, _)| *uploaded == name) {
                Some((_, file)) => catalog.open_upload(&name, file)?,
                None => sys::blaming(&name, || Library::open(path, &catalog.declarations))
                    .map_err(|e| e.to_string())?,
            };
            catalog.sources.push(catalog.source(&name, library, Origin::User));
        }
        for (name, file) in uploads {
            if catalog.user_library(name).is_none() {
                catalog.sources.push(catalog.source(name, catalog.open_upload(name, file)?, Origin::User));
            }
        }
        if config.sim {
            catalog.sources.push(catalog.source(
                "sim",
                sim::library().map_err(|e| e.to_string())?,
                Origin::Simulator,
            ));
        }
        let system = Library::system(&catalog.declarations).map_err(|error| error.to_string())?;
        catalog.sources.push(catalog.source("libc", system, Origin::System));
        match config
            .serialize
            .iter()
            .find(|path| !catalog.sources.iter().any(|source| names(path, &source.name)))
        {
            Some(path) => {
                Err(format!("--serialize {path:?} names no loaded library; give the same name as to --load"))
            }
            None => catalog.with_limits(),
        }
    }

    fn of(config: &'static Config, declarations: Declarations, sources: Vec<Arc<Source>>) -> Self {
        let (bounds, member_limits, found) = Default::default();
        Self {
            config,
            declarations,
            sources,
            bounds,
            member_limits,
            patterns: MemberPatterns::new(config),
            found,
        }
    }

    fn with_limits(mut self) -> Result<Self, String> {
        let libraries: Vec<_> = self.sources().map(|source| source.library.clone()).collect();
        for limit in &self.config.limit {
            let name = foreign::split_path(&limit.subject).0;
            let symbol = self.search(name).map(|entry| entry.symbol);
            let spellings = ["", "struct ", "union "].map(|keyword| format!("{keyword}{name}"));
            let ty = spellings.iter().find_map(|text| foreign::find_type(&libraries, text).ok());
            let outcome = match (&symbol, &ty) {
                (None, None) => Err(format!(
                    "the loaded libraries have no function, variable or struct {name:?}; {}",
                    self.symbols_like(name)
                )),
                (Some(Symbol::Function(function)), _)
                    if let Some(bound) = Bound::resolve(limit, function) =>
                {
                    self.bounds.push(bound);
                    Ok(())
                }
                _ => self.member_limits.add(limit, symbol, ty),
            };
            outcome.map_err(|why| format!("{limit}: {why}"))?;
        }
        Ok(self)
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().map(|source| &**source)
    }

    /// Lists the drivers' symbols for someone who has misspelt `name`: the nearest first, if they are many.
    fn symbols_like(&self, name: &str) -> String {
        const SHOWN: usize = 40;
        let drivers = self.sources.iter().filter(|source| source.origin != Origin::System);
        let symbols = drivers.flat_map(|source| source.library.symbols());
        let mut names: Vec<_> = symbols.map(|symbol| symbol.name().to_owned()).collect();
        names.sort_by_cached_key(|known| (strsim::levenshtein(known, name), known.clone()));
        match names.len() {
            0 => "give the library to --load".into(),
            1..=SHOWN => format!("they have {}", names.join(", ")),
            count => format!("they have {}, and {} more", names[..SHOWN].join(", "), count - SHOWN),
        }
    }

    fn source(&self, name: &str, library: Library, origin: Origin) -> Arc<Source> {
        let serialized = self.config.serialize.iter().any(|path| names(path, name));
        library.warning().inspect(|warning| warn!("{}", vxws_protocol::printable(warning)));
        static LOADED: AtomicU64 = AtomicU64::new(0);
        let serial = LOADED.fetch_add(1, Ordering::Relaxed);
        Arc::new(Source { name: name.into(), serial, library, turns: Turns::default(), serialized, origin })
    }

    fn open_upload(&self, name: &str, file: &File) -> Result<Library, String> {
        let mut image = vec![0; file.metadata().map_or(0, |metadata| metadata.len() as usize)];
        file.read_exact_at(&mut image, 0)
            .map_err(|error| format!("cannot read the upload {name}: {error}"))?;
        self.open_image(name, &image)
    }

    fn open_image(&self, name: &str, image: &[u8]) -> Result<Library, String> {
        sys::blaming(name, || Library::from_bytes(name, image, &self.declarations)).map_err(|e| e.to_string())
    }

    pub fn user_library(&self, name: &str) -> Option<&Arc<Source>> {
        self.sources.iter().find(|source| source.origin == Origin::User && source.name == name)
    }

    pub fn library_count(&self) -> usize {
        self.sources.len()
    }

    /// This catalog with `image` loaded, in the place of any library of the same name.
    pub fn with_library(&self, name: &str, image: &[u8]) -> Result<Self, String> {
        let new = self.source(name, self.open_image(name, image)?, Origin::User);
        let mut sources = self.sources.clone();
        match sources.iter_mut().find(|old| old.origin == Origin::User && old.name == name) {
            Some(old) => *old = new,
            None => sources.push(new),
        }
        sources.sort_by_key(|source| source.origin);
        Self::of(self.config, self.declarations.clone(), sources).with_limits()
    }

    /// What a host means by `name`, if it may reach that.
    pub fn find(&self, name: &str) -> Result<Arc<Entry>, Failure> {
        if let Some(entry) = self.found.read().unwrap_or_else(PoisonError::into_inner).get(name) {
            return Ok(entry.clone());
        }
        let entry = Arc::new(self.search(name).ok_or_else(no_such_symbol)?);
        if !self.is_allowed(entry.symbol.name()) {
            return Err(Failure::new(
                FailureCode::NotPermitted,
                "not permitted by the target's --allow patterns",
            ));
        }
        self.found.write().unwrap_or_else(PoisonError::into_inner).insert(name.into(), entry.clone());
        Ok(entry)
    }

    fn search(&self, name: &str) -> Option<Entry> {
        if name.is_empty() || name.len() > MAX_NAME {
            return None;
        }
        let libraries: Vec<_> = self.sources.iter().map(|source| source.library.clone()).collect();
        let symbol = foreign::find(&libraries, name)?;
        let is_it = |other: Option<Symbol>| other.is_some_and(|other| other.address() == symbol.address());
        let defines = |source: &&Arc<Source>| is_it(source.library.get(symbol.name()));
        let depends_on = |source: &&Arc<Source>| {
            is_it(foreign::find(std::slice::from_ref(&source.library), symbol.name()))
        };
        let source =
            self.sources.iter().find(defines).or_else(|| self.sources.iter().find(depends_on))?.clone();
        let read_only = matches_any(&self.config.read_only, symbol.name())
            || source.origin == Origin::Simulator
                && sim::READ_ONLY.iter().any(|pattern| WildMatch::new(pattern).matches(symbol.name()));
        let applies = |bound: &&Bound| matches!(&symbol, Symbol::Function(it) if bound.applies_to(it));
        let bounds = self.bounds.iter().filter(applies).cloned().collect();
        let member_limits = match &symbol {
            Symbol::Function(function) => self.member_limits.of_function(function),
            Symbol::Variable(_) => MemberLimits::default(),
        };
        Some(Entry { symbol, source, read_only, bounds, member_limits })
    }

    fn is_allowed(&self, name: &str) -> bool {
        self.config.allow.is_empty() || matches_any(&self.config.allow, name)
    }

    /// The symbols that a host may reach. Of two with one name, only the one that a call would find.
    pub fn symbols(&self) -> Vec<v2::Symbol> {
        let mut seen = std::collections::HashSet::new();
        let listed = self.sources.iter().flat_map(|source| {
            source.library.symbols().into_iter().map(move |symbol| describe(&symbol, source))
        });
        listed.filter(|symbol| self.is_allowed(&symbol.name) && seen.insert(symbol.name.clone())).collect()
    }

    /// With `--sim`, the simulated arm is stopped as well as what `--on-stop` names.
    pub fn stop_functions(&self) -> Result<Vec<Function>, String> {
        let hooks = self.hooks("--on-stop", self.config.on_stop.as_deref(), sim::STOP_FUNCTION)?;
        Ok(hooks.into_iter().map(|(function, _)| function).collect())
    }

    /// In the order in which they run, each with its library.
    pub fn start_functions(&self) -> Result<Vec<(Function, Arc<Source>)>, String> {
        let mut hooks = self.hooks("--on-start", self.config.on_start.as_deref(), sim::START_FUNCTION)?;
        hooks.reverse();
        Ok(hooks)
    }

    fn hooks(
        &self,
        flag: &str,
        given: Option<&str>,
        of_sim: &str,
    ) -> Result<Vec<(Function, Arc<Source>)>, String> {
        let names =
            given.into_iter().chain(Some(of_sim).filter(|name| self.config.sim && given != Some(name)));
        let resolve = |name| match self.search(name) {
            Some(Entry { symbol: Symbol::Function(function), source, .. }) => {
                let takes_arguments = function.signature().is_some_and(|known| !known.parameters.is_empty());
                if takes_arguments || function.why_uncallable().is_some() {
                    return Err(format!(
                        "{flag} needs a function like `void {name}(void)`, but it is `{function}`"
                    ));
                }
                Ok((function, source))
            }
            _ => Err(format!(
                "{flag} {name}: no such function in the loaded libraries; check the name and --load"
            )),
        };
        names.map(resolve).collect()
    }
}

/// Calls a start or stop function. Its result has no agreed meaning, and is ignored.
pub fn run_hook(function: &Function) {
    let want = if function.signature().is_some() { Want::Auto } else { Want::Int };
    let mut options = foreign::CallOptions::default();
    match sys::call(function, &mut [] as &mut [Value], want, &mut options) {
        Err(foreign::CallError::Refused { name, reason }) => error!("{name} could not be called: {reason}"),
        // It has not done its work. As after a crash in it, the supervisor runs it again in a new worker.
        Err(error) if options.faulted => {
            // The log would not be written in time, so the cause goes with the name to the supervisor.
            let blamed = format!("{} ({})", function.name(), vxws_protocol::printable(error.reason()));
            sys::blaming(&blamed, || std::process::abort())
        }
        _ => {}
    }
}

pub fn no_such_symbol() -> Failure {
    Failure::new(FailureCode::NoSuchSymbol, classic::Status::NoSuchSymbol.to_string())
}

fn names(path: &Path, library: &str) -> bool {
    path.file_name() == Some(OsStr::new(library))
}

pub fn matches_any(patterns: &[WildMatch], name: &str) -> bool {
    patterns.iter().any(|pattern| pattern.matches(name))
}

fn describe(symbol: &Symbol, source: &Source) -> v2::Symbol {
    let (kind, is_typed, signature) = match symbol {
        Symbol::Function(function) => {
            (SymbolKind::Function, function.signature().is_some(), function.signature())
        }
        Symbol::Variable(variable) => (SymbolKind::Variable, variable.ty().is_some(), None),
    };
    let name_of = |parameter: &foreign::Parameter| parameter.name.clone().unwrap_or_default();
    v2::Symbol {
        name: symbol.name().into(),
        kind,
        declaration: is_typed.then(|| symbol.to_string()),
        parameters: signature.map(|signature| signature.parameters.iter().map(name_of).collect()),
        library: (source.origin != Origin::System).then(|| source.name.clone()),
    }
}
