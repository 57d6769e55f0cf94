//! Line editing at a terminal.
//!
//! Each line is edited on a thread of its own, so that the main thread stays free to run signal handlers.
//! A handler may leave the wait by a throw; the next call then takes up the same line.

use std::borrow::Cow;
use std::cell::RefCell;
use std::io::{IsTerminal, PipeReader, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;

use lisp::{Error, Event, NIL, Package, Result, Value, Vm, sym};
use nix::sys::termios::{SetArg, Termios, tcgetattr, tcsetattr};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context};

use super::{completion, relay, syntax};

const HISTORY_LENGTH: usize = 5000;
/// Finding a match in a longer paste, at every key, would slow typing down.
const LONGEST_HIGHLIGHTED: usize = 1 << 14;

type Editor = rustyline::Editor<Assistant, FileHistory>;

#[derive(Default)]
enum State {
    #[default]
    Unused,
    Idle(Box<Editor>),
    /// The thread, and a pipe that becomes readable when it has a line.
    Editing(JoinHandle<(Box<Editor>, rustyline::Result<String>)>, PipeReader),
}

thread_local! {
    static STATE: RefCell<State> = RefCell::default();
}

/// The terminal's settings from before the line that is being edited.
static SETTINGS: Mutex<Option<Termios>> = Mutex::new(None);

fn swap_settings(new: Option<Termios>) -> Option<Termios> {
    std::mem::replace(&mut SETTINGS.lock().unwrap_or_else(PoisonError::into_inner), new)
}

/// Whether standard output is a terminal that can move its cursor. Emacs's buffers cannot.
pub fn is_usable() -> bool {
    static USABLE: OnceLock<bool> = OnceLock::new();
    let is_dumb = |name: String| ["dumb", "cons25", "emacs"].contains(&&*name.to_ascii_lowercase());
    *USABLE.get_or_init(|| std::io::stdout().is_terminal() && !std::env::var("TERM").is_ok_and(is_dumb))
}

/// Lets the user edit until the text is whole forms. `None` is Ctrl-D.
pub fn read(vm: &Vm, prompt: &str) -> Result<Option<String>> {
    let trouble = |error: ReadlineError| Error::message(format!("cannot use the terminal: {error}"));
    loop {
        let (thread, done) = match STATE.take() {
            State::Editing(thread, done) => (thread, done),
            State::Idle(editor) => begin(vm, editor, prompt).map_err(trouble)?,
            State::Unused => new_editor().and_then(|editor| begin(vm, editor, prompt)).map_err(trouble)?,
        };
        let mut wait = [libc::pollfd { fd: done.as_raw_fd(), events: libc::POLLIN, revents: 0 }];
        STATE.set(State::Editing(thread, done));
        let input = Value::fixnum(wait[0].fd.into());
        if !super::idling::serve_until_ready(vm, input)? || vm.wait_once(&mut wait, None)?.is_none() {
            continue;
        }
        let State::Editing(thread, _) = STATE.take() else { continue };
        let (editor, line) =
            vm.blocking(|| thread.join()).map_err(|_| Error::message("the line editor failed"))?;
        STATE.set(State::Idle(editor));
        match line {
            Ok(line) => return Ok(Some(line)),
            Err(ReadlineError::Eof) => return Ok(None),
            Err(ReadlineError::Interrupted) => vm.poll()?,
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                super::report::say(
                    vm,
                    "The line was dropped, since it is not UTF-8. Set the terminal to UTF-8.\n",
                );
            }
            Err(error) => return Err(trouble(error)),
        }
    }
}

fn history_file() -> Option<PathBuf> {
    std::env::var_os("REUS_HISTORY").map(PathBuf::from).or_else(|| super::in_home(".reus_history"))
}

fn new_editor() -> rustyline::Result<Box<Editor>> {
    let config = Config::builder().max_history_size(HISTORY_LENGTH)?.completion_type(CompletionType::List);
    let mut editor = Editor::with_config(config.build())?;
    // A history that is missing or unreadable is no reason to refuse a prompt.
    history_file().map(|file| editor.load_history(&file));
    relay::prepare(editor.create_external_printer()?);
    Ok(Box::new(editor))
}

