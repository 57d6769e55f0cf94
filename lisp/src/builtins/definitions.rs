//! Defining functions, macros, methods and variables.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::data::symbol::{Variability, note_new_definition};
use crate::library::{initial, is_loading_library, yielding};
use crate::{Class, Error, ErrorKind, NIL, Result, Symbol, UNBOUND, Value, Vm, builtin, sym};

/// Carries out a `defun`, `defmacro` or `defmethod` FORM.
#[builtin("lisp::define-from")]
pub(crate) fn define(vm: &Vm, form: Value) -> Result<Value> {
    let (head, rest) = (form.car()?, form.cdr()?);
    let (name, source): (Symbol, _) = (rest.car()?.to()?, rest.cdr()?);
    let special_form =
        head.as_symbol().and_then(|head| head.library_function().or(head.function())?.as_builtin());
    match special_form.map_or("defun", |builtin| builtin.name) {
        "defmethod" => define_methods(vm, name, source)?,
        _ if !source.is_cons() || !source.car_or_nil().is_list() => {
            return Err(
                Error::expected(ErrorKind::LIST_EXPECTED, source.car_or_nil()).because("as the lambda list")
            );
        }
        "defmacro" => install(vm, name, vm.make_macro(name.value(), source, is_loading_library())),
        _ => install(vm, name, vm.make_function(name.value(), source)),
    }
    Ok(name.value())
}

fn install(vm: &Vm, name: Symbol, definition: Value) {
    yielding::claim_function(vm, name);
    name.set_function(definition);
}

fn define_methods(vm: &Vm, name: Symbol, methods: Value) -> Result<()> {
    let class: Class = match is_loading_library() {
        true if let Some(class) = vm.library_class(name)? => class,
        true => vm.symbol_value(name.value())?.to()?,
        // The library's methods come first, so that they do not replace these.
        false => {
            vm.symbol_value(name.value())?.to().and_then(|class| vm.load_methods(class).map(|()| class))?
        }
    };
    for method in methods.elements().take(methods.list_length()?) {
        method.car()?.to::<Symbol>()?;
        class.define_method(vm, method.to()?, is_loading_library());
    }
    Ok(())
}

/// Makes NAME a special variable, or a constant if CONSTANT is true, and gives it VALUE if there is one.
#[builtin("lisp::define-variable")]
fn define_variable(vm: &Vm, name: Symbol, constant: bool, value: Option<Value>) -> Result<Symbol> {
    if constant || value.is_some() || name.variability() == Variability::Constant {
        yielding::claim_value(vm, name)?;
    }
    if let Some(value) = value.filter(|_| is_loading_library()) {
        // A name that is in the index had its kind from the start, and a program may have changed it since.
        if name.global().get() == UNBOUND {
            name.set_variability(if constant { Variability::Constant } else { Variability::Special });
        }
        initial::define_value(name, value);
        return Ok(name);
    }
    let is_fixed = name.value().is_keyword() || [NIL, crate::T, UNBOUND].contains(&name.value());
    if is_fixed || (name.variability() == Variability::Constant && !constant) {
        return Err(Error::expected(ErrorKind::CONSTANT, name.value()));
    }
    match (constant, value) {
        (true, value) => name.define_constant(value.unwrap_or(NIL)),
        (false, value) => {
            name.set_variability(Variability::Special);
            value.map(|value| vm.set_symbol_value(name.value(), value)).transpose()?;
        }
    }
    Ok(name)
}

/// Declares globally. `(special name...)` makes variables dynamic, and other declarations are accepted.
///
///     (progn (proclaim '(special gait)) (eval '(let ((gait :trot)) (symbol-value 'gait)))) => :trot
#[builtin("proclaim")]
fn proclaim(vm: &Vm, declarations: &[Value]) -> Result<bool> {
    for declaration in declarations.iter().filter(|declaration| declaration.car_or_nil() == sym!("special")) {
        for name in declaration.elements().take(declaration.list_length()?).skip(1) {
            define_variable(vm, name.to()?, false, None)?;
        }
    }
    Ok(true)
}

/// Stores DEFINITION in the function cell of SYMBOL. `setf` of `symbol-function` calls this.
#[builtin("lisp::setfunc")]
fn set_function(vm: &Vm, symbol: Symbol, definition: Value) -> Result<Value> {
    let is_empty = definition == UNBOUND || definition.is_nil();
    if is_empty {
        // Or its file would define it later.
        vm.find_function(symbol)?;
    }
    install(vm, symbol, if is_empty { UNBOUND } else { vm.definition_from(symbol.value(), definition)? });
    Ok(definition)
}

/// Returns 0 for a constant, 1 for an ordinary variable and 2 for a special one, after setting it to NEW.
#[builtin("lisp::variable-kind")]
fn variable_kind(vm: &Vm, symbol: Symbol, new: Option<i64>) -> Result<i64> {
    match new {
        Some(kind) if kind != 1 => {
            define_variable(vm, symbol, kind == 0, Some(vm.find_value(symbol)?))?;
        }
        Some(_) => define_variable(vm, symbol, false, None)?.set_variability(Variability::Lexical),
        None => {}
    }
    Ok(symbol.variability() as i64)
}

/// Makes functions that used the macro NAME expand it again.
#[builtin("lisp::outdate-macro")]
fn outdate_macro(vm: &Vm, name: Symbol) {
    if let Some((old, (_, source))) = name.function().and_then(|old| Some((old, old.function_source()?))) {
        name.set_function(vm.make_macro(name.value(), source, old.is_library_function()));
    }
    note_new_definition();
}

/// Returns an uninterned symbol for a macro's expansion, without using up a `gensym` number.
#[builtin("lisp::temporary")]
fn temporary(vm: &Vm) -> Symbol {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    vm.make_symbol(format!("T{}", COUNT.fetch_add(1, Ordering::Relaxed)).as_bytes())
}
