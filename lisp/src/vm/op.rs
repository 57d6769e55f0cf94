//! The instruction set. Each instruction is sixteen bytes, and holds its constants itself.

use crate::{Class, Value};

/// An index from the frame pointer.
pub(crate) type Register = u16;
/// A distance in instructions, from the one after the jump.
pub(crate) type Offset = i32;

/// The words below a frame pointer. A call at `base` puts the function in `base + 2` and the arguments
/// from `base + 3`, and gets its result in `base`.
pub(crate) const FRAME_HEADER: usize = 3;

/// The outcomes of comparing two numbers. A comparison jumps on a set of them.
pub(crate) mod outcome {
    pub const LESS: u8 = 1;
    pub const EQUAL: u8 = 2;
    pub const GREATER: u8 = 4;
    pub const UNORDERED: u8 = 8;
    pub const ANY: u8 = 15;
}

/// `slow` is the builtin that an instruction stands for, which it calls when its fast path does not apply.
#[derive(Clone, Copy, Debug)]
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
    Element { dst: Register, a: Register, b: Register, slow: Value },
    SetElement { a: Register, b: Register, src: Register, slow: Value },
    Add { dst: Register, a: Register, b: Register, slow: Value },
    AddSmall { dst: Register, a: Register, small: i16, slow: Value },
    Subtract { dst: Register, a: Register, b: Register, slow: Value },
    Multiply { dst: Register, a: Register, b: Register, slow: Value },
    Divide { dst: Register, a: Register, b: Register, slow: Value },
    Modulo { dst: Register, a: Register, b: Register, slow: Value },
    LogAnd { dst: Register, a: Register, b: Register, slow: Value },
    Shift { dst: Register, a: Register, b: Register, slow: Value },
    Minimum { dst: Register, a: Register, b: Register, slow: Value },
    Maximum { dst: Register, a: Register, b: Register, slow: Value },
    Absolute { dst: Register, a: Register, slow: Value },

    Jump { to: Offset },
    /// Each of these jumps when its test gives `sense`.
    JumpEq { sense: bool, a: Register, b: Register, to: Offset },
    JumpEqConstant { sense: bool, a: Register, to: Offset, value: Value },
    JumpCons { sense: bool, a: Register, to: Offset },
    JumpSymbol { sense: bool, a: Register, to: Offset },
    /// Jumps when comparing two numbers gives one of `outcomes`.
    JumpCompare { outcomes: u8, a: Register, b: Register, to: Offset },
    JumpCompareConstant { outcomes: u8, a: Register, to: Offset, value: Value },
    /// The safepoint of a loop.
    Poll,

    /// Calls what is in `base + 2`: a function, a symbol or a lambda list.
    Call { base: Register, count: u16 },
    CallGlobal { base: Register, count: u16, symbol: Value },
    CallKnown { base: Register, count: u16, function: Value },
    /// Sends to the first argument.
    Send { base: Register, count: u16, selector: Value },
    /// Sends to the first argument, and looks for the method above `class`.
    SendSuper { count: u8, base: Register, class: Class, selector: Value },
    Return { src: Register },
    /// Where a function that Rust called returns to.
    Leave,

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

impl Op {
    pub fn offset_mut(&mut self) -> Option<&mut Offset> {
        match self {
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
    }
}
