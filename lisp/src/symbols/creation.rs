//! Making symbols, and finding them by name.

use std::sync::Mutex;

use crate::memory::lock;
use crate::{Class, Error, ErrorKind, Package, Result, Str, Symbol, Value, Vm, builtin};

/// Returns a new symbol called NAME, which no package holds. Unlike one from `gensym`, it prints as if the
/// current package did.
///
///     (eq (make-symbol "CAR") 'car) => nil
#[builtin("make-symbol")]
fn make_symbol(vm: &Vm, name: Str) -> Symbol {
    let symbol = vm.make_symbol(name.bytes());
    symbol.set_package(vm.current_package().value());
    symbol
}

fn numbered(prefix: &[u8], number: i64) -> Vec<u8> {
    [prefix, number.to_string().as_bytes()].concat()
}

/// Returns a new symbol in no package, whose name is a prefix and a count. A string as SEED sets the
/// prefix, which is "G" at first, and an integer sets the count.
///
///     (progn (gensym "G") (symbol-name (gensym 41))) => "G41"
#[builtin("gensym")]
fn gensym(vm: &Vm, seed: Option<Value>) -> Result<Symbol> {
    static STATE: Mutex<(Option<Vec<u8>>, i64)> = Mutex::new((None, 0));
    let (prefix, count) = &mut *lock(&STATE);
    match (seed, seed.and_then(Value::as_fixnum)) {
        (_, Some(number)) => *count = number,
        (Some(seed), None) => *prefix = Some(seed.to::<Str>()?.bytes().to_vec()),
        (None, None) => {}
    }
    *count += 1;
    Ok(vm.make_symbol(&numbered(prefix.as_deref().unwrap_or(b"G"), *count - 1)))
}

/// Returns a new symbol in PACKAGE, whose name is PREFIX, by default "T", and a number.
///
///     (eq (gentemp) (gentemp)) => nil
#[builtin("gentemp")]
fn gentemp(
    vm: &Vm,
    prefix: Option<Str>,
    #[optional(default = vm.current_package())] package: Package,
) -> Symbol {
    static COUNT: Mutex<i64> = Mutex::new(0);
    let (prefix, mut count) = (prefix.map_or(&b"T"[..], Str::bytes), lock(&COUNT));
    while package.find(&numbered(prefix, *count)).is_some() {
        *count += 1;
    }
    package.intern(vm, &numbered(prefix, *count))
}

/// Returns the symbol that NAME means in PACKAGE, or `nil` if there is none.
///
///     (list (find-symbol "CAR") (find-symbol "car")) => (car nil)
#[builtin("find-symbol")]
fn find_symbol(name: Str, #[optional(default = vm.current_package())] package: Package) -> Option<Symbol> {
    package.find(name.bytes())
}

/// Returns the symbol that NAME means in PACKAGE. If there is none it is made, as an instance of CLASS.
///
///     (intern "SPEED" *keyword-package*) => :speed
#[builtin("intern")]
fn intern(
    vm: &Vm,
    name: Str,
    #[optional(default = vm.current_package())] package: Package,
    #[optional(default = Class::SYMBOL)] class: Class,
) -> Result<Value> {
    if class == Class::SYMBOL || package.find(name.bytes()).is_some() {
        return Ok(package.intern(vm, name.bytes()).value());
    }
    let symbol = vm.instantiate(class)?.as_symbol().ok_or_else(|| {
        Error::about(ErrorKind::CLASS_EXPECTED, class.value()).because("it must be a subclass of symbol")
    })?;
    symbol.value().set_slot(super::NAME_SLOT, vm.string(name.bytes()));
    if package == Package::KEYWORD {
        symbol.define_constant(symbol.value());
    }
    Ok(package.import(symbol))
}
