//! From what a person types, or a program sends, to the forms to evaluate.
//!
//! Text that starts with a parenthesis is read as one form. Any other line is a call without its
//! parentheses, a variable, a constant, or at a terminal a shell command.

use lisp::io::Stream;
use lisp::{Condition, Error, ErrorKind, Result, T, Value, Vm, sym};

use super::session::Session;
use super::{editor, idling, report, syntax};

/// After this many, the input is taken to be broken.
const MOST_FAILED_WAITS: usize = 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub enum Request {
    Form(Value),
    /// A form that may use the local variables of the calls in progress.
    InFrames(Value),
    Shell(Vec<u8>),
}

pub struct Input {
    session: Session,
    prompt: Value,
    /// The rest of the text that the editor gave.
    edited: Option<Stream>,
    /// Whether the end of the line of the last form has yet to be taken.
    mid_line: bool,
}

enum Next {
    Request(Request),
    Nothing,
    End,
}

impl Input {
    pub fn new(session: Session, prompt: Value) -> Input {
        Input { session, prompt, edited: None, mid_line: false }
    }

    /// The next request, or `None` at the end of the input. Errors are reported on the way.
    pub fn next(&mut self, vm: &Vm) -> Result<Option<Request>> {
        let mut failures = 0;
        loop {
            let stream = match vm.trap(|| self.wait(vm))? {
                Ok(Some(stream)) => stream,
                Ok(None) => return Ok(None),
                Err(condition) if is_from_handler(vm, condition) => {
                    report::complain(vm, condition);
                    continue;
                }
                Err(condition) => {
                    // A builtin as a signal's handler leaves no frame either, but fails only now and then.
                    failures += 1;
                    match failures {
                        1 => report::complain(vm, condition),
                        MOST_FAILED_WAITS => vm.exit(1),
                        _ => {}
                    }
                    continue;
                }
            };
            let starts_form = stream.buffered().starts_with(b"(");
            match vm.trap(|| self.read(vm, stream))? {
                Ok(Next::Request(request)) => return Ok(Some(request)),
                Ok(Next::Nothing) => {}
                Ok(Next::End) => return Ok(None),
                Err(condition) => {
                    report::complain(vm, condition);
                    if self.edited.take().is_none() && starts_form {
                        let rest = stream.buffered();
                        stream.consume(
                            rest.iter().position(|&it| it == b'\n').map_or(rest.len(), |end| end + 1),
                        );
                    }
                }
            }
        }
    }

    /// Prompts if need be, and returns the stream that has something to read.
    fn wait(&mut self, vm: &Vm) -> Result<Option<Stream>> {
        while self.session.has_editor() {
            if let Some(rest) = self.edited
                && skip_blanks(vm, rest)?.is_some()
            {
                return Ok(Some(rest));
            }
            self.session.flush(vm)?;
            // The end of a line that `read` has left must not answer the next `read-line`.
            Stream::input(vm, self.session.input).map(take_line_end).ok();
            let Some(text) = editor::read(vm, &self.prompt_text(vm)?)? else { return Ok(None) };
            if !text.trim().is_empty() {
                vm.call_library(sym!("add-history"), &[vm.string(&text)])?;
            }
            self.edited = Some(string_stream(vm, text.as_bytes())?);
        }
        // A program that has closed its input has ended it.
        let Ok(stream) = Stream::input(vm, self.session.input) else { return Ok(None) };
        if self.session.at_terminal {
            if !self.mid_line || stream.buffered().is_empty() {
                self.session.write(vm, &self.prompt_text(vm)?)?;
            }
        } else if self.mid_line && peek(vm, stream)?.is_some() {
            take_line_end(stream);
        }
        self.mid_line = false;
        let next = skip_blanks(vm, stream)?;
        if next.is_none() && self.session.at_terminal {
            self.session.write(vm, "\n")?;
        }
        Ok(next.map(|_| stream))
    }

    fn prompt_text(&self, vm: &Vm) -> Result<String> {
        vm.call_library(sym!("prompt-text"), &[self.prompt])?.to()
    }

