//! Calls, on either protocol: checking them, putting them on the wire, and reading their results.

use std::fmt;
use std::time::Duration;

use super::engine::{Locked, Outgoing, with_scratch};
use super::link::{Answer, Turn};
use super::reader;
use super::wait::Wait;
use super::{Client, Error, ErrorKind, Interrupt, Protocol};
use crate::classic::{self, Argument, Status};
use crate::data::Marker;
use crate::v2::{self, Reply, Response};
use crate::{MAX_ARGUMENTS, MAX_BUFFER_SIZE, MAX_NAME, ResultType, Value};

/// Asynchronous calls that follow each other this closely share a write, and wait this long for it.
const BATCH_TIME: Duration = Duration::from_micros(200);
const BATCH_BYTES: usize = 16 << 10;

/// What to call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry<'a> {
    Name(&'a str),
    /// A name that a classic connection looks up once, and then calls by address.
    Resolved(&'a str),
    /// A number from [`Client::address`], or from the target's `findsymbol`.
    Address(u32),
}

impl fmt::Display for Entry<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Name(name) | Self::Resolved(name) => write!(formatter, "{name:.100}"),
            Self::Address(address) => write!(formatter, "address {address}"),
        }
    }
}

/// A call that has been sent. Dropping this discards the result, but the call still runs.
pub struct PendingCall {
    client: Client,
    id: u32,
    subject: String,
    result: ResultType,
    collected: bool,
}

impl PendingCall {
    /// Shows `observer` the outcome when it comes, even if nobody waits for it any more. It must not block,
    /// nor use the client.
    pub fn observe(&self, observer: impl FnOnce(Result<&Reply, &Error>) + Send + 'static) {
        let result = self.result;
        let show = move |answer: &Answer| match answer {
            Answer::V2(response) => show_response(response, observer),
            Answer::Encoded(frame) => {
                show_response(&reader::decode(frame).unwrap_or(Response::Done), observer)
            }
            Answer::Classic(classic::Reply::Failed(status)) => observer(Err(&(*status).into())),
            Answer::Classic(reply) => observer(reply_from(Answer::Classic(reply.clone()), result).as_ref()),
            Answer::Lost { cause, .. } => {
                let message = format!("the connection ended ({cause}), so the call may or may not have run");
                observer(Err(&Error::new(ErrorKind::LinkLost, message)));
            }
        };
        let Ok(mut session) = self.client.engine().lock() else { return };
        match session.requests.get(&self.id) {
            Some(Some(answer)) => show(answer),
            _ => _ = session.observers.insert(self.id, Box::new(show)),
        }
    }

    /// Waits for the result. The client's timeout counts from now. If the wait ends early, the calls
    /// behind this one are dropped.
    pub fn wait(mut self, interrupt: Interrupt) -> Result<Reply, Error> {
        self.collected = true;
        let engine = self.client.engine();
        let answer = engine
            .lock()
            .and_then(|session| engine.answer(session, self.id, &mut self.client.wait(interrupt)));
        answer.and_then(|answer| reply_from(answer, self.result)).map_err(|error| error.about(&self.subject))
    }
}

fn show_response(response: &Response, observer: impl FnOnce(Result<&Reply, &Error>)) {
    match response {
        Response::Returned(reply) => observer(Ok(reply)),
        Response::Failed(failure) => observer(Err(&failure.clone().into())),
        _ => observer(Err(&Error::unexpected_answer())),
    }
}

impl Drop for PendingCall {
    fn drop(&mut self) {
        if !self.collected
            && let Ok(mut session) = self.client.engine().lock()
        {
            session.requests.remove(&self.id);
        }
    }
}

impl Client {
    /// Calls a function and waits for its result. A call is sent once or not at all.
    pub fn call(
        &self,
        entry: Entry,
        result: ResultType,
        arguments: &[Value],
        interrupt: Interrupt,
    ) -> Result<Reply, Error> {
        let name = self.name_behind(entry);
        let entry = name.as_deref().map_or(entry, Entry::Resolved);
        self.call_within(entry, result, arguments, &mut self.wait(interrupt))
            .map_err(|error| self.explain(error, entry, arguments))
    }

