//! The instruction set. One table gives each instruction's opcode, operands and meaning.

use super::InvalidCode;
use super::TypeId;
use super::format::{Reader, Wire, malformed};

/// The offset of a word in the current frame. A strong value takes consecutive registers.
pub type Register = u16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct FunctionId(pub u16);
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct GlobalId(pub u16);
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ExternId(pub u16);

/// The tables of a module that an operand can refer to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Table {
    Types,
    Functions,
    Globals,
    Externs,
}

trait Operand {
    fn visit(&mut self, _visitor: &mut impl FnMut(Table, &mut u16)) {}
}

impl Operand for u16 {}
impl Operand for u32 {}
impl Operand for u64 {}

macro_rules! table_indices {
    ($($id:ident in $table:ident),*) => {$(
        impl Operand for $id {
            fn visit(&mut self, visitor: &mut impl FnMut(Table, &mut u16)) {
                visitor(Table::$table, &mut self.0);
            }
        }

        impl Wire for $id {
            fn write(&self, out: &mut Vec<u8>) {
                self.0.write(out);
            }

            fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
                u16::read(input).map(Self)
            }
        }
    )*};
}

table_indices!(TypeId in Types, FunctionId in Functions, GlobalId in Globals, ExternId in Externs);

macro_rules! coded_enum {
    ($(#[$meta:meta])* $name:ident {
        $($(#[$doc:meta])* $code:literal $variant:ident $({ $($field:ident: $ty:ty),* })?,)*
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant $({ $($field: $ty),* })?,)*
        }

        impl Operand for $name {
            #[allow(unused_variables, reason = "an operator has no operands")]
            fn visit(&mut self, visitor: &mut impl FnMut(Table, &mut u16)) {
                match self {
                    $(Self::$variant $({ $($field),* })? => { $($($field.visit(visitor);)*)? })*
                }
            }
        }

        impl Wire for $name {
            fn write(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $({ $($field),* })? => {
                        out.push($code);
                        $($($field.write(out);)*)?
                    })*
                }
            }

            fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
                match u8::read(input)? {
                    $($code => Ok(Self::$variant $({ $($field: Wire::read(input)?),* })?),)*
                    code => Err(malformed(format!("{code} is not the code of any {}", stringify!($name)))),
                }
            }
        }
    };
}

coded_enum! {
    /// Operations on two integers. Those that divide fault on zero; the others wrap around.
    IntOp {
        0 Multiply, 1 Divide, 2 Remainder, 3 FloorDivide, 4 Modulo, 5 CeilingDivide, 6 Min, 7 Max,
        8 And, 9 Or, 10 Xor, 11 Shift, 12 Power, 13 Gcd, 14 Lcm,
        15 DivideUnsigned, 16 RemainderUnsigned, 17 MinUnsigned, 18 MaxUnsigned, 19 ShiftUnsigned,
        20 LessUnsigned, 21 LessOrEqualUnsigned,
    }
}

coded_enum! {
    /// Operations on two floats. Those that divide fault on zero.
    FloatOp {
        0 Divide, 1 Remainder, 2 Modulo, 3 Min, 4 Max, 5 Power, 6 Atan2, 7 Hypot,
    }
}

coded_enum! {
    /// Operations on one word: integer to integer, integer to float, float to integer, float to float.
    UnaryOp {
        0 Retype, 1 Not, 2 Complement, 3 Negate, 4 Abs, 5 Sign, 6 LowByte, 7 CountOnes, 8 IntegerSqrt,
        16 IntToFloat, 17 UnsignedToFloat,
        24 Truncate,
        32 NegateFloat, 33 AbsFloat, 34 SignFloat, 35 Floor, 36 Ceiling, 37 Round, 38 RoundToZero,
        39 Sqrt, 40 Exp, 41 Log, 42 Sin, 43 Cos, 44 Tan, 45 Asin, 46 Acos, 47 Atan,
        48 Sinh, 49 Cosh, 50 Tanh, 51 Asinh, 52 Acosh, 53 Atanh,
    }
}

