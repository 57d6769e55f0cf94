//! Checks the types of one function and emits its code, in one pass.

mod bindings;
mod calls;
mod coercion;
mod construct;
mod control;
mod emit;
mod forms;
mod loops;
mod operator_table;
mod operators;
mod places;

use m_machine::code::{Body, Instruction, Register, TypeId};

use self::bindings::Scope;
use self::control::{Join, OpenCatch};
use self::emit::Registers;
pub(crate) use self::forms::is_reserved;
use crate::declarations::Purpose;
use crate::reader::{Kind, Node};
use crate::source::Span;
use crate::unit::{Compiled, Stop, Unit};

/// The code of a function, a method, an initial value, or the expressions at top level.
pub(crate) struct Definition<'a> {
    pub name: &'a str,
    pub span: Span,
    pub owner: Option<TypeId>,
    pub parameters: Vec<(&'a str, Compiled<TypeId>)>,
    /// `None` to take the type of the last form.
    pub result: Option<TypeId>,
    pub body: Vec<&'a Node>,
}

impl<'a> Definition<'a> {
    pub fn entry_point(name: &'a str, form: &'a Node) -> Self {
        Self { name, span: form.span, owner: None, parameters: Vec::new(), result: None, body: vec![form] }
    }

    pub fn initializer(name: &'a str, value: &'a Node, ty: TypeId) -> Self {
        Self { result: Some(ty), ..Self::entry_point(name, value) }
    }
}

/// A value in registers of exactly its type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Val {
    reg: Register,
    ty: TypeId,
}

impl Val {
    const VOID: Self = Self { reg: 0, ty: TypeId::VOID };
}

/// The type that a form's value is coerced to, or `None` to leave it its own.
type Want = Option<TypeId>;
const EFFECT: Want = Some(TypeId::VOID);

struct Builder<'u, 'a> {
    unit: &'u mut Unit<'a>,
    body: Body,
    registers: Registers,
    scopes: Vec<Scope>,
    loops: Vec<Join>,
    catches: Vec<OpenCatch>,
    /// What `freturn` gives. Only a function has one.
    result: Want,
    /// The target, in a method.
    this: Option<Val>,
    /// The form being compiled, to which new instructions and errors belong.
    span: Span,
    /// Set within a form that assigns while it evaluates operands: a variable read is then copied at once.
    copy_reads: bool,
}

/// Gives the body and its result type. Errors go to the unit.
pub(crate) fn compile_body(unit: &mut Unit, definition: &Definition, purpose: Purpose) -> (Body, TypeId) {
    let mut builder = Builder {
        body: Body { file: unit.source.name.clone(), ..Body::default() },
        unit,
        registers: Registers::default(),
        scopes: Vec::new(),
        loops: Vec::new(),
        catches: Vec::new(),
        result: definition.result.filter(|_| matches!(purpose, Purpose::Function(_) | Purpose::Discarded)),
        this: None,
        span: definition.span,
        copy_reads: false,
    };
    builder.bind_parameters(definition);
    let mut result = TypeId::VOID;
    if let Ok(Val { reg: src, ty }) = builder.guarded_body(definition) {
        match purpose {
            Purpose::Variable(global) => {
                builder.emit(Instruction::SetGlobal { src, global, offset: 0, count: builder.size(ty) });
            }
            Purpose::Type(ty) => builder.emit(Instruction::DefineType { src, ty }),
            _ => result = ty,
        }
        builder.emit(Instruction::Return { src });
    } else {
        // Never reached, but code must not seem to run past its end.
        builder.emit(Instruction::Exit);
    }
    (builder.body, result)
}

impl Builder<'_, '_> {
    /// In an exclusive structure, a method whose one form is a `when` waits until its test holds.
    fn guarded_body(&mut self, definition: &Definition) -> Compiled<Val> {
        let exclusive =
            self.this.filter(|this| self.unit.types().structure(this.ty).is_some_and(|it| it.exclusive));
        let is_preamble =
            |form: &&Node| matches!(form.kind, Kind::Text(_)) || matches!(form.form(), Some(("declare", _)));
        if let Some(this) = exclusive
            && let Some((last, preamble)) = definition.body.split_last()
            && let Some(("when", [guard, body @ ..])) = last.form()
            && preamble.iter().all(is_preamble)
        {
            preamble.iter().for_each(|form| self.statement(form));
            self.span = guard.span;
            self.emit(Instruction::EnterGuard { object: this.reg });
            let retry = self.label();
            if let Ok(test) = self.test(guard) {
                let passed = self.jump_if(test, true);
                self.emit(Instruction::GuardFailed);
                self.emit(Instruction::Jump { target: retry });
                self.land(passed);
            }
            return self.sequence(body, definition.result);
        }
        self.sequence(definition.body.iter().copied(), definition.result)
    }

    /// Compiles a form. Its registers stay taken until the enclosing statement ends.
    fn compile(&mut self, node: &Node, want: Want) -> Compiled<Val> {
        let (span, scopes, copy_reads) = (self.span, self.scopes.len(), self.copy_reads);
        self.span = node.span;
        let value = self.evaluate(node, want).and_then(|value| self.coerce(value, want));
        self.scopes.truncate(scopes);
        (self.span, self.copy_reads) = (span, copy_reads);
        value
    }

    fn compile_as(&mut self, node: &Node, ty: TypeId) -> Compiled<Val> {
        self.compile(node, Some(ty))
    }

    /// Compiles a form into `dst`, and frees the registers that it needed.
    fn compile_into(&mut self, node: &Node, dst: Val) -> Compiled<()> {
        let mark = self.registers.mark();
        let done = self.compile_as(node, dst.ty).map(|value| self.transfer(dst, value));
        self.registers.release(mark);
        done
    }

    /// Compiles a form for its effect. An error in it does not keep later forms from being checked.
    fn statement(&mut self, node: &Node) {
        if let Some(("declare", items)) = node.form() {
            let declared = self.unit.declarations(items);
            self.scopes.extend(declared.into_iter().map(Scope::Declared));
        } else if !matches!(node.kind, Kind::Text(_)) {
            self.compile_into(node, Val::VOID).ok();
        }
    }

    fn sequence<'n>(&mut self, forms: impl IntoIterator<Item = &'n Node>, want: Want) -> Compiled<Val> {
        let mut forms = forms.into_iter().peekable();
        while let Some(form) = forms.next() {
            if forms.peek().is_none() && want != EFFECT {
                return self.compile(form, want);
            }
            self.statement(form);
        }
        self.coerce(Val::VOID, want)
    }

    /// Compiles a condition: a `bool`, or a weak value, which is true unless it is NIL.
    fn test(&mut self, node: &Node) -> Compiled<Val> {
        let value = self.compile(node, None)?;
        if value.ty == TypeId::BOOL || self.unit.types().is_weak(value.ty) {
            return Ok(value);
        }
        Err(self.mismatch(node.span, "bool", value.ty))
    }

    fn error(&mut self, message: impl AsRef<str>) -> Stop {
        self.unit.error(self.span, message)
    }

    fn mismatch(&mut self, span: Span, expected: &str, actual: TypeId) -> Stop {
        self.unit.error(span, format!("expected {expected}, but found {}", self.unit.show(actual)))
    }

    fn misshapen(&mut self, usage: &str) -> Stop {
        self.error(format!("this should be written {usage}"))
    }

    fn size(&self, ty: TypeId) -> u16 {
        self.unit.types().words(ty).len() as u16
    }
}
