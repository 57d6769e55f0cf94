//! `eval`. A form that binds or loops is compiled. Calls, `progn` and conditionals around it are taken one at a
//! time, so that each sees the definitions made by those before.
//!
//! An environment is a closure that has captured everything visible where it was made.

use smallvec::SmallVec;

use super::code::{Lambda, Namespace, OuterName, Role};
use super::dynamic::Entry;
use crate::{Error, ErrorKind, Kind, NIL, Result, T, Value, ValueVec, Vm, sym};

fn outer_name(environment: Value, space: Namespace, name: Value) -> Option<OuterName> {
    Lambda::of(environment)?
        .outer
        .names
        .iter()
        .find(|outer| outer.space == space && outer.name == name)
        .copied()
}

impl Vm {
    /// Evaluates a form with no lexical variables around it.
    pub fn eval(&self, form: Value) -> Result<Value> {
        self.eval_in(form, NIL)
    }

    pub(crate) fn eval_in(&self, form: Value, environment: Value) -> Result<Value> {
        let variable = sym!("*evalhook*");
        match self.symbol_value(variable) {
            Ok(hook) if hook.is_true() => self.bind(variable, NIL, || self.call(hook, &[form, environment])),
            _ => self.eval_unhooked(form, environment),
        }
    }

    /// Evaluates the form itself without `*evalhook*`, which still sees its subforms.
    pub(crate) fn eval_unhooked(&self, form: Value, environment: Value) -> Result<Value> {
        if !form.is_cons() {
            return self.eval_atom(form, environment);
        }
        self.with_entry(Entry::Form { form, frame: self.frame.get() }, || {
            self.check_stack()?;
            self.poll()?;
            self.eval_list(form, environment)
        })
    }

    fn eval_atom(&self, form: Value, environment: Value) -> Result<Value> {
        let Some(lambda) = Lambda::of(environment).filter(|_| form.is_symbol()) else {
            return if form.is_symbol() { self.symbol_value(form) } else { Ok(form) };
        };
        match outer_name(environment, Namespace::Variable, form).map(|outer| outer.capture) {
            Some(Some(index)) => {
                let held =
                    environment.hidden_slots(Kind::Closure).map_or(NIL, |slots| slots[1 + index].get());
                Ok(if lambda.outer.boxed[index] { held.car_or_nil() } else { held })
            }
            None if lambda.outer.class.is_some() => self.eval_compiled(form, environment),
            _ => self.symbol_value(form),
        }
    }

    fn eval_list(&self, form: Value, environment: Value) -> Result<Value> {
        let (head, rest) = (form.car_or_nil(), form.cdr_or_nil());
        let is_global = rest.is_list() && outer_name(environment, Namespace::Function, head).is_none();
        let Some(definition) = (if is_global { self.function_named(head)? } else { None }) else {
            return self.eval_compiled(form, environment);
        };
        if definition.kind() == Kind::Macro {
            return self.eval_in(self.expand(definition, form)?, environment);
        }
        let count = rest.list_length()?;
        let builtin = definition.as_builtin();
        let argument = |index| rest.elements().nth(index).unwrap_or(NIL);
        match (builtin.map_or("", |builtin| builtin.name), count) {
            ("quote", 1) => Ok(argument(0)),
            ("progn", _) => rest.elements().try_fold(NIL, |_, form| self.eval_in(form, environment)),
            ("if", 2..) => {
                let test = self.eval_in(argument(0), environment)?;
                self.eval_in(argument(if test.is_true() { 1 } else { 2 }), environment)
            }
            ("and", _) => self.eval_until(rest, T, Value::is_nil, environment),
            ("or", _) => self.eval_until(rest, NIL, Value::is_true, environment),
            ("cond", _) if rest.elements().take(count).all(Value::is_cons) => {
                self.eval_cond(rest, environment)
            }
            ("setq", 2) if environment.is_nil() && argument(0).is_symbol() => {
                let value = self.eval_in(argument(1), environment)?;
                self.set_symbol_value(argument(0), value).map(|()| value)
            }
            ("defun" | "defmacro" | "defmethod", _) => crate::builtins::definitions::define(self, form),
            ("eval", 1) => self.eval_in(self.eval_in(argument(0), environment)?, environment),
            ("evalhook", _) => self.eval_compiled(form, environment),
            _ if builtin.is_some_and(|builtin| builtin.special_form) => self.eval_compiled(form, environment),
            _ => self.with_arguments(
                rest,
                |it| self.eval_in(it, environment),
                |values| self.call(definition, values),
            ),
        }
    }

