//! The special forms: their reference entries, and their analysis.

use super::scope::Analyzer;
use super::tree::{Binding, Expr, Name, VariableId};
use crate::vm::code::Namespace;
use crate::{Builtin, Error, ErrorKind, NIL, Result, Symbol, T, Value, sym};

macro_rules! special_forms {
    ($($(#[doc = $doc:literal])+ $name:literal $parameters:literal $fewest:literal;)*) => {$(
        inventory::submit! {
            Builtin {
                name: $name,
                parameters: $parameters,
                doc: concat!($($doc, "\n"),+),
                file: file!(),
                fewest: $fewest,
                most: usize::MAX,
                special_form: true,
                call: |_, _| Err(Error::new(ErrorKind::ILLEGAL_FUNCTION).because(concat!($name, " is a special form"))),
            }
        }
    )*};
}

special_forms! {
    ///Returns OBJECT without evaluating it. `'x` is short for `(quote x)`.
    ///
    ///    (quote (+ 1 2)) => (+ 1 2)
    "quote" "object" 1;
    ///Returns the function that NAME means here, or a closure if NAME is a lambda form. `#'x` is short for it.
    ///
    ///    (let ((n 2)) (funcall (function (lambda (x) (* x n))) 4)) => 8
    "function" "name" 1;
    ///Evaluates THEN if TEST is true, and ELSE if not.
    ///
    ///    (if nil 1 2) => 2
    "if" "test &optional then else" 1;
    ///Evaluates the forms of the first clause `(test form...)` whose test is true.
    ///
    ///    (cond (nil 1) ((+ 1 1)) (t 3)) => 2
    "cond" "&rest clauses" 0;
    ///Evaluates FORMS until one gives `nil`, and returns the last value.
    ///
    ///    (and 1 2) => 2
    "and" "&rest forms" 0;
    ///Evaluates FORMS until one gives a true value, and returns it.
    ///
    ///    (or nil 2 3) => 2
    "or" "&rest forms" 0;
    ///Evaluates FORMS in turn, and returns the last value.
    ///
    ///    (progn 1 2) => 2
    "progn" "&rest forms" 0;
    ///Assigns each value to its variable in turn. `(object . slot)` may stand for a variable.
    ///
    ///    (let (a b) (setq a 1 b (+ a 1))) => 2
    "setq" "&rest variables-and-values" 0;
    ///Evaluates the values of BINDINGS, then binds their variables around BODY.
    ///
    ///    (let ((a 1)) (let ((a 2) (b a)) b)) => 1
    "let" "bindings &rest body" 1;
    ///Binds the variables of BINDINGS one after another around BODY.
    ///
    ///    (let* ((a 2) (b (* a a))) b) => 4
    "let*" "bindings &rest body" 1;
    ///Defines local functions `(name lambda-list form...)` for BODY.
    ///
    ///    (flet ((twice (x) (* 2 x))) (twice 4)) => 8
    "flet" "functions &rest body" 1;
    ///As `flet`, but the functions can call themselves and each other.
    ///
    ///    (labels ((sum (n) (if (= n 0) 0 (+ n (sum (1- n)))))) (sum 4)) => 10
    "labels" "functions &rest body" 1;
    ///Evaluates BODY, which `return-from` with NAME can leave.
    ///
    ///    (block done (return-from done 1) 2) => 1
    "block" "name &rest body" 1;
    ///Leaves the block or function NAME with VALUE.
    ///
    ///    (block done (mapc #'(lambda (x) (return-from done x)) '(7 8))) => 7
    "return-from" "name &optional value" 1;
    ///Evaluates the lists in BODY, where `go` can jump to any atom. Returns `nil`.
    ///
    ///    (let ((n 0)) (tagbody again (incf n) (if (< n 3) (go again))) n) => 3
    "tagbody" "&rest body" 0;
    ///Jumps to TAG in a `tagbody` around it.
    ///
    ///    (let ((n 0)) (tagbody (go end) (setq n 1) end) n) => 0
    "go" "tag" 1;
    ///Evaluates BODY for as long as TEST is true, in a block named `nil`.
    ///
    ///    (let ((n 0)) (while (< n 3) (incf n)) n) => 3
    "while" "test &rest body" 1;
    ///Evaluates BODY, which a `throw` to TAG can leave.
    ///
    ///    (catch :out (throw :out 1) 2) => 1
    "catch" "tag &rest body" 1;
    ///Makes the innermost `catch` whose tag is `eq` to TAG return VALUE.
    ///
    ///    (catch 'a (catch 'b (throw 'a 1)) 2) => 1
    "throw" "tag value" 1;
    ///Evaluates FORM, and then CLEANUPS however FORM is left.
    ///
    ///    (let (log) (catch :out (unwind-protect (throw :out 1) (push :done log))) log) => (:done)
    "unwind-protect" "form &rest cleanups" 1;
    ///Evaluates FORM. TYPE is accepted and never trusted.
    ///
    ///    (the integer (+ 1 2)) => 3
    "the" "type form" 2;
    ///At the start of a body, `(special name...)` makes variables dynamic. Other declarations are accepted.
    ///
    ///    (let ((level 3)) (declare (special level)) (symbol-value 'level)) => 3
    "declare" "&rest declarations" 0;
    ///Evaluates FORMS if SITUATIONS has `eval`. `compile-file` looks for `compile` and `load`.
    ///
    ///    (eval-when (load eval) 1) => 1
    "eval-when" "situations &rest forms" 1;
    ///Defines the global function NAME. It sees no lexical variable around the definition.
    ///
    ///    (progn (defun square (x) (* x x)) (square 3)) => 9
    "defun" "name lambda-list &rest body" 2;
    ///Defines the macro NAME. Functions that used an earlier definition are compiled again.
    ///
    ///    (progn (defmacro swapped (a b) (list b a)) (swapped 3 -)) => -3
    "defmacro" "name lambda-list &rest body" 2;
    ///Defines methods `(selector lambda-list form...)` of CLASS. They see `self` and its slots as variables.
    ///
    ///    (progn (defmethod cons (:swap () (cons cdr car))) (send '(1 . 2) :swap)) => (2 . 1)
    "defmethod" "class &rest methods" 1;
}

impl Analyzer<'_> {
    pub fn special_form(&mut self, builtin: &Builtin, form: Value, parts: &[Value]) -> Result<Expr> {
        if parts.len() < builtin.fewest || (builtin.name == "setq" && !parts.len().is_multiple_of(2)) {
            return Err(builtin.wrong_count(parts.len()));
        }
        let part = |index: usize| parts.get(index).copied().unwrap_or(NIL);
        let (first, rest) = (part(0), parts.get(1..).unwrap_or(&[]));
        Ok(match builtin.name {
            "quote" => Expr::Constant(first),
            "function" => self.function(first)?,
            "if" => Expr::Cond(
                vec![(self.expr(first)?, Some(self.expr(part(1))?))],
                Box::new(self.expr(part(2))?),
            ),
            "cond" => self.cond(parts)?,
            "and" if parts.is_empty() => Expr::Constant(T),
            "and" => Expr::And(self.exprs(parts)?),
            "or" => {
                let mut tests = self.exprs(parts)?;
                let last = tests.pop().unwrap_or(Expr::Constant(NIL));
                Expr::Cond(tests.into_iter().map(|test| (test, None)).collect(), Box::new(last))
            }
            "progn" => self.sequence(parts)?,
            "setq" => {
                let each = parts.chunks_exact(2).map(|pair| self.assignment(pair[0], pair[1]));
                Expr::Sequence(each.collect::<Result<_>>()?)
            }
            "let" | "let*" => self.scoped(|this| this.bind_variables(first, rest, builtin.name == "let"))?,
            "flet" | "labels" => {
                self.scoped(|this| this.bind_functions(first, rest, builtin.name == "labels"))?
            }
            "block" => self.block(first.to::<Symbol>()?.value(), |this| this.sequence(rest))?,
            "return-from" => {
                let block = self
                    .find(Namespace::Block, first)
                    .ok_or_else(|| Error::expected(ErrorKind::NO_BLOCK, first))?;
                let value = Box::new(self.expr(part(1))?);
                match self.exit_to(block) {
                    (token, true) => Expr::Return(token, value),
                    (token, false) => Expr::Exit(token, value),
                }
            }
            "tagbody" => self.scoped(|this| this.tagbody(parts))?,
            "go" => {
                let tag =
                    self.find(Namespace::Tag, first).ok_or_else(|| Error::message("go tag not found"))?;
                match self.exit_to(tag) {
                    (token, true) => Expr::Go(token, tag.tag_index),
                    (token, false) => {
                        Expr::Exit(token, Box::new(Expr::Constant(Value::fixnum(tag.tag_index as i64))))
                    }
                }
            }
            "while" => self.block(NIL, |this| {
                Ok(Expr::While(Box::new(this.expr(first)?), Box::new(this.sequence(rest)?)))
            })?,
            "catch" => Expr::Catch(Box::new(self.expr(first)?), Box::new(self.sequence(rest)?)),
            "throw" => {
                let arguments = self.exprs(&[first, part(1)])?;
                self.call_library(sym!("throw-to"), arguments)?
            }
            "unwind-protect" => {
                self.protection += 1;
                let protected = self.expr(first);
                self.protection -= 1;
                Expr::Protect(Box::new(protected?), Box::new(self.sequence(rest)?))
            }
            "the" => self.expr(part(1))?,
            "eval-when"
                if self.parts(first)?.iter().any(|&it| it == sym!("eval") || it == sym!(":execute")) =>
            {
                self.sequence(rest)?
            }
            "declare" | "eval-when" => Expr::Constant(NIL),
            _ => {
                // A new function changes how calls compile only if it replaces a macro or a builtin.
                let old = first.as_symbol().and_then(Symbol::function);
                let replaces = old.is_some_and(|old| old.kind() != crate::Kind::Closure);
                self.definitions_met += usize::from(builtin.name != "defmethod" && replaces);
                self.call_library(sym!("define-from"), vec![Expr::Constant(form)])?
            }
        })
    }

    fn cond(&mut self, clauses: &[Value]) -> Result<Expr> {
        let mut analysed = Vec::new();
        for &clause in clauses {
            let forms = self.parts(clause)?;
            let Some((&test, body)) = forms.split_first() else { continue };
            analysed
                .push((self.expr(test)?, if body.is_empty() { None } else { Some(self.sequence(body)?) }));
        }
        Ok(Expr::Cond(analysed, Box::new(Expr::Constant(NIL))))
    }

    fn bind_variables(&mut self, list: Value, body: &[Value], parallel: bool) -> Result<Expr> {
        let specials = self.declared_special(body)?;
        let (mut waiting, mut bindings) = (Vec::new(), Vec::new());
        for item in self.parts(list)? {
            let (name, form) = self.name_and_form(item)?;
            let value = self.expr(form)?;
            match parallel {
                true => waiting.push((name, value)),
                false => bindings.push((self.bind(name, &specials)?, value)),
            }
        }
        for (name, value) in waiting {
            bindings.push((self.bind(name, &specials)?, value));
        }
        Ok(Expr::Let { bindings, parallel, body: Box::new(self.body(body, &specials)?) })
    }

    fn bind_functions(&mut self, list: Value, body: &[Value], recursive: bool) -> Result<Expr> {
        let mut functions = Vec::new();
        for definition in self.parts(list)? {
            let name = self.keep(definition.car()?)?.to::<Symbol>()?.value();
            functions.push((name, definition.cdr_or_nil(), self.new_variable(NIL)));
        }
        let declare_all = |this: &mut Self| {
            functions
                .iter()
                .for_each(|&(name, _, variable)| this.declare(Namespace::Function, name, Some(variable), 0));
        };
        if recursive {
            declare_all(self);
        }
        let (mut bindings, mut forms) = (Vec::new(), Vec::new());
        for &(name, source, variable) in &functions {
            let mut value = self.closure(name, source)?;
            if recursive {
                // The closures capture the variables before these have their values.
                self.variables[variable.0].assigned = true;
                forms.push(Expr::SetVariable(
                    variable,
                    Box::new(std::mem::replace(&mut value, Expr::Constant(NIL))),
                ));
            }
            bindings.push((Binding::Lexical(variable), value));
        }
        declare_all(self);
        forms.push(self.sequence(body)?);
        Ok(Expr::Let { bindings, parallel: true, body: Box::new(Expr::Sequence(forms)) })
    }

    pub fn block(&mut self, name: Value, body: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        self.scoped(|this| {
            let token = this.new_variable(NIL);
            this.declare(Namespace::Block, name, Some(token), 0);
            Ok(Expr::Block(token, Box::new(body(this)?)))
        })
    }

    fn tagbody(&mut self, items: &[Value]) -> Result<Expr> {
        let token = self.new_variable(NIL);
        for (index, &tag) in items.iter().filter(|item| !item.is_cons()).enumerate() {
            self.declare(Namespace::Tag, tag, Some(token), index);
        }
        let sections = items.split(|item| !item.is_cons()).map(|forms| self.sequence(forms));
        Ok(Expr::Tagbody(token, sections.collect::<Result<_>>()?))
    }

    /// The token of a block or tag, and whether a plain jump can reach it from here.
    fn exit_to(&mut self, target: Name) -> (VariableId, bool) {
        let token = self.reach(target.variable.expect("blocks and tags have tokens"));
        let is_plain =
            self.variables[token.0].level == self.captures.len() && target.protection == self.protection;
        self.variables[token.0].captured |= !is_plain;
        (token, is_plain)
    }
}
