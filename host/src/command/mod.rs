//! The `reus` command: it runs what the command line names, and then gives a prompt.

mod arguments;
mod completion;
mod editor;
mod handlers;
mod idling;
mod input;
mod levels;
mod pager;
mod relay;
mod report;
mod session;
mod syntax;

use std::ffi::{OsStr, OsString};
use std::io::IsTerminal;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::ExitCode;

use arguments::{Ending, Plan, Step};
use handlers::Stop;
use lisp::{Error, Options, Result, Value, Vm, builtin, sym};

lisp::library!("command-documentation.l");
lisp::library!("prompt.l");
lisp::library!("stepping.l");

lisp::initializer!(|vm| {
    // They are not special, since programs use these names for variables of their own.
    ["*", "+", "-"].into_iter().for_each(|name| vm.define_symbol(name).global().set(lisp::NIL));
    Ok(())
});

pub(crate) fn run() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    let plan = Plan::parse(&arguments).unwrap_or_else(|refusal| refusal.exit());
    if let Some(shell) = plan.completions {
        return vxwserv::print_completions(shell, "reus", &arguments::whole_command());
    }
    let mut options = Options::default();
    options.heap_limit = plan.heap_limit.unwrap_or(options.heap_limit);
    options.stress_collector = plan.gc_stress;
    options.load_on_first_use = true;
    options.jit = plan.jit;
    let started = options.run(|vm| {
        let stop = handlers::run_stoppable(vm, || {
            handlers::install(vm)?;
            carry_out(vm, &plan, &arguments)
        });
        vm.exit(stop.ok().flatten().map_or(0, Stop::exit_status))
    });
    started.unwrap_or_else(|error| {
        eprintln!("reus: {error}");
        ExitCode::FAILURE
    })
}

/// Takes ARGUMENTS, if there are any, as a command line that starts with the program's name. Then reads,
/// evaluates and prints on the standard streams, and ends the process when the input ends.
#[builtin("eustop")]
fn eustop(vm: &Vm, arguments: &[Value]) -> Result<()> {
    let arguments = arguments.iter().map(|argument| argument.to()).collect::<Result<Vec<OsString>>>()?;
    let stop = handlers::run_stoppable(vm, || match arguments.is_empty() {
        true => levels::top_level(vm),
        false => carry_out(vm, &parse(&arguments)?, &arguments),
    })?;
    vm.exit(stop.map_or(0, Stop::exit_status))
}

fn parse(arguments: &[OsString]) -> Result<Plan> {
    Plan::parse(arguments).map_err(|refusal| Error::message(refusal.to_string()))
}

fn strings(vm: &Vm, words: &[OsString]) -> Value {
    vm.list_from(words.iter().map(|word| vm.string(word.as_bytes())))
}

fn carry_out(vm: &Vm, plan: &Plan, arguments: &[OsString]) -> Result<()> {
    let program = arguments.first().cloned().unwrap_or_else(|| "reus".into());
    let arguments = match &plan.ending {
        Ending::Script(words) => [std::slice::from_ref(&program), words].concat(),
        Ending::Image(words) => words.clone(),
        _ => arguments.to_vec(),
    };
    let name = arguments.first().map(PathBuf::from).unwrap_or_default();
    vm.set_symbol_value(sym!("*program-name*"), vm.string(name.file_name().unwrap_or_default().as_bytes()))?;
    vm.set_symbol_value(sym!("*eustop-argument*"), strings(vm, &arguments))?;
    let run_steps = || plan.steps.iter().try_for_each(|step| run_step(vm, step));
    match &plan.ending {
        Ending::Script(words) => run_steps().and_then(|()| load(vm, &words[0])),
        Ending::Compile(words) => {
            run_steps()?;
            vm.apply(sym!("euscomp"), &[], strings(vm, words)).map(drop)
        }
        Ending::Image(words) => {
            let starter = vm.call_library(sym!("restore-image"), &[vm.string(words[0].as_bytes())])?;
            match starter.is_nil() {
                true => carry_out(vm, &Plan::parse(words).unwrap_or_else(|refusal| refusal.exit()), words),
                false => vm.apply(starter, &[], strings(vm, &words[1..])).map(drop),
            }
        }
        Ending::Prompt => {
            // A mistake in the start-up file must not lock its owner out.
            handlers::run_stoppable(vm, || start_up_file().map_or(Ok(()), |file| load(vm, file.as_ref())))?;
            match handlers::run_stoppable(vm, run_steps)? {
                Some(Stop::Interrupted) if std::io::stdin().is_terminal() => eprintln!("\nInterrupted."),
                Some(stop @ (Stop::Failed | Stop::Interrupted)) => vm.exit(stop.exit_status()),
                Some(Stop::Reset) | None => {}
            }
            levels::top_level(vm)
        }
    }
}

fn in_home(name: &str) -> Option<PathBuf> {
    std::env::home_dir().map(|home| home.join(name))
}

fn start_up_file() -> Option<PathBuf> {
    std::env::var_os("EUSRC").map(PathBuf::from).or_else(|| in_home(".eusrc")).filter(|file| file.is_file())
}

fn load(vm: &Vm, file: &OsStr) -> Result<()> {
    vm.call_library(sym!("load"), &[vm.string(file.as_bytes())]).map(drop)
}

fn run_step(vm: &Vm, step: &Step) -> Result<()> {
    match step {
        Step::Load(file) => load(vm, file),
        Step::Evaluate(text) => lisp::io::load_text(vm, "-e", text.as_bytes()).map(drop),
    }
}
