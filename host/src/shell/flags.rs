//! The command lines of these commands.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint};
use vxws_protocol::{DEFAULT_PORT, ResultType, Value, v2};

use super::{data, words};

const LINK: &str = "Connection";

pub(super) const STATUSES: &str = "\
Exit status: 0 done, 1 refused or failed, 2 a mistake on the command line, 3 no connection, 4 not admitted,
5 the target is stopped, 6 no answer, so the request may or may not have run.";

fn with_arguments(examples: &str) -> String {
    format!(
        "An ARG is a number, a word, or JSON: '[1.0, 2.0]' for a vector, '{{\"x\": 1}}' for a struct, null for a null\n\
         pointer, and '\"12\"' for a string that looks like something else. A handle is given as it was printed.\n\
         {{out}} or {{out:N}} has the target supply memory for C to fill.\n\n{STATUSES}\n\nExamples:\n{examples}"
    )
}

#[derive(Parser)]
#[command(name = "reus", bin_name = "reus")]
struct Line {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
pub(crate) enum Verb {
    /// Call a function of a target, and print its result
    #[command(after_help = with_arguments(
        "  reus call set_torque 0 -1.5\n  reus call --host arm1 --key arm1.key vadd '[1,2,3]' '[4,5,6]' --result floats:3"
    ))]
    Call {
        /// The function's name, as C or G spells it
        #[arg(value_hint = ValueHint::Other)]
        function: String,
        #[command(flatten)]
        invocation: Invocation,
        /// Also print errno, as the call left it
        #[arg(long)]
        errno: bool,
        #[command(flatten)]
        link: Link,
    },
    /// List the functions and variables of a target: name, kind, library and declaration
    #[command(after_help = STATUSES)]
    Symbols {
        /// Also list the functions of libc and libm whose types are built in
        #[arg(long)]
        system: bool,
        #[command(flatten)]
        link: Link,
    },
    /// Show whether a target is idle, armed or stopped
    #[command(after_help = STATUSES)]
    Status {
        /// Fail with status 5 if the target is stopped
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        link: Link,
    },
    /// Stop a target, whoever is in control. This is not an emergency stop
    #[command(after_help = STATUSES)]
    Stop {
        /// What other clients are told
        #[arg(long, value_name = "TEXT", default_value = "reus stop was run", value_hint = ValueHint::Other)]
        reason: String,
        #[command(flatten)]
        link: Link,
    },
    /// Print samples of a function, a variable or a G topic: number, time and value
    #[command(after_help = with_arguments(
        "  reus sample read_angle 0 --rate 1000 --duration 2\n  reus sample gain --count 1 --json\n  \
         reus sample dev_on_event {callback} null     call it once, and print C's calls of that pointer"
    ))]
    Sample(Sampling),
    #[command(flatten)]
    Data(data::Verb),
}

impl Verb {
    pub(super) fn link(&self) -> &Link {
        match self {
            Verb::Call { link, .. }
            | Verb::Symbols { link, .. }
            | Verb::Status { link, .. }
            | Verb::Stop { link, .. }
            | Verb::Sample(Sampling { link, .. }) => link,
            Verb::Data(verb) => verb.link(),
        }
    }
}

#[derive(Args)]
pub(crate) struct Invocation {
    /// An argument for the function
    #[arg(value_name = "ARG", value_hint = ValueHint::Other, value_parser = value_parser())]
    pub arguments: Vec<Value>,
    /// How to read the result: auto, integer, float, string, or bytes:N, integers:N or floats:N through a
    /// pointer [default: auto, or integer on a classic target]
    #[arg(long, value_name = "TYPE", value_parser = result_type, value_hint = ValueHint::Other)]
    pub result: Option<ResultType>,
}

#[derive(Args)]
pub(crate) struct Sampling {
    /// The name of the function, variable or topic, or a path
    #[arg(value_hint = ValueHint::Other)]
    pub entry: String,
    #[command(flatten)]
    pub invocation: Invocation,
    #[command(flatten)]
    pub part: data::Part,
    /// Samples a second. A topic keeps its own pace
    #[arg(long, value_name = "N", default_value = "100", value_parser = rate, allow_negative_numbers = true)]
    pub rate: f64,
    /// End after this many samples
    #[arg(long, short = 'n', value_name = "N", allow_negative_numbers = true)]
    pub count: Option<u64>,
    /// End after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub link: Link,
}

