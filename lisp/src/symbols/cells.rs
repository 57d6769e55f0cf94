//! Reading and writing the cells of a symbol.

use crate::data::symbol::Variability;
use crate::{Error, ErrorKind, Package, Result, Symbol, UNBOUND, Value, Vm, builtin, sym};

/// Whether OBJECT is a symbol.
///
///     (symbolp nil) => t
#[builtin("symbolp")]
fn symbolp(object: Value) -> bool {
    object.is_symbol()
}

/// Whether OBJECT is a symbol of the KEYWORD package.
///
///     (keywordp :a) => t
#[builtin("keywordp")]
fn keywordp(object: Value) -> bool {
    object.is_keyword()
}

/// Returns the name of SYMBOL. It is not a copy, so do not change it.
///
///     (symbol-name :key) => "KEY"
#[builtin("symbol-name", "symbol-string")]
fn symbol_name(vm: &Vm, symbol: Value) -> Result<Value> {
    if !symbol.is_symbol() {
        return Err(Error::message("not a symbol"));
    }
    let name = symbol.slot(super::NAME_SLOT);
    Ok(if name.as_string().is_some() { name } else { vm.string("") })
}

/// Returns the home package of SYMBOL, or `nil` if it has none.
///
///     (package-name (symbol-package 'car)) => "LISP"
#[builtin("symbol-package")]
fn symbol_package(symbol: Value) -> Result<Option<Package>> {
    symbol.as_symbol().map(Symbol::package).ok_or_else(|| Error::expected(ErrorKind::OBJECT_EXPECTED, symbol))
}

/// Whether SYMBOL has a global or dynamic value. Lexical variables do not count.
///
///     (let ((fresh-name 1)) (boundp 'fresh-name)) => nil
#[builtin("boundp")]
fn boundp(vm: &Vm, symbol: Symbol) -> bool {
    vm.has_value(symbol)
}

/// Returns the global or dynamic value of SYMBOL.
///
///     (symbol-value :a) => :a
#[builtin("symbol-value")]
fn symbol_value(vm: &Vm, symbol: Symbol) -> Result<Value> {
    vm.symbol_value(symbol.value())
}

/// Sets the global or dynamic value of SYMBOL, and returns VALUE.
///
///     (let ((s (gensym))) (set s 5) (symbol-value s)) => 5
#[builtin("set")]
fn set(vm: &Vm, symbol: Symbol, value: Value) -> Result<Value> {
    vm.set_symbol_value(symbol.value(), value).map(|()| value)
}

/// Takes away the global or dynamic value of SYMBOL.
///
///     (let ((s (gensym))) (set s 5) (makunbound s) (boundp s)) => nil
#[builtin("makunbound")]
fn makunbound(vm: &Vm, symbol: Symbol) -> Result<bool> {
    // Or its file would define it later.
    vm.load_value(symbol)?;
    vm.set_symbol_value(symbol.value(), UNBOUND).map(|()| true)
}

/// Whether OBJECT always evaluates to the same value.
///
///     (mapcar #'constantp '(pi :a speed)) => (t t nil)
#[builtin("constantp")]
fn constantp(object: Value) -> bool {
    match object.as_symbol() {
        Some(symbol) => symbol.variability() == Variability::Constant,
        None => object.as_cons().is_none_or(|form| form.car() == sym!("quote")),
    }
}

/// Whether SYMBOL names a global function, macro or special form.
///
///     (fboundp 'if) => t
#[builtin("fboundp")]
fn fboundp(symbol: Symbol) -> bool {
    symbol.has_function()
}

/// Returns the global function or macro of SYMBOL. `setf` stores one.
///
///     (funcall (symbol-function '+) 1 2) => 3
#[builtin("symbol-function")]
fn symbol_function(vm: &Vm, symbol: Symbol) -> Result<Value> {
    let definition = vm.find_function(symbol)?.map(|definition| vm.definition_as_data(definition));
    definition.ok_or_else(|| Error::about(ErrorKind::UNDEFINED_FUNCTION, symbol.value()))
}
