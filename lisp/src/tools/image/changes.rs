//! What a program has changed in the library's world, which is what `sys:save` keeps.

use rustc_hash::FxHashMap;

use crate::data::symbol::{Variability, note_new_definition};
use crate::library::initial::{self, Initial};
use crate::{Class, Cons, Kind, NIL, Package, Result, Symbol, UNBOUND, Value, Vm, builtin};

const PLIST: usize = 0;

/// The library's own objects, such as the standard streams, each with a variable that held it.
pub fn initial_objects() -> FxHashMap<Value, Symbol> {
    let records = initial::all().into_iter().filter(|(_, initial)| initial.value.kind() == Kind::Record);
    records.filter_map(|(name, initial)| Some((initial.value, name.as_symbol()?))).collect()
}

/// Returns `(symbol (part . new)...)` for each symbol that a program has changed. A part is `:value`,
/// `:function`, `:plist`, or `:kind` as `variable-kind` gives it.
#[builtin("lisp::changed-symbols")]
fn changed_symbols(vm: &Vm) -> Result<Value> {
    vm.load_whole_library()?;
    let mut changed = NIL;
    for symbol in crate::tools::names::all_symbols() {
        let (name, value) = (symbol.value(), symbol.global().get());
        let Initial { value: old_value, plist: old_plist, .. } = initial::of(name);
        let is_fixed = value == name && symbol.variability() == Variability::Constant;
        let is_private = |home: Package| home.find_external(symbol.name()).is_none();
        // The library's private variables describe this process.
        let is_the_programs = old_value == UNBOUND || !symbol.package().is_some_and(is_private);
        let new_value = value != old_value && is_the_programs && !is_fixed;
        let new_kind = new_value || (old_value == UNBOUND && symbol.variability() == Variability::Special);
        let library_function = symbol.library_function().filter(|&it| it != UNBOUND);
        let parts = [
            (new_value, crate::sym!(":value"), value),
            (new_kind, crate::sym!(":kind"), Value::fixnum(symbol.variability() as i64)),
            (
                symbol.function() != library_function,
                crate::sym!(":function"),
                symbol.function().unwrap_or(UNBOUND),
            ),
            (name.slot(PLIST) != old_plist, crate::sym!(":plist"), name.slot(PLIST)),
        ];
        let parts = vm.list_from(parts.iter().filter(|part| part.0).map(|part| vm.cons(part.1, part.2)));
        if parts.is_true() {
            changed = vm.cons(vm.cons(name, parts), changed);
        }
    }
    Ok(changed)
}

/// Makes the CHANGES that `changed-symbols` listed.
#[builtin("lisp::change-symbols")]
fn change_symbols(changes: Value) -> Result<()> {
    for change in changes.elements().take(changes.list_length()?) {
        let symbol: Symbol = change.car()?.to()?;
        for part in change.elements().take(change.list_length()?).skip(1) {
            let new = part.cdr()?;
            match (part.car()?.to::<Symbol>()?.name(), new.as_fixnum()) {
                (b"VALUE", _) => symbol.global().set(new),
                (b"KIND", Some(0)) => symbol.set_variability(Variability::Constant),
                (b"KIND", Some(2)) => symbol.set_variability(Variability::Special),
                (b"FUNCTION", _) => symbol.set_function(new),
                (b"PLIST", _) => symbol.value().set_slot(PLIST, new),
                _ => {}
            }
        }
    }
    note_new_definition();
    Ok(())
}

/// Returns the sources of the methods that a program has given CLASS, the oldest first.
#[builtin("lisp::own-methods")]
fn own_methods(vm: &Vm, class: Class) -> Result<Value> {
    let is_own = |method: &Cons| {
        let function =
            class.find_method(method.car()).map(|found| found.1).filter(|it| it.is_library_function());
        // A method of the library's that has been renamed is the program's.
        function.and_then(Value::function_source).is_none_or(|(name, _)| name != method.car())
    };
    Ok(vm.list_from(class.methods().filter(is_own).map(Cons::value)))
}

/// Whether the library defined CLASS.
#[builtin("lisp::library-class-p")]
fn library_class_p(class: Class) -> bool {
    class.is_library()
}

/// Whether the library made PACKAGE.
#[builtin("lisp::library-package-p")]
fn library_package_p(package: Package) -> bool {
    package.is_library()
}

/// Returns the path of the running program.
#[builtin("lisp::own-executable")]
fn own_executable() -> Result<Vec<u8>> {
    let path = std::env::current_exe()
        .map_err(|error| crate::Error::message(format!("cannot find reus itself: {error}")))?;
    Ok(path.into_os_string().into_encoded_bytes())
}

// The next two put back a state that was once reached, so they check for no conflict of names.

/// Puts MEMBERS in PACKAGE, and exports them if EXTERNAL is true. A member is a symbol, or the name of one
/// that is the package's own.
#[builtin("lisp::restore-members")]
fn restore_members(vm: &Vm, package: Package, members: Value, external: bool) -> Result<()> {
    for member in members.elements().take(members.list_length()?) {
        let symbol =
            member.as_string().map_or_else(|| member.to(), |name| Ok(vm.make_symbol(name.bytes())))?;
        let present = package.import(symbol).to()?;
        if external {
            package.export(present);
        }
    }
    Ok(())
}

/// Makes USES the packages that PACKAGE uses.
#[builtin("lisp::restore-uses")]
fn restore_uses(vm: &Vm, package: Package, uses: Value) -> Result<()> {
    let uses: Vec<Package> =
        uses.elements().take(uses.list_length()?).map(Value::to).collect::<Result<_>>()?;
    package.uses().into_iter().for_each(|old| package.set_use(vm, old, false));
    uses.into_iter().rev().for_each(|used| package.set_use(vm, used, true));
    Ok(())
}