coded_enum! {
    /// `dst` is written. `count` and `offset` are in words; `at` is a register that holds an offset.
    Instruction {
        /// `dst = bits`. A reference can only be set to zero, which is NIL.
        0 Constant { dst: Register, bits: u64 },
        1 Move { dst: Register, src: Register },
        2 Copy { dst: Register, src: Register, count: u16 },
        3 Clear { dst: Register, count: u16 },
        /// The one read-only object that spells this string.
        4 Name { dst: Register, string: u16 },
        /// A new copy of this string.
        5 Text { dst: Register, string: u16 },
        6 FunctionObject { dst: Register, function: FunctionId },
        7 TypeObject { dst: Register, ty: TypeId },

        10 AddInt { dst: Register, a: Register, b: Register },
        11 SubtractInt { dst: Register, a: Register, b: Register },
        12 LessInt { dst: Register, a: Register, b: Register },
        13 LessOrEqualInt { dst: Register, a: Register, b: Register },
        /// Compares two integers, or the identity of two objects.
        14 Equal { dst: Register, a: Register, b: Register },
        15 AddFloat { dst: Register, a: Register, b: Register },
        16 SubtractFloat { dst: Register, a: Register, b: Register },
        17 MultiplyFloat { dst: Register, a: Register, b: Register },
        18 LessFloat { dst: Register, a: Register, b: Register },
        19 LessOrEqualFloat { dst: Register, a: Register, b: Register },
        20 EqualFloat { dst: Register, a: Register, b: Register },
        21 Int { op: IntOp, dst: Register, a: Register, b: Register },
        22 Float { op: FloatOp, dst: Register, a: Register, b: Register },
        23 Unary { op: UnaryOp, dst: Register, src: Register },

        30 GetGlobal { dst: Register, global: GlobalId, offset: u16, count: u16 },
        31 SetGlobal { src: Register, global: GlobalId, offset: u16, count: u16 },
        32 GetMember { dst: Register, object: Register, offset: u16, count: u16 },
        33 SetMember { src: Register, object: Register, offset: u16, count: u16 },
        /// Reads a weak vector whose elements are one word each.
        34 GetElement { dst: Register, vector: Register, index: Register },
        /// Checks `src` against the vector's real element type.
        35 SetElement { src: Register, vector: Register, index: Register },
        36 Length { dst: Register, vector: Register },
        /// The offset of an element of a weak vector.
        37 ElementOffset { dst: Register, vector: Register, index: Register },
        /// The offset of an element of a strong vector.
        38 StrongOffset { dst: Register, index: Register, length: u16, stride: u16 },
        /// This and the next five check the types of the words at `at` when they run.
        39 GetLocalAt { dst: Register, at: Register, count: u16 },
        40 SetLocalAt { src: Register, at: Register, count: u16 },
        41 GetGlobalAt { dst: Register, global: GlobalId, at: Register, count: u16 },
        42 SetGlobalAt { src: Register, global: GlobalId, at: Register, count: u16 },
        43 GetAt { dst: Register, object: Register, at: Register, count: u16 },
        44 SetAt { src: Register, object: Register, at: Register, count: u16 },
        45 New { dst: Register, ty: TypeId },
        46 NewVector { dst: Register, ty: TypeId, length: Register },

        /// Moves a reference, checking its object against the type of `dst` unless that is user-defined.
        50 Cast { dst: Register, src: Register },
        /// Faults unless `test`, which is what the `dom` method of `ty` said of `object`.
        51 RequireDomain { test: Register, object: Register, ty: TypeId },
        52 TypeOf { dst: Register, object: Register },
        /// `type<=` on two type objects.
        53 Included { dst: Register, a: Register, b: Register },
        54 MethodsOf { dst: Register, src: Register },
        /// Makes `src` the type object of a user-defined type.
        55 DefineType { src: Register, ty: TypeId },
        /// Asks the object's real type for a `(strong structure$member)` of the expected type `ty`.
        56 SearchMember { dst: Register, object: Register, string: u16, ty: TypeId },
        /// Checks what a search found against the object and `ty`, and gives the member's offset.
        57 CheckMember { dst: Register, object: Register, found: Register, string: u16, ty: TypeId },
        /// Asks the object's real type for a `(strong structure$method)` of the expected type `ty`.
        58 SearchMethod { dst: Register, object: Register, string: u16, ty: TypeId },
        /// Checks what a search found, then calls it. The target is the first of `args`.
        59 CallMethod { dst: Register, args: Register, found: Register, string: u16, ty: TypeId },

        70 Jump { target: u32 },
        71 JumpIf { test: Register, target: u32 },
        72 JumpUnless { test: Register, target: u32 },
        /// The arguments are in consecutive registers from `args`.
        73 Call { dst: Register, args: Register, function: FunctionId },
        74 CallObject { dst: Register, args: Register, callee: Register },
        /// What C writes into a vector or structure argument is copied back.
        75 CallExtern { dst: Register, args: Register, function: ExternId },
        76 Return { src: Register },
        77 Throw { tag: Register, src: Register, ty: TypeId },
        /// Faults with the text in `message`, which may be NIL.
        78 Fail { message: Register },

        /// Starts a task that calls a function object, with `base` as its `myself`.
        90 Spawn { dst: Register, args: Register, callee: Register, base: Register },
        /// As `CallMethod`, in a new task whose `myself` is the target.
        91 SpawnMethod { dst: Register, args: Register, found: Register, string: u16, ty: TypeId },
        92 Myself { dst: Register },
        93 MyTask { dst: Register },
        94 Exit,
        /// Waits for the turn to test a guard. The turn lasts until the frame is left.
        95 EnterGuard { object: Register },
        /// Gives up the turn, joins the queue of failed guards, and waits for another turn.
        96 GuardFailed,
        97 Now { dst: Register },
        98 Sleep { seconds: Register },
        /// Starts a cycle of a periodic loop, in the newest version of this function.
        99 BeginCycle { site: u16 },
        /// Checks the period, and lets the cycle go before other work until the period is over.
        100 Period { site: u16, seconds: Register },
        /// Waits for the next deadline, and goes back to the start of the loop.
        101 EndCycle { site: u16, seconds: Register },
        102 Emit { topic: Register, src: Register, ty: TypeId },
    }
}

impl Instruction {
    /// Shows `visitor` each operand that is an index into one of the module's tables.
    pub(crate) fn visit_indices(&mut self, mut visitor: impl FnMut(Table, &mut u16)) {
        self.visit(&mut visitor);
    }
}

impl UnaryOp {
    pub fn takes_float(self) -> bool {
        self as u8 >= Self::Truncate as u8
    }

    pub fn gives_float(self) -> bool {
        self as u8 >= Self::IntToFloat as u8 && self != Self::Truncate
    }
}