    /// Sends a call without waiting for its result. Calls on one client run in order.
    ///
    /// It waits only while 4096 calls are unanswered, or on a classic connection, one.
    pub fn begin_call(
        &self,
        entry: Entry,
        result: ResultType,
        arguments: &[Value],
        interrupt: Interrupt,
    ) -> Result<PendingCall, Error> {
        let name = self.name_behind(entry);
        let entry = name.as_deref().map_or(entry, Entry::Resolved);
        self.start_keeper()?;
        let mut wait = self.wait(interrupt);
        let (mut session, id) =
            self.send(entry, result, arguments, Turn::Ahead, &mut wait).map_err(|e| e.about(entry))?;
        let in_burst =
            session.last_async_call.replace(wait.began).is_some_and(|last| wait.began < last + BATCH_TIME);
        let batched = |link: &super::link::Link| {
            link.protocol() == Protocol::V2 && link.unanswered > 1 && link.outbox.backlog() < BATCH_BYTES
        };
        if !(in_burst && session.link.as_ref().is_some_and(batched)) {
            session.flush();
        }
        if session.link.as_ref().is_some_and(|link| link.outbox.backlog() + link.held_back() > 0) {
            self.engine().want_keeper(&mut session, wait.began + BATCH_TIME);
        } else {
            self.engine().want_keeper(&mut session, wait.began + super::keeper::COLLECT);
        }
        drop(session);
        let subject = match entry {
            Entry::Name(name) | Entry::Resolved(name) => name.to_owned(),
            Entry::Address(_) => entry.to_string(),
        };
        Ok(PendingCall { client: self.clone(), id, subject, result, collected: false })
    }

    /// Looks up a function, for [`Entry::Address`]. The number stays good on this client across reconnects.
    pub fn address(&self, name: &str, interrupt: Interrupt) -> Result<u32, Error> {
        let address =
            self.find_symbol(name, &mut self.wait(interrupt)).map_err(|e| e.about(Entry::Name(name)))?;
        self.engine().lock()?.names.insert(address, name.into());
        Ok(address)
    }

    /// The name that [`Client::address`] looked up, if `entry` is its number.
    pub fn name_behind(&self, entry: Entry) -> Option<String> {
        let Entry::Address(address) = entry else { return None };
        self.engine().lock().ok()?.names.get(&address).cloned()
    }

    fn call_within(
        &self,
        entry: Entry,
        result: ResultType,
        arguments: &[Value],
        wait: &mut Wait,
    ) -> Result<Reply, Error> {
        let (session, id) = self.send(entry, result, arguments, Turn::Awaited, wait)?;
        reply_from(self.engine().answer(session, id, wait)?, result)
    }

