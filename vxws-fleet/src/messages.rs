//! The payloads, which are JSON objects. A reader ignores members that it does not know.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vxws_protocol::{ErrorKind, FailureCode, ResultType};

use crate::Error;
pub use crate::json::Json;

/// The most bytes in one payload.
pub const MAX_PAYLOAD: usize = 4 << 20;

/// The payload of a query on [`keys::call`](crate::keys::call). Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Call {
    pub args: Vec<Json>,
    pub result: Wanted,
    /// How long after `sent` the caller gives up. From then on, the call does not start.
    pub timeout: f64,
    /// Only this run of the target's bridge takes the call.
    pub instance: Option<String>,
    /// When the call left, on the clock of `instance`. Without it, time counts from the call's arrival.
    pub sent: Option<f64>,
    /// The call is refused if it arrives later than this after `sent`.
    pub max_delay: f64,
    /// A second call with the same id is ignored.
    pub id: Option<u64>,
}

impl Default for Call {
    fn default() -> Self {
        let (args, result) = Default::default();
        Self { args, result, timeout: 10.0, instance: None, sent: None, max_delay: 2.0, id: None }
    }
}

/// How the caller wants the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Wanted {
    #[default]
    Auto,
    Integer,
    Float,
    String,
    Bytes(u32),
    Integers(u32),
    Floats(u32),
}

impl From<Wanted> for ResultType {
    fn from(wanted: Wanted) -> Self {
        match wanted {
            Wanted::Auto => Self::Auto,
            Wanted::Integer => Self::Integer,
            Wanted::Float => Self::Float,
            Wanted::String => Self::String,
            Wanted::Bytes(count) => Self::Bytes(count),
            Wanted::Integers(count) => Self::Integers(count),
            Wanted::Floats(count) => Self::Floats(count),
        }
    }
}

impl From<ResultType> for Wanted {
    fn from(result: ResultType) -> Self {
        match result {
            ResultType::Auto => Self::Auto,
            ResultType::Integer => Self::Integer,
            ResultType::Float => Self::Float,
            ResultType::String => Self::String,
            ResultType::Bytes(count) => Self::Bytes(count),
            ResultType::Integers(count) => Self::Integers(count),
            ResultType::Floats(count) => Self::Floats(count),
        }
    }
}

/// The payload of a query on [`keys::stop`](crate::keys::stop).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stop {
    pub reason: Option<String>,
}

/// The reply to any query.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub target: String,
    pub instance: String,
    /// Seconds since the instance started.
    pub clock: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Json>,
    /// What C left in the arguments that it could write to, each with its position from 0.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub written: Vec<(u8, Json)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
    /// For [`keys::info`](crate::keys::info): the `--export` patterns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exports: Option<Vec<String>>,
    /// For [`keys::info`](crate::keys::info): each published entry, with its rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub streams: Option<Vec<(String, f64)>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    /// For programs. Later versions may add codes.
    pub code: String,
    /// For people.
    pub message: String,
}

impl Failure {
    pub fn new(code: &str, message: impl ToString) -> Self {
        Self { code: code.into(), message: message.to_string() }
    }
}

impl From<vxws_protocol::Error> for Failure {
    fn from(error: vxws_protocol::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Target(FailureCode::NoSuchSymbol) => "no-such-symbol",
            ErrorKind::Target(FailureCode::Mismatch) | ErrorKind::Invalid => "mismatch",
            ErrorKind::Target(FailureCode::BadResult) => "bad-result",
            ErrorKind::Target(FailureCode::NotPermitted) => "not-permitted",
            ErrorKind::Target(FailureCode::Stopped) => "stopped",
            ErrorKind::Target(FailureCode::Limit) => "limit",
            ErrorKind::Crashed => "crashed",
            _ => "failed",
        };
        Self::new(code, error)
    }
}

/// The payload of a publication on [`keys::stream`](crate::keys::stream).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub target: String,
    /// Counts periods. It starts again at 0 with each instance.
    pub sequence: u64,
    /// When it was taken, in seconds since 1970 on the target's clock.
    pub time: f64,
    pub value: Json,
}

pub fn encode(message: &impl Serialize) -> Result<Vec<u8>, Error> {
    let payload = serde_json::to_vec(message).map_err(|error| Error::new(error.to_string()))?;
    check_size(payload.len()).map(|()| payload)
}

/// An empty payload counts as an empty object.
pub fn decode<Message: DeserializeOwned>(payload: &[u8]) -> Result<Message, Error> {
    check_size(payload.len())?;
    let text = if payload.is_empty() { b"{}" } else { payload.trim_ascii_start() };
    // Serde would also take an array, as the members in their order.
    if !text.starts_with(b"{") {
        return Err(Error::new(r#"the payload is not a JSON object, such as {"args": [1, 2]}"#));
    }
    serde_json::from_slice(text)
        .map_err(|error| Error::new(format!("the payload is not understood: {:.200}", error.to_string())))
}

fn check_size(bytes: usize) -> Result<(), Error> {
    if bytes <= MAX_PAYLOAD {
        return Ok(());
    }
    Err(Error::new(format!(
        "{bytes} bytes of JSON pass the fleet's limit of {} MiB; use a direct connection for large values",
        MAX_PAYLOAD >> 20
    )))
}
