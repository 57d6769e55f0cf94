//! The command line, which supervisor and worker both read.

mod fleet;
mod limit;

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
pub use limit::Limit;
use wildmatch::WildMatch;

const ACCESS: &str = "Who gets in";
const SAFETY: &str = "Safe stop (not a certified safety function; keep a hardware emergency stop)";
const AFTER_HELP: &str = "\
It prints the port that it has bound, and serves until SIGTERM or Ctrl-C. Without --key, only this user on this
machine gets in.

Examples:
  vxwserv --sim                                  serve a simulated arm
  vxwserv --load ./driver.so --on-stop halt      serve a driver, whose halt() makes the robot safe
  vxwserv keygen robot.key                       make a key, to copy to each host
  vxwserv --load ./driver.so --listen 0.0.0.0 --key robot.key";

/// Lets hosts call the C functions of this machine over the vxws protocols.
#[derive(clap::Parser)]
#[command(name = "vxwserv", version, args_conflicts_with_subcommands = true, after_help = AFTER_HELP)]
pub struct Config {
    #[command(subcommand)]
    pub subcommand: Option<Subcommand>,

    /// The address to listen on. Any but loopback needs --key or --allow-classic
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1", value_parser = address)]
    pub listen: IpAddr,
    /// The port to listen on; 0 takes any [default: the first free one from 2200]
    #[arg(long, value_name = "N")]
    pub port: Option<u16>,
    /// Load a shared library. Build it with -g, so that its types are known
    #[arg(long, value_name = "LIB")]
    pub load: Vec<PathBuf>,
    /// Read C prototypes, for libraries without debug information
    #[arg(long, value_name = "FILE")]
    pub declare: Vec<PathBuf>,
    /// Look in this folder for the files that headers include
    #[arg(long, value_name = "DIR")]
    pub include: Vec<PathBuf>,
    /// Define a macro before the headers are read
    #[arg(long, value_name = "NAME=VALUE")]
    pub define: Vec<String>,
    /// Run this library's calls one at a time
    #[arg(long, value_name = "LIB")]
    pub serialize: Vec<PathBuf>,
    /// Add a simulated six-joint arm
    #[arg(long)]
    pub sim: bool,
    /// Also serve a serial line. Needs --key or --trust-serial
    #[arg(long, value_name = "DEV")]
    pub serial: Option<PathBuf>,
    /// The serial line's speed
    #[arg(long, value_name = "N", default_value_t = 115_200, requires = "serial")]
    pub baud: u32,
    /// Lock memory, and run every connection under SCHED_FIFO
    #[arg(long)]
    pub realtime: bool,
    /// How much to log on standard error: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,
    /// Print a script that completes this command's words in SHELL
    #[arg(long, value_name = "SHELL", exclusive = true)]
    pub completions: Option<clap_complete::Shell>,

    /// Admit only hosts that have this key, and encrypt their traffic
    #[arg(long, value_name = "FILE", help_heading = ACCESS)]
    pub key: Option<PathBuf>,
    /// Admit classic hosts from this network without a key. They can run any code
    #[arg(long, value_name = "CIDR", value_parser = network, help_heading = ACCESS)]
    pub allow_classic: Vec<IpNet>,
    /// Let hosts reach only the symbols and STRUCT.MEMBERs that match (with * and ?), and refuse uploads
    #[arg(long, value_name = "PATTERN", value_parser = pattern, help_heading = ACCESS)]
    pub allow: Vec<WildMatch>,
    /// Admit whoever is on the serial line, without a key
    #[arg(long, requires = "serial", help_heading = ACCESS)]
    pub trust_serial: bool,

    /// The C function, without arguments, that makes the robot safe
    #[arg(long, value_name = "FUNC", help_heading = SAFETY)]
    pub on_stop: Option<String>,
    /// A C function, without arguments, that each new worker runs first
    #[arg(long, value_name = "FUNC", help_heading = SAFETY)]
    pub on_start: Option<String>,
    /// How long a stop may take before it is run in a new worker
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds, help_heading = SAFETY)]
    pub stop_timeout: Duration,
    /// Functions that move nothing, and STRUCT.MEMBERs to read, even while stopped or not in control
    #[arg(long, value_name = "PATTERN", value_parser = pattern, help_heading = SAFETY)]
    pub read_only: Vec<WildMatch>,
    /// Stop if a G loop finishes no cycle within its period and this long. A host may give its own as it arms
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = SAFETY)]
    pub deadline: Option<Duration>,
    /// Refuse values out of range, as in set_torque.torque=-5:5. NAME is FUNC.ARG, a variable or STRUCT.MEMBER
    #[arg(long, value_name = "NAME=LOW:HIGH", help_heading = SAFETY)]
    pub limit: Vec<Limit>,

    #[command(flatten)]
    pub fleet: fleet::Flags,

    /// Be the worker of the supervisor on standard input.
    #[arg(long, hide = true)]
    pub worker: bool,
    /// Report to the `LocalTarget` on standard input, and end when it or its process does.
    #[arg(long, hide = true)]
    pub attached: bool,
}

#[derive(clap::Subcommand)]
pub enum Subcommand {
    /// Write a new key that only its owner can read
    Keygen { file: PathBuf },
}

impl Config {
    /// Refuses what would open the machine to strangers unasked.
    pub fn check(&self) -> Result<(), String> {
        if !self.listen.to_canonical().is_loopback() && self.key.is_none() && self.allow_classic.is_empty() {
            return Err(format!(
                "refusing to listen on {}: whoever can call a function can run any code on this machine. \
                 Use --key FILE (see `vxwserv keygen`), or --allow-classic CIDR for old hosts",
                self.listen
            ));
        }
        if self.serial.is_some() && self.key.is_none() && !self.trust_serial {
            return Err("whoever is on the serial line could run any code on this machine. Use --key FILE, \
                        or --trust-serial"
                .into());
        }
        if self.deadline.is_some() && !self.has_stop_function() {
            return Err("--deadline needs a way to stop the robot; give --on-stop FUNC".into());
        }
        Ok(())
    }

    pub fn has_stop_function(&self) -> bool {
        self.on_stop.is_some() || self.sim
    }
}

fn address(text: &str) -> Result<IpAddr, &'static str> {
    if text == "localhost" {
        return Ok(Ipv4Addr::LOCALHOST.into());
    }
    text.trim_matches(['[', ']'])
        .parse()
        .map_err(|_| "give an IP address, such as 0.0.0.0; the port goes in --port")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let single = || text.parse::<IpAddr>().map(IpNet::from);
    text.parse().or_else(|_| single()).map_err(|_| "give a network such as 192.168.1.0/24, or one address")
}

fn pattern(text: &str) -> Result<WildMatch, &'static str> {
    let fits = |character: char| character.is_alphanumeric() || "_*?$.".contains(character);
    if text.is_empty() || !text.chars().all(fits) {
        return Err("give one C name, with * for any characters and ? for one; repeat the flag for more");
    }
    Ok(WildMatch::new(text))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text.parse().ok().filter(|number| (0.001..=3600.0).contains(number));
    number.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.001 to 3600")
}
