//! From the command line to a plan of what to run.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::path::Path;

use clap::error::ErrorKind;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueHint};
use lisp::Jit;

const AFTER_HELP: &str = "\
Files and forms run in the order given. Then reus reads standard input: at a terminal it gives a
prompt, and otherwise it prints the value of each form. A first file whose #! line names reus is a script.

Exit status: 0 at the end of input, 1 after an uncaught error in a file or form, 130 after Ctrl-C.

Files: ~/.eusrc (or $EUSRC) is loaded first, except by a script. ~/.reus_history (or $REUS_HISTORY)
keeps what you type at the prompt.

Examples:
  reus                              start a prompt; try (help) there
  reus arm.l -e '(home)' -e '(exit)'
  reus --script calibrate.l 3 fast
  reus g check loop.g               type-check a G program
  reus call set_gain 2.0            call a C function on a target; see reus call --help";

/// An EusLisp prompt that calls C functions on a robot.
#[derive(Parser)]
#[command(name = "reus", version, after_help = AFTER_HELP)]
struct Flags {
    /// A Lisp file to load, or a form in parentheses
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    files: Vec<OsString>,

    /// Evaluate FORM
    #[arg(short, long = "eval", value_name = "FORM", allow_hyphen_values = true)]
    eval: Vec<OsString>,

    /// Run the demonstration: move a simulated arm, and show it on a page
    #[arg(long, conflicts_with_all = ["script", "compile", "image", "files", "eval"])]
    demo: bool,

    /// Load FILE and exit. The ARGs are in lisp::*eustop-argument*
    #[arg(long, value_names = ["FILE", "ARG"], num_args = 1.., allow_hyphen_values = true)]
    script: Vec<OsString>,

    /// Compile each FILE to a .so file beside it, and exit, as euscomp does
    #[arg(long, value_name = "FILE", num_args = 1.., allow_hyphen_values = true, conflicts_with = "script")]
    compile: Vec<OsString>,

    /// Start a program that sys:save wrote
    #[arg(long, value_names = ["FILE", "ARG"], num_args = 1.., allow_hyphen_values = true,
          conflicts_with_all = ["script", "compile", "files", "eval"])]
    image: Vec<OsString>,

    /// The most live Lisp data, such as 512M or 8G [default: 4G, or half the machine's memory]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    heap_limit: Option<usize>,

    /// Collect garbage at every chance; very slow, for finding faults in the runtime
    #[arg(long)]
    gc_stress: bool,

    /// Run bytecode only, and never compile to machine code
    #[arg(long)]
    no_jit: bool,

    /// Print a script that completes this command's words in SHELL
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<clap_complete::Shell>,

    /// Compile every function to machine code at its first call
    #[arg(long, hide = true, conflicts_with = "no_jit")]
    jit_all: bool,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Load(OsString),
    Evaluate(OsString),
}

/// What happens once the steps have run. The arguments of a script or an image start with its file.
#[derive(Debug, PartialEq)]
pub enum Ending {
    Prompt,
    Script(Vec<OsString>),
    Compile(Vec<OsString>),
    Image(Vec<OsString>),
}

#[derive(Debug)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub ending: Ending,
    pub heap_limit: Option<usize>,
    pub gc_stress: bool,
    pub jit: Jit,
    /// The shell to print completions for, in place of all the rest.
    pub completions: Option<clap_complete::Shell>,
}

/// The flags, and the commands that start no Lisp. Those are run before any plan is made.
pub fn whole_command() -> clap::Command {
    // Adding them would also replace the description.
    let flags = Flags::command();
    let about = flags.get_about().cloned().unwrap_or_default();
    crate::shell::Verb::augment_subcommands(flags)
        .about(about)
        .subcommand(crate::g_check::command())
        .args_conflicts_with_subcommands(true)
        .disable_help_subcommand(true)
}

