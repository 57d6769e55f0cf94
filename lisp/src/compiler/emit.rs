//! Emission: registers, labels, variables and closures.
//!
//! Registers are a stack. An expression may use any at or above `top`, and gives them back when it ends.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use rustc_hash::FxHashMap;

use super::tree::{Analysis, Binding, Expr, Function, FunctionBody, VariableId};
use crate::vm::code::{Assumption, Code, Lambda, Local, Outer, OuterName, Parameters, Site};
use crate::vm::op::{Op, Register};
use crate::vm::profile::Countdown;
use crate::{Error, NIL, Result, T, UNBOUND, Value};

/// Where an expression's value goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Destination {
    Nowhere,
    Register(Register),
    /// It is the function's result.
    Caller,
}

#[derive(Clone, Copy)]
pub(super) struct Label(usize);

/// A block or a `tagbody` that jumps can reach.
pub(super) struct Target {
    pub destination: Destination,
    /// The end of a block, or each tag.
    pub labels: Vec<Label>,
    pub dynamic_depth: usize,
}

pub(super) struct Emitter<'a> {
    pub analysis: &'a Analysis<'a>,
    captures: &'a [VariableId],
    pub registers: FxHashMap<VariableId, Register>,
    pub targets: FxHashMap<VariableId, Target>,
    pub top: usize,
    frame_size: usize,
    /// The entries that this function has on the dynamic stack here.
    pub dynamic_depth: usize,
    ops: Vec<Op>,
    labels: Vec<Option<usize>>,
    constants: Vec<Value>,
    site: Site,
    sites: Vec<(usize, Site)>,
    locals: Vec<Local>,
}

/// Nothing here is a safepoint, so the values that it makes need no roots until the code is installed.
pub(super) fn emit_function(analysis: &Analysis, function: &Function) -> Result<Code> {
    let FunctionBody { shape, parameters, expr } =
        function.body.as_ref().expect("a deferred function is not emitted");
    let mut emitter = Emitter {
        analysis,
        captures: &function.captures,
        registers: FxHashMap::default(),
        targets: FxHashMap::default(),
        top: 0,
        frame_size: 0,
        dynamic_depth: 0,
        ops: Vec::new(),
        labels: Vec::new(),
        constants: Vec::new(),
        site: Site { form: NIL, located: NIL },
        sites: Vec::new(),
        locals: Vec::new(),
    };
    let registers = parameters.iter().map(|_| emitter.allocate()).collect::<Result<Vec<_>>>()?;
    for (parameter, register) in parameters.iter().zip(registers) {
        let supplied = parameter.supplied.map(|_| emitter.push(&Expr::Constant(T))).transpose()?;
        if let Some(default) = &parameter.default {
            let given = emitter.label();
            emitter.jump(Op::JumpEqConstant { sense: false, a: register, to: 0, value: UNBOUND }, given);
            emitter.emit(default, Destination::Register(register))?;
            supplied.into_iter().for_each(|dst| emitter.op(Op::Load { dst, value: NIL }));
            emitter.place(given);
        }
        emitter.bind(parameter.binding, register);
        parameter
            .supplied
            .into_iter()
            .zip(supplied)
            .for_each(|(binding, register)| emitter.bind(binding, register));
    }
    emitter.then_unwind(expr, Destination::Caller, 0)?;
    Ok(emitter.finish(shape))
}

