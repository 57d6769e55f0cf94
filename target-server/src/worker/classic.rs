//! Serves a classic connection: one request at a time, with untyped vectors given types by the signature.

use std::time::Duration;

use foreign::{Function, Kind, Type, Value, Want};
use m_machine::ValueType;
use nix::poll::PollFlags;
use tracing::warn;
use vxws_protocol::ResultType as Wanted;
use vxws_protocol::classic::{Argument, Decoded, Entry, Reply, Request, RequestDecoder, ResultType, Status};
use vxws_protocol::stream::wait_for;
use vxws_protocol::v2::{Failure, FailureCode};

use super::gate::Caller;
use super::invoke::{Use, about, function_of, is_find_symbol, mismatch};
use super::peer::Peer;
use super::{Worker, g, values};

/// Answers `first`, and then each request that follows, until the connection ends.
pub fn serve(worker: &Worker, mut peer: Peer, mut decoder: RequestDecoder, first: Decoded) {
    let mut decoded = first;
    loop {
        let reply = match decoded {
            Decoded::Request(mut request) => {
                let reply = answer(worker, &peer, &mut request);
                decoder.recycle(request);
                reply
            }
            Decoded::Refused(status) => Reply::Failed(status),
            Decoded::Fatal(status) => return peer.turn_away(&Reply::Failed(status)),
        };
        reply.encode(peer.outbox.buffer());
        // A host that has given up resets the connection, so what it had queued never runs.
        match peer.send_all().and_then(|()| peer.next_request(&mut decoder)) {
            Ok(next) => decoded = next,
            Err(_) => return,
        }
    }
}

fn answer(worker: &Worker, peer: &Peer, request: &mut Request) -> Reply {
    // With no events asked for, only a reset or a hang-up makes it ready.
    let is_gone = || wait_for(&*peer.socket, PollFlags::empty(), Some(Duration::ZERO));
    let caller = Caller { connection: peer.id, stops: worker.gate.stops(), is_gone: &is_gone };
    let mut named = |name: &str| {
        call(worker, name, &mut request.arguments, request.result, caller)
            .map_err(|failure| about(name, failure))
    };
    let outcome = match &request.entry {
        Entry::Name(name) => named(&String::from_utf8_lossy(name)),
        Entry::Address(address) => worker.handles.name_at(*address).and_then(|name| named(&name)),
    };
    outcome.unwrap_or_else(|failure| {
        // A status byte cannot say why, so the log does.
        warn!("refused a classic call from {}: {failure}", peer.name);
        Reply::Failed(match failure.code {
            FailureCode::NoSuchSymbol => Status::NoSuchSymbol,
            FailureCode::Mismatch | FailureCode::Unsupported => Status::SignatureMismatch,
            FailureCode::BadResult | FailureCode::Unfinished => Status::BadResult,
            FailureCode::Limit | FailureCode::LoadFailed => Status::NoMemory,
            FailureCode::NotPermitted | FailureCode::Stopped | FailureCode::Dropped => Status::NotPermitted,
        })
    })
}

fn call(
    worker: &Worker,
    name: &str,
    arguments: &mut Vec<Argument>,
    result: ResultType,
    caller: Caller,
) -> Result<Reply, Failure> {
    if is_find_symbol(name) {
        return match (&arguments[..], result) {
            ([Argument::Vector(name)], ResultType::Integer) => Ok(Reply::Integer(worker.find_symbol(name))),
            _ => Err(mismatch("takes one string, and gives an integer")),
        };
    }
    if let Some(function) = worker.programs.function(name) {
        return call_g(worker, &function, std::mem::take(arguments), result, caller);
    }
    worker.with_entry(name, Use::Evaluate, caller, |entry| {
        let function = function_of(entry)?;
        values::with_slots(arguments.len(), |slots| {
            for (index, argument) in arguments.drain(..).enumerate() {
                slots[index] = value_from(worker, function, index, argument)?;
            }
            let result_type = function.signature().map(|signature| &signature.result);
            let (want, elements) = match result {
                ResultType::Integer => (Want::Int, Elements::Signed),
                ResultType::Float => (Want::Float, Elements::Floats),
                ResultType::Vector(length) => {
                    let elements = Elements::behind(result_type, length as usize, "the result")?;
                    (elements.want(length as usize), elements)
                }
            };
            reply_from(entry.call(function, slots, want, &[], &mut None)?, elements)
        })
    })
}

fn call_g(
    worker: &Worker,
    function: &g::Function,
    arguments: Vec<Argument>,
    result: ResultType,
    caller: Caller,
) -> Result<Reply, Failure> {
    let signature = &function.signature;
    let convert = |(index, argument)| {
        let value = match argument {
            Argument::Vector(bytes) => {
                let what = format!("argument {}", index + 1);
                match signature.arguments.get(index) {
                    Some(ty) => Elements::in_g(ty, bytes.len(), &what)?.read(bytes),
                    None => Value::Bytes(bytes),
                }
            }
            Argument::Symbol(_) => return Err(mismatch("a G function takes no symbol's address")),
            Argument::Char(number) => Value::Int(number.into()),
            Argument::Short(number) => Value::Int(number.into()),
            Argument::Long(number) => Value::Int(number.into()),
            Argument::Float(number) => Value::Float(number.into()),
        };
        Ok(g::plain_from_c(value))
    };
    let arguments = arguments.into_iter().enumerate().map(convert).collect::<Result<_, _>>()?;
    let (wanted, elements) = match result {
        ResultType::Integer => (Wanted::Integer, Elements::Signed),
        ResultType::Float => (Wanted::Float, Elements::Floats),
        ResultType::Vector(length) => match Elements::in_g(&signature.result, length as usize, "the result")?
        {
            Elements::Bytes => (Wanted::Bytes(length), Elements::Bytes),
            Elements::Floats => (Wanted::Floats(length / 4), Elements::Floats),
            integers => (Wanted::Integers(length / 4), integers),
        },
    };
    let value = worker.run_g(function, arguments, wanted, caller)?;
    reply_from(values::to_c(value, &worker.handles)?, elements)
}

