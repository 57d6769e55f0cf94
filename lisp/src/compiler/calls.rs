//! Calls to global functions, and the builtins among them that become instructions.

use super::scope::Analyzer;
use super::tree::{Callee, Expr, Primitive, Test};
use crate::vm::code::{Assumption, Namespace};
use crate::vm::op::outcome::{EQUAL, GREATER, LESS};
use crate::{Class, Error, ErrorKind, Kind, NIL, Result, Symbol, Value, sym};

/// Calls with more arguments go through `apply`, since each argument takes a register.
const MOST_ARGUMENTS: usize = 1000;

fn library_function(name: Value) -> Result<Value> {
    let definition = name.as_symbol().and_then(Symbol::library_function);
    definition.ok_or_else(|| Error::about(ErrorKind::UNDEFINED_FUNCTION, name))
}

impl Analyzer<'_> {
    pub fn call_library(&mut self, name: Value, arguments: Vec<Expr>) -> Result<Expr> {
        Ok(Expr::Call(
            Callee::Known(self.vm.function_of(self.vm.library_function_or_name(name)?)?),
            arguments,
        ))
    }

    pub fn global_call(&mut self, name: Symbol, definition: Value, forms: &[Value]) -> Result<Expr> {
        let builtin = definition.as_builtin().map_or("", |builtin| builtin.name);
        if let Some(expr) = self.send_super(builtin, forms)? {
            self.rely_on(name, definition);
            return Ok(expr);
        }
        let mut arguments = self.exprs(forms)?;
        match (builtin, forms) {
            ("eval", [_]) | ("evalhook", [_, _]) if !self.library => arguments.push(self.environment()),
            ("funcall" | "apply" | "mapcar" | "mapc" | "mapcan", _)
                if !self.library && arguments.first().and_then(Expr::constant) == Some(sym!("eval")) =>
            {
                arguments[0] = self.function(sym!("eval"))?;
            }
            _ => {}
        }
        if arguments.len() > MOST_ARGUMENTS {
            return self.long_call(name.value(), arguments);
        }
        let arguments = match inline(builtin, definition, arguments)? {
            Ok(expr) => {
                self.rely_on(name, definition);
                return Ok(expr);
            }
            Err(arguments) => arguments,
        };
        if self.library && name.library_function().is_some() {
            return Ok(Expr::Call(Callee::Known(definition), arguments));
        }
        self.assume(Assumption::Callable(name.value()));
        Ok(Expr::Call(Callee::Global(name.value()), arguments))
    }

    fn long_call(&mut self, name: Value, arguments: Vec<Expr>) -> Result<Expr> {
        let mut lists = Vec::new();
        let mut arguments = arguments.into_iter().peekable();
        while arguments.peek().is_some() {
            lists.push(self.call_library(sym!("list"), arguments.by_ref().take(MOST_ARGUMENTS).collect())?);
        }
        let all = self.call_library(sym!("nconc"), lists)?;
        self.call_library(sym!("apply"), vec![Expr::GlobalFunction(name), all])
    }

    /// What `send-super` expands to: `(send-message self (class . super) :selector argument...)`.
    fn send_super(&mut self, builtin: &str, forms: &[Value]) -> Result<Option<Expr>> {
        let ("send-message", [receiver, search, selector, rest @ ..], Some(class)) =
            (builtin, forms, self.class)
        else {
            return Ok(None);
        };
        let is_super = search.car_or_nil() == sym!("class") && search.cdr_or_nil() == sym!("super");
        if !is_super || !selector.is_keyword() || rest.len() >= u8::MAX.into() {
            return Ok(None);
        }
        // The method's class is meant even where a variable is called `class`.
        let arguments = self.exprs(&[&[*receiver], rest].concat())?;
        Ok(Some(Expr::Call(Callee::SendSuper(class, *selector), arguments)))
    }

    /// The value of `(function designator)`.
    pub fn function(&mut self, designator: Value) -> Result<Expr> {
        if let Some((name, source)) = crate::vm::call::split_lambda(designator) {
            return self.closure(name, source);
        }
        let symbol =
            designator.as_symbol().ok_or_else(|| Error::expected(ErrorKind::ILLEGAL_FUNCTION, designator))?;
        if let Some(variable) = self.find(Namespace::Function, designator).and_then(|name| name.variable) {
            return Ok(Expr::Variable(self.reach(variable)));
        }
        if designator == sym!("eval") && !self.library {
            let environment = self.environment();
            return self.call_library(sym!("evaluator-in"), vec![environment]);
        }
        let known = if self.library { self.vm.find_library_function(symbol)? } else { None };
        let known = known.filter(|it| it.macro_expander().is_none());
        Ok(known.map_or(Expr::GlobalFunction(designator), Expr::Constant))
    }
}

