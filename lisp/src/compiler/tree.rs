//! The analysed program. The values in it are kept alive by the analyzer.

use std::sync::Arc;

use crate::vm::code::{Assumption, Namespace, Parameters, Role, Site};
use crate::{Class, Kind, Value, ValueVec, Vm};

/// An index into [`Analysis::variables`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct VariableId(pub usize);

pub(super) struct Variable {
    /// `nil` for one that a program cannot name, such as a block's token.
    pub name: Value,
    /// How many functions deep its binding is. The root's captured variables are at 0.
    pub level: usize,
    pub assigned: bool,
    /// For a token: whether an exit to its block needs the dynamic stack.
    pub captured: bool,
    /// Set for the root's captured variables, which were boxed or not when the closure was made.
    pub known_boxed: Option<bool>,
}

impl Variable {
    pub fn is_boxed(&self) -> bool {
        self.known_boxed.unwrap_or(self.assigned && self.captured)
    }
}

/// What a name means. A block and a `tagbody` are each known by the variable that holds their token.
#[derive(Clone, Copy)]
pub(super) struct Name {
    pub space: Namespace,
    pub name: Value,
    /// `None` for a variable that is special here.
    pub variable: Option<VariableId>,
    pub tag_index: usize,
    /// For a block or tag, the number of `unwind-protect` bodies around it.
    pub protection: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Binding {
    Lexical(VariableId),
    Special(Value),
}

pub(super) struct Parameter {
    pub binding: Binding,
    /// For one that may get no argument.
    pub default: Option<Expr>,
    pub supplied: Option<Binding>,
}

pub(super) struct Function {
    pub name: Value,
    pub role: Role,
    pub source: Value,
    pub captures: Vec<VariableId>,
    /// The names around it that it uses, and the special declarations.
    pub outer_names: Vec<Name>,
    /// `None` when compiling it is put off until it is called.
    pub body: Option<FunctionBody>,
}

pub(super) struct FunctionBody {
    pub shape: Parameters,
    pub parameters: Vec<Parameter>,
    pub expr: Expr,
}

pub(super) enum Callee {
    Global(Value),
    Known(Value),
    Computed(Box<Expr>),
    Send(Value),
    SendSuper(Class, Value),
}

/// A builtin that has an instruction.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Primitive {
    Car,
    Cdr,
    Cons,
    SetCar,
    SetCdr,
    /// With the only kind of vector that it takes, if there is one.
    Element(Option<Kind>),
    SetElement(Option<Kind>),
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    LogAnd,
    Shift,
    Minimum,
    Maximum,
    Absolute,
}

/// A predicate that has a jump.
#[derive(Clone, Copy)]
pub(super) enum Test {
    Eq,
    Cons,
    Symbol,
    /// True for these outcomes of a comparison.
    Compare(u8),
}

pub(super) enum Expr {
    Constant(Value),
    Variable(VariableId),
    Global(Value),
    GlobalFunction(Value),
    Slot(Box<Expr>, u16),
    SetVariable(VariableId, Box<Expr>),
    SetGlobal(Value, Box<Expr>),
    /// The object and the value, and the slot's index.
    SetSlot(Vec<Expr>, u16),
    /// The value, which must be an instance of the class.
    Checked(Box<Expr>, Class),
    Closure(Box<Function>),
    Call(Callee, Vec<Expr>),
    /// With the builtin that its slow path calls.
    Primitive(Primitive, Value, Vec<Expr>),
    Test(Test, Vec<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    /// Tests with their consequents, where none means the test's value, and what to do if all fail.
    Cond(Vec<(Expr, Option<Expr>)>, Box<Expr>),
    Sequence(Vec<Expr>),
    Let {
        bindings: Vec<(Binding, Expr)>,
        parallel: bool,
        body: Box<Expr>,
    },
    While(Box<Expr>, Box<Expr>),
    Block(VariableId, Box<Expr>),
    /// The forms before the first tag, then those after each tag.
    Tagbody(VariableId, Vec<Expr>),
    /// A `return-from` that is a plain jump.
    Return(VariableId, Box<Expr>),
    /// A `go` that is a plain jump, to the tag with this index.
    Go(VariableId, usize),
    /// A `return-from`, or a `go` with the tag's index as its value, through the dynamic stack.
    Exit(VariableId, Box<Expr>),
    Catch(Box<Expr>, Box<Expr>),
    Protect(Box<Expr>, Box<Expr>),
    At(Site, Box<Expr>),
}

impl Expr {
    /// The expression, without the notes of where it came from.
    pub fn bare(&self) -> &Expr {
        match self {
            Expr::At(_, inner) => inner.bare(),
            _ => self,
        }
    }

    pub fn constant(&self) -> Option<Value> {
        if let Expr::Constant(value) = self.bare() { Some(*value) } else { None }
    }
}

/// What emission needs from analysis besides the tree.
pub(super) struct Analysis<'vm> {
    pub vm: &'vm Vm,
    pub variables: Vec<Variable>,
    pub assumptions: Arc<[Assumption]>,
    pub definitions_at_start: u64,
    pub class: Option<Class>,
    pub library: bool,
    pub generation: usize,
    pub _kept: ValueVec<'vm>,
}
