//! The messages of vxws 2, each with its layout beside it.

use super::DecodeError;
use super::wire::{Reader, Wire, put_slice, wire_enum, wire_struct};
use crate::{ResultType, Value};

/// From host to target. Times are in nanoseconds.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// The first message. Answered by [`Response::Welcome`].
    Hello {
        version: u16,
        priority: Option<u8>,
    },
    Call(Call),
    Symbols,
    ReadVariable {
        name: String,
    },
    WriteVariable {
        name: String,
        value: Value,
    },
    /// Loads a shared library, or replaces the one of that name.
    Load {
        name: String,
        image: Vec<u8>,
    },
    /// Samples carry this request's id. `resume` has the next sequence number and the source of a
    /// subscription that an earlier connection had.
    Subscribe {
        call: Call,
        period: u64,
        resume: Option<(u64, SampleSource)>,
    },
    /// Has no answer.
    Unsubscribe {
        subscription: u32,
    },
    Arm {
        lease: u64,
    },
    Disarm,
    Stop {
        reason: String,
        only_if_in_control: bool,
    },
    /// Has no answer.
    Renew,
    Status,
    /// The host no longer waits for this request, nor for any that it sent after it.
    Abandon {
        request: u32,
    },
    Clock,
    /// Asks for the G program that is loaded, to compile against.
    Program,
    /// Loads M code, and runs its top-level expressions.
    LoadProgram {
        code: Vec<u8>,
    },
    UnloadProgram,
    Tasks,
    StopTask {
        task: u64,
    },
    Topics,
}

wire_enum! { Request:
    1 => Hello { version, priority },
    2 => Call(call),
    3 => Symbols,
    4 => ReadVariable { name },
    5 => WriteVariable { name, value },
    6 => Load { name, image },
    7 => Subscribe { call, period, resume },
    8 => Unsubscribe { subscription },
    9 => Arm { lease },
    10 => Disarm,
    11 => Stop { reason, only_if_in_control },
    12 => Renew,
    13 => Status,
    14 => Abandon { request },
    15 => Clock,
    16 => Program,
    17 => LoadProgram { code },
    18 => UnloadProgram,
    19 => Tasks,
    20 => StopTask { task },
    21 => Topics,
}

/// Lays out [`Request::Call`] from borrowed parts, so that no vector is copied first.
pub(super) fn put_call(entry: crate::Entry, result: ResultType, arguments: &[Value], out: &mut Vec<u8>) {
    out.push(2);
    match entry {
        crate::Entry::Name(name) | crate::Entry::Resolved(name) => {
            out.push(0);
            put_slice(name.as_bytes(), out);
        }
        crate::Entry::Address(address) => Entry::Address(address).put(out),
    }
    result.put(out);
    put_slice(arguments, out);
}

/// The tags that start a [`Request::Call`] with an [`Entry::Name`].
pub(super) const CALL_BY_NAME: [u8; 2] = [2, 0];

/// Reads what follows [`CALL_BY_NAME`] into the storage of an earlier call.
pub(super) fn refill_call(spare: Call, from: &mut Reader) -> Result<Call, DecodeError> {
    let mut name = if let Entry::Name(name) = spare.entry { name } else { String::new() };
    let length = u32::take(from)? as usize;
    name.clear();
    name.push_str(str::from_utf8(from.bytes(length)?).map_err(|_| DecodeError::NotText)?);
    let (result, mut arguments) = (ResultType::take(from)?, spare.arguments);
    arguments.clear();
    let count = u32::take(from)? as usize;
    from.items(count, &mut arguments)?;
    Ok(Call { entry: Entry::Name(name), result, arguments })
}

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub entry: Entry,
    pub result: ResultType,
    pub arguments: Vec<Value>,
}
wire_struct!(Call: entry, result, arguments);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Name(String),
    /// A number from `findsymbol`.
    Address(u32),
}
wire_enum!(Entry: 0 => Name(name), 1 => Address(address));

/// From target to host. Times are in nanoseconds on the target's monotonic clock.
#[derive(Clone, Debug, PartialEq)]
pub enum Response {
    Welcome(Welcome),
    Done,
    Returned(Reply),
    /// The request failed, or the subscription with this id has ended.
    Failed(Failure),
    Symbols(Vec<Symbol>),
    Status(TargetStatus),
    Clock {
        time: u64,
    },
    Sample {
        sequence: u64,
        time: u64,
        value: Value,
    },
    /// `None` until a program has been loaded.
    Program(Option<Vec<u8>>),
    Tasks(Vec<Task>),
    Topics(Vec<String>),
    Subscribed(SampleSource),
}