    fn read(&mut self, vm: &Vm, stream: Stream) -> Result<Next> {
        let Session { at_terminal, .. } = self.session;
        let keeps_history = at_terminal && self.edited.is_none();
        if peek(vm, stream)? == Some(b'(') {
            let Some(form) = read_whole_form(vm, stream)? else { return Ok(Next::End) };
            // The form may read the next line itself. Its sender may also be waiting, with no newline sent.
            self.mid_line = !take_line_end(stream);
            if keeps_history {
                vm.call_library(sym!("add-history"), &[vm.call_library(sym!("prin1-to-string"), &[form])?])?;
            }
            return Ok(Next::Request(Request::Form(form)));
        }
        let Some(mut line) = stream.read_line(vm)? else { return Ok(Next::End) };
        let mut scanner = syntax::Scanner::default();
        scanner.scan(&line, |_| {});
        if at_terminal && is_shell_command(vm, &line)? {
            return Ok(Next::Request(Request::Shell(line)));
        }
        while scanner.is_unfinished() {
            let cut_short = || Error::new(ErrorKind::END_OF_FILE).because("the input ends inside a form");
            let more = stream.read_line(vm)?.ok_or_else(cut_short)?;
            let more = [b"\n", &more[..]].concat();
            scanner.scan(&more, |_| {});
            line.extend(more);
        }
        if keeps_history && !line.trim_ascii().is_empty() {
            vm.call_library(sym!("add-history"), &[vm.string(&line)])?;
        }
        let (in_frames, text) = line.strip_prefix(b",").map_or((false, &line[..]), |rest| (true, rest));
        let words = vm.call_library(sym!("read-all-forms"), &[vm.string(text)])?;
        Ok(match form_of_line(vm, words) {
            // EusLisp answers every line of a pipe, even an empty one.
            _ if words.is_nil() && at_terminal => Next::Nothing,
            form if in_frames || is_only_local(vm, form) => Next::Request(Request::InFrames(form)),
            form => Next::Request(Request::Form(form)),
        })
    }
}

/// Whether an error came from Lisp code that ran during the wait, and not from the stream.
fn is_from_handler(vm: &Vm, condition: Condition) -> bool {
    let forms = |frames: Vec<lisp::Frame>| frames.iter().find(|it| !it.library).map(|it| it.form);
    let frames = condition.frames();
    forms(vm.backtrace(frames.len())) != forms(frames)
}

fn form_of_line(vm: &Vm, words: Value) -> Value {
    let first = words.car_or_nil();
    let Some(name) = first.as_symbol() else { return first };
    let (is_alone, has_value) = (words.cdr_or_nil().is_nil(), vm.has_value(name));
    match vm.find_function(name).ok().flatten() {
        Some(function)
            if is_alone && function.is_library_function() && (has_value || is_only_local(vm, first)) =>
        {
            first
        }
        // `help car` can only mean the name.
        Some(function)
            if function.is_library_function() && [sym!("help"), sym!("apropos")].contains(&first) =>
        {
            let quote = |word: Value| if word.is_symbol() { vm.list(&[sym!("quote"), word]) } else { word };
            vm.cons(first, vm.list_from(words.elements().skip(1).take(2).map(quote)))
        }
        Some(_) => words,
        None if is_alone || has_value => first,
        None => words,
    }
}

fn is_only_local(vm: &Vm, form: Value) -> bool {
    form.as_symbol().is_some_and(|name| !vm.has_value(name))
        && vm.lexical_bindings().any(|(name, _)| name == form)
}

fn is_shell_command(vm: &Vm, line: &[u8]) -> Result<bool> {
    if vm.symbol_value(sym!("*try-unix*"))?.is_nil()
        || line.first().is_none_or(|it| b"\"'`#%,;:)".contains(it))
    {
        return Ok(false);
    }
    // A misspelt `package:name` is no command, so text that the reader refuses stays with Lisp.
    let name = first_word(vm, line)?.and_then(Value::as_symbol);
    Ok(name
        .is_some_and(|name| !name.has_function() && !vm.has_value(name) && !is_only_local(vm, name.value())))
}

pub fn first_word(vm: &Vm, line: &[u8]) -> Result<Option<Value>> {
    Ok(vm.trap(|| string_stream(vm, line)?.read(vm))?.ok().flatten())
}

fn string_stream(vm: &Vm, text: &[u8]) -> Result<Stream> {
    Stream::reading(vm, vm.string(text).to()?)
}

/// Reads as from another process, so that a form that is cut short is an error and does not run. It is
/// about to be evaluated, and so may as well use `#.`.
fn read_whole_form(vm: &Vm, stream: Stream) -> Result<Option<Value>> {
    let was_trusted = stream.is_trusted();
    stream.set_trusted(false);
    let form = vm.bind(sym!("*read-eval-remote*"), T, || stream.read(vm));
    stream.set_trusted(was_trusted);
    form
}

fn peek(vm: &Vm, stream: Stream) -> Result<Option<u8>> {
    let must_wait = || stream.buffered().is_empty() && stream.descriptor().is_some();
    while must_wait() && !idling::serve_until_ready(vm, stream.value())? {}
    if stream.buffered().is_empty() {
        stream.fill(vm)?;
    }
    Ok(stream.buffered().first().copied())
}

/// Takes the end of a line, if that is what has arrived.
fn take_line_end(stream: Stream) -> bool {
    let ending = [&b"\n"[..], b"\r\n"].into_iter().find(|ending| stream.buffered().starts_with(ending));
    ending.map(|ending| stream.consume(ending.len())).is_some()
}

/// Skips spaces and tabs, and returns the byte after them.
fn skip_blanks(vm: &Vm, stream: Stream) -> Result<Option<u8>> {
    loop {
        match peek(vm, stream)? {
            Some(b' ' | b'\t') => stream.consume(1),
            _ if stream.buffered().starts_with(BYTE_ORDER_MARK) => stream.consume(BYTE_ORDER_MARK.len()),
            next => return Ok(next),
        }
    }
}
