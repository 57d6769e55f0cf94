//! Many targets on Zenoh. `docs/fleet.md` gives the keys, the payloads and the rules.
//!
//! [`keys`], [`messages`] and [`security`] do no I/O. The feature `zenoh` adds `Network`, which both ends
//! join, and `Fleet`, the host's client. The target's end is in `vxwserv`.

#[cfg(feature = "zenoh")]
mod client;
mod json;
pub mod keys;
pub mod messages;
#[cfg(feature = "zenoh")]
mod network;
pub mod security;

#[cfg(feature = "zenoh")]
pub use {
    client::{Fleet, Outcome, Patience, Subscription},
    network::Network,
    zenoh,
};

/// Why the fleet cannot be joined or asked. Its text names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn new(message: impl AsRef<str>) -> Self {
        Self(vxws_protocol::printable(message.as_ref()))
    }
}

/// Zenoh ends each message with its place in Zenoh's source, which is of no use to our users.
#[cfg(feature = "zenoh")]
impl From<zenoh::Error> for Error {
    fn from(error: zenoh::Error) -> Self {
        let text = error.to_string();
        let mut words: Vec<&str> = Vec::new();
        for word in text.split_whitespace() {
            if word.contains(".rs:") {
                words.pop_if(|before| *before == "at");
            } else {
                words.push(word);
            }
        }
        Self::new(words.join(" ").trim_end_matches(['.', '!']))
    }
}