impl Plan {
    /// `arguments` starts with the program's name. Help, the version and mistakes are errors.
    pub fn parse(arguments: &[OsString]) -> Result<Plan, clap::Error> {
        let mut arguments = arguments.to_vec();
        let program =
            arguments.first().and_then(|name| Path::new(name).file_name()).unwrap_or_default().to_owned();
        if program == "euscomp" {
            arguments.insert(1, "--compile".into());
        } else if arguments.get(1).is_some_and(|file| is_script(file.as_ref(), &program)) {
            arguments.insert(1, "--script".into());
        }
        let matches = match Flags::command().try_get_matches_from(&arguments) {
            Err(help) if help.kind() == ErrorKind::DisplayHelp => {
                whole_command().try_get_matches_from(&arguments)
            }
            parsed => parsed,
        }?;
        let flags = Flags::from_arg_matches(&matches)?;
        let places = |name| matches.indices_of(name).into_iter().flatten();
        let files = flags.files.into_iter().map(|file| match file.as_encoded_bytes().first() {
            Some(b'(') if !Path::new(&file).exists() => Step::Evaluate(file),
            _ => Step::Load(file),
        });
        let forms = flags.eval.into_iter().map(Step::Evaluate);
        let mut steps: Vec<_> = places("files").zip(files).chain(places("eval").zip(forms)).collect();
        steps.sort_by_key(|(place, _)| *place);
        let ending = match (flags.script, flags.compile, flags.image) {
            (script, ..) if !script.is_empty() => Ending::Script(script),
            (_, files, _) if !files.is_empty() => Ending::Compile(files),
            (.., image) if !image.is_empty() => Ending::Image(image),
            _ => Ending::Prompt,
        };
        let demo = flags.demo.then(|| Step::Evaluate(include_str!("../../../examples/arm.l").into()));
        let steps = steps.into_iter().map(|(_, step)| step).chain(demo).collect();
        let jit = match (flags.no_jit, flags.jit_all) {
            (true, _) => Jit::Never,
            (_, true) => Jit::AtOnce,
            _ => Jit::default(),
        };
        let Flags { heap_limit, gc_stress, completions, .. } = flags;
        Ok(Plan { steps, ending, heap_limit, gc_stress, jit, completions })
    }
}

/// Whether the file's `#!` line names this program. Old files that name another Lisp are simply loaded.
fn is_script(path: &Path, program: &OsStr) -> bool {
    const LONGEST_LINE: u64 = 256;
    let mut start = Vec::new();
    // Reading a pipe or a device would take the bytes from the loader.
    if path.is_file() {
        std::fs::File::open(path).and_then(|file| file.take(LONGEST_LINE).read_to_end(&mut start)).ok();
    }
    let start = String::from_utf8_lossy(&start);
    let line = start.strip_prefix("#!").and_then(|rest| rest.lines().next()).unwrap_or_default();
    line.split_whitespace()
        .filter_map(|word| Path::new(word).file_name())
        .any(|it| it == program || it == "reus")
}

fn parse_size(text: &str) -> Result<usize, String> {
    const LEAST: f64 = (4 << 20) as f64;
    const MOST: f64 = (1_u64 << 44) as f64;
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let prefix = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|&it| it == prefix);
    match number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * 1024_f64.powi(power as i32))
    {
        Some(bytes) if (LEAST..=MOST).contains(&bytes) => Ok(bytes as usize),
        Some(_) => Err("give a size from 4M to 16T".into()),
        None => Err("give a number of bytes, or one with K, M or G, such as 512M".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(line: &str) -> Plan {
        Plan::parse(&line.split(' ').map(OsString::from).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn steps_keep_their_order() {
        let (load, evaluate) = (|it: &str| Step::Load(it.into()), |it: &str| Step::Evaluate(it.into()));
        assert_eq!(plan("reus a -e -1 b (c)").steps, [load("a"), evaluate("-1"), load("b"), evaluate("(c)")]);
    }

    #[test]
    fn a_script_takes_everything_after_it() {
        let words = ["s.l", "--help", "-e", "--", "x"].map(OsString::from).to_vec();
        assert_eq!(plan("reus --gc-stress --script s.l --help -e -- x").ending, Ending::Script(words));
    }

    #[test]
    fn sizes_take_units() {
        for (text, bytes) in [("64M", 64 << 20), ("1.5g", 3 << 29), ("8MiB", 8 << 20), ("5000000", 5_000_000)]
        {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "M", "-8M", "12", "1X", "inf", "99999T"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
