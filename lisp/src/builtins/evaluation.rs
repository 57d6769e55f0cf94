//! Evaluation, application and macro expansion.

use crate::vm::call::split_lambda;
use crate::{Kind, NIL, Result, Symbol, Value, Vm, builtin, sym};

/// Evaluates FORM. It sees the lexical variables around the call, or those of ENVIRONMENT, which a hook
/// was given.
///
///     (let ((n 3)) (eval '(* n n))) => 9
#[builtin("eval")]
fn eval(vm: &Vm, form: Value, environment: Option<Value>) -> Result<Value> {
    vm.eval_in(form, environment.unwrap_or(NIL))
}

/// Returns a function that evaluates its argument in ENVIRONMENT. It is the value of `#'eval`.
#[builtin("lisp::evaluator-in")]
fn evaluator_in(vm: &Vm, environment: Value) -> Result<Value> {
    vm.call_library(sym!("bind-environment"), &[environment])
}

/// Evaluates FORM with `*evalhook*` bound to HOOK, which is called with each subform and its environment
/// in place of evaluating it. The two arguments may come in either order.
///
///     (evalhook '(list (* 2 3)) #'(lambda (form environment) (list 'saw form))) => ((saw (* 2 3)))
#[builtin("evalhook")]
fn evalhook(vm: &Vm, form: Value, hook: Value, environment: Option<Value>) -> Result<Value> {
    let swapped = hook.is_true() && !functionp(vm, hook)? && functionp(vm, form)?;
    let (form, hook) = if swapped { (hook, form) } else { (form, hook) };
    vm.bind(sym!("*evalhook*"), hook, || vm.eval_unhooked(form, environment.unwrap_or(NIL)))
}

/// Returns the value of the innermost variable named VARIABLE in any call in progress, or its global value.
///
///     (let ((secret 42)) (eval-dynamic 'secret)) => 42
#[builtin("eval-dynamic")]
fn eval_dynamic(vm: &Vm, variable: Symbol) -> Result<Value> {
    let lexical = vm.lexical_bindings().find(|&(name, _)| name == variable.value());
    lexical.map_or_else(|| vm.find_value(variable), |(_, value)| Ok(value))
}

/// Calls FUNCTION with ARGUMENTS.
///
///     (funcall #'+ 1 2) => 3
#[builtin("funcall")]
fn funcall(vm: &Vm, function: Value, arguments: &[Value]) -> Result<Value> {
    vm.call(function, arguments)
}

/// Calls FUNCTION with ARGUMENTS, the last of which is a list of further arguments.
///
///     (apply #'max 2 5 '(8 3)) => 8
#[builtin("apply")]
fn apply(vm: &Vm, function: Value, arguments: &[Value]) -> Result<Value> {
    let (&list, leading) = arguments.split_last().unwrap_or((&NIL, &[]));
    vm.apply(function, leading, list)
}

/// Returns OBJECT.
///
///     (identity 'a) => a
#[builtin("identity")]
fn identity(object: Value) -> Value {
    object
}

/// Expands FORM until it is no longer a macro call. Its subforms are left alone.
///
///     (macroexpand '(when a b)) => (if a (progn b))
#[builtin("macroexpand")]
fn macroexpand(vm: &Vm, form: Value) -> Result<Value> {
    vm.check_stack()?;
    vm.macroexpand_once(form)?
        .map_or(Ok(form), |expansion| macroexpand(vm, expansion).map(std::hint::black_box))
}

/// Expands FORM once, if it is a macro call.
///
///     (macroexpand-1 '(until a b)) => (while (not a) b)
#[builtin("macroexpand-1", "macroexpand2")]
fn macroexpand_once(vm: &Vm, form: Value) -> Result<Value> {
    Ok(vm.macroexpand_once(form)?.unwrap_or(form))
}

/// Returns the macro that SYMBOL names, or `nil`.
///
///     (macro-function 'car) => nil
#[builtin("macro-function")]
fn macro_function(vm: &Vm, symbol: Symbol) -> Result<Option<Value>> {
    Ok(vm.find_function(symbol)?.filter(|it| it.kind() == Kind::Macro).map(|it| vm.definition_as_data(it)))
}

/// Whether SYMBOL names a special form.
///
///     (special-form-p 'if) => t
#[builtin("special-form-p")]
fn special_form_p(symbol: Value) -> bool {
    symbol
        .as_symbol()
        .and_then(|symbol| symbol.function()?.as_builtin())
        .is_some_and(|builtin| builtin.special_form)
}

/// Whether OBJECT can be called: a function, a lambda list, or a symbol that names one.
///
///     (list (functionp 'car) (functionp '(lambda (x) x)) (functionp 'dolist)) => (t t nil)
#[builtin("functionp")]
fn functionp(vm: &Vm, object: Value) -> Result<bool> {
    let definition = vm.function_named(object)?.unwrap_or(object);
    Ok(definition.kind() == Kind::Closure
        || definition.as_builtin().is_some_and(|builtin| !builtin.special_form)
        || split_lambda(definition).is_some())
}

/// Whether OBJECT is one of the library's functions, or one that was given to `compile` or `compile-file`.
///
///     (compiled-function-p #'car) => t
#[builtin("compiled-function-p")]
fn compiled_function_p(object: Value) -> bool {
    object.is_compiled_function()
}

/// Throws VALUE to TAG. The special form `throw` calls this.
#[builtin("lisp::throw-to")]
fn throw_to(vm: &Vm, tag: Value, value: Value) -> Result<Value> {
    Err(vm.throw(tag, value))
}

/// Returns the tags of the active catches, the innermost first.
///
///     (catch :outer (catch :inner (car (sys:list-all-catchers)))) => :inner
#[builtin("sys:list-all-catchers")]
fn list_all_catchers(vm: &Vm) -> Value {
    vm.list(&vm.catch_tags())
}

/// Returns the lexical variables of the calls in progress, as `(name . value)`, the innermost first.
///
///     (let ((n 1)) (assq 'n (sys:list-all-bindings))) => (n . 1)
#[builtin("sys:list-all-bindings")]
fn list_all_bindings(vm: &Vm) -> Value {
    vm.list_from(vm.lexical_bindings().map(|(name, value)| vm.cons(name, value)))
}

/// Returns this thread's bindings of special variables, as `(name . value)`, the innermost first.
///
///     (let ((*print-base* 10)) (car (sys:list-all-special-bindings))) => (*print-base* . 10)
#[builtin("sys:list-all-special-bindings")]
fn list_all_special_bindings(vm: &Vm) -> Value {
    vm.list_from(vm.special_bindings().into_iter().map(|(name, value)| vm.cons(name, value)))
}
