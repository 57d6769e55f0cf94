//! Analysing a form: variables, macros, and the choice to defer.

use super::scope::Analyzer;
use super::tree::{Callee, Expr};
use crate::data::source;
use crate::vm::code::{Assumption, Namespace, Site};
use crate::{Error, ErrorKind, Kind, NIL, Result, Symbol, T, UNBOUND, Value, sym};

/// Forms nested deeper are deferred, which bounds the compiler's own recursion.
const DEEPEST: usize = 400;
/// An interpreter expands a recursive macro only as far as it is run, so its expansion need not end.
const MACRO_RECURSION: usize = 6;

/// Library functions and macros after which the same form may compile differently.
const DEFINERS: [&str; 9] = [
    "DEFVAR",
    "DEFPARAMETER",
    "DEFCONSTANT",
    "DEFLOCAL",
    "DEFCLASS",
    "DEFSTRUCT",
    "DEFSETF",
    "DEFINE-SETF-METHOD",
    "PROCLAIM",
];

impl Analyzer<'_> {
    /// Analyses a subform. If that fails, the form signals its error when it is reached.
    pub fn expr(&mut self, form: Value) -> Result<Expr> {
        if self.hooked {
            let arguments = vec![Expr::Constant(self.keep(form)?), self.environment()];
            return self.call_library(sym!("eval"), arguments);
        }
        if !form.is_cons() {
            return self.atom(form);
        }
        let vm = self.vm;
        let analysed = match self.depth < DEEPEST {
            true => vm.trap(|| self.located_at(form, |this| this.list(form, false)))?.ok().flatten(),
            false => None,
        };
        analysed.map_or_else(|| self.defer(form), Ok)
    }

    /// Analyses a form that is about to run, so that it cannot be deferred again.
    pub fn strictly(&mut self, form: Value) -> Result<Expr> {
        if !form.is_cons() {
            return self.atom(form);
        }
        self.vm.check_stack()?;
        self.located_at(form, |this| this.list(form, true))?
            .ok_or_else(|| Error::new(ErrorKind::ILLEGAL_FUNCTION))
    }

    /// Runs `work` one level deeper, and notes that what it makes came from `form`.
    fn located_at(
        &mut self,
        form: Value,
        work: impl FnOnce(&mut Self) -> Result<Option<Expr>>,
    ) -> Result<Option<Expr>> {
        self.keep(form)?;
        let outer = self.located;
        if !self.library && source::is_recorded(form) {
            self.located = form;
        }
        let site = Site { form, located: self.located };
        self.depth += 1;
        let outcome = work(self);
        self.depth -= 1;
        self.located = outer;
        Ok(outcome?.map(|expr| Expr::At(site, Box::new(expr))))
    }

    fn defer(&mut self, form: Value) -> Result<Expr> {
        let deferred = self.located_at(form, |this| {
            Ok(Some(Expr::Call(Callee::Computed(Box::new(this.deferred_closure(form))), Vec::new())))
        });
        Ok(deferred?.unwrap_or(Expr::Constant(NIL)))
    }

    pub fn exprs(&mut self, forms: &[Value]) -> Result<Vec<Expr>> {
        forms.iter().map(|&form| self.expr(form)).collect()
    }

    /// Analyses forms that run in turn.
    pub fn sequence(&mut self, forms: &[Value]) -> Result<Expr> {
        let definitions_before = self.definitions_met;
        let each =
            forms.iter().map(|&form| match form.is_cons() && self.definitions_met != definitions_before {
                true => self.defer(form),
                false => self.expr(form),
            });
        Ok(Expr::Sequence(each.collect::<Result<_>>()?))
    }

    fn atom(&mut self, form: Value) -> Result<Expr> {
        self.keep(form)?;
        if !form.is_symbol() || form == NIL || form == T || form.is_keyword() {
            return Ok(Expr::Constant(form));
        }
        if let Some(name) = self.find(Namespace::Variable, form) {
            return Ok(match name.variable {
                Some(variable) => Expr::Variable(self.reach(variable)),
                None => Expr::Global(self.global(form)),
            });
        }
        Ok(match (self.slot_of_receiver(form), self.class) {
            (Some((receiver, index)), Some(class)) if class.is_derived_slot(index.into()) => {
                self.call_library(sym!("named-slot"), vec![receiver, Expr::Constant(form)])?
            }
            (Some((receiver, index)), _) => Expr::Slot(Box::new(receiver), index),
            (None, Some(class)) if form == sym!("class") => Expr::Constant(class.value()),
            // A program may use a class's name as a variable of its own, and the library must still work.
            _ if self.library
                && let Some(class) = self.vm.library_class(form.to()?)? =>
            {
                Expr::Constant(class.value())
            }
            _ => Expr::Global(self.global(form)),
        })
    }

    fn slot_of_receiver(&mut self, name: Value) -> Option<(Expr, u16)> {
        let class = self.class?;
        let index = class.slot_index(name);
        self.assume(Assumption::SlotIndex(class, name, index));
        let index = u16::try_from(index?).ok()?;
        let receiver = self.find(Namespace::Receiver, NIL)?.variable?;
        Some((Expr::Variable(self.reach(receiver)), index))
    }

    pub fn assignment(&mut self, place: Value, form: Value) -> Result<Expr> {
        if let Some(dotted) = place.as_cons().filter(|place| place.cdr().is_symbol() && place.cdr().is_true())
        {
            let arguments = vec![self.expr(dotted.car())?, Expr::Constant(dotted.cdr()), self.expr(form)?];
            return self.call_library(sym!("set-named-slot"), arguments);
        }
        place.to::<Symbol>()?;
        let value = self.expr(form)?;
        Ok(match self.find(Namespace::Variable, place).map(|name| name.variable) {
            Some(Some(variable)) => {
                self.variables[variable.0].assigned = true;
                Expr::SetVariable(self.reach(variable), Box::new(value))
            }
            None if let Some((receiver, index)) = self.slot_of_receiver(place) => {
                Expr::SetSlot(vec![receiver, value], index)
            }
            _ => Expr::SetGlobal(self.global(place), Box::new(value)),
        })
    }

    /// The global definition of a name, as this code should see it.
    pub fn definition(&mut self, name: Symbol) -> Result<Option<Value>> {
        let definition = match self.library {
            true => self.vm.find_library_function(name)?.or(name.function()),
            false => self.vm.find_function(name)?,
        };
        definition.map(|definition| self.keep(definition)).transpose()
    }

    /// Notes that the code depends on what `name` now means.
    pub fn rely_on(&mut self, name: Symbol, definition: Value) {
        if !self.library || name.library_function() != Some(definition) {
            self.assume(Assumption::Definition(name.value(), definition));
        }
    }

    /// `None` asks for the form to be deferred.
    fn list(&mut self, form: Value, strict: bool) -> Result<Option<Expr>> {
        let (head, rest) = (self.keep(form.car_or_nil())?, self.keep(form.cdr_or_nil())?);
        if rest.is_symbol() && rest.is_true() {
            let arguments = vec![self.expr(head)?, Expr::Constant(rest)];
            return self.call_library(sym!("named-slot"), arguments).map(Some);
        }
        let arguments = self.parts(rest)?;
        let Some(name) = head.as_symbol().filter(|_| self.find(Namespace::Function, head).is_none()) else {
            let function = Box::new(self.function(head)?);
            return Ok(Some(Expr::Call(Callee::Computed(function), self.exprs(&arguments)?)));
        };
        let Some(definition) = self.definition(name)? else {
            self.rely_on(name, UNBOUND);
            return match strict {
                _ if head == sym!("lambda") => self.function(form).map(Some),
                true => Err(Error::about(ErrorKind::UNDEFINED_FUNCTION, head)),
                false => Ok(None),
            };
        };
        if !self.library
            && definition.is_library_function()
            && DEFINERS.iter().any(|it| it.as_bytes() == name.name())
        {
            self.definitions_met += 1;
        }
        if definition.kind() == Kind::Macro {
            self.rely_on(name, definition);
            return self.macro_call(definition, form, strict);
        }
        match definition.as_builtin().filter(|builtin| builtin.special_form) {
            Some(builtin) => {
                self.rely_on(name, definition);
                self.special_form(builtin, form, &arguments).map(Some)
            }
            None => self.global_call(name, definition, &arguments).map(Some),
        }
    }

    fn macro_call(&mut self, definition: Value, form: Value, strict: bool) -> Result<Option<Expr>> {
        let recursion = self.expanding.iter().filter(|&&outer| outer == definition).count();
        if !strict && recursion >= MACRO_RECURSION && !definition.is_library_function() {
            return Ok(None);
        }
        let expansion = self.keep(self.vm.expand(definition, form)?)?;
        self.expanding.push(definition);
        let expr = self.expr(expansion);
        self.expanding.pop();
        expr.map(Some)
    }
}
