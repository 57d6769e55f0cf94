//! Emission of calls, and of the operations that have instructions of their own.

use super::emit::{Destination, Emitter, Label};
use super::tree::{Callee, Expr, Primitive, Test};
use crate::vm::op::{Op, Register, outcome};
use crate::vm::profile::Seen;
use crate::{Kind, Result, Value};

impl Emitter<'_> {
    pub fn operation(&mut self, expr: &Expr, destination: Destination) -> Result<()> {
        let result = match expr {
            Expr::Global(symbol) => {
                let symbol = self.constant(*symbol);
                return self.produce(destination, |dst| Op::Global { dst, symbol });
            }
            Expr::GlobalFunction(symbol) => {
                let symbol = self.constant(*symbol);
                return self.produce(destination, |dst| Op::GlobalFunction { dst, symbol });
            }
            Expr::Slot(object, index) => {
                let object = self.checked_operand(object)?;
                return self.produce(destination, |dst| Op::Slot { dst, object, index: *index });
            }
            Expr::Primitive(which, slow, arguments) => {
                return self.primitive(*which, *slow, arguments, destination);
            }
            Expr::SetGlobal(symbol, value) => {
                let (src, symbol) = (self.operand(value)?, self.constant(*symbol));
                self.op(Op::SetGlobal { src, symbol });
                src
            }
            Expr::SetSlot(arguments, index) => {
                let [object, src, _] = self.operands(arguments)?;
                self.op(Op::SetSlot { object, src, index: *index });
                src
            }
            Expr::Checked(..) => self.checked_operand(expr)?,
            Expr::Call(callee, arguments) => self.call(callee, arguments, destination)?,
            _ => unreachable!("the flow of control is emitted elsewhere"),
        };
        self.deliver(result, destination);
        Ok(())
    }

    fn checked_operand(&mut self, expr: &Expr) -> Result<Register> {
        let Expr::Checked(inner, class) = expr else { return self.operand(expr) };
        let object = self.operand(inner)?;
        self.op(Op::CheckClass { object, class: *class });
        Ok(object)
    }

    /// Registers with the values of up to three arguments. A variable is copied only if a later argument
    /// may assign it.
    fn operands(&mut self, arguments: &[Expr]) -> Result<[Register; 3]> {
        let mut registers = [0; 3];
        for (index, argument) in arguments.iter().enumerate() {
            let is_assigned =
                matches!(*argument.bare(), Expr::Variable(it) if self.analysis.variables[it.0].assigned);
            registers[index] =
                match is_assigned && arguments[index + 1..].iter().any(|later| may_assign(later, 0)) {
                    true => self.push(argument)?,
                    false => self.operand(argument)?,
                };
        }
        Ok(registers)
    }

    fn primitive(
        &mut self,
        which: Primitive,
        slow: Value,
        arguments: &[Expr],
        destination: Destination,
    ) -> Result<()> {
        let (slow, seen) = (self.constant(slow), Seen::default());
        let small = arguments.get(1).and_then(|second| i16::try_from(second.constant()?.as_fixnum()?).ok());
        if let (Primitive::Add, Some(small)) = (which, small) {
            let a = self.operand(&arguments[0])?;
            return self.produce(destination, |dst| Op::AddSmall { seen, dst, a, small, slow });
        }
        let [a, b, src] = self.operands(arguments)?;
        let (store, stored) = match which {
            Primitive::SetCar => (Op::SetCar { a, b, slow }, b),
            Primitive::SetCdr => (Op::SetCdr { a, b, slow }, b),
            Primitive::SetElement(only) => (Op::SetElement { seen: taking(only), a, b, src, slow }, src),
            _ => return self.produce(destination, |dst| computation(which, dst, a, b, slow)),
        };
        self.op(store);
        self.deliver(stored, destination);
        Ok(())
    }

    pub fn test(&mut self, test: Test, arguments: &[Expr], sense: bool, label: Label) -> Result<()> {
        let constant = arguments.get(1).and_then(Expr::constant).map(|value| self.constant(value));
        let [a, b, _] = self.operands(&arguments[..arguments.len() - usize::from(constant.is_some())])?;
        let jumping_on = |on: u8| Seen::with_low_bits(if sense { on } else { on ^ outcome::ANY });
        let op = match (test, constant) {
            (Test::Eq, Some(value)) => Op::JumpEqConstant { sense, a, to: 0, value },
            (Test::Eq, None) => Op::JumpEq { sense, a, b, to: 0 },
            (Test::Cons, _) => Op::JumpCons { sense, a, to: 0 },
            (Test::Symbol, _) => Op::JumpSymbol { sense, a, to: 0 },
            (Test::Compare(on), Some(value)) => {
                Op::JumpCompareConstant { seen: jumping_on(on), a, to: 0, value }
            }
            (Test::Compare(on), None) => Op::JumpCompare { seen: jumping_on(on), a, b, to: 0 },
        };
        self.jump(op, label);
        Ok(())
    }

    /// Gives the register that gets the result.
    fn call(&mut self, callee: &Callee, arguments: &[Expr], destination: Destination) -> Result<Register> {
        let base = match destination {
            Destination::Register(register) if usize::from(register) + 1 == self.top => register,
            _ => self.allocate()?,
        };
        self.allocate()?;
        match callee {
            Callee::Computed(function) => self.push(function)?,
            _ => self.allocate()?,
        };
        arguments.iter().try_for_each(|argument| self.push(argument).map(drop))?;
        let count = arguments.len() as u16;
        let op = match *callee {
            Callee::Computed(_) => Op::Call { base, count },
            Callee::Global(symbol) => Op::CallGlobal { base, count, symbol: self.constant(symbol) },
            Callee::Known(function) => Op::CallKnown { base, count, function: self.constant(function) },
            Callee::Send(selector) => Op::Send { base, count, selector: self.constant(selector) },
            Callee::SendSuper(class, selector) => {
                Op::SendSuper { count: count as u8, base, class, selector: self.constant(selector) }
            }
        };
        self.op(op);
        Ok(base)
    }
}

