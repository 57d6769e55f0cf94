//! The instruction set. Each instruction is sixteen bytes, and holds its constants itself.

use std::sync::atomic::AtomicUsize;

use super::profile::{Countdown, Seen};
use crate::{Class, Value};

/// An index from the frame pointer.
pub(crate) type Register = u16;
/// A distance in instructions, from the one after the jump.
pub(crate) type Offset = i32;

/// The words below a frame pointer. A call at `base` puts the function in `base + 2` and the arguments
/// from `base + 3`, and gets its result in `base`.
pub(crate) const FRAME_HEADER: usize = 3;

/// Set in a return address when the caller is Rust or machine code, so that returning leaves the interpreter.
pub(crate) const RETURNS_TO_RUST: usize = 1;

/// The outcomes of comparing two numbers. A comparison jumps on a set of them.
pub(crate) mod outcome {
    pub const LESS: u8 = 1;
    pub const EQUAL: u8 = 2;
    pub const GREATER: u8 = 4;
    pub const UNORDERED: u8 = 8;
    pub const ANY: u8 = 15;
}

/// `slow` is the builtin that an instruction stands for, which it calls when its fast path does not apply.
#[derive(Debug)]
#[repr(u8)]
#[rustfmt::skip]
pub(crate) enum Op {
    Move { dst: Register, src: Register },
    Load { dst: Register, value: Value },
    /// Reads a special or global variable.
    Global { dst: Register, symbol: Value },
    SetGlobal { src: Register, symbol: Value },
    GlobalFunction { dst: Register, symbol: Value },
    /// Reads a variable that the running closure captured.
    Captured { dst: Register, index: u16 },
    SetCaptured { src: Register, index: u16 },
    /// Puts a variable that closures share into a cons of its own.
    NewBox { register: Register },
    Unbox { dst: Register, src: Register },
    SetBox { cell: Register, src: Register },
    /// Makes a closure over `count` registers from `first`.
    Closure { dst: Register, first: Register, count: u16, lambda: Value },
    Slot { dst: Register, object: Register, index: u16 },
    SetSlot { object: Register, src: Register, index: u16 },
    /// Fails unless `object` is an instance of `class`.
    CheckClass { object: Register, class: Class },

    Car { dst: Register, a: Register, slow: Value },
    Cdr { dst: Register, a: Register, slow: Value },
    Cons { dst: Register, a: Register, b: Register },
    SetCar { a: Register, b: Register, slow: Value },
    SetCdr { a: Register, b: Register, slow: Value },
    /// Reads element `b` of the vector `a`.
    Element { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    SetElement { seen: Seen, a: Register, b: Register, src: Register, slow: Value },
    Add { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    AddSmall { seen: Seen, dst: Register, a: Register, small: i16, slow: Value },
    Subtract { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Multiply { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Divide { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Modulo { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    LogAnd { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Shift { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Minimum { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Maximum { seen: Seen, dst: Register, a: Register, b: Register, slow: Value },
    Absolute { seen: Seen, dst: Register, a: Register, slow: Value },

    Jump { to: Offset },
    /// Each of these jumps when its test gives `sense`.
    JumpEq { sense: bool, a: Register, b: Register, to: Offset },
    JumpEqConstant { sense: bool, a: Register, to: Offset, value: Value },
    JumpCons { sense: bool, a: Register, to: Offset },
    JumpSymbol { sense: bool, a: Register, to: Offset },
    /// Jumps when comparing two numbers gives one of the outcomes in `seen`.
    JumpCompare { seen: Seen, a: Register, b: Register, to: Offset },
    JumpCompareConstant { seen: Seen, a: Register, to: Offset, value: Value },
    /// The safepoint of a loop, and the way into its machine code.
    Poll { countdown: Countdown, entry: AtomicUsize },

    /// Calls what is in `base + 2`: a function, a symbol or a lambda list.
    Call { base: Register, count: u16 },
    CallGlobal { base: Register, count: u16, symbol: Value },
    CallKnown { base: Register, count: u16, function: Value },
    /// Sends to the first argument.
    Send { base: Register, count: u16, selector: Value },
    /// Sends to the first argument, and looks for the method above `class`.
    SendSuper { count: u8, base: Register, class: Class, selector: Value },
    Return { src: Register },

    /// Each of these four pushes one entry on the dynamic stack.
    Bind { src: Register, symbol: Value },
    /// A `throw` to `tag` stores its value in `dst` and goes to `to`.
    PushCatch { tag: Register, dst: Register, to: Offset },
    /// As `PushCatch`, for an `ExitBlock` with this token.
    PushBlock { tag: Register, dst: Register, to: Offset },
    /// Any exit through here is stored in `dst`, for `Resume`, and goes to `to`.
    PushProtect { dst: Register, to: Offset },
    /// Pops entries from the dynamic stack.
    Unwind { count: u16 },
    /// Goes on with the exit in `src`, unless that is `nil`.
    Resume { src: Register },
    /// Leaves a block or a `tagbody` in another frame, or beyond an `unwind-protect`.
    ExitBlock { token: Register, src: Register },
}

const _: () = assert!(size_of::<Op>() == 16);

/// The `to` field of each instruction that has one, by either kind of reference.
macro_rules! offset_field {
    ($op:expr) => {
        match $op {
            Op::Jump { to }
            | Op::JumpEq { to, .. }
            | Op::JumpEqConstant { to, .. }
            | Op::JumpCons { to, .. }
            | Op::JumpSymbol { to, .. }
            | Op::JumpCompare { to, .. }
            | Op::JumpCompareConstant { to, .. }
            | Op::PushCatch { to, .. }
            | Op::PushBlock { to, .. }
            | Op::PushProtect { to, .. } => Some(to),
            _ => None,
        }
    };
}

impl Op {
    pub fn poll() -> Op {
        Op::Poll { countdown: Countdown::default(), entry: AtomicUsize::new(0) }
    }

    pub fn offset_mut(&mut self) -> Option<&mut Offset> {
        offset_field!(self)
    }
}

#[cfg(feature = "jit")]
impl Op {
    pub fn offset(&self) -> Option<Offset> {
        offset_field!(self).copied()
    }

    pub fn is_call(&self) -> bool {
        matches!(
            self,
            Op::Call { .. }
                | Op::CallGlobal { .. }
                | Op::CallKnown { .. }
                | Op::Send { .. }
                | Op::SendSuper { .. }
        )
    }

    pub fn argument_count(&self) -> usize {
        match *self {
            Op::Call { count, .. }
            | Op::CallGlobal { count, .. }
            | Op::CallKnown { count, .. }
            | Op::Send { count, .. } => count.into(),
            Op::SendSuper { count, .. } => count.into(),
            _ => 0,
        }
    }

    pub fn seen(&self) -> Option<&Seen> {
        match self {
            Op::Element { seen, .. }
            | Op::SetElement { seen, .. }
            | Op::Add { seen, .. }
            | Op::AddSmall { seen, .. }
            | Op::Subtract { seen, .. }
            | Op::Multiply { seen, .. }
            | Op::Divide { seen, .. }
            | Op::Modulo { seen, .. }
            | Op::LogAnd { seen, .. }
            | Op::Shift { seen, .. }
            | Op::Minimum { seen, .. }
            | Op::Maximum { seen, .. }
            | Op::Absolute { seen, .. }
            | Op::JumpCompare { seen, .. }
            | Op::JumpCompareConstant { seen, .. } => Some(seen),
            _ => None,
        }
    }
}