#[derive(Args)]
pub(crate) struct Link {
    /// Print JSON, one value to a line
    #[arg(long)]
    pub json: bool,
    /// The target's name or address
    #[arg(long, value_name = "H", default_value = "localhost", value_hint = ValueHint::Hostname, help_heading = LINK)]
    pub host: String,
    /// The port that it listens on
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PORT, allow_negative_numbers = true, help_heading = LINK)]
    pub port: u16,
    /// The target's key, from vxwserv keygen
    #[arg(long, value_name = "FILE", help_heading = LINK)]
    pub key: Option<PathBuf>,
    /// Use a serial line
    #[arg(long, value_name = "DEV", conflicts_with_all = ["host", "port"], help_heading = LINK)]
    pub serial: Option<PathBuf>,
    /// The serial line's speed
    #[arg(long, value_name = "N", default_value_t = 115_200, requires = "serial", help_heading = LINK)]
    pub baud: u32,
    /// Speak the classic protocol, even if the target has vxws 2
    #[arg(long, conflicts_with = "key", help_heading = LINK)]
    pub classic: bool,
    /// How long to wait for the connection, and for the answer
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds,
          allow_negative_numbers = true, help_heading = LINK)]
    pub timeout: Duration,
}

/// Ends the process after help or a mistake.
pub(super) fn parse(line: impl Iterator<Item = OsString>) -> Verb {
    let line: Vec<_> = line.collect();
    let command = <Line as clap::CommandFactory>::command();
    let takes_value = |word: &OsString| {
        let is_it = |flag: &&clap::Arg| {
            flag.get_long().is_some_and(|long| *word == *format!("--{long}"))
                || flag.get_short().is_some_and(|short| *word == *format!("-{short}"))
        };
        let mut flags = command.get_subcommands().flat_map(clap::Command::get_arguments);
        flags.find(is_it).is_some_and(|flag| flag.get_action().takes_values())
    };
    // Clap would take -1e-3, -0x10 and -inf for flags, or else every flag after an argument for another one.
    let marked = line.iter().enumerate().map(|(index, word)| match words::marked_if_negative(word) {
        Some(marked) if index > 0 && !takes_value(&line[index - 1]) => marked,
        _ => word.clone(),
    });
    Line::try_parse_from(marked).map(|line| line.verb).unwrap_or_else(|refusal| {
        if !refusal.use_stderr() {
            refusal.exit();
        }
        super::output::complain(refusal.to_string().replace(words::MARK, "").trim_end());
        std::process::exit(refusal.exit_code())
    })
}

pub(super) fn value_parser() -> impl TypedValueParser<Value = Value> {
    OsStringValueParser::new().try_map(|word| words::parse(word.as_encoded_bytes()))
}

fn result_type(text: &str) -> Result<ResultType, &'static str> {
    let (kind, length) = text.split_once(':').map_or((text, None), |(kind, length)| (kind, Some(length)));
    match (kind, length.map(str::parse)) {
        ("auto", None) => Ok(ResultType::Auto),
        ("integer", None) => Ok(ResultType::Integer),
        ("float", None) => Ok(ResultType::Float),
        ("string", None) => Ok(ResultType::String),
        ("bytes", Some(Ok(length))) => Ok(ResultType::Bytes(length)),
        ("integers", Some(Ok(length))) => Ok(ResultType::Integers(length)),
        ("floats", Some(Ok(length))) => Ok(ResultType::Floats(length)),
        _ => Err(
            "give auto, integer, float, string, or bytes, integers or floats with a length, as in floats:3",
        ),
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text.parse().ok().filter(|number| (1e-3..=1e9).contains(number));
    number.map(Duration::from_secs_f64).ok_or("give a number of seconds, from 0.001 to 1e9")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let fits =
        |rate: &f64| Duration::try_from_secs_f64(rate.recip()).is_ok_and(|it| v2::PERIODS.contains(&it));
    text.parse().ok().filter(fits).ok_or("give a number, from one a day to 20000 a second")
}