fn taking(only: Option<Kind>) -> Seen {
    Seen::with_low_bits(only.map_or(0, |kind| kind as u8))
}

fn computation(which: Primitive, dst: Register, a: Register, b: Register, slow: Value) -> Op {
    let seen = Seen::default();
    match which {
        Primitive::Car => Op::Car { dst, a, slow },
        Primitive::Cdr => Op::Cdr { dst, a, slow },
        Primitive::Cons => Op::Cons { dst, a, b },
        Primitive::Element(only) => Op::Element { seen: taking(only), dst, a, b, slow },
        Primitive::Add => Op::Add { seen, dst, a, b, slow },
        Primitive::Subtract => Op::Subtract { seen, dst, a, b, slow },
        Primitive::Multiply => Op::Multiply { seen, dst, a, b, slow },
        Primitive::Divide => Op::Divide { seen, dst, a, b, slow },
        Primitive::Modulo => Op::Modulo { seen, dst, a, b, slow },
        Primitive::LogAnd => Op::LogAnd { seen, dst, a, b, slow },
        Primitive::Shift => Op::Shift { seen, dst, a, b, slow },
        Primitive::Minimum => Op::Minimum { seen, dst, a, b, slow },
        Primitive::Maximum => Op::Maximum { seen, dst, a, b, slow },
        Primitive::Absolute => Op::Absolute { seen, dst, a, slow },
        Primitive::SetCar | Primitive::SetCdr | Primitive::SetElement(_) => {
            unreachable!("these store, and compute nothing")
        }
    }
}

/// Whether `expr` might assign a variable that is in a register. A call cannot: it would need a box.
fn may_assign(expr: &Expr, depth: usize) -> bool {
    let any = |parts: &[Expr]| depth > 8 || parts.iter().any(|part| may_assign(part, depth + 1));
    match expr.bare() {
        Expr::Constant(_)
        | Expr::Variable(_)
        | Expr::Global(_)
        | Expr::GlobalFunction(_)
        | Expr::Closure(_) => false,
        Expr::Call(Callee::Computed(function), _) if any(std::slice::from_ref(function)) => true,
        Expr::Primitive(_, _, parts) | Expr::Test(_, parts) | Expr::Call(_, parts) => any(parts),
        Expr::Slot(inner, _) | Expr::Checked(inner, _) | Expr::Not(inner) => any(std::slice::from_ref(inner)),
        _ => true,
    }
}
