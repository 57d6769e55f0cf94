//! `loop`, `while`, `do`, `dotimes` and `periodically`. `lreturn` leaves the innermost.

use m_machine::code::{Instruction, PeriodicLoop, TypeId};

use super::bindings::Scope;
use super::{Builder, Val, Want};
use crate::reader::Node;
use crate::unit::{Compiled, Stop};

impl Builder<'_, '_> {
    /// Compiles the code of a loop, which tells whether it falls out at its end.
    fn in_loop(&mut self, want: Want, code: impl FnOnce(&mut Self) -> Compiled<bool>) -> Compiled<Val> {
        let join = self.open_join(want)?;
        self.loops.push(join);
        let falls_out = code(self);
        let mut join = self.loops.pop().ok_or(Stop)?;
        if falls_out.unwrap_or(false) {
            self.arrive(&mut join, None, self.span);
        }
        self.close_join(join)
    }

    fn loop_body(&mut self, body: &[Node]) {
        let scopes = self.scopes.len();
        body.iter().for_each(|form| self.statement(form));
        self.scopes.truncate(scopes);
    }

    /// Repeats `body` while `test` holds. After each round, all of `steps` are computed and then assigned.
    pub(super) fn repeat(
        &mut self,
        test: Option<&Node>,
        body: &[Node],
        steps: &[(Val, &Node)],
        want: Want,
    ) -> Compiled<Val> {
        self.in_loop(want, |this| {
            let (target, mark) = (this.label(), this.registers.mark());
            let exit = test.and_then(|test| this.test(test).ok()).map(|test| this.jump_if(test, false));
            this.registers.release(mark);
            this.loop_body(body);
            let mut next_values = Vec::new();
            for &(variable, step) in steps {
                let next = if steps.len() == 1 { variable } else { this.temporary(variable.ty)? };
                this.compile_into(step, next).ok();
                next_values.push((variable, next));
            }
            next_values.into_iter().for_each(|(variable, next)| this.transfer(variable, next));
            this.emit(Instruction::Jump { target });
            Ok(exit.map(|exit| this.land(exit)).is_some())
        })
    }

    pub(super) fn dotimes(&mut self, name: &Node, count: &Node, body: &[Node], want: Want) -> Compiled<Val> {
        let name = self.unit.new_name(name)?;
        let limit = self.variable(&format!("the limit of {name}"), TypeId::INT, None)?;
        self.compile_into(count, limit).ok();
        let (index, one) = (self.variable(name, TypeId::INT, None)?, self.temporary(TypeId::INT)?);
        self.emit(Instruction::Constant { dst: index.reg, bits: 0 });
        self.scopes.push(Scope::Variable { name: name.into(), value: Ok(index), is_hidden: false });
        self.in_loop(want, |this| {
            let (to_test, target) = (this.jump(), this.label());
            this.loop_body(body);
            this.emit(Instruction::Constant { dst: one.reg, bits: 1 });
            this.emit(Instruction::AddInt { dst: index.reg, a: index.reg, b: one.reg });
            this.land(to_test);
            let more =
                this.compute(TypeId::BOOL, |dst| Instruction::LessInt { dst, a: index.reg, b: limit.reg })?;
            this.emit(Instruction::JumpIf { test: more.reg, target });
            Ok(true)
        })
    }

    /// The period is computed at the start of each cycle, so a variable or a reload can change it.
    pub(super) fn periodically(&mut self, period: &Node, body: &[Node], want: Want) -> Compiled<Val> {
        let clock = self.variable("the deadline", TypeId::INT, None)?;
        self.clear(clock);
        let site = self.unit.next_index(self.body.loops.len(), self.span)?;
        let (start, variables) = (self.label(), self.registers.live_variables());
        self.body.loops.push(PeriodicLoop { start, end: start, clock: clock.reg, variables });
        self.emit(Instruction::BeginCycle { site });
        self.in_loop(want, |this| {
            let seconds = this.variable("the period", TypeId::FLOAT, None)?;
            this.compile_into(period, seconds).ok();
            this.emit(Instruction::Period { site, seconds: seconds.reg });
            this.loop_body(body);
            this.emit(Instruction::EndCycle { site, seconds: seconds.reg });
            this.body.loops[usize::from(site)].end = this.label();
            Ok(false)
        })
    }

    pub(super) fn leave_loop(&mut self, value: Option<&Node>) -> Compiled<Val> {
        let Some(want) = self.loops.last().map(|join| join.want()) else {
            return Err(self.error("this is outside any loop; freturn leaves a function"));
        };
        let span = value.map_or(self.span, |value| value.span);
        let value = value.map(|value| self.compile(value, want)).transpose()?;
        let mut join = self.loops.pop().ok_or(Stop)?;
        self.arrive(&mut join, value, span);
        self.loops.push(join);
        Err(Stop)
    }
}
