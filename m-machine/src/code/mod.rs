//! M code as data: what a compiler builds, and what the machine verifies and loads.

mod format;
mod instruction;
mod types;
mod verify;

pub use format::FORMAT_VERSION;
pub(crate) use instruction::Table;
pub use instruction::{ExternId, FloatOp, FunctionId, GlobalId, Instruction, IntOp, Register, UnaryOp};
pub use types::{Member, Structure, Type, TypeError, TypeId, Types};

/// Why some bytes are not M code that may run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("invalid M code: {0}")]
pub struct InvalidCode(pub(crate) String);

/// One unit of loading. Its definitions join those already loaded, by name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Module {
    pub types: Types,
    /// The abbreviations made by `deftype`, kept for later compilations.
    pub aliases: Vec<Alias>,
    pub globals: Vec<Global>,
    pub externs: Vec<Extern>,
    pub functions: Vec<Function>,
    /// Run in order before the module's definitions become visible.
    pub initializers: Vec<Initializer>,
    /// Runs once the module is loaded. Its result is the result of the load.
    pub main: Option<Function>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Alias {
    pub name: String,
    pub ty: TypeId,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Global {
    pub name: String,
    pub ty: TypeId,
    /// Whether the variable must already be loaded.
    pub imported: bool,
}

/// A C function, with the type that the program declared for it.
#[derive(Debug, Clone, PartialEq)]
pub struct Extern {
    pub name: String,
    pub symbol: String,
    pub signature: TypeId,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Function {
    /// Empty for a function that only code can reach.
    pub name: String,
    /// For a method, the type of its target, which is its first argument.
    pub owner: Option<TypeId>,
    pub signature: TypeId,
    /// Absent when the function must already be loaded.
    pub body: Option<Body>,
}

/// Code that gives a variable its first value, or a user-defined type its type object.
#[derive(Debug, Clone, PartialEq)]
pub struct Initializer {
    /// Skipped when this variable is already loaded.
    pub global: Option<GlobalId>,
    pub defines: Option<TypeId>,
    pub function: Function,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Body {
    pub file: String,
    /// The type of each one-word register, arguments first. A register never changes its type.
    pub registers: Vec<TypeId>,
    pub code: Vec<Instruction>,
    /// The source line of each instruction.
    pub lines: Vec<u32>,
    pub strings: Vec<Vec<u8>>,
    /// Innermost first.
    pub catches: Vec<Catch>,
    pub loops: Vec<PeriodicLoop>,
}

/// The instructions `start..end` are under a `catch`, which resumes at `end`.
#[derive(Debug, Clone, PartialEq)]
pub struct Catch {
    pub start: u32,
    pub end: u32,
    pub tag: Register,
    pub result: Register,
    pub ty: TypeId,
}

/// A `periodically` loop: the place where a running function can change to a newer version of itself.
#[derive(Debug, Clone, PartialEq)]
pub struct PeriodicLoop {
    pub start: u32,
    pub end: u32,
    /// Holds the cycle's deadline in nanoseconds, or zero before the first cycle.
    pub clock: Register,
    pub variables: Vec<LoopVariable>,
}

/// A local variable that lives from one cycle to the next.
#[derive(Debug, Clone, PartialEq)]
pub struct LoopVariable {
    pub name: String,
    pub ty: TypeId,
    pub register: Register,
    /// What each of its words starts as when the running version lacks the variable.
    pub initial: Option<u64>,
}

impl Module {
    /// Decodes and verifies `bytes`.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, InvalidCode> {
        let module = format::decode(bytes)?;
        verify::verify(&module)?;
        Ok(module)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        format::encode(self)
    }
}

impl Function {
    /// The name for messages: `hold`, or `point.move` for a method.
    pub fn label(&self, types: &Types) -> String {
        match self.owner {
            Some(owner) => format!("{}.{}", types.show(owner), self.name),
            None => self.name.clone(),
        }
    }
}

impl PeriodicLoop {
    /// Whether a frame that will resume at `pc` is in this loop.
    pub(crate) fn contains(&self, pc: usize) -> bool {
        (self.start as usize..self.end as usize).contains(&pc)
    }
}