type Begun = (JoinHandle<(Box<Editor>, rustyline::Result<String>)>, PipeReader);

fn begin(vm: &Vm, mut editor: Box<Editor>, prompt: &str) -> rustyline::Result<Begun> {
    let recalled = sym!("*recalled-line*");
    let start = vm.symbol_value(recalled).and_then(|line| line.to::<String>()).unwrap_or_default();
    vm.set_symbol_value(recalled, NIL).ok();
    editor.set_helper(Some(Assistant { package: vm.current_package(), finished: false.into() }));
    let (prompt, (done, mut finished)) = (prompt.to_owned(), std::io::pipe()?);
    let thread = std::thread::Builder::new().name("editor".into()).spawn(move || {
        lisp::signals::block_in_this_thread();
        swap_settings(tcgetattr(std::io::stdin()).ok());
        lisp::io::divert_terminal(Some(relay::take));
        let line = editor.readline_with_initial(&prompt, (&start, ""));
        lisp::io::divert_terminal(None);
        swap_settings(None);
        match &line {
            Ok(line) if editor.add_history_entry(line.trim_end()).unwrap_or(false) => {
                history_file().map(|file| editor.append_history(&file));
            }
            // The terminal sends no signal while a line is edited, and a handler may be stuck.
            Err(ReadlineError::Interrupted) => lisp::signals::post(libc::SIGINT),
            _ => {}
        }
        finished.write_all(b"\n").ok();
        (editor, line)
    })?;
    Ok((thread, done))
}

lisp::listener!(|_, event| match event {
    Event::Exit => {
        lisp::io::divert_terminal(None);
        relay::finish();
        if let Some(settings) = swap_settings(None) {
            // The process ends in the middle of a line: leave raw mode and bracketed paste.
            tcsetattr(std::io::stdin(), SetArg::TCSADRAIN, &settings).ok();
            std::io::stdout().write_all(b"\x1b[?2004l\n").ok();
        }
    }
    Event::ForkedChild => {
        // The threads, and the terminal, are the parent's.
        lisp::io::divert_terminal(None);
        swap_settings(None);
        relay::forget();
        std::mem::forget(STATE.take());
    }
    _ => {}
});

/// Completes names, matches parentheses, and tells when the text is finished.
struct Assistant {
    package: Package,
    /// Whether the line is being drawn for the last time, and so with no highlight.
    finished: std::cell::Cell<bool>,
}

impl rustyline::Helper for Assistant {}

impl rustyline::hint::Hinter for Assistant {
    type Hint = String;
}

impl rustyline::completion::Completer for Assistant {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let before = &line[..cursor];
        if before.rsplit('\n').next().is_some_and(|row| row.trim().is_empty()) {
            return Ok((cursor, vec!["  ".into()]));
        }
        Ok(Vm::attach(|vm| completion::complete(vm, self.package, before))?)
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(match syntax::Scanner::over(context.input()).is_unfinished() {
            true => ValidationResult::Incomplete,
            false => ValidationResult::Valid(None),
        })
    }
}

impl Highlighter for Assistant {
    fn highlight<'line>(&self, line: &'line str, cursor: usize) -> Cow<'line, str> {
        match syntax::matching_parenthesis(line, cursor).filter(|_| !self.finished.get()) {
            Some(at) => {
                format!("{}\x1b[1;7m{}\x1b[0m{}", &line[..at], &line[at..=at], &line[at + 1..]).into()
            }
            None => line.into(),
        }
    }

    fn highlight_char(&self, line: &str, cursor: usize, kind: CmdKind) -> bool {
        self.finished.set(kind == CmdKind::ForcedRefresh);
        !self.finished.get()
            && line.len() < LONGEST_HIGHLIGHTED
            && syntax::matching_parenthesis(line, cursor).is_some()
    }
}
