//! What is known before each instruction: which registers are live, their types, and the dynamic depth.

use std::ops::{BitAnd, BitOr, Not};

use crate::Value;
use crate::vm::code::Code;
use crate::vm::op::{FRAME_HEADER, Op, Register};
use crate::vm::profile::seen;

pub(super) const MOST_REGISTERS: usize = 256;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Registers([u128; 2]);

impl Registers {
    pub fn of(registers: impl IntoIterator<Item = Register>) -> Registers {
        let mut set = Registers::default();
        registers
            .into_iter()
            .for_each(|register| set.0[usize::from(register) / 128] |= 1 << (register % 128));
        set
    }

    pub fn contains(self, register: Register) -> bool {
        self.0[usize::from(register) / 128] >> (register % 128) & 1 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Register> {
        let end = if self.0[1] == 0 { 128 - self.0[0].leading_zeros() } else { 256 };
        (0..end as Register).filter(move |&register| self.contains(register))
    }
}

impl BitOr for Registers {
    type Output = Registers;

    fn bitor(self, other: Registers) -> Registers {
        Registers([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }
}

impl BitAnd for Registers {
    type Output = Registers;

    fn bitand(self, other: Registers) -> Registers {
        !(!self | !other)
    }
}

impl Not for Registers {
    type Output = Registers;

    fn not(self) -> Registers {
        Registers(self.0.map(Not::not))
    }
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Type {
    Fixnum,
    Float,
    Any,
}

impl Type {
    pub fn of_bits(bits: usize) -> Type {
        [Type::Fixnum, Type::Float, Type::Any, Type::Any][bits & 3]
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct State {
    fixnums: Registers,
    floats: Registers,
    /// The function's entries on the dynamic stack.
    pub depth: usize,
}

impl State {
    pub fn type_of(&self, register: Register) -> Type {
        match (self.fixnums.contains(register), self.floats.contains(register)) {
            (true, _) => Type::Fixnum,
            (_, true) => Type::Float,
            _ => Type::Any,
        }
    }

    fn set(&mut self, register: Register, new: Type) {
        let one = Registers::of([register]);
        self.fixnums = if new == Type::Fixnum { self.fixnums | one } else { self.fixnums & !one };
        self.floats = if new == Type::Float { self.floats | one } else { self.floats & !one };
    }
}

/// An operand of arithmetic.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Register(Register),
    Constant(Value),
}

/// How an instruction treats its operands.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Plan {
    Fixnums,
    /// Float arithmetic. For each operand, whether it may be a fixnum, to be converted.
    Floats([bool; 2]),
    /// A vector of the kind that these `seen` bits stand for.
    Vector(u8),
    /// No guess.
    General,
}

pub(super) struct Flow {
    pub start: usize,
    /// `None` where the entry cannot reach.
    pub states: Vec<Option<State>>,
    pub entry_state: State,
    pub live: Vec<Registers>,
    /// The registers that are kept up to date in the frame too, for `eval-dynamic` and for landings.
    pub in_frame: Vec<Registers>,
    /// Those among them that a variable takes over at this instruction.
    pub newly_named: Vec<Registers>,
    /// What each instruction had seen when this was worked out.
    pub seen: Vec<u8>,
}

pub(super) fn reads(op: &Op) -> Registers {
    let arguments =
        |base: Register, count: u16| (0..count).map(move |index| base + FRAME_HEADER as u16 + index);
    match *op {
        Op::Call { base, count } => Registers::of(arguments(base, count).chain([base + 2])),
        Op::CallGlobal { base, count, .. }
        | Op::CallKnown { base, count, .. }
        | Op::Send { base, count, .. } => Registers::of(arguments(base, count)),
        Op::SendSuper { base, count, .. } => Registers::of(arguments(base, count.into())),
        Op::Closure { first, count, .. } => Registers::of(first..first + count),
        Op::SetElement { a, b, src, .. } => Registers::of([a, b, src]),
        Op::SetBox { cell: a, src: b }
        | Op::SetSlot { object: a, src: b, .. }
        | Op::ExitBlock { token: a, src: b }
        | Op::Cons { a, b, .. }
        | Op::SetCar { a, b, .. }
        | Op::SetCdr { a, b, .. }
        | Op::Element { a, b, .. }
        | Op::JumpEq { a, b, .. } => Registers::of([a, b]),
        Op::Move { src: a, .. }
        | Op::SetGlobal { src: a, .. }
        | Op::SetCaptured { src: a, .. }
        | Op::NewBox { register: a }
        | Op::Unbox { src: a, .. }
        | Op::Slot { object: a, .. }
        | Op::CheckClass { object: a, .. }
        | Op::Car { a, .. }
        | Op::Cdr { a, .. }
        | Op::JumpEqConstant { a, .. }
        | Op::JumpCons { a, .. }
        | Op::JumpSymbol { a, .. }
        | Op::Return { src: a }
        | Op::Bind { src: a, .. }
        | Op::PushCatch { tag: a, .. }
        | Op::PushBlock { tag: a, .. }
        | Op::Resume { src: a } => Registers::of([a]),
        _ => Registers::of(numeric_operands(op).into_iter().flatten().filter_map(|operand| match operand {
            Operand::Register(register) => Some(register),
            Operand::Constant(_) => None,
        })),
    }
}

pub(super) fn written(op: &Op) -> Option<Register> {
    match *op {
        Op::Move { dst, .. }
        | Op::Load { dst, .. }
        | Op::Global { dst, .. }
        | Op::GlobalFunction { dst, .. }
        | Op::Captured { dst, .. }
        | Op::NewBox { register: dst }
        | Op::Unbox { dst, .. }
        | Op::Closure { dst, .. }
        | Op::Slot { dst, .. }
        | Op::Car { dst, .. }
        | Op::Cdr { dst, .. }
        | Op::Cons { dst, .. }
        | Op::Element { dst, .. }
        | Op::Add { dst, .. }
        | Op::AddSmall { dst, .. }
        | Op::Subtract { dst, .. }
        | Op::Multiply { dst, .. }
        | Op::Divide { dst, .. }
        | Op::Modulo { dst, .. }
        | Op::LogAnd { dst, .. }
        | Op::Shift { dst, .. }
        | Op::Minimum { dst, .. }
        | Op::Maximum { dst, .. }
        | Op::Absolute { dst, .. }
        | Op::Call { base: dst, .. }
        | Op::CallGlobal { base: dst, .. }
        | Op::CallKnown { base: dst, .. }
        | Op::Send { base: dst, .. }
        | Op::SendSuper { base: dst, .. } => Some(dst),
        _ => None,
    }
}

pub(super) fn numeric_operands(op: &Op) -> Option<[Operand; 2]> {
    Some(match *op {
        Op::Add { a, b, .. }
        | Op::Subtract { a, b, .. }
        | Op::Multiply { a, b, .. }
        | Op::Divide { a, b, .. }
        | Op::Modulo { a, b, .. }
        | Op::LogAnd { a, b, .. }
        | Op::Shift { a, b, .. }
        | Op::Minimum { a, b, .. }
        | Op::Maximum { a, b, .. }
        | Op::JumpCompare { a, b, .. } => [Operand::Register(a), Operand::Register(b)],
        Op::AddSmall { a, small, .. } => {
            [Operand::Register(a), Operand::Constant(Value::fixnum(small.into()))]
        }
        Op::JumpCompareConstant { a, value, .. } => [Operand::Register(a), Operand::Constant(value)],
        Op::Absolute { a, .. } => [Operand::Register(a); 2],
        _ => return None,
    })
}

/// For a catch or a block, the register that gets an exit's value, and where the code goes on.
pub(super) fn landing(op: &Op, index: usize) -> Option<(Register, usize)> {
    let (Op::PushCatch { dst, to, .. } | Op::PushBlock { dst, to, .. }) = *op else { return None };
    Some((dst, (index + 1).wrapping_add_signed(to as isize)))
}

/// Where a jump goes. A landing is not one, since it reads its registers from the frame.
pub(super) fn jump_target(op: &Op, index: usize) -> Option<usize> {
    let is_landing = matches!(op, Op::PushCatch { .. } | Op::PushBlock { .. } | Op::PushProtect { .. });
    op.offset().filter(|_| !is_landing).map(|to| (index + 1).wrapping_add_signed(to as isize))
}

pub(super) fn falls_through(op: &Op) -> bool {
    !matches!(op, Op::Jump { .. } | Op::Return { .. } | Op::ExitBlock { .. })
}

fn successors(op: &Op, index: usize) -> impl Iterator<Item = usize> {
    falls_through(op).then_some(index + 1).into_iter().chain(jump_target(op, index))
}

pub(super) fn operand_type(operand: Operand, state: &State) -> Type {
    match operand {
        Operand::Register(register) => state.type_of(register),
        Operand::Constant(value) => Type::of_bits(value.bits()),
    }
}

pub(super) fn plan(op: &Op, seen: u8, state: &State) -> Plan {
    if let Op::Element { b: index, .. } | Op::SetElement { b: index, .. } = *op {
        let is_plain =
            seen & seen::OTHER == 0 && seen.count_ones() <= 1 && state.type_of(index) != Type::Float;
        return if is_plain { Plan::Vector(seen) } else { Plan::General };
    }
    let Some(operands) = numeric_operands(op) else { return Plan::General };
    let types = operands.map(|operand| operand_type(operand, state));
    let has_floats = types.contains(&Type::Float) || (seen != 0 && types != [Type::Fixnum; 2]);
    let may_be_fixnum =
        |side: usize, bit: u8| types[side] == Type::Fixnum || (types[side] == Type::Any && seen & bit != 0);
    let converted = [may_be_fixnum(0, seen::LEFT_FIXNUM), may_be_fixnum(1, seen::RIGHT_FIXNUM)];
    match op {
        _ if seen & seen::OTHER != 0 && (types.contains(&Type::Any) || !has_floats) => Plan::General,
        _ if !has_floats => Plan::Fixnums,
        Op::Modulo { .. } | Op::LogAnd { .. } | Op::Shift { .. } => Plan::General,
        Op::Minimum { .. } | Op::Maximum { .. } if converted.contains(&true) || seen & seen::OTHER != 0 => {
            Plan::General
        }
        _ if converted == [true; 2] => Plan::General,
        _ => Plan::Floats(converted),
    }
}

/// The state after an instruction whose guards held.
fn advance(op: &Op, seen: u8, before: &State) -> State {
    let (mut after, plan) = (*before, plan(op, seen, before));
    for (side, operand) in numeric_operands(op).into_iter().flatten().enumerate() {
        match (operand, plan) {
            (Operand::Register(register), Plan::Fixnums) => after.set(register, Type::Fixnum),
            (Operand::Register(register), Plan::Floats(converted)) if !converted[side] => {
                after.set(register, Type::Float)
            }
            _ => {}
        }
    }
    if let (Op::Element { b, .. } | Op::SetElement { b, .. }, Plan::Vector(_)) = (op, plan) {
        after.set(*b, Type::Fixnum);
    }
    let result = match (op, plan) {
        (Op::Move { src, .. }, _) => before.type_of(*src),
        (Op::Load { value, .. }, _) => Type::of_bits(value.bits()),
        (_, Plan::Fixnums | Plan::Vector(seen::INTEGERS | seen::BYTES)) => Type::Fixnum,
        (_, Plan::Floats(_) | Plan::Vector(seen::FLOATS)) => Type::Float,
        _ => Type::Any,
    };
    written(op).into_iter().for_each(|register| after.set(register, result));
    after.depth = depth_after(op, before.depth);
    after
}

fn depth_after(op: &Op, depth: usize) -> usize {
    match *op {
        Op::Bind { .. } | Op::PushCatch { .. } | Op::PushBlock { .. } | Op::PushProtect { .. } => depth + 1,
        Op::Unwind { count } => depth.saturating_sub(count.into()),
        _ => depth,
    }
}

impl Flow {
    /// `frame` has the words that the registers hold at `start`, if their types are to be guessed at.
    /// The depth of a loop's entry counts from zero, since the interpreter that entered it does the landing.
    pub fn of(code: &Code, start: usize, frame: Option<&[usize]>, guessing: bool, is_library: bool) -> Flow {
        let (ops, count) = (&code.ops, code.ops.len());
        let has_landings = ops
            .iter()
            .enumerate()
            .any(|(index, op)| op.offset().is_some() && jump_target(op, index).is_none());
        let mut in_frame =
            vec![if has_landings { !Registers::default() } else { Registers::default() }; count];
        let mut newly_named = vec![Registers::default(); count];
        for local in code.locals.iter().filter(|local| !is_library && !has_landings && !local.live.is_empty())
        {
            let (one, range) = (Registers::of([local.register]), local.live.start..local.live.end.min(count));
            in_frame[range.clone()].iter_mut().for_each(|set| *set = *set | one);
            newly_named
                .get_mut(range.start)
                .filter(|_| range.start > 0)
                .into_iter()
                .for_each(|set| *set = *set | one);
        }
        let live = liveness(ops, &newly_named);
        let seen_at = |op: &Op| {
            if guessing { op.seen().map_or(0, |seen| seen.bits() & seen::ALL) } else { seen::OTHER }
        };
        let seen: Vec<u8> = ops.iter().map(seen_at).collect();

        let mut entry_state = State::default();
        for (words, register) in
            frame.into_iter().flat_map(|words| live[start].iter().map(move |it| (words, it)))
        {
            entry_state.set(register, Type::of_bits(words[usize::from(register)]));
        }
        let (mut states, mut waiting) = (vec![None; count], vec![start]);
        states[start] = Some(entry_state);
        while let Some(index) = waiting.pop() {
            let (op, before) = (&ops[index], states[index].unwrap_or_default());
            let after = advance(op, seen[index], &before);
            let landed =
                landing(op, index).map(|(_, to)| (to, State { depth: before.depth, ..State::default() }));
            for (next, after) in successors(op, index).map(|next| (next, after)).chain(landed) {
                let known: State = states[next].unwrap_or(after);
                let merged = Some(State {
                    fixnums: known.fixnums & after.fixnums,
                    floats: known.floats & after.floats,
                    ..known
                });
                if std::mem::replace(&mut states[next], merged) != merged {
                    waiting.push(next);
                }
            }
        }
        Flow { start, states, entry_state, live, in_frame, newly_named, seen }
    }
}

fn liveness(ops: &[Op], also_read: &[Registers]) -> Vec<Registers> {
    let mut live = vec![Registers::default(); ops.len() + 1];
    let effects: Vec<_> = ops.iter().map(|op| (reads(op), Registers::of(written(op)))).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (index, op) in ops.iter().enumerate().rev() {
            let after = successors(op, index).fold(Registers::default(), |all, next| all | live[next]);
            let before = after & !effects[index].1 | effects[index].0 | also_read[index];
            changed |= std::mem::replace(&mut live[index], before) != before;
        }
    }
    live
}
