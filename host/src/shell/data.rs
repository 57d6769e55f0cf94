//! `reus get`, `set`, `constant`, `new` and `free`.

use clap::{Args, Subcommand, ValueHint};
use vxws_protocol::data::Place;
use vxws_protocol::{Client, Value, never};

use super::Failure;
use super::flags::{Link, STATUSES, value_parser};
use super::output::{Json, Output};

#[derive(Subcommand)]
pub(crate) enum Verb {
    /// Print a variable of a target, or a part of one or of what a handle points to
    #[command(after_help = with_examples("  reus get 'axes[2].kp'\n  reus get qpos --of \"$data\" --length 7"))]
    Get {
        /// A variable, and then any members and indices
        #[arg(value_hint = ValueHint::Other)]
        path: String,
        #[command(flatten)]
        part: Part,
        #[command(flatten)]
        link: Link,
    },
    /// Write a variable of a target, or a part of one or of what a handle points to
    #[command(after_help = with_examples("  reus set 'axes[2].kp' 1.5\n  reus set ctrl '[0.5, 0]' --of \"$data\" --length 2"))]
    Set {
        /// A variable, and then any members and indices
        #[arg(value_hint = ValueHint::Other)]
        path: String,
        /// A number, a word, or JSON, as for an argument of call
        #[arg(value_parser = value_parser(), value_hint = ValueHint::Other)]
        value: Value,
        #[command(flatten)]
        part: Part,
        #[command(flatten)]
        link: Link,
    },
    /// Print a #define or an enumerator of a target
    #[command(after_help = with_examples("  reus constant DEV_MAX\n  reus constant 'sizeof(z_stream)'"))]
    Constant {
        /// Its name, or an expression of such names
        #[arg(value_hint = ValueHint::Other)]
        name: String,
        #[command(flatten)]
        link: Link,
    },
    /// Allocate zeroed memory on a target, and print its handle
    #[command(after_help = with_examples("  frame=$(reus new 'struct can_frame')"))]
    New {
        /// A C type
        #[arg(value_name = "TYPE", value_hint = ValueHint::Other)]
        c_type: String,
        /// For this many elements
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        length: Option<u32>,
        #[command(flatten)]
        link: Link,
    },
    /// Free memory that new allocated
    #[command(after_help = STATUSES)]
    Free {
        /// What new printed
        #[arg(value_parser = handle, value_hint = ValueHint::Other)]
        handle: Value,
        #[command(flatten)]
        link: Link,
    },
}

/// What a path needs besides its text.
#[derive(Args)]
pub(crate) struct Part {
    /// Start from what this handle points to, and not from a variable
    #[arg(long, value_name = "HANDLE", value_parser = handle, value_hint = ValueHint::Other)]
    of: Option<Value>,
    /// This many elements of an array, or from behind a pointer
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    length: Option<u32>,
}

impl Part {
    /// `None` for a path that needs neither.
    pub(super) fn place(&self, path: &str) -> Option<Place> {
        (self.of.is_some() || self.length.is_some()).then(|| Place::new(self.of.clone(), path, self.length))
    }
}

impl Verb {
    pub(super) fn link(&self) -> &Link {
        let (Self::Get { link, .. }
        | Self::Set { link, .. }
        | Self::Constant { link, .. }
        | Self::New { link, .. }
        | Self::Free { link, .. }) = self;
        link
    }

    pub(super) fn run(&self, client: &Client, output: Output) -> Result<(), Failure> {
        let value = match self {
            Self::Get { path, part, .. } => Some(match part.place(path) {
                Some(place) => client.read_place(&place, &mut never)?,
                None => client.read_variable(path, &mut never)?,
            }),
            Self::Set { path, value, part, .. } => match part.place(path) {
                Some(place) => client.write_place(&place, value.clone(), &mut never),
                None => client.write_variable(path, value.clone(), &mut never),
            }
            .map(|()| None)?,
            Self::Constant { name, .. } => Some(client.constant(name, &mut never)?),
            Self::New { c_type, length, .. } => Some(client.allocate(c_type, *length, &mut never)?),
            Self::Free { handle, .. } => client.free(handle.clone(), &mut never).map(|()| None)?,
        };
        match value {
            _ if output.is_json => {
                output.line(format!(r#"{{"value":{}}}"#, Json(&value.unwrap_or_default())))
            }
            Some(value) => output.line(output.plain(&value)),
            None => Ok(()),
        }
    }
}

fn with_examples(examples: &str) -> String {
    format!("{STATUSES}\n\nExamples:\n{examples}")
}

fn handle(word: &str) -> Result<Value, &'static str> {
    let value =
        super::words::parse(word.as_bytes()).ok().filter(|value| matches!(value, Value::Handle { .. }));
    value.ok_or(r#"give a handle as it was printed: {"handle":...,"type":"..."}"#)
}