/// The instructions for a call to a builtin, or the arguments back if it has none.
fn inline(
    name: &str,
    builtin: Value,
    mut arguments: Vec<Expr>,
) -> Result<std::result::Result<Expr, Vec<Expr>>> {
    let constant = |index: usize| arguments.get(index).and_then(Expr::constant);
    let primitive = |which, arguments| Expr::Primitive(which, builtin, arguments);
    let with = |mut arguments: Vec<Expr>, number| {
        arguments.push(Expr::Constant(Value::fixnum(number)));
        arguments
    };
    let not = |test| Expr::Not(Box::new(test));
    let path = match name {
        "first" => "car",
        "second" => "cadr",
        "third" => "caddr",
        "rest" => "cdr",
        _ => name,
    };
    let path = path.strip_prefix('c').and_then(|path| path.strip_suffix('r'));
    let path = path.filter(|path| !path.is_empty() && path.bytes().all(|step| step == b'a' || step == b'd'));
    let slot = constant(1).and_then(Class::from_value).zip(constant(2).and_then(|it| it.to::<u16>().ok()));
    let slot = slot.filter(|&(class, index)| !class.is_derived_slot(index.into()));
    let only = match name {
        "svref" | "svset" => Some(Kind::Vector),
        "char" | "schar" | "setchar" => Some(Kind::Bytes),
        _ => None,
    };
    let folded = match name {
        "+" => Some(Primitive::Add),
        "-" => Some(Primitive::Subtract),
        "*" => Some(Primitive::Multiply),
        "min" => Some(Primitive::Minimum),
        "max" => Some(Primitive::Maximum),
        _ => None,
    };
    Ok(Ok(match (name, arguments.len()) {
        (_, 1) if let Some(path) = path => {
            path.bytes().rev().try_fold(arguments.remove(0), |list, step| {
                let (which, name) =
                    if step == b'a' { (Primitive::Car, sym!("car")) } else { (Primitive::Cdr, sym!("cdr")) };
                library_function(name).map(|slow| Expr::Primitive(which, slow, vec![list]))
            })?
        }
        ("-", 2)
            if let Some(small) =
                constant(1).and_then(|it| it.as_fixnum()).filter(|it| it.abs() < 1 << 15) =>
        {
            arguments.pop();
            Expr::Primitive(Primitive::Add, library_function(sym!("+"))?, with(arguments, -small))
        }
        (_, 2..=8) if let Some(which) = folded => {
            let first = arguments.remove(0);
            arguments.into_iter().fold(first, |total, next| primitive(which, vec![total, next]))
        }
        ("1+", 1) => Expr::Primitive(Primitive::Add, library_function(sym!("+"))?, with(arguments, 1)),
        ("1-", 1) => Expr::Primitive(Primitive::Add, library_function(sym!("+"))?, with(arguments, -1)),
        ("/", 2) => primitive(Primitive::Divide, arguments),
        ("mod", 2) => primitive(Primitive::Modulo, arguments),
        ("logand", 2) => primitive(Primitive::LogAnd, arguments),
        ("ash", 2) => primitive(Primitive::Shift, arguments),
        ("abs", 1) => primitive(Primitive::Absolute, arguments),
        ("cons", 2) => primitive(Primitive::Cons, arguments),
        ("rplaca2", 2) => primitive(Primitive::SetCar, arguments),
        ("rplacd2", 2) => primitive(Primitive::SetCdr, arguments),
        ("aref" | "svref" | "elt" | "char" | "schar", 2) => primitive(Primitive::Element(only), arguments),
        ("aset" | "svset" | "setelt" | "setchar", 3) => primitive(Primitive::SetElement(only), arguments),
        ("eq" | "eql", 2) => Expr::Test(Test::Eq, arguments),
        ("not" | "null", 1) => not(arguments.remove(0)),
        ("consp", 1) => Expr::Test(Test::Cons, arguments),
        ("atom", 1) => not(Expr::Test(Test::Cons, arguments)),
        ("symbolp", 1) => Expr::Test(Test::Symbol, arguments),
        ("<", 2) => Expr::Test(Test::Compare(LESS), arguments),
        ("<=", 2) => Expr::Test(Test::Compare(LESS | EQUAL), arguments),
        ("=", 2) => Expr::Test(Test::Compare(EQUAL), arguments),
        ("/=", 2) => not(Expr::Test(Test::Compare(EQUAL), arguments)),
        (">=", 2) => Expr::Test(Test::Compare(GREATER | EQUAL), arguments),
        (">", 2) => Expr::Test(Test::Compare(GREATER), arguments),
        ("zerop", 1) => Expr::Test(Test::Compare(EQUAL), with(arguments, 0)),
        ("plusp", 1) => Expr::Test(Test::Compare(GREATER), with(arguments, 0)),
        ("minusp", 1) => Expr::Test(Test::Compare(LESS), with(arguments, 0)),
        ("list", 0) => Expr::Constant(NIL),
        ("funcall", 1..) => Expr::Call(Callee::Computed(Box::new(arguments.remove(0))), arguments),
        ("send", 2..) if let Some(selector) = constant(1) => {
            arguments.remove(1);
            Expr::Call(Callee::Send(selector), arguments)
        }
        ("slot", 3) if let Some((class, index)) = slot => {
            Expr::Slot(Box::new(Expr::Checked(Box::new(arguments.remove(0)), class)), index)
        }
        ("setslot", 4) if let Some((class, index)) = slot => {
            let value = arguments.remove(3);
            Expr::SetSlot(vec![Expr::Checked(Box::new(arguments.remove(0)), class), value], index)
        }
        _ => return Ok(Err(arguments)),
    }))
}
