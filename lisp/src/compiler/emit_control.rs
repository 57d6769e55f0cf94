//! Emission of each kind of expression, and of the flow of control between them.

use super::emit::{Destination, Emitter, Label, Target};
use super::tree::{Binding, Expr, VariableId};
use crate::vm::op::{Op, Register};
use crate::{NIL, Result, T, Value};

impl Emitter<'_> {
    pub fn emit(&mut self, expr: &Expr, destination: Destination) -> Result<()> {
        let top = self.top;
        self.emit_using_registers(expr, destination)?;
        self.top = top;
        Ok(())
    }

    fn emit_using_registers(&mut self, expr: &Expr, destination: Destination) -> Result<()> {
        match expr {
            Expr::At(site, inner) => self.at(*site, |this| this.emit(inner, destination)),
            Expr::Constant(_) | Expr::Variable(_) if destination == Destination::Nowhere => Ok(()),
            Expr::Constant(value) => {
                let value = self.constant(*value);
                self.produce(destination, |dst| Op::Load { dst, value })
            }
            Expr::Variable(variable) => self.read(*variable, destination),
            Expr::SetVariable(variable, value) => self.assign(*variable, value, destination),
            Expr::Closure(function) => self.closure(function, destination),
            Expr::Test(..) | Expr::Not(_) => self.choose(
                std::iter::once((expr, Some(&Expr::Constant(T)))),
                &Expr::Constant(NIL),
                destination,
            ),
            Expr::And(tests) => self.conjunction(tests, destination),
            Expr::Cond(clauses, otherwise) => {
                self.choose(clauses.iter().map(|(test, body)| (test, body.as_ref())), otherwise, destination)
            }
            Expr::Sequence(forms) => {
                let (last, leading) = forms.split_last().unwrap_or((&Expr::Constant(NIL), &[]));
                leading.iter().try_for_each(|form| self.emit(form, Destination::Nowhere))?;
                self.emit(last, destination)
            }
            Expr::Let { bindings, parallel, body } => {
                self.with_variables(|this| this.bind_all(bindings, *parallel, body, destination))
            }
            Expr::While(test, body) => {
                let (again, check) = (self.label(), self.label());
                self.jump(Op::Jump { to: 0 }, check);
                self.place(again);
                self.emit(body, Destination::Nowhere)?;
                self.op(Op::poll());
                self.place(check);
                self.branch(test, true, again)?;
                self.emit(&Expr::Constant(NIL), destination)
            }
            Expr::Block(token, body) => self.block(*token, body, destination),
            Expr::Tagbody(token, sections) => self.tagbody(*token, sections, destination),
            Expr::Return(token, value) => {
                let Target { destination, ref labels, dynamic_depth } = self.targets[token];
                let (end, depth_here) = (labels[0], self.dynamic_depth);
                // A call may use its destination as scratch, which must not be a register below live ones.
                self.allocate()?;
                self.then_unwind(value, destination, dynamic_depth)?;
                self.dynamic_depth = depth_here;
                self.jump_unless_returned(destination, end);
                Ok(())
            }
            Expr::Go(token, index) => {
                let (tag, depth) = (self.targets[token].labels[*index], self.targets[token].dynamic_depth);
                self.unwind(self.dynamic_depth - depth);
                if self.is_placed(tag) {
                    self.op(Op::poll());
                }
                self.jump(Op::Jump { to: 0 }, tag);
                Ok(())
            }
            Expr::Exit(token, value) => {
                let (src, token) = (self.operand(value)?, self.holder(*token)?);
                self.op(Op::ExitBlock { token, src });
                Ok(())
            }
            Expr::Catch(tag, body) => {
                let (dst, end) = (self.push(tag)?, self.label());
                self.jump(Op::PushCatch { tag: dst, dst, to: 0 }, end);
                self.guarded(body, dst)?;
                self.place(end);
                self.deliver(dst, destination);
                Ok(())
            }
            Expr::Protect(body, cleanup) => {
                let (exit, value, landing) =
                    (self.push(&Expr::Constant(NIL))?, self.allocate()?, self.label());
                self.jump(Op::PushProtect { dst: exit, to: 0 }, landing);
                self.guarded(body, value)?;
                self.place(landing);
                self.emit(cleanup, Destination::Nowhere)?;
                self.op(Op::Resume { src: exit });
                self.deliver(value, destination);
                Ok(())
            }
            _ => self.operation(expr, destination),
        }
    }

    fn unwind(&mut self, count: usize) {
        if count > 0 {
            self.op(Op::Unwind { count: count as u16 });
        }
    }

    /// Evaluates `expr`, and pops the dynamic stack to `depth` before the value goes on.
    pub fn then_unwind(&mut self, expr: &Expr, destination: Destination, depth: usize) -> Result<()> {
        let count = self.dynamic_depth - depth;
        if count > 0 && destination == Destination::Caller {
            let src = self.operand(expr)?;
            self.unwind(count);
            self.op(Op::Return { src });
        } else {
            self.emit(expr, destination)?;
            self.unwind(count);
        }
        self.dynamic_depth = depth;
        Ok(())
    }

    /// Evaluates `body` under the entry that was just pushed, and pops it.
    fn guarded(&mut self, body: &Expr, dst: Register) -> Result<()> {
        self.dynamic_depth += 1;
        self.then_unwind(body, Destination::Register(dst), self.dynamic_depth - 1)
    }

    fn jump_unless_returned(&mut self, destination: Destination, label: Label) {
        if destination != Destination::Caller {
            self.jump(Op::Jump { to: 0 }, label);
        }
    }

    fn bind_all(
        &mut self,
        bindings: &[(Binding, Expr)],
        parallel: bool,
        body: &Expr,
        to: Destination,
    ) -> Result<()> {
        let (depth, mut waiting) = (self.dynamic_depth, Vec::new());
        for (binding, value) in bindings {
            let register = self.push(value)?;
            match parallel {
                true => waiting.push((*binding, register)),
                false => self.bind(*binding, register),
            }
        }
        waiting.into_iter().for_each(|(binding, register)| self.bind(binding, register));
        self.then_unwind(body, to, depth)
    }

    fn conjunction(&mut self, tests: &[Expr], destination: Destination) -> Result<()> {
        let (failed, end) = (self.label(), self.label());
        let (last, leading) = tests.split_last().unwrap_or((&Expr::Constant(T), &[]));
        leading.iter().try_for_each(|test| self.branch(test, false, failed))?;
        self.emit(last, destination)?;
        self.jump_unless_returned(destination, end);
        self.place(failed);
        self.emit(&Expr::Constant(NIL), destination)?;
        self.place(end);
        Ok(())
    }

    fn choose<'e>(
        &mut self,
        clauses: impl ExactSizeIterator<Item = (&'e Expr, Option<&'e Expr>)>,
        otherwise: &Expr,
        destination: Destination,
    ) -> Result<()> {
        let (end, last) = (self.label(), clauses.len().saturating_sub(1));
        let nothing_follows = destination == Destination::Nowhere && otherwise.constant().is_some();
        for (index, (test, body)) in clauses.enumerate() {
            let (next, top) = (self.label(), self.top);
            match body {
                Some(body) => {
                    self.branch(test, false, next)?;
                    self.emit(body, destination)?;
                }
                None => {
                    let a = self.operand(test)?;
                    self.jump(Op::JumpEqConstant { sense: true, a, to: 0, value: NIL }, next);
                    self.deliver(a, destination);
                }
            }
            if index != last || !nothing_follows {
                self.jump_unless_returned(destination, end);
            }
            self.place(next);
            self.top = top;
        }
        self.emit(otherwise, destination)?;
        self.place(end);
        Ok(())
    }

    /// Jumps to `label` if the truth of `test` is `sense`.
    pub fn branch(&mut self, test: &Expr, sense: bool, label: Label) -> Result<()> {
        let top = self.top;
        match test {
            Expr::At(site, inner) => self.at(*site, |this| this.branch(inner, sense, label))?,
            Expr::Constant(value) if value.is_true() == sense => self.jump(Op::Jump { to: 0 }, label),
            Expr::Constant(_) => {}
            Expr::Not(inner) => self.branch(inner, !sense, label)?,
            Expr::Test(test, arguments) => self.test(*test, arguments, sense, label)?,
            Expr::And(tests) => self.short_circuit(tests.iter().collect(), false, sense, label)?,
            Expr::Cond(clauses, last) if clauses.iter().all(|(_, body)| body.is_none()) => {
                let tests = clauses.iter().map(|(test, _)| test).chain([&**last]);
                self.short_circuit(tests.collect(), true, sense, label)?;
            }
            _ => {
                let a = self.operand(test)?;
                self.jump(Op::JumpEqConstant { sense: !sense, a, to: 0, value: NIL }, label);
            }
        }
        self.top = top;
        Ok(())
    }

    /// `and` or `or` as a test: the first of `tests` whose truth is `decisive` settles it.
    fn short_circuit(&mut self, tests: Vec<&Expr>, decisive: bool, sense: bool, label: Label) -> Result<()> {
        let past = self.label();
        for (index, test) in tests.iter().enumerate() {
            match index + 1 == tests.len() {
                true => self.branch(test, sense, label)?,
                false => self.branch(test, decisive, if decisive == sense { label } else { past })?,
            }
        }
        self.place(past);
        Ok(())
    }

    /// Makes a new token, if an exit needs one.
    fn token(&mut self, token: VariableId) -> Result<Option<Register>> {
        if !self.analysis.variables[token.0].captured {
            return Ok(None);
        }
        let register = self.push(&Expr::Constant(NIL))?;
        self.op(Op::NewBox { register });
        self.registers.insert(token, register);
        Ok(Some(register))
    }

    fn block(&mut self, token: VariableId, body: &Expr, destination: Destination) -> Result<()> {
        let (end, dynamic_depth) = (self.label(), self.dynamic_depth);
        let Some(tag) = self.token(token)? else {
            self.targets.insert(token, Target { destination, labels: vec![end], dynamic_depth });
            self.emit(body, destination)?;
            self.place(end);
            return Ok(());
        };
        let dst = self.allocate()?;
        self.targets.insert(
            token,
            Target { destination: Destination::Register(dst), labels: vec![end], dynamic_depth },
        );
        self.jump(Op::PushBlock { tag, dst, to: 0 }, end);
        self.guarded(body, dst)?;
        self.place(end);
        self.deliver(dst, destination);
        Ok(())
    }

    fn tagbody(&mut self, token: VariableId, sections: &[Expr], destination: Destination) -> Result<()> {
        let (depth, labels) =
            (self.dynamic_depth, sections.iter().skip(1).map(|_| self.label()).collect::<Vec<_>>());
        if let Some(tag) = self.token(token)? {
            // An exit lands here with its tag's index, and has popped the entry that the next one needs.
            let (dst, landing) = (self.push(&Expr::Constant(NIL))?, self.label());
            self.place(landing);
            self.op(Op::poll());
            self.jump(Op::PushBlock { tag, dst, to: 0 }, landing);
            self.dynamic_depth += 1;
            for (index, &label) in labels.iter().enumerate() {
                self.jump(
                    Op::JumpEqConstant { sense: true, a: dst, to: 0, value: Value::fixnum(index as i64) },
                    label,
                );
            }
        }
        let target = Target {
            destination: Destination::Nowhere,
            labels: labels.clone(),
            dynamic_depth: self.dynamic_depth,
        };
        self.targets.insert(token, target);
        for (index, section) in sections.iter().enumerate() {
            index.checked_sub(1).into_iter().for_each(|tag| self.place(labels[tag]));
            self.emit(section, Destination::Nowhere)?;
        }
        self.then_unwind(&Expr::Constant(NIL), destination, depth)
    }
}
