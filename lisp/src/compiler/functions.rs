//! Analysing functions: lambda lists, declarations, and closures.

use super::scope::Analyzer;
use super::tree::{Binding, Expr, Function, FunctionBody, Parameter, VariableId};
use crate::vm::code::{Lambda, Namespace, Parameters, Role};
use crate::{Error, ErrorKind, NIL, Package, Result, Symbol, Value, sym};

/// The parts of a lambda list, in the order in which they may come.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Section {
    Required,
    Optional,
    Rest,
    Key,
    Aux,
}

impl Analyzer<'_> {
    pub fn root(&mut self, lambda: &Lambda) -> Result<Function> {
        let Lambda { name, role, source, .. } = *lambda;
        self.captures.push((0..lambda.captures()).map(VariableId).collect());
        let body = match role {
            Role::Function | Role::Method => self.function_body(name, role, source)?,
            Role::Form | Role::HookedForm => {
                self.hooked = role == Role::HookedForm;
                FunctionBody {
                    shape: Parameters::default(),
                    parameters: Vec::new(),
                    expr: self.strictly(source)?,
                }
            }
        };
        let captures = self.captures.pop().unwrap_or_default();
        Ok(Function { name, role, source, captures, outer_names: Vec::new(), body: Some(body) })
    }

    /// A function inside the one being compiled, from `(lambda-list . body)`.
    pub fn closure(&mut self, name: Value, source: Value) -> Result<Expr> {
        self.keep(source)?;
        self.captures.push(Vec::new());
        let body = self.scoped(|this| this.function_body(name, Role::Function, source));
        let captures = self.captures.pop().unwrap_or_default();
        Ok(self.finish_closure(name, Role::Function, source, captures, Some(body?)))
    }

    /// A closure over everything in sight, which evaluates `form` and is compiled at its first call.
    pub fn deferred_closure(&mut self, form: Value) -> Expr {
        self.captures.push(Vec::new());
        for name in self.visible_names() {
            if let Some(variable) = name.variable {
                self.variables[variable.0].assigned |= name.space == Namespace::Variable;
                self.reach(variable);
            }
        }
        let captures = self.captures.pop().unwrap_or_default();
        self.finish_closure(NIL, Role::Form, form, captures, None)
    }

    /// What `eval` needs to see the variables here.
    pub fn environment(&mut self) -> Expr {
        self.deferred_closure(NIL)
    }

    fn finish_closure(
        &mut self,
        name: Value,
        role: Role,
        source: Value,
        captures: Vec<VariableId>,
        body: Option<FunctionBody>,
    ) -> Expr {
        let mut outer_names = self.visible_names();
        outer_names.retain(|name| name.variable.is_none_or(|variable| captures.contains(&variable)));
        Expr::Closure(Box::new(Function { name, role, source, captures, outer_names, body }))
    }

    fn function_body(&mut self, name: Value, role: Role, source: Value) -> Result<FunctionBody> {
        let lambda_list = self.parts(source.car()?)?;
        let mut forms = self.parts(source.cdr()?)?;
        if let Some(&last) = forms.last().filter(|_| self.library)
            && let Some(unread) = crate::library::unread::forms_of(self.vm, last)?
        {
            forms.pop();
            forms.extend(self.parts(unread)?);
        }
        let specials = self.declared_special(&forms)?;
        let (mut shape, mut parameters, mut auxiliary) = (Parameters::default(), Vec::new(), Vec::new());
        if role == Role::Method {
            let receiver = self.new_variable(sym!("self"));
            self.declare(Namespace::Receiver, NIL, Some(receiver), 0);
            self.declare(Namespace::Variable, sym!("self"), Some(receiver), 0);
            parameters.push(Parameter { binding: Binding::Lexical(receiver), default: None, supplied: None });
            shape.required = 1;
        }
        let mut section = Section::Required;
        for item in lambda_list {
            if item == sym!("&allow-other-keys") {
                shape.allow_other_keys = true;
            } else if let Some(next) = section_named(item) {
                if next <= section {
                    return Err(malformed(item, "it is out of place in the lambda list"));
                }
                section = next;
                shape.keywords = shape.keywords.take().or((next == Section::Key).then(Vec::new));
            } else if section == Section::Aux {
                let (name, form) = self.name_and_form(item)?;
                let value = self.expr(form)?;
                auxiliary.push((self.bind(name, &specials)?, value));
            } else {
                parameters.push(self.parameter(section, item, &specials, &mut shape)?);
            }
        }
        let body = match name.is_nil() {
            true => self.body(&forms, &specials)?,
            false => self.block(name, |this| this.body(&forms, &specials))?,
        };
        let expr = Expr::Let { bindings: auxiliary, parallel: false, body: Box::new(body) };
        Ok(FunctionBody { shape, parameters, expr })
    }

    fn parameter(
        &mut self,
        section: Section,
        item: Value,
        specials: &[Value],
        shape: &mut Parameters,
    ) -> Result<Parameter> {
        if matches!(section, Section::Required | Section::Rest) {
            if std::mem::replace(&mut shape.rest, section == Section::Rest) {
                return Err(malformed(item, "&rest takes one variable"));
            }
            shape.required += usize::from(section == Section::Required);
            return Ok(Parameter { binding: self.bind(item, specials)?, default: None, supplied: None });
        }
        let (mut name, form) = self.name_and_form(item)?;
        if section == Section::Optional {
            shape.optional += 1;
        } else {
            let keyword = match name.as_cons() {
                Some(pair) => {
                    name = self.keep(pair.cdr().car()?)?;
                    pair.car()
                }
                None => Package::KEYWORD.intern(self.vm, name.to::<Symbol>()?.name()).value(),
            };
            shape.keywords.get_or_insert_default().push(self.keep(keyword)?);
        }
        let default = Some(self.expr(form)?);
        let binding = self.bind(name, specials)?;
        let supplied = item.elements().nth(2).map(|name| self.bind(name, specials)).transpose()?;
        Ok(Parameter { binding, default, supplied })
    }

    /// Takes `name` or `(name form)` apart.
    pub fn name_and_form(&mut self, item: Value) -> Result<(Value, Value)> {
        match item.as_cons() {
            Some(pair) => Ok((self.keep(pair.car())?, self.keep(pair.cdr().car()?)?)),
            None => Ok((item, NIL)),
        }
    }

    /// The variables that the declarations at the start of a body make special.
    pub fn declared_special(&mut self, forms: &[Value]) -> Result<Vec<Value>> {
        let mut specials = Vec::new();
        let leading = forms.iter().take_while(|form| !form.is_cons() || form.car_or_nil() == sym!("declare"));
        for &declaration in leading.filter(|form| form.is_cons()) {
            for specifier in self.parts(declaration.cdr_or_nil())? {
                if specifier.car_or_nil() == sym!("special") {
                    specials.extend(self.parts(specifier.cdr_or_nil())?);
                }
            }
        }
        Ok(specials)
    }

    /// The forms of a body, in which `specials` are special even if the body did not bind them.
    pub fn body(&mut self, forms: &[Value], specials: &[Value]) -> Result<Expr> {
        specials.iter().for_each(|&name| self.declare(Namespace::Variable, name, None, 0));
        self.sequence(forms)
    }
}

fn section_named(word: Value) -> Option<Section> {
    let sections = [
        (sym!("&optional"), Section::Optional),
        (sym!("&rest"), Section::Rest),
        (sym!("&body"), Section::Rest),
        (sym!("&key"), Section::Key),
        (sym!("&aux"), Section::Aux),
    ];
    sections.into_iter().find(|&(marker, _)| marker == word).map(|(_, section)| section)
}

fn malformed(item: Value, cause: &'static str) -> Error {
    Error::about(ErrorKind::ILLEGAL_VARIABLE, item).because(cause)
}