    /// The global definition of `name`, if it is a symbol that has one.
    pub(crate) fn function_named(&self, name: Value) -> Result<Option<Value>> {
        name.as_symbol().map_or(Ok(None), |name| self.find_function(name))
    }

    /// Evaluates `forms` until one gives a value that `ends`. With no forms, the value is `last`.
    fn eval_until(
        &self,
        forms: Value,
        mut last: Value,
        ends: fn(Value) -> bool,
        environment: Value,
    ) -> Result<Value> {
        for form in forms.elements().take(forms.list_length()?) {
            last = self.eval_in(form, environment)?;
            if ends(last) {
                break;
            }
        }
        Ok(last)
    }

    fn eval_cond(&self, clauses: Value, environment: Value) -> Result<Value> {
        for clause in clauses.elements() {
            let test = self.eval_in(clause.car()?, environment)?;
            if test.is_true() {
                return self.eval_until(clause.cdr()?, test, |_| false, environment);
            }
        }
        Ok(NIL)
    }

    /// Passes `each` of the elements of `list` to `work`, all at once.
    fn with_arguments(
        &self,
        list: Value,
        each: impl Fn(Value) -> Result<Value>,
        work: impl FnOnce(&[Value]) -> Result<Value>,
    ) -> Result<Value> {
        const ON_STACK: usize = 8;
        let count = list.list_length()?;
        if count <= ON_STACK {
            let mut values = SmallVec::<[Value; ON_STACK]>::new();
            list.elements()
                .take(count)
                .try_for_each(|element| each(element).map(|value| values.push(value)))?;
            return work(&values);
        }
        let mut values = ValueVec::new(self);
        list.elements().take(count).try_for_each(|element| values.push(each(element)?))?;
        work(&values)
    }

    fn eval_compiled(&self, form: Value, environment: Value) -> Result<Value> {
        let hooked = self.symbol_value(sym!("*evalhook*")).is_ok_and(Value::is_true);
        let role = if hooked { Role::HookedForm } else { Role::Form };
        let outer = Lambda::of(environment).map(|lambda| lambda.outer.clone()).unwrap_or_default();
        let slots = environment.hidden_slots(Kind::Closure).unwrap_or(&[]);
        let captured: SmallVec<[Value; 8]> = slots.iter().skip(1).map(|slot| slot.get()).collect();
        self.call(self.make_closure(Lambda::new(NIL, role, form, outer), &captured), &[])
    }

    /// Expands `form` once by the macro `definition`.
    pub(crate) fn expand(&self, definition: Value, form: Value) -> Result<Value> {
        let expander = definition.macro_expander().ok_or_else(|| Error::new(ErrorKind::ILLEGAL_FUNCTION))?;
        self.with_arguments(form.cdr_or_nil(), Ok, |arguments| self.call(expander, arguments))
    }

    /// Expands `form` once, if it is a macro call.
    pub fn macroexpand_once(&self, form: Value) -> Result<Option<Value>> {
        let definition = self.function_named(form.car_or_nil())?;
        let is_call = |definition: &Value| definition.kind() == Kind::Macro && form.cdr_or_nil().is_list();
        definition.filter(is_call).map(|definition| self.expand(definition, form)).transpose()
    }

    /// Lisp's `apply`: calls with `leading` and then the elements of `list`.
    pub fn apply(&self, function: Value, leading: &[Value], list: Value) -> Result<Value> {
        self.with_arguments(self.list_onto(leading, list), Ok, |arguments| self.call(function, arguments))
    }
}
