//! Changing which symbols a package holds, shows and inherits.
//!
//! Each change is checked for conflicts in full before any of it is made.

use super::packages::{name_of, one_or_list};
use crate::library::is_loading_library;
use crate::{Error, ErrorKind, NIL, Package, Result, Symbol, Value, Vm, builtin};

const SYMBOL_CONFLICT: ErrorKind = ErrorKind { code: 75, summary: "symbol conflict" };

fn remedy(package: Package) -> String {
    let name = String::from_utf8_lossy(&package.name()).escape_debug().to_string();
    format!("{name} has another symbol of that name; unintern or shadow it there")
}

fn symbols_in(vm: &Vm, given: Value) -> Result<impl Iterator<Item = Symbol> + Clone + use<>> {
    let elements = one_or_list(vm, given)?;
    elements.clone().try_for_each(|element| element.to::<Symbol>().map(drop))?;
    Ok(elements.filter_map(Value::as_symbol))
}

/// Makes SYMBOLS, one or a list, external in PACKAGE. It is an error if a package that uses it has
/// another symbol of the same name.
///
///     (let ((p (make-package "SHOP"))) (export (intern "PRICE" p) p) (intern "PRICE" p)) => shop:price
#[builtin("export")]
fn export(
    vm: &Vm,
    symbols: Value,
    #[optional(default = vm.current_package())] package: Package,
) -> Result<bool> {
    let symbols = symbols_in(vm, symbols)?;
    for user in package.users().into_iter().filter(|_| !is_loading_library()) {
        if let Some(symbol) = symbols.clone().find(|&symbol| user.clashes_with(symbol)) {
            return Err(Error::about(SYMBOL_CONFLICT, symbol.value()).because(remedy(user)));
        }
    }
    symbols.for_each(|symbol| package.export(symbol));
    Ok(true)
}

/// Makes SYMBOLS, one or a list, internal in PACKAGE.
///
///     (let* ((p (make-package "VAULT")) (s (intern "KEY" p))) (export s p) (unexport s p) s) => vault::key
#[builtin("unexport")]
fn unexport(
    vm: &Vm,
    symbols: Value,
    #[optional(default = vm.current_package())] package: Package,
) -> Result<bool> {
    symbols_in(vm, symbols)?.for_each(|symbol| package.unexport(symbol));
    Ok(true)
}

/// Puts SYMBOLS, one or a list, in PACKAGE, where they then need no prefix. It is an error if the package
/// holds another symbol of the same name.
///
///     (let ((p (make-package "NEAR"))) (import 'treasure p) (find-symbol "TREASURE" p)) => treasure
#[builtin("import")]
fn import(
    vm: &Vm,
    symbols: Value,
    #[optional(default = vm.current_package())] package: Package,
) -> Result<bool> {
    let symbols = symbols_in(vm, symbols)?;
    let is_taken = |&symbol: &Symbol| package.find_own(symbol.name()).is_some_and(|own| own != symbol);
    if let Some(symbol) = symbols.clone().find(is_taken) {
        let name = vm.abbreviate(symbol.value());
        return Err(Error::message(format!("{name} cannot be imported due to symbol conflict")));
    }
    for symbol in symbols {
        package.import(symbol);
    }
    Ok(true)
}

/// Gives PACKAGE its own symbol for each of NAMES, one or a list, which hides any that it would inherit.
/// Returns the symbol if one name was given and the symbol is new.
///
///     (shadow 'length (make-package "MINE")) => mine::length
#[builtin("shadow")]
fn shadow(
    vm: &Vm,
    names: Value,
    #[optional(default = vm.current_package())] package: Package,
) -> Result<Value> {
    let mut made = NIL;
    for name in one_or_list(vm, names)? {
        let name = name_of(name)?;
        let is_new = package.find_own(name).is_none();
        let symbol = package.shadow(vm, name);
        if is_new && !names.is_list() {
            made = symbol;
        }
    }
    Ok(made)
}

/// Takes SYMBOL out of PACKAGE. Returns whether it was there.
///
///     (progn (unintern (intern "PASSING")) (find-symbol "PASSING")) => nil
#[builtin("unintern")]
fn unintern(symbol: Symbol, #[optional(default = vm.current_package())] package: Package) -> bool {
    package.remove(symbol)
}

/// Makes USER inherit the external symbols of PACKAGES, one or a list. It is an error if USER holds
/// another symbol with the name of one, unless `shadow` put it there.
///
///     (let ((p (make-package "BARE" :use nil))) (use-package "LISP" p) (find-symbol "CAR" p)) => car
#[builtin("use-package")]
fn use_package(
    vm: &Vm,
    packages: Value,
    #[optional(default = vm.current_package())] user: Package,
) -> Result<bool> {
    let packages: Vec<Package> = one_or_list(vm, packages)?.map(Value::to).collect::<Result<_>>()?;
    for package in packages.iter().filter(|package| !user.uses().contains(package)) {
        let mut offered = package.members(vm, true).elements().filter_map(Value::as_symbol);
        if let Some(symbol) = offered.find(|&symbol| user.clashes_with(symbol)) {
            let name = vm.abbreviate(symbol.value());
            return Err(Error::message(format!("symbol conflict {name}: {}", remedy(user))));
        }
    }
    packages.into_iter().for_each(|package| user.set_use(vm, package, true));
    Ok(true)
}

/// Stops USER inheriting from PACKAGES, one or a list.
///
///     (let ((p (make-package "ALONE"))) (unuse-package "LISP" p) (find-symbol "CAR" p)) => nil
#[builtin("unuse-package")]
fn unuse_package(
    vm: &Vm,
    packages: Value,
    #[optional(default = vm.current_package())] user: Package,
) -> Result<()> {
    let packages: Vec<Package> = one_or_list(vm, packages)?.map(Value::to).collect::<Result<_>>()?;
    packages.into_iter().for_each(|package| user.set_use(vm, package, false));
    Ok(())
}

/// Returns the symbols that PACKAGE itself holds, in the order of their names.
#[builtin("lisp::package-members")]
fn package_members(vm: &Vm, package: Package, #[optional(default = false)] external_only: bool) -> Value {
    package.members(vm, external_only)
}
