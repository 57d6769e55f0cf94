//! What the library's files will define for a symbol, and asking for a definition that may be one of those.
//!
//! Whatever here returns a `Result` may load a file, and so collect garbage.

use std::sync::Mutex;

use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::IndexedFile;
use super::offer::{Offer, Source, What};
use crate::data::symbol::Variability;
use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::{Class, Result, Symbol, UNBOUND, Value, Vm, builtin};

pub(super) type Promises = SmallVec<[(What, &'static IndexedFile); 1]>;

pub(super) const FUNCTIONS: &[What] = &[What::Function];
pub(super) const VALUES: &[What] = &[What::Variable, What::Constant, What::Class];

/// A promise stays here after it is kept.
static PROMISES: Mutex<FxHashMap<Value, Promises>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    lock(&PROMISES).keys().copied().for_each(visit);
}

/// Carries out as much of `offer` as needs no file, for a symbol that is new.
pub(super) fn add(vm: &Vm, symbol: Symbol, offer: Offer) {
    match offer.source {
        Source::Builtin(builtin) => symbol.start_with_function(vm.builtin_object(builtin)),
        Source::File(file) => promise(symbol, offer.what, file),
    }
}

pub(super) fn promise(symbol: Symbol, what: What, file: &'static IndexedFile) {
    match what {
        What::Variable => symbol.start_with_variability(Variability::Special),
        What::Constant => symbol.start_with_variability(Variability::Constant),
        _ => {}
    }
    remember(symbol.value());
    lock(&PROMISES).entry(symbol.value()).or_default().push((what, file));
}

pub(super) fn of(symbol: Symbol) -> Promises {
    lock(&PROMISES).get(&symbol.value()).cloned().unwrap_or_default()
}

pub(super) fn withdraw(symbol: Symbol) -> Promises {
    lock(&PROMISES).remove(&symbol.value()).unwrap_or_default()
}

fn unloaded(symbol: Symbol, kinds: &[What]) -> impl Iterator<Item = &'static IndexedFile> {
    of(symbol).into_iter().filter(|(what, file)| kinds.contains(what) && !file.is_loaded()).map(|it| it.1)
}

impl Symbol {
    /// Whether it names a function or a macro, even one of a library file that has not been loaded.
    pub fn has_function(self) -> bool {
        self.function().is_some() || unloaded(self, FUNCTIONS).next().is_some()
    }
}

impl Class {
    /// Whether no file that has yet to be loaded has methods for it.
    pub(crate) fn has_all_methods(self) -> bool {
        self.is_complete(|| {
            self.library_name().is_none_or(|it| unloaded(it, &[What::Methods]).next().is_none())
        })
    }

    fn library_name(self) -> Option<Symbol> {
        self.name().as_symbol().filter(|_| self.is_library())
    }
}

impl Vm {
    pub(super) fn keep_promises(&self, symbol: Symbol, kinds: &[What]) -> Result<()> {
        unloaded(symbol, kinds).try_for_each(|file| file.load(self))
    }

    /// Whether `symbol` has a value for this thread, even one of a library file that has not been loaded.
    pub fn has_value(&self, symbol: Symbol) -> bool {
        self.value_of(symbol) != UNBOUND || unloaded(symbol, VALUES).next().is_some()
    }

    /// As [`Symbol::function`], after loading the library file that defines it.
    #[inline]
    pub fn find_function(&self, name: Symbol) -> Result<Option<Value>> {
        match name.function() {
            None => self.find_library_function(name).map(|_| name.function()),
            function => Ok(function),
        }
    }

    /// As [`Symbol::library_function`], after loading the file that defines it.
    pub(crate) fn find_library_function(&self, name: Symbol) -> Result<Option<Value>> {
        match name.library_function() {
            None => self.keep_promises(name, FUNCTIONS).map(|()| name.library_function()),
            function => Ok(function),
        }
    }

    /// As [`Vm::value_of`], after loading the library file that defines it.
    #[inline]
    pub fn find_value(&self, name: Symbol) -> Result<Value> {
        match self.value_of(name) {
            value if value == UNBOUND => self.load_value(name).map(|()| self.value_of(name)),
            value => Ok(value),
        }
    }

    #[cold]
    pub(crate) fn load_value(&self, name: Symbol) -> Result<()> {
        self.keep_promises(name, VALUES)
    }

    /// The class that the library gave this name, whatever its value is now.
    pub(crate) fn library_class(&self, name: Symbol) -> Result<Option<Class>> {
        self.keep_promises(name, &[What::Class])?;
        Ok(Class::all().find(|class| class.name() == name.value() && class.is_library()))
    }

    /// Loads the library files that have methods for `class` or a superclass.
    pub fn load_methods(&self, class: Class) -> Result<()> {
        let incomplete = class.ancestry().filter(|class| !class.has_all_methods());
        incomplete
            .filter_map(Class::library_name)
            .try_for_each(|name| self.keep_promises(name, &[What::Methods]))
    }

    /// As [`Class::find_method`] on the class of `object`, after [`Vm::load_methods`].
    pub fn find_method(&self, object: Value, selector: Value) -> Result<Option<(Class, Value)>> {
        let Some(class) = object.class() else { return Ok(None) };
        self.load_methods(class).map(|()| class.find_method(selector))
    }
}

/// Loads the library file that says how `setf` stores into a call of ACCESSOR, and returns ACCESSOR.
#[builtin("lisp::load-place")]
fn load_place(vm: &Vm, accessor: Symbol) -> Result<Symbol> {
    vm.keep_promises(accessor, &[What::Place]).map(|()| accessor)
}