    fn find_symbol(&self, name: &str, wait: &mut Wait) -> Result<u32, Error> {
        let entry = Entry::Name(classic::FIND_SYMBOL);
        match self.call_within(entry, ResultType::Integer, &[name.into()], wait)?.value {
            Value::Integer(-1) => Err(Status::NoSuchSymbol.into()),
            Value::Integer(address) => Ok(address as u32),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// Queues a call, and yields the session still locked, so that the caller decides when it leaves.
    fn send(
        &self,
        entry: Entry,
        result: ResultType,
        arguments: &[Value],
        turn: Turn,
        wait: &mut Wait,
    ) -> Result<(Locked<'_>, u32), Error> {
        let engine = self.engine();
        let id = engine.new_id();
        let session = with_scratch(|bytes| {
            // Encoded before locking, on the guess that the link is vxws 2.
            check(entry, result, arguments, engine.options.buffer_size_on(Protocol::V2))?;
            v2::encode_call(id, entry, result, arguments, bytes)?;
            let mut session = engine.linked(wait)?;
            if session.link.as_ref().is_some_and(|link| link.protocol() == Protocol::V2) {
                return engine.enqueue(session, Outgoing { id, bytes, classic: None, turn }, wait);
            }
            check(entry, result, arguments, engine.options.buffer_size_on(Protocol::Classic))?;
            let mut narrowed = std::mem::take(&mut session.classic_arguments);
            arguments.iter().try_for_each(|value| classic_argument(value).map(|it| narrowed.push(it)))?;
            let result = classic_result(result)?;
            let entry = match entry {
                Entry::Name(name) => classic::Entry::Name(name.into()),
                Entry::Address(address) => classic::Entry::Address(address),
                Entry::Resolved(name) => {
                    let address;
                    (session, address) = self.handle_on_this_link(session, name, wait)?;
                    classic::Entry::Address(address)
                }
            };
            bytes.clear();
            let mut request = classic::Request { entry, arguments: narrowed, result };
            request.encode(bytes);
            request.arguments.clear();
            session.classic_arguments = request.arguments;
            engine.enqueue(session, Outgoing { id, bytes, classic: Some(result), turn }, wait)
        })?;
        Ok((session, id))
    }

    /// An address means something only on the link that gave it.
    fn handle_on_this_link<'a>(
        &'a self,
        session: Locked<'a>,
        name: &str,
        wait: &mut Wait,
    ) -> Result<(Locked<'a>, u32), Error> {
        let lost = || {
            Error::new(ErrorKind::LinkLost, "the connection to the target was lost; the call was not sent")
        };
        let link = session.link.as_ref().ok_or_else(lost)?;
        if let Some(&address) = link.handles.get(name) {
            return Ok((session, address));
        }
        let number = link.number;
        drop(session);
        let address = self.find_symbol(name, wait)?;
        let mut session = self.engine().lock()?;
        let link = session.link.as_mut().filter(|link| link.number == number).ok_or_else(lost)?;
        link.handles.insert(name.into(), address);
        Ok((session, address))
    }
}

pub(super) fn check(
    entry: Entry,
    result: ResultType,
    arguments: &[Value],
    buffer_size: u32,
) -> Result<(), Error> {
    let total = arguments.iter().map(Value::buffer_bytes).sum();
    Err(Error::invalid(match entry {
        Entry::Name(name) | Entry::Resolved(name) if name.len() > MAX_NAME => {
            format!("a name may have at most {MAX_NAME} bytes")
        }
        _ if arguments.len() > MAX_ARGUMENTS => {
            format!("{} arguments are too many; a call takes at most {MAX_ARGUMENTS}", arguments.len())
        }
        _ if !classic::fits(total, buffer_size) => format!(
            "the vectors take {total} bytes, and do not fit the buffer size of {buffer_size} less 100; \
             connect with a larger buffer size, up to {MAX_BUFFER_SIZE}"
        ),
        _ if result.vector_bytes() > MAX_BUFFER_SIZE.into() => {
            format!("a result may have at most {MAX_BUFFER_SIZE} bytes; ask for it in parts")
        }
        _ => return arguments.iter().try_for_each(check_value),
    }))
}

pub(super) fn check_value(value: &Value) -> Result<(), Error> {
    if value.is_malformed(v2::MAX_DEPTH) {
        let depth = v2::MAX_DEPTH;
        return Err(Error::invalid(format_args!(
            "a value nests more than {depth} deep, or is a ragged matrix"
        )));
    }
    Ok(())
}

fn classic_argument(value: &Value) -> Result<Argument, Error> {
    Ok(match value {
        Value::Nil => Argument::Long(0),
        Value::Integer(number) => Argument::Long(narrow_integer(*number)?),
        Value::Unsigned(number) => Argument::Long(narrow_integer(*number)?),
        Value::Float(number) => Argument::Float(narrow_float(*number)?),
        Value::Bytes(bytes) => Argument::Vector(bytes.clone()),
        Value::Integers(elements) | Value::IntegerMatrix { elements, .. } => {
            words(elements.iter().map(|number| narrow_integer(*number).map(i32::to_be_bytes)))?
        }
        Value::Floats(elements) | Value::FloatMatrix { elements, .. } => {
            words(elements.iter().map(|number| narrow_float(*number).map(f32::to_be_bytes)))?
        }
        _ if Marker::of(value) == Some(Marker::True) => {
            return Err(Error::invalid("on the classic protocol, C's true is 1, and its false is 0"));
        }
        Value::Struct(_) | Value::List(_) | Value::Handle { .. } => {
            return Err(Error::needs_v2("a struct, list or handle"));
        }
    })
}

fn words(elements: impl Iterator<Item = Result<[u8; 4], Error>>) -> Result<Argument, Error> {
    Ok(Argument::Vector(elements.collect::<Result<Vec<_>, _>>()?.into_flattened()))
}

fn narrow_integer(number: impl TryInto<i32> + fmt::Display + Copy) -> Result<i32, Error> {
    number.try_into().map_err(|_| too_wide(number))
}

fn narrow_float(number: f64) -> Result<f32, Error> {
    let narrow = number as f32;
    if narrow.is_finite() == number.is_finite() {
        Ok(narrow)
    } else {
        Err(too_wide(format_args!("{number:e}")))
    }
}

fn too_wide(number: impl fmt::Display) -> Error {
    Error::invalid(format_args!(
        "{number} does not fit the 32 bits of the classic protocol; vxws 2 carries 64"
    ))
}

fn classic_result(result: ResultType) -> Result<classic::ResultType, Error> {
    match result {
        ResultType::Integer => Ok(classic::ResultType::Integer),
        ResultType::Float => Ok(classic::ResultType::Float),
        ResultType::Auto | ResultType::String => Err(Error::needs_v2("an automatic or string result")),
        vector => Ok(classic::ResultType::Vector(vector.vector_bytes() as u32)),
    }
}

fn reply_from(answer: Answer, result: ResultType) -> Result<Reply, Error> {
    let value = match answer {
        Answer::V2(Response::Returned(reply)) => return Ok(reply),
        Answer::Classic(classic::Reply::Integer(number)) => Value::Integer(number.into()),
        Answer::Classic(classic::Reply::Float(number)) => Value::Float(number.into()),
        Answer::Classic(classic::Reply::Vector(bytes)) => {
            let words = bytes.as_chunks().0.iter();
            match result {
                ResultType::Integers(_) => {
                    Value::Integers(words.map(|w| i32::from_be_bytes(*w).into()).collect())
                }
                ResultType::Floats(_) => {
                    Value::Floats(words.map(|w| f32::from_be_bytes(*w).into()).collect())
                }
                _ => Value::Bytes(bytes),
            }
        }
        _ => return Err(Error::unexpected_answer()),
    };
    Ok(value.into())
}
