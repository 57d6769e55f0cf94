//! The fleet's part of the command line. Every build knows it.

use std::path::PathBuf;
use std::time::Duration;

use vxws_protocol::v2::PERIODS;
use wildmatch::WildMatch;

const FLEET: &str = if cfg!(feature = "fleet") {
    "Many robots, on Zenoh"
} else {
    "Many robots, on Zenoh (not in this build: use `cargo build --release --features fleet`)"
};

#[derive(clap::Args)]
pub struct Flags {
    /// Announce this target on the fleet under NAME
    #[arg(long = "fleet", id = "fleet", value_name = "NAME", help_heading = FLEET)]
    pub name: Option<String>,
    /// Zenoh's configuration [default: reach only this user's hosts on this machine]
    #[arg(long, value_name = "FILE", requires = "fleet", help_heading = FLEET)]
    pub zenoh_config: Option<PathBuf>,
    /// Let the fleet call the functions that match (with * and ?). Needs mutual TLS or --trust-fleet
    #[arg(long, value_name = "PATTERN", value_parser = pattern, requires = "fleet", help_heading = FLEET)]
    pub export: Vec<WildMatch>,
    /// Publish a function without arguments, a variable or a G topic, RATE times a second
    #[arg(long, value_name = "ENTRY@RATE", value_parser = publication, requires = "fleet", help_heading = FLEET)]
    pub publish: Vec<(String, f64)>,
    /// Allow --export without mutual TLS. Whoever reaches the fleet can call what is exported
    #[arg(long, requires = "fleet", help_heading = FLEET)]
    pub trust_fleet: bool,

    /// Be the bridge to the fleet for the supervisor on standard input, which has this port.
    #[arg(long, hide = true)]
    pub bridge: Option<u16>,
}

/// Unlike C's names, G's have hyphens.
fn pattern(text: &str) -> Result<WildMatch, &'static str> {
    let fits = |character: char| character.is_alphanumeric() || "_-.*?".contains(character);
    if text.is_empty() || !text.chars().all(fits) {
        return Err("give one name, with * for any characters and ? for one; repeat the flag for more");
    }
    Ok(WildMatch::new(text))
}

fn publication(text: &str) -> Result<(String, f64), &'static str> {
    let (entry, rate) = text.split_once('@').ok_or("give a name and a rate, such as read_force@100")?;
    let fits = |rate: &f64| Duration::try_from_secs_f64(rate.recip()).is_ok_and(|it| PERIODS.contains(&it));
    let rate = rate.parse().ok().filter(fits).ok_or("give a rate from one a day to 20000 a second")?;
    Ok((entry.into(), rate))
}