wire_enum! { Response:
    1 => Welcome(welcome),
    2 => Done,
    3 => Returned(reply),
    4 => Failed(failure),
    5 => Symbols(symbols),
    6 => Status(status),
    7 => Clock { time },
    8 => Sample { sequence, time, value },
    9 => Program(code),
    10 => Tasks(tasks),
    11 => Topics(topics),
    12 => Subscribed(source),
}

/// What a subscription's name stood for. One of G must never come to call a C function of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleSource {
    /// A function or a variable of a C library.
    C,
    /// A function or a variable of the G program.
    G,
    Topic,
}

wire_enum! { SampleSource: 0 => C, 1 => G, 2 => Topic }

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Welcome {
    pub version: u16,
    /// A random number that names the worker process.
    pub worker: u64,
    pub time: u64,
    /// How the last few workers ended, so that a host can learn why it lost its connection.
    pub crashes: Vec<Crash>,
}
wire_struct!(Welcome: version, worker, time, crashes);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Crash {
    pub worker: u64,
    /// The function that the faulting thread was in, if any.
    pub function: Option<String>,
    /// Such as `SIGSEGV` or `exit status 3`.
    pub cause: String,
}
wire_struct!(Crash: worker, function, cause);

/// What a call gave back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    pub value: Value,
    /// What C left in the arguments that it could write to, each with its position from 0.
    pub written: Vec<(u8, Value)>,
}
wire_struct!(Reply: value, written);

impl From<Value> for Reply {
    fn from(value: Value) -> Self {
        Self { value, written: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub code: FailureCode,
    /// For people: it names the symbol, the cause and the remedy.
    pub message: String,
}
wire_struct!(Failure: code, message);

impl Failure {
    pub fn new(code: FailureCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }
}

/// Why a target refused a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureCode {
    NoSuchSymbol,
    /// The arguments or the result type do not fit. Nothing ran.
    Mismatch,
    /// The function ran, but its result is a null pointer or does not fit.
    BadResult,
    NotPermitted,
    /// A stop is latched.
    Stopped,
    /// It waited behind an abandoned request, and never ran.
    Dropped,
    /// It passes one of the target's limits.
    Limit,
    LoadFailed,
    /// This target cannot do that.
    Unsupported,
    /// G code ran, and faulted or was stopped. Or C threw an exception, or wrote past an argument.
    Unfinished,
}

wire_enum! { FailureCode:
    1 => NoSuchSymbol,
    2 => Mismatch,
    3 => BadResult,
    4 => NotPermitted,
    5 => Stopped,
    6 => Dropped,
    7 => Limit,
    8 => LoadFailed,
    9 => Unsupported,
    10 => Unfinished,
}

/// A function or variable of the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub name: String,
    pub kind: SymbolKind,
    /// Its C declaration, where the target knows its type.
    pub declaration: Option<String>,
    /// A function's parameter names, where the target knows its type. An unnamed one is empty.
    pub parameters: Option<Vec<String>>,
    /// The library that it is from. `None` for the built-in parts of libc and libm.
    pub library: Option<String>,
}
wire_struct!(Symbol: name, kind, declaration, parameters, library);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    Function,
    Variable,
}
wire_enum!(SymbolKind: 0 => Function, 1 => Variable);

/// A G task, alive or lately ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    pub id: u64,
    /// The function or method that it started in.
    pub name: String,
    /// `running`, `sleeping`, `waiting`, `calling`, `finished`, `stopped` or `failed`.
    pub state: String,
    /// Cycles of `periodically` begun.
    pub cycles: u64,
    /// Deadlines skipped because the cycle before had not ended.
    pub overruns: u64,
    /// The longest that a cycle has begun after its deadline, in nanoseconds.
    pub worst_lateness: u64,
    /// The fault that ended it, with the file, line and function.
    pub error: Option<String>,
}
wire_struct!(Task: id, name, state, cycles, overruns, worst_lateness, error);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TargetStatus {
    pub state: State,
    /// Why it stopped.
    pub reason: Option<String>,
    /// Whether the connection that asks is the one in control.
    pub in_control: bool,
    /// The `SCHED_FIFO` priority of this connection's calls. `None` for ordinary scheduling.
    pub fifo_priority: Option<u8>,
    pub memory_locked: bool,
}
wire_struct!(TargetStatus: state, reason, in_control, fifo_priority, memory_locked);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Idle,
    Armed,
    Stopped,
    /// The stop function did not return, even in a new worker.
    StopFailed,
}
wire_enum!(State: 0 => Idle, 1 => Armed, 2 => Stopped, 3 => StopFailed);