/// What the bytes of a vector are, to judge by the pointer that they are for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Elements {
    Bytes,
    Signed,
    /// `uint32_t`, whose words keep their bits as they did on the original target.
    Unsigned,
    Floats,
}

impl Elements {
    fn behind(pointer: Option<&Type>, length: usize, what: &str) -> Result<Self, Failure> {
        let Some(pointer) = pointer else {
            return Err(mismatch(format!(
                "{what} is a vector, and without a signature text cannot be told from numbers; build the \
                 library with -g, or give its prototype with --declare"
            )));
        };
        let elements = match pointer.pointee().map(|to| to.element().kind()) {
            Some(Kind::Void | Kind::Int { size: 1, .. }) => return Ok(Self::Bytes),
            Some(Kind::Float | Kind::Double) => Self::Floats,
            Some(Kind::Int { size: 4, signed: false }) => Self::Unsigned,
            Some(Kind::Int { .. } | Kind::Enum { .. } | Kind::Bool) => Self::Signed,
            _ => {
                return Err(mismatch(format!(
                    "{what} is {pointer}, which a classic vector cannot stand for"
                )));
            }
        };
        elements.in_words(length, format_args!("{what} is {pointer}"))
    }

    fn in_g(ty: &ValueType, length: usize, what: &str) -> Result<Self, Failure> {
        let element = if let ValueType::Vector { element, .. } = ty { &**element } else { &ValueType::Void };
        let elements = match element {
            ValueType::Char => return Ok(Self::Bytes),
            ValueType::Float => Self::Floats,
            ValueType::Int => Self::Signed,
            ValueType::UInt => Self::Unsigned,
            _ => return Err(mismatch(format!("{what} is {ty}, which a classic vector cannot stand for"))),
        };
        elements.in_words(length, format_args!("{what} is {ty}"))
    }

    fn in_words(self, length: usize, subject: std::fmt::Arguments) -> Result<Self, Failure> {
        if !length.is_multiple_of(4) {
            return Err(mismatch(format!("{subject}, but {length} bytes are no whole number of words")));
        }
        Ok(self)
    }

    fn read(self, bytes: Vec<u8>) -> Value {
        let words = bytes.as_chunks().0.iter().copied();
        match self {
            Self::Bytes => Value::Bytes(bytes),
            Self::Signed => Value::Ints(words.map(|word| i32::from_be_bytes(word).into()).collect()),
            Self::Unsigned => Value::Ints(words.map(|word| u32::from_be_bytes(word).into()).collect()),
            Self::Floats => Value::Floats(words.map(|word| f32::from_be_bytes(word).into()).collect()),
        }
    }

    fn want(self, length: usize) -> Want {
        match self {
            Self::Bytes => Want::Bytes(length),
            Self::Signed | Self::Unsigned => Want::Ints(length / 4),
            Self::Floats => Want::Floats(length / 4),
        }
    }
}

fn value_from(
    worker: &Worker,
    function: &Function,
    index: usize,
    argument: Argument,
) -> Result<Value, Failure> {
    let parameter = function.signature().and_then(|signature| signature.parameters.get(index));
    let ty = parameter.map(|parameter| &parameter.ty);
    Ok(match argument {
        Argument::Char(number) => Value::Int(number.into()),
        Argument::Short(number) => Value::Int(number.into()),
        Argument::Long(number) => Value::Int(number.into()),
        Argument::Float(number) => Value::Float(number.into()),
        Argument::Symbol(name) => {
            let found = worker.catalog().find(&String::from_utf8_lossy(&name));
            let address = found.map_or(usize::MAX, |entry| entry.symbol.address());
            if ty.is_some_and(Type::is_integer) {
                Value::Int(address as i64)
            } else {
                Value::address(address)
            }
        }
        // One argument too many: the call itself is refused with the better message.
        Argument::Vector(bytes)
            if ty.is_none() && function.signature().is_some_and(|known| !known.variadic) =>
        {
            Value::Bytes(bytes)
        }
        Argument::Vector(bytes) => {
            Elements::behind(ty, bytes.len(), &format!("argument {}", index + 1))?.read(bytes)
        }
    })
}

fn reply_from(value: Value, elements: Elements) -> Result<Reply, Failure> {
    let float = |number: f64| Some(number as f32).filter(|narrow| narrow.is_finite() == number.is_finite());
    let word = |number: i64| match elements {
        Elements::Unsigned => u32::try_from(number).ok().map(u32::to_be_bytes),
        _ => i32::try_from(number).ok().map(i32::to_be_bytes),
    };
    let vector = |words: Option<Vec<[u8; 4]>>| words.map(|words| Reply::Vector(words.into_flattened()));
    let reply = match value {
        Value::Int(number) => number.try_into().ok().map(Reply::Integer),
        Value::Float(number) => float(number).map(Reply::Float),
        Value::Bytes(bytes) => Some(Reply::Vector(bytes)),
        Value::Ints(numbers) => vector(numbers.into_iter().map(word).collect()),
        Value::Floats(numbers) => {
            vector(numbers.into_iter().map(|n| float(n).map(f32::to_be_bytes)).collect())
        }
        _ => None,
    };
    reply.ok_or_else(|| Failure::new(FailureCode::BadResult, "the result is null, or does not fit 32 bits"))
}
