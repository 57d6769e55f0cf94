//! C data in place: see [`crate::data`].

use std::hash::{BuildHasher, RandomState};

use super::{Client, Entry, Error, ErrorKind, Interrupt, Subscription};
use crate::data::{self, Marker, Place, service};
use crate::{ResultType, Value, v2};

impl Client {
    pub fn read_place(&self, place: &Place, interrupt: Interrupt) -> Result<Value, Error> {
        self.serve(service::READ, &place.arguments(), interrupt)
    }

    /// Writes all of `value`, or nothing.
    pub fn write_place(&self, place: &Place, value: Value, interrupt: Interrupt) -> Result<(), Error> {
        let mut arguments = place.arguments();
        arguments.push(value);
        self.serve(service::WRITE, &arguments, interrupt).map(drop)
    }

    /// The value of a `#define`, an enumerator, or an expression such as `sizeof(z_stream)`.
    pub fn constant(&self, name: &str, interrupt: Interrupt) -> Result<Value, Error> {
        self.serve(service::CONSTANT, &[name.into()], interrupt)
    }

    /// `errno` as this connection's last call of a C function left it. Each call starts with 0.
    pub fn errno(&self, interrupt: Interrupt) -> Result<i32, Error> {
        match self.serve(service::ERRNO, &[], interrupt)? {
            Value::Integer(number) => Ok(number as i32),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// A handle to zeroed memory on the target, for one value of `c_type` or for `count`. It stays until
    /// [`free`](Self::free), whatever becomes of this connection.
    pub fn allocate(&self, c_type: &str, count: Option<u32>, interrupt: Interrupt) -> Result<Value, Error> {
        let count = count.map_or(Value::Nil, |count| Value::Integer(count.into()));
        self.serve(service::NEW, &[c_type.into(), count], interrupt)
    }

    pub fn free(&self, handle: Value, interrupt: Interrupt) -> Result<(), Error> {
        self.serve(service::FREE, &[handle], interrupt).map(drop)
    }

    /// A value to pass for a function pointer, and the stream of C's calls of it. Each sample is a list of the
    /// arguments. [`service::CALLBACK`] describes `counts`.
    pub fn callback(&self, counts: &[Value], interrupt: Interrupt) -> Result<(Value, Subscription), Error> {
        // It is random, so that no other host can guess it, and has 61 bits, as a handle has.
        let pointer = Value::from(Marker::Callback(RandomState::new().hash_one(0) >> 3));
        let arguments = [std::slice::from_ref(&pointer), counts].concat();
        let rate = 2.0 / v2::PERIODS.end().as_secs_f64();
        let calls =
            self.subscribe(Entry::Name(service::CALLBACK), ResultType::Auto, &arguments, rate, interrupt)?;
        Ok((pointer, calls))
    }

    fn serve(&self, name: &str, arguments: &[Value], interrupt: Interrupt) -> Result<Value, Error> {
        self.call(Entry::Name(name), ResultType::Auto, arguments, interrupt).map(|reply| reply.value)
    }

    /// Names the subject of a failed call. An older target's refusal of what it lacks gets its true cause.
    #[cold]
    pub(super) fn explain(&self, error: Error, entry: Entry, arguments: &[Value]) -> Error {
        let name = entry.to_string();
        let is_new = name.starts_with(service::PREFIX) || arguments.iter().any(Marker::is_in);
        let is_old =
            || self.engine().lock().is_ok_and(|it| it.link.as_ref().is_some_and(|link| link.pacer.is_none()));
        let subject = data::subject(&name, arguments);
        if is_new
            && matches!(
                error.kind(),
                ErrorKind::Target(v2::FailureCode::NoSuchSymbol | v2::FailureCode::Mismatch)
            )
            && is_old()
        {
            let has_true = arguments.iter().any(|it| Marker::of(it) == Some(Marker::True));
            let remedy = if has_true { "; for a bool, give 1 or 0" } else { "" };
            let message = format!("this needs a newer vxwserv on the target{remedy}");
            return Error::from(v2::Failure::new(v2::FailureCode::Unsupported, message)).about(subject);
        }
        error.about(subject)
    }
}
