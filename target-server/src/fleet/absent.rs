//! What a build without the feature `fleet` does with the fleet's flags.

use std::convert::Infallible;
use std::process::Command;

use crate::config::Config;

const HOW_TO_GET_IT: &str =
    "this vxwserv was built without --fleet; build it with `cargo build --release --features fleet`";

pub fn check(config: &Config) -> Result<(), String> {
    if config.fleet.name.is_some() { Err(HOW_TO_GET_IT.into()) } else { Ok(()) }
}

pub fn run(_: Config, _port: u16) -> Result<Infallible, String> {
    Err(HOW_TO_GET_IT.into())
}

pub enum Bridge {}

impl Bridge {
    pub fn start(_command: impl Fn() -> Command) -> Result<Self, String> {
        Err(HOW_TO_GET_IT.into())
    }
}
