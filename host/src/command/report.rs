//! Error reports: the place, the message, the form, a short backtrace, and a guess at a misspelt name.

use std::fmt::Write;

use lisp::tools::{accessible_symbols, selectors};
use lisp::{
    Class, Condition, Error, ErrorKind, Event, Frame, Package, Result, Symbol, Value, Vm, builtin, sym,
};

const FRAMES_SHOWN: usize = 8;
const LONGEST_FORM: usize = 100;
const MOST_GUESSES: usize = 3;

/// Reports an error that nothing handled, and gives `None` for it. A `throw` passes.
pub fn if_unhandled<Output>(vm: &Vm, outcome: Result<Output>) -> Result<Option<Output>> {
    outcome.map(Some).or_else(|error| {
        let exit = vm.signal(error);
        let condition = exit.unhandled().ok_or(exit)?;
        complain(vm, condition);
        Ok(None)
    })
}

/// Reports an error that happened while the prompt was reading or waiting.
pub fn complain(vm: &Vm, condition: Condition) {
    vm.announce(Event::UnhandledError);
    print(vm, condition);
}

/// Writes to `*error-output*`, after whatever is waiting to go to standard output.
pub fn say(vm: &Vm, text: &str) {
    let is_safe = |letter: char| !letter.is_control() || letter == '\n' || letter == '\t';
    let text: String = text
        .chars()
        .map(|it| if is_safe(it) { it.to_string() } else { it.escape_default().to_string() })
        .collect();
    let write = |variable: Value, text: &str| {
        let written = vm.trap(|| {
            let stream = vm.symbol_value(variable)?;
            vm.call_library(sym!("princ"), &[vm.string(text), stream])?;
            vm.call_library(sym!("finish-output"), &[stream])
        });
        matches!(written, Ok(Ok(_)))
    };
    vm.without_interrupts(|| {
        write(sym!("*standard-output*"), "");
        if !write(sym!("*error-output*"), &text) {
            // The program has closed or replaced the stream, and there is nowhere else to turn.
            std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes()).ok();
        }
    });
}

pub fn print(vm: &Vm, condition: Condition) {
    let frames = frames_to_show(condition);
    let place =
        frames.iter().find_map(Frame::position).map(|position| format!("{position}: ")).unwrap_or_default();
    let mut text = format!("{place}error: {}\n", condition.message(vm).trim_end());
    text += &backtrace(vm, &frames);
    text += &did_you_mean(vm, &guesses(vm, condition));
    say(vm, &text);
}

/// Prints the report of ERROR, as the prompt would, on `*error-output*`.
#[builtin("lisp::report-error")]
fn report_error(vm: &Vm, error: Value) -> Result<()> {
    let condition =
        Condition::from_value(error).ok_or_else(|| Error::expected(ErrorKind::TYPE_MISMATCH, error))?;
    print(vm, condition);
    Ok(())
}

/// The frames that are the program's own, and newer than the innermost level.
fn frames_to_show(condition: Condition) -> Vec<Frame> {
    let is_private = |name: Symbol| {
        name.library_function().is_some()
            && name.package().is_some_and(|it| it.find_external(name.name()).is_none())
    };
    let is_expansion = |frame: &Frame| {
        frame.function.is_nil()
            && frame.position().is_none()
            && frame.form.car_or_nil().as_symbol().is_some_and(is_private)
    };
    let frames = condition.frames().into_iter().take_while(|frame| frame.function != sym!("enter-level"));
    frames.filter(|frame| !frame.library && frame.form.is_true() && !is_expansion(frame)).collect()
}

fn backtrace(vm: &Vm, frames: &[Frame]) -> String {
    let wanted = vm.symbol_value(sym!("*max-callstack-depth*")).and_then(Value::to::<usize>);
    let shown = wanted.unwrap_or(FRAMES_SHOWN).min(FRAMES_SHOWN);
    let mut runs = frames.chunk_by(|inner, outer| inner.form == outer.form);
    let mut text = String::new();
    for (index, run) in runs.by_ref().take(shown).enumerate() {
        let (frame, form) = (run[0], vm.abbreviate(run[0].form).replace('\n', "\\n"));
        let cut = form.floor_char_boundary(LONGEST_FORM);
        let (lead, more) =
            (if index == 0 { "in" } else { "from" }, if cut < form.len() { "..." } else { "" });
        write!(text, "  {lead} {}{more}", &form[..cut]).ok();
        if frame.function.is_true() {
            write!(text, " in {}", vm.abbreviate(frame.function)).ok();
        }
        if let Some(position) = frame.position() {
            write!(text, " at {position}").ok();
        }
        text += if run.len() > 1 && frame.function.is_true() { ", repeatedly\n" } else { "\n" };
    }
    text + if runs.next().is_some() { "  ...\n" } else { "" }
}

fn guesses(vm: &Vm, condition: Condition) -> Vec<Symbol> {
    let Some(name) = condition.argument().and_then(Value::as_symbol) else { return Vec::new() };
    match condition.code() {
        code if code == ErrorKind::UNDEFINED_FUNCTION.code => similar_names(vm, name, Symbol::has_function),
        code if code == ErrorKind::UNBOUND_VARIABLE.code => {
            const NEAREST_VARIABLES: usize = 256;
            let mut local = Vec::new();
            for (variable, value) in vm.lexical_bindings().take(NEAREST_VARIABLES) {
                local.push(variable);
                local.extend(
                    value
                        .class()
                        .filter(|_| variable == sym!("self"))
                        .into_iter()
                        .flat_map(Class::slot_names),
                );
            }
            similar_names(vm, name, |it| vm.has_value(it) || local.contains(&it.value()))
        }
        code if code == ErrorKind::NO_METHOD.code => nearest(name, selectors(Class::all())),
        _ => Vec::new(),
    }
}

/// The defined symbols that look like `name`, or have its very name in another package.
pub fn similar_names(vm: &Vm, name: Symbol, is_defined: impl Fn(Symbol) -> bool) -> Vec<Symbol> {
    let elsewhere =
        Package::all().filter(|&it| it != Package::KEYWORD).filter_map(|it| it.find_external(name.name()));
    let home = name.package().filter(|&home| home != Package::LISP).unwrap_or_else(|| vm.current_package());
    nearest(
        name,
        accessible_symbols(home).into_iter().chain(elsewhere).filter(|&it| is_defined(it)).collect(),
    )
}

fn nearest(name: Symbol, candidates: Vec<Symbol>) -> Vec<Symbol> {
    let wanted = String::from_utf8_lossy(name.name());
    let limit = (wanted.len() / 3).min(3);
    let close =
        candidates.into_iter().filter(|it| *it != name && it.name().len().abs_diff(wanted.len()) <= limit);
    let scored: Vec<_> =
        close.map(|it| (strsim::osa_distance(&wanted, &String::from_utf8_lossy(it.name())), it)).collect();
    let best = scored.iter().map(|(distance, _)| *distance).min().filter(|&best| best <= limit);
    let mut found: Vec<_> = scored.into_iter().filter(|it| Some(it.0) == best).map(|it| it.1).collect();
    // The program's own names are the likelier ones.
    found.sort_by_key(|it| it.package() == Some(Package::LISP));
    found.dedup();
    found.truncate(MOST_GUESSES);
    found
}

pub fn did_you_mean(vm: &Vm, names: &[Symbol]) -> String {
    let names: Vec<_> = names.iter().map(|name| vm.abbreviate(name.value())).collect();
    if names.is_empty() { String::new() } else { format!("  did you mean {}?\n", names.join(" or ")) }
}
