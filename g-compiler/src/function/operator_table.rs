//! The arithmetic, comparison, logic, bit and math functions, under Common Lisp's names.

use m_machine::code::{FloatOp, IntOp, TypeId, UnaryOp};

pub(super) const MANY: usize = usize::MAX;

#[derive(Clone, Copy)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Folds its operands with the operation for signed, unsigned or float ones.
    Fold(IntOp, IntOp, FloatOp),
    /// Folds integers, starting from an identity.
    Bits(IntOp, i64),
    Shift,
    Step {
        downward: bool,
    },
    /// One operand, which keeps its type.
    Signed(UnaryOp, UnaryOp),
    /// One integer. The result has this type, or else the operand's.
    Integer(UnaryOp, Option<TypeId>),
    Math(UnaryOp),
    /// Math on two floats. With one operand, the unary operation.
    Math2(FloatOp, UnaryOp),
    Log,
    /// To an `int`, after dividing by a second operand if there is one.
    Rounding(UnaryOp, Option<IntOp>),
    Compare(Comparison),
    CompareWithZero(Comparison),
    Parity {
        odd: bool,
    },
    BitTest {
        by_index: bool,
    },
    Clamp,
    IsNan,
    IsFinite,
    ToFloat,
    Same {
        negated: bool,
    },
    Not,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Comparison {
    Equal,
    Distinct,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// Each operator's name, its least and greatest number of operands, and its meaning.
pub(super) const OPERATORS: &[(&str, usize, usize, Operator)] = {
    use Comparison::*;
    use Operator::*;
    use {FloatOp as F, IntOp as I, UnaryOp as U};
    &[
        ("+", 0, MANY, Add),
        ("-", 1, MANY, Subtract),
        ("*", 0, MANY, Multiply),
        ("/", 1, MANY, Fold(I::Divide, I::DivideUnsigned, F::Divide)),
        ("mod", 2, 2, Fold(I::Modulo, I::RemainderUnsigned, F::Modulo)),
        ("rem", 2, 2, Fold(I::Remainder, I::RemainderUnsigned, F::Remainder)),
        ("min", 1, MANY, Fold(I::Min, I::MinUnsigned, F::Min)),
        ("max", 1, MANY, Fold(I::Max, I::MaxUnsigned, F::Max)),
        ("expt", 2, 2, Fold(I::Power, I::Power, F::Power)),
        ("1+", 1, 1, Step { downward: false }),
        ("1-", 1, 1, Step { downward: true }),
        ("abs", 1, 1, Signed(U::Abs, U::AbsFloat)),
        ("signum", 1, 1, Signed(U::Sign, U::SignFloat)),
        ("clamp", 3, 3, Clamp),
        ("isnan", 1, 1, IsNan),
        ("isfinite", 1, 1, IsFinite),
        ("gcd", 0, MANY, Bits(I::Gcd, 0)),
        ("lcm", 0, MANY, Bits(I::Lcm, 1)),
        ("logand", 0, MANY, Bits(I::And, -1)),
        ("logior", 0, MANY, Bits(I::Or, 0)),
        ("logxor", 0, MANY, Bits(I::Xor, 0)),
        ("ash", 2, 2, Shift),
        ("lognot", 1, 1, Integer(U::Complement, None)),
        ("logcount", 1, 1, Integer(U::CountOnes, Some(TypeId::INT))),
        ("isqrt", 1, 1, Integer(U::IntegerSqrt, Some(TypeId::INT))),
        ("char-code", 1, 1, Integer(U::Retype, Some(TypeId::INT))),
        ("code-char", 1, 1, Integer(U::LowByte, Some(TypeId::CHAR))),
        ("logtest", 2, 2, BitTest { by_index: false }),
        ("logbitp", 2, 2, BitTest { by_index: true }),
        ("float", 1, 1, ToFloat),
        ("floor", 1, 2, Rounding(U::Floor, Some(I::FloorDivide))),
        ("ceiling", 1, 2, Rounding(U::Ceiling, Some(I::CeilingDivide))),
        ("truncate", 1, 2, Rounding(U::RoundToZero, Some(I::Divide))),
        ("round", 1, 2, Rounding(U::Round, None)),
        ("ffloor", 1, 1, Math(U::Floor)),
        ("fceiling", 1, 1, Math(U::Ceiling)),
        ("ftruncate", 1, 1, Math(U::RoundToZero)),
        ("fround", 1, 1, Math(U::Round)),
        ("sqrt", 1, 1, Math(U::Sqrt)),
        ("exp", 1, 1, Math(U::Exp)),
        ("log", 1, 2, Log),
        ("sin", 1, 1, Math(U::Sin)),
        ("cos", 1, 1, Math(U::Cos)),
        ("tan", 1, 1, Math(U::Tan)),
        ("asin", 1, 1, Math(U::Asin)),
        ("acos", 1, 1, Math(U::Acos)),
        ("atan", 1, 2, Math2(F::Atan2, U::Atan)),
        ("atan2", 2, 2, Math2(F::Atan2, U::Atan)),
        ("hypot", 1, 2, Math2(F::Hypot, U::AbsFloat)),
        ("sinh", 1, 1, Math(U::Sinh)),
        ("cosh", 1, 1, Math(U::Cosh)),
        ("tanh", 1, 1, Math(U::Tanh)),
        ("asinh", 1, 1, Math(U::Asinh)),
        ("acosh", 1, 1, Math(U::Acosh)),
        ("atanh", 1, 1, Math(U::Atanh)),
        ("=", 1, MANY, Compare(Equal)),
        ("/=", 1, 64, Compare(Distinct)),
        ("<", 1, MANY, Compare(Less)),
        ("<=", 1, MANY, Compare(LessOrEqual)),
        (">", 1, MANY, Compare(Greater)),
        (">=", 1, MANY, Compare(GreaterOrEqual)),
        ("char=", 1, MANY, Compare(Equal)),
        ("char/=", 1, 64, Compare(Distinct)),
        ("char<", 1, MANY, Compare(Less)),
        ("char<=", 1, MANY, Compare(LessOrEqual)),
        ("char>", 1, MANY, Compare(Greater)),
        ("char>=", 1, MANY, Compare(GreaterOrEqual)),
        ("zerop", 1, 1, CompareWithZero(Equal)),
        ("plusp", 1, 1, CompareWithZero(Greater)),
        ("minusp", 1, 1, CompareWithZero(Less)),
        ("evenp", 1, 1, Parity { odd: false }),
        ("oddp", 1, 1, Parity { odd: true }),
        ("eq", 2, 2, Same { negated: false }),
        ("eql", 2, 2, Same { negated: false }),
        ("neq", 2, 2, Same { negated: true }),
        ("not", 1, 1, Not),
        ("null", 1, 1, Not),
    ]
};

pub(super) fn operator_names() -> impl Iterator<Item = &'static str> {
    OPERATORS.iter().map(|&(name, ..)| name).chain(["and", "or", "length"])
}