impl Emitter<'_> {
    fn finish(mut self, shape: &Parameters) -> Code {
        for (index, op) in self.ops.iter_mut().enumerate() {
            if let Some(to) = op.offset_mut() {
                *to = self.labels[*to as usize].expect("every label is placed") as i32 - index as i32 - 1;
            }
        }
        let is_plain = shape.optional == 0 && !shape.rest && shape.keywords.is_none();
        Code {
            checked_at: AtomicU64::new(self.analysis.definitions_at_start),
            plain_count: if is_plain { shape.required } else { usize::MAX },
            countdown: Default::default(),
            entry: Default::default(),
            modules: Default::default(),
            ops: self.ops.into(),
            parameters: Parameters { keywords: shape.keywords.clone(), ..*shape },
            frame_size: self.frame_size,
            constants: self.constants,
            sites: self.sites,
            locals: self.locals,
            assumptions: self.analysis.assumptions.clone(),
        }
    }

    pub fn op(&mut self, op: Op) {
        if matches!(op, Op::Return { .. })
            && self.analysis.assumptions.first() == Some(&Assumption::Profiling(true))
        {
            self.op(Op::Poll { countdown: Countdown::never(), entry: Default::default() });
        }
        if self.sites.last().is_none_or(|(_, site)| *site != self.site) {
            self.sites.push((self.ops.len(), self.site));
        }
        self.ops.push(op);
    }

    /// Notes that an instruction holds `value`.
    pub fn constant(&mut self, value: Value) -> Value {
        self.constants.extend((!value.is_immediate() && !value.is_nil()).then_some(value));
        value
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.labels.len() - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.labels[label.0] = Some(self.ops.len());
    }

    pub fn is_placed(&self, label: Label) -> bool {
        self.labels[label.0].is_some()
    }

    pub fn jump(&mut self, mut op: Op, label: Label) {
        op.offset_mut().into_iter().for_each(|to| *to = label.0 as i32);
        self.op(op);
    }

    pub fn allocate(&mut self) -> Result<Register> {
        let register = Register::try_from(self.top).ok().filter(|&register| register < Register::MAX - 4);
        self.top += 1;
        self.frame_size = self.frame_size.max(self.top);
        register.ok_or_else(|| {
            Error::message("a function has too many variables and arguments at once; split it")
        })
    }

    /// Evaluates into a new register.
    pub fn push(&mut self, expr: &Expr) -> Result<Register> {
        let register = self.allocate()?;
        self.emit(expr, Destination::Register(register)).map(|()| register)
    }

    /// The register of a variable that is simply in one.
    pub fn plain_register(&self, variable: VariableId) -> Option<Register> {
        self.registers.get(&variable).copied().filter(|_| !self.analysis.variables[variable.0].is_boxed())
    }

    /// A register with the value of `expr`, to be read at once and not written.
    pub fn operand(&mut self, expr: &Expr) -> Result<Register> {
        match *expr.bare() {
            Expr::Variable(variable) if let Some(register) = self.plain_register(variable) => Ok(register),
            _ => self.push(expr),
        }
    }

    /// Emits the instruction that `make` gives for a result register, and sends the result on.
    pub fn produce(&mut self, destination: Destination, make: impl FnOnce(Register) -> Op) -> Result<()> {
        let register =
            if let Destination::Register(register) = destination { register } else { self.allocate()? };
        self.op(make(register));
        self.deliver(register, destination);
        Ok(())
    }

    pub fn deliver(&mut self, src: Register, destination: Destination) {
        match destination {
            Destination::Register(dst) if dst != src => self.op(Op::Move { dst, src }),
            Destination::Caller => self.op(Op::Return { src }),
            _ => {}
        }
    }

    /// Makes the value in `register` the variable's.
    pub fn bind(&mut self, binding: Binding, register: Register) {
        match binding {
            Binding::Special(symbol) => {
                let symbol = self.constant(symbol);
                self.op(Op::Bind { src: register, symbol });
                self.dynamic_depth += 1;
            }
            Binding::Lexical(id) => {
                let variable = &self.analysis.variables[id.0];
                if variable.is_boxed() {
                    self.op(Op::NewBox { register });
                }
                self.registers.insert(id, register);
                if variable.name.is_true() {
                    let live = self.ops.len()..usize::MAX;
                    self.locals.push(Local {
                        name: variable.name,
                        register,
                        boxed: variable.is_boxed(),
                        live,
                    });
                }
            }
        }
    }

    /// Runs `work`, then ends the variables that it bound.
    pub fn with_variables(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let first = self.locals.len();
        work(self)?;
        let end = self.ops.len();
        self.locals[first..].iter_mut().for_each(|local| local.live.end = local.live.end.min(end));
        Ok(())
    }

    pub fn at<Output>(&mut self, site: Site, work: impl FnOnce(&mut Self) -> Output) -> Output {
        let outer = std::mem::replace(&mut self.site, site);
        let output = work(self);
        self.site = outer;
        output
    }

    fn capture_index(&self, variable: VariableId) -> u16 {
        self.captures.iter().position(|&it| it == variable).expect("analysis made the function capture it")
            as u16
    }

    /// A register with what the variable's place holds: its box, if it has one.
    pub fn holder(&mut self, variable: VariableId) -> Result<Register> {
        if let Some(&register) = self.registers.get(&variable) {
            return Ok(register);
        }
        let (dst, index) = (self.allocate()?, self.capture_index(variable));
        self.op(Op::Captured { dst, index });
        Ok(dst)
    }

    pub fn read(&mut self, variable: VariableId, destination: Destination) -> Result<()> {
        if self.analysis.variables[variable.0].is_boxed() {
            let src = self.holder(variable)?;
            self.produce(destination, |dst| Op::Unbox { dst, src })
        } else if let Some(register) = self.plain_register(variable) {
            self.deliver(register, destination);
            Ok(())
        } else {
            let index = self.capture_index(variable);
            self.produce(destination, |dst| Op::Captured { dst, index })
        }
    }

    pub fn assign(&mut self, variable: VariableId, value: &Expr, destination: Destination) -> Result<()> {
        let direct = self.plain_register(variable).filter(|_| writes_only_last(value));
        let src = match direct {
            Some(register) => self.emit(value, Destination::Register(register)).map(|()| register)?,
            None => self.operand(value)?,
        };
        if self.analysis.variables[variable.0].is_boxed() {
            let cell = self.holder(variable)?;
            self.op(Op::SetBox { cell, src });
        } else if let Some(register) = self.plain_register(variable) {
            self.deliver(src, Destination::Register(register));
        } else {
            self.op(Op::SetCaptured { src, index: self.capture_index(variable) });
        }
        self.deliver(src, destination);
        Ok(())
    }

    pub fn closure(&mut self, function: &Function, destination: Destination) -> Result<()> {
        let Analysis { vm, class, library, generation, ref variables, .. } = *self.analysis;
        let names = function.outer_names.iter().map(|name| OuterName {
            space: name.space,
            name: name.name,
            capture: function.captures.iter().position(|&it| Some(it) == name.variable),
            tag_index: name.tag_index,
        });
        let boxed = function.captures.iter().map(|variable| variables[variable.0].is_boxed()).collect();
        let outer =
            Arc::new(Outer { names: names.collect(), boxed, class, library, generation: generation + 1 });
        let lambda = Lambda::new(function.name, function.role, function.source, outer);
        if function.body.is_some() {
            lambda.install(emit_function(self.analysis, function)?);
        }
        let lambda = self.constant(vm.native(lambda));
        let first = self.top as Register;
        for &variable in &function.captures {
            let dst = self.allocate()?;
            match self.registers.get(&variable) {
                Some(&src) => self.op(Op::Move { dst, src }),
                None => self.op(Op::Captured { dst, index: self.capture_index(variable) }),
            }
        }
        self.produce(destination, |dst| Op::Closure {
            dst,
            first,
            count: function.captures.len() as u16,
            lambda,
        })
    }
}

/// Whether the code for `expr` writes its destination only as its last act, so that a variable which
/// `expr` reads can be that destination.
fn writes_only_last(expr: &Expr) -> bool {
    match expr.bare() {
        Expr::Cond(clauses, otherwise) => {
            clauses.iter().all(|(_, body)| body.as_ref().is_some_and(writes_only_last))
                && writes_only_last(otherwise)
        }
        Expr::Constant(_) | Expr::Variable(_) | Expr::Global(_) | Expr::Slot(..) | Expr::Primitive(..) => {
            true
        }
        _ => false,
    }
}
