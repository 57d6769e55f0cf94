//! Names that the library has gained since version 0.1.0 yield to a program's own definitions.
//!
//! `released.txt` lists what 0.1.0 exported, and never changes. Every other name is an added one.
//!
//! When a program defines an added name that it only inherits, and that the library has not used yet, its package
//! takes the symbol and the library gets a new one. Otherwise they share the symbol: library code calls
//! its own functions anyway, and from then on keeps the variable's value in a stand-in.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::offer::What;
use super::{initial, is_loading_library, promises};
use crate::data::package::PACKAGES;
use crate::data::symbol::{Variability, note_new_definition};
use crate::memory::lock;
use crate::{Builtin, Package, Result, Symbol, UNBOUND, Value, Vm, builtin};

/// Each variable that a program has taken, and the symbol that has the library's value.
static STAND_INS: Mutex<FxHashMap<Value, Value>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));
/// Library code that was compiled at a lower count may name a variable that is now the program's.
pub(crate) static STAND_IN_COUNT: AtomicUsize = AtomicUsize::new(0);

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    lock(&STAND_INS).iter().flat_map(|(name, stand_in)| [*name, *stand_in]).for_each(visit);
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Space {
    Function,
    Value,
}

fn is_released(space: Space, package: &[u8], name: &[u8]) -> bool {
    type Name = (Space, &'static [u8], &'static [u8]);
    static RELEASED: LazyLock<FxHashSet<Name>> = LazyLock::new(|| {
        let lines = include_str!("released.txt").lines().filter(|line| !line.starts_with('#'));
        let names = lines.flat_map(|line| {
            let mut words = line.split(' ').map(str::as_bytes);
            let space = if words.next() == Some(b"functions") { Space::Function } else { Space::Value };
            let package = words.next().unwrap_or_default();
            words.map(move |name| (space, package, name))
        });
        names.collect()
    });
    RELEASED.contains(&(space, package, name))
}

fn is_promised(symbol: Symbol, kinds: &[What]) -> bool {
    promises::of(symbol).iter().any(|(what, _)| kinds.contains(what))
}

/// Whether the library defines `symbol` in `space`, exports it, and did not in 0.1.0.
fn is_added(symbol: Symbol, space: Space) -> bool {
    let is_defined = match (space, initial::of(symbol.value())) {
        (Space::Function, _) => {
            symbol.library_function().is_some() || is_promised(symbol, promises::FUNCTIONS)
        }
        (Space::Value, initial) if initial.value != UNBOUND => !initial.is_embedders,
        (Space::Value, _) => is_promised(symbol, promises::VALUES),
    };
    let is_new_export = |home: Package| {
        home.find_external(symbol.name()) == Some(symbol) && !is_released(space, &home.name(), symbol.name())
    };
    is_defined && symbol.package().is_some_and(is_new_export)
}

/// Whether `symbol` is an added variable, constant or class that no program has defined.
pub(crate) fn value_yields(symbol: Symbol) -> bool {
    is_added(symbol, Space::Value) && !lock(&STAND_INS).contains_key(&symbol.value())
}

/// The package through which a compiled file should look `symbol` up, since a program may have taken the name by
/// the time that it is loaded.
pub(crate) fn package_to_write(vm: &Vm, symbol: Symbol, home: Package) -> Package {
    let (current, may_yield) =
        (vm.current_package(), is_added(symbol, Space::Function) || value_yields(symbol));
    if may_yield && current.find(symbol.name()) == Some(symbol) { current } else { home }
}

/// Gives `symbol` to the current package, if the library defines nothing for it but these kinds of thing.
fn give_away(vm: &Vm, symbol: Symbol, kinds: &[What]) -> bool {
    let (claimant, function) = (vm.current_package(), symbol.library_function());
    let is_all = promises::of(symbol).iter().all(|(what, _)| kinds.contains(what))
        && (function.is_none() || kinds.contains(&What::Function));
    let Some(home) = symbol.package().filter(|_| is_all) else { return false };
    let mut tables = lock(&PACKAGES);
    let Some(successor) = tables.hand_over(vm, symbol, home, claimant) else { return false };
    symbol.take_library_function().into_iter().for_each(|function| successor.start_with_function(function));
    promises::withdraw(symbol).into_iter().for_each(|(what, file)| promises::promise(successor, what, file));
    symbol.set_variability(Variability::Lexical);
    true
}

/// Call it before a program gives `symbol` a function.
pub(crate) fn claim_function(vm: &Vm, symbol: Symbol) {
    if !is_loading_library() && is_added(symbol, Space::Function) {
        give_away(vm, symbol, &[What::Function, What::Place]);
    }
}

/// Call it before a program defines `symbol` as a variable, a constant or a class.
pub(crate) fn claim_value(vm: &Vm, symbol: Symbol) -> Result<()> {
    const KINDS: &[What] = &[What::Variable, What::Constant, What::Class, What::Methods];
    if is_loading_library() || !value_yields(symbol) || give_away(vm, symbol, KINDS) {
        return Ok(());
    }
    vm.load_value(symbol)?;
    let (stand_in, value) = (vm.make_symbol(symbol.name()), initial::of(symbol.value()).value);
    stand_in.global().set(value);
    stand_in.set_variability(symbol.variability());
    lock(&STAND_INS).insert(symbol.value(), stand_in.value());
    STAND_IN_COUNT.fetch_add(1, Ordering::Release);
    // A value that the program has set already is its own.
    symbol.global().compare_and_set(value, UNBOUND);
    symbol.set_variability(Variability::Lexical);
    note_new_definition();
    Ok(())
}

/// The variable that library code means by `name`.
pub(crate) fn library_variable(name: Value) -> Value {
    lock(&STAND_INS).get(&name).copied().unwrap_or(name)
}

/// Of two builtins with one added name, the one that an embedding program declared.
pub(super) fn choose_builtin(first: &'static Builtin, second: &'static Builtin) -> Option<&'static Builtin> {
    let root = file!().trim_end_matches("lisp/src/library/yielding.rs");
    let is_ours = |builtin: &Builtin| {
        let path = builtin.file.strip_prefix(root).unwrap_or_default();
        ["lisp/src/", "bindings/", "host/src/"].iter().any(|folder| path.starts_with(folder))
    };
    let written = first.name.to_ascii_uppercase();
    let (package, name) = written.split_once(':').unwrap_or(("LISP", &written));
    let package = Package::named(package.as_bytes())?.name();
    let may_yield =
        is_ours(first) != is_ours(second) && !is_released(Space::Function, &package, name.as_bytes());
    may_yield.then_some(if is_ours(first) { second } else { first })
}

/// Whether `defvar` should give NAME a value: it has none, or only that of an added name.
#[builtin("lisp::needs-value-p")]
fn needs_value(vm: &Vm, name: Symbol) -> Result<bool> {
    if is_loading_library() {
        return Ok(initial::of(name.value()).value == UNBOUND);
    }
    claim_value(vm, name)?;
    Ok(vm.find_value(name)? == UNBOUND)
}

/// Whether importing a C function must leave NAME alone: it has a function, and not just that of an added name.
#[builtin("lisp::function-name-taken-p")]
fn function_name_is_taken(name: Symbol) -> bool {
    let is_the_librarys = name.function() == name.library_function();
    name.has_function() && !(is_the_librarys && is_added(name, Space::Function))
}
