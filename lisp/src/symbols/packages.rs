//! Finding packages, and the symbols in them.

use crate::{Package, Result, Str, Symbol, Value, Vm, builtin, sym};

/// Makes PACKAGE the current one.
///
///     (package-name (in-package "USER")) => "USER"
#[builtin("in-package")]
fn in_package(vm: &Vm, package: Package) -> Result<Package> {
    vm.set_symbol_value(sym!("*package*"), package.value()).map(|()| package)
}

/// Makes SYMBOLS, one or a list, external in PACKAGE.
#[builtin("export")]
fn export(
    vm: &Vm,
    symbols: Value,
    #[optional(default = vm.current_package())] package: Package,
) -> Result<bool> {
    let symbols = if symbols.is_list() { symbols } else { vm.list(&[symbols]) };
    for symbol in symbols.elements().take(symbols.list_length()?) {
        package.export(symbol.to()?);
    }
    Ok(true)
}

/// Returns the symbol called NAME in PACKAGE, and makes it if there is none.
#[builtin("intern")]
fn intern(vm: &Vm, name: Str, #[optional(default = vm.current_package())] package: Package) -> Symbol {
    package.intern(vm, name.bytes())
}
