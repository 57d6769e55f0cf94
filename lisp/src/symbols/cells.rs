//! Making symbols, and reading and writing their cells.

use std::sync::atomic::{AtomicI64, Ordering};

use crate::data::symbol::Variability;
use crate::{Error, ErrorKind, Result, Str, Symbol, UNBOUND, Value, Vm, builtin};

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

/// Returns the name of SYMBOL.
///
///     (symbol-name :key) => "KEY"
#[builtin("symbol-name")]
fn symbol_name(vm: &Vm, symbol: Symbol) -> Value {
    vm.string(symbol.name())
}

/// Whether SYMBOL has a global or dynamic value. Lexical variables do not count.
///
///     (let ((fresh-name 1)) (boundp 'fresh-name)) => nil
#[builtin("boundp")]
fn boundp(vm: &Vm, symbol: Symbol) -> bool {
    vm.value_of(symbol) != UNBOUND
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
    vm.set_symbol_value(symbol.value(), UNBOUND).map(|()| true)
}

/// Whether OBJECT always evaluates to the same value.
///
///     (mapcar #'constantp '(pi :a speed)) => (t t nil)
#[builtin("constantp")]
fn constantp(object: Value) -> bool {
    object.as_symbol().map_or(!object.is_cons(), |symbol| symbol.variability() == Variability::Constant)
}

/// Whether SYMBOL names a global function, macro or special form.
///
///     (fboundp 'if) => t
#[builtin("fboundp")]
fn fboundp(symbol: Symbol) -> bool {
    symbol.function().is_some()
}

/// Returns the global function or macro of SYMBOL. `setf` stores one.
///
///     (funcall (symbol-function '+) 1 2) => 3
#[builtin("symbol-function")]
fn symbol_function(vm: &Vm, symbol: Symbol) -> Result<Value> {
    let definition = symbol.function().map(|definition| vm.definition_as_data(definition));
    definition.ok_or_else(|| Error::about(ErrorKind::UNDEFINED_FUNCTION, symbol.value()))
}

/// Returns a new symbol called NAME, in no package.
///
///     (eq (make-symbol "CAR") 'car) => nil
#[builtin("make-symbol")]
fn make_symbol(vm: &Vm, name: Str) -> Symbol {
    vm.make_symbol(name.bytes())
}

/// Returns a new symbol in no package, whose name is a prefix and a count. A string as SEED is the prefix,
/// in place of "G". An integer sets the count.
///
///     (symbol-name (gensym 41)) => "G41"
#[builtin("gensym")]
fn gensym(vm: &Vm, seed: Option<Value>) -> Result<Symbol> {
    static COUNT: AtomicI64 = AtomicI64::new(0);
    let mut prefix = &b"G"[..];
    match (seed, seed.and_then(Value::as_fixnum)) {
        (_, Some(count)) => COUNT.store(count, Ordering::Relaxed),
        (Some(seed), None) => prefix = seed.to::<Str>()?.bytes(),
        (None, None) => {}
    }
    Ok(vm.make_symbol(&[prefix, COUNT.fetch_add(1, Ordering::Relaxed).to_string().as_bytes()].concat()))
}
