//! Finding the docstring of a name.

use super::properties::get;
use crate::{Class, ListBuilder, NIL, Result, Symbol, Value, Vm, builtin, sym};

/// The docstring in `(lambda-list . body)`. A string that ends the body is its value instead.
fn docstring(source: Value) -> Option<Value> {
    let body = source.cdr_or_nil();
    Some(body.car_or_nil()).filter(|first| first.as_string().is_some() && body.cdr_or_nil().is_cons())
}

fn of_function(vm: &Vm, name: Symbol) -> Option<Value> {
    let function = name.function()?;
    if let Some(builtin) = function.as_builtin() {
        return Some(vm.string(builtin.doc));
    }
    let source = function.function_source()?.1;
    docstring(source).or(Some(source.car_or_nil()))
}

fn of_class(name: Symbol) -> Option<Value> {
    let class = Class::from_value(name.global().get())?;
    get(class.value(), sym!(":documentation"), NIL).ok().filter(|text| text.is_true())
}

/// `(class . docstring)` for each documented method with this selector.
fn of_methods(vm: &Vm, selector: Value) -> Result<Value> {
    let mut found = ListBuilder::new(vm);
    for class in Class::all().rev() {
        let own = class.find_method(selector).filter(|&(owner, _)| owner == class);
        if let Some(text) = own.and_then(|(_, method)| docstring(method.function_source()?.1)) {
            found.push(vm.cons(class.value(), text))?;
        }
    }
    Ok(found.finish())
}

/// Returns the docstring of the function, macro, variable or class NAME, or `nil`. A function that has
/// none gives its lambda list, and a selector gives a list of `(class . docstring)`. TYPE, `function` or
/// `variable`, says which to prefer when NAME is both.
///
///     (progn (defun area (r) "Of a square." (* r r)) (documentation 'area)) => "Of a square."
///     (documentation 'pi) => "Half a turn, in radians."
#[builtin("documentation")]
fn documentation(vm: &Vm, name: Symbol, #[optional(default = NIL)] r#type: Value) -> Result<Value> {
    vm.load_whole_library()?;
    let property = |key| get(name.value(), key, NIL).map(|text| Some(text).filter(|text| text.is_true()));
    let function = property(sym!(":function-documentation"))?.or_else(|| of_function(vm, name));
    let variable = property(sym!(":variable-documentation"))?.or_else(|| of_class(name));
    let prefers_variable = r#type.as_symbol().is_some_and(|it| it.name().starts_with(b"VARIABLE"));
    let found = if prefers_variable {
        variable.or(function)
    } else {
        function.filter(|it| it.is_true()).or(variable)
    };
    found.map_or_else(|| of_methods(vm, name.value()), Ok)
}
