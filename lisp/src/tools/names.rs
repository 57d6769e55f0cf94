//! Finding names, and what is known about them.

use crate::{Class, Kind, NIL, Package, Result, Symbol, Value, Vm, builtin};

/// The symbols that need no prefix in `package`, in order of name.
pub fn accessible_symbols(package: Package) -> Vec<Symbol> {
    let tables = Package::whole_tables();
    let table = &tables[package.0];
    let inherited = table.uses.iter().flat_map(|used| &tables[used.0].symbols);
    let inherited = inherited.filter(|(name, member)| member.external && !table.symbols.contains_key(*name));
    in_order(table.symbols.iter().chain(inherited).map(|(_, member)| member.symbol))
}

/// The symbols that `package` exports, in order of name.
pub fn external_symbols(package: Package) -> Vec<Symbol> {
    in_order(Package::whole_tables()[package.0].symbols.values().filter(|it| it.external).map(|it| it.symbol))
}

/// The selectors of the methods of `classes`, in order of name.
pub fn selectors(classes: impl Iterator<Item = Class>) -> Vec<Symbol> {
    in_order(classes.flat_map(Class::methods).map(|method| method.car()))
}

fn in_order(values: impl Iterator<Item = Value>) -> Vec<Symbol> {
    let mut symbols: Vec<_> = values.filter_map(Value::as_symbol).collect();
    symbols.sort_by_key(|symbol| (symbol.name(), symbol.value().bits()));
    symbols.dedup();
    symbols
}

/// Every symbol that is in a package, once.
pub(super) fn all_symbols() -> Vec<Symbol> {
    in_order(Package::whole_tables().symbols().map(Symbol::value))
}

/// Returns the symbols whose names contain KEY in any case: those that need no prefix in PACKAGE, or
/// without one, those of every package but the library's private ones.
#[builtin("lisp::symbols-containing")]
fn symbols_containing(vm: &Vm, key: String, package: Option<Package>) -> Value {
    let is_private = |symbol: &Symbol| {
        let is_hidden =
            |home: Package| home != vm.current_package() && home.find_external(symbol.name()).is_none();
        symbol.package().is_some_and(|home| home == Package::LISP && is_hidden(home))
    };
    let symbols = package
        .map_or_else(|| all_symbols().into_iter().filter(|it| !is_private(it)).collect(), accessible_symbols);
    let key = key.to_ascii_uppercase();
    let matches =
        |symbol: &Symbol| String::from_utf8_lossy(symbol.name()).to_ascii_uppercase().contains(&key);
    vm.list_from(symbols.into_iter().filter(matches).map(Symbol::value))
}

/// Returns the object in the function cell of SYMBOL, or `nil`.
#[builtin("lisp::function-cell")]
fn function_cell(vm: &Vm, symbol: Symbol) -> Result<Option<Value>> {
    vm.find_function(symbol)
}

/// Returns the kind of DEFINITION, its lambda list and its docstring. A builtin's lambda list is a string.
#[builtin("lisp::signature")]
fn signature(vm: &Vm, definition: Value) -> Option<Value> {
    if let Some(builtin) = definition.as_builtin() {
        let kind = if builtin.special_form { "special form" } else { "function" };
        return Some(
            vm.list(&[kind, builtin.parameters, builtin.doc.trim_end()].map(|text| vm.string(text))),
        );
    }
    let (_, source) = definition.function_source()?;
    let kind = if definition.kind() == Kind::Macro { "macro" } else { "function" };
    let body = source.cdr_or_nil();
    let has_doc = body.car_or_nil().as_string().is_some() && body.cdr_or_nil().is_cons();
    Some(vm.list(&[vm.string(kind), source.car_or_nil(), if has_doc { body.car_or_nil() } else { NIL }]))
}

/// Returns the forms that the program is evaluating, the innermost first, and at most DEPTH of them.
#[builtin("lisp::forms-in-progress")]
fn forms_in_progress(vm: &Vm, depth: usize) -> Value {
    const LIBRARY_FRAMES: usize = 64;
    let frames = vm.backtrace(depth.saturating_add(LIBRARY_FRAMES));
    vm.list_from(frames.iter().filter(|frame| !frame.library).take(depth).map(|frame| frame.form))
}
