//! The reader: from bytes to forms, as the current readtable directs.

mod backquote;
mod builtins;

mod labels;
mod origin;
mod sharp;
pub(super) mod table;
pub(super) mod token;

use std::sync::atomic::Ordering;

pub(super) use self::origin::Origin;
pub use self::origin::{Parsed, ReadOptions, read_form};
use self::table::{Readtable, Syntax};
use super::streams::input::Input;
use super::{Stream, check_depth, setting};
use crate::{Cons, Error, ErrorKind, NIL, Package, Position, Result, T, Value, Vm, sym};

const ILLEGAL_CHARACTER: ErrorKind = ErrorKind { code: 16, summary: "illegal character" };
const ILLEGAL_DELIMITER: ErrorKind = ErrorKind { code: 17, summary: "illegal delimiter" };
/// How many items are read between safepoints.
const POLL_INTERVAL: u32 = 256;

/// What comes next in the input.
enum Item {
    Form(Value),
    /// A lone, unescaped dot.
    Dot,
    /// A closing delimiter.
    Close(u8),
    End,
}

pub(super) struct Reader<'vm> {
    vm: &'vm Vm,
    input: Input<'vm>,
    table: Readtable<'vm>,
    origin: Option<&'vm Origin>,
    /// `*package*`, once a symbol has needed it.
    package: Option<Package>,
    base: u32,
    token: Vec<u8>,
    /// The table of `#n=` labels, or `nil` until there is one.
    labels: Value,
    /// Whether the form is only being passed over, as after a false `#+`.
    skipping: bool,
    /// Whether an excluded form gives `nil`, as it does in EusLisp when it is all that `read` was asked for.
    is_outermost: bool,
    level: usize,
    items: u32,
    /// The index of the first string that looks as if it lacks its closing quote.
    runaway_string: Option<usize>,
}

impl<'vm> Reader<'vm> {
    fn new(vm: &'vm Vm, stream: Stream) -> Result<Reader<'vm>> {
        let base = setting(vm, sym!("*read-base*")).as_fixnum().filter(|base| (2..=36).contains(base));
        Ok(Reader {
            vm,
            input: Input::new(vm, stream)?,
            table: Readtable::current(vm),
            origin: Origin::of(stream),
            package: None,
            base: base.unwrap_or(10) as u32,
            token: Vec::new(),
            labels: NIL,
            skipping: false,
            is_outermost: false,
            level: 0,
            items: 0,
            runaway_string: None,
        })
    }

    /// A reader that carries on from the one whose macro function is running on this stream, if any.
    pub fn nested(vm: &'vm Vm, stream: Stream) -> Result<Reader<'vm>> {
        let mut reader = Reader::new(vm, stream)?;
        let outer = setting(vm, sym!("*outer-reader*"));
        if outer.car_or_nil() == stream.value() {
            reader.labels = outer.cdr_or_nil().car_or_nil();
            reader.skipping = outer.cdr_or_nil().cdr_or_nil().is_true();
        }
        Ok(reader)
    }

    /// The next form, or `None` at the end of the input.
    pub fn read_top_level(&mut self) -> Result<Option<Value>> {
        loop {
            self.is_outermost = self.origin.is_none();
            match self.item(None)? {
                Item::Form(form) => return Ok(Some(form)),
                Item::Dot => return self.intern(b".").map(Some),
                Item::Close(_) if crate::library::is_loading_library() => {
                    return Err(self.located(Error::new(ILLEGAL_DELIMITER), self.input.position()));
                }
                // EusLisp passes over surplus closing parentheses, and old files have them.
                Item::Close(_) => {}
                Item::End => return Ok(None),
            }
        }
    }

    /// The form that must follow the prefix at index `start`.
    fn operand(&mut self, start: usize) -> Result<Value> {
        self.is_outermost = false;
        let missing = |kind| Error::new(kind).because("a form must follow this prefix");
        match self.item(None)? {
            Item::Form(form) => Ok(form),
            Item::Dot => self.intern(b"."),
            Item::Close(_) => Err(self.located(missing(ILLEGAL_DELIMITER), start)),
            Item::End => Err(self.located(missing(ErrorKind::END_OF_FILE), start)),
        }
    }

    /// Reads past spaces and comments to the next item. `closer` ends a list, whatever its syntax.
    fn item(&mut self, closer: Option<u8>) -> Result<Item> {
        loop {
            let Some(byte) = self.input.peek()? else { return Ok(Item::End) };
            let (start, syntax) = (self.input.position(), self.table.syntax(byte));
            if closer == Some(byte) {
                self.input.advance(1);
                return Ok(Item::Close(byte));
            } else if syntax == Syntax::Space {
                self.input.advance(1);
                continue;
            } else if let Some(length) = self.wide_space() {
                self.input.advance(length);
                continue;
            }
            self.items = self.items.wrapping_add(1);
            if self.items.is_multiple_of(POLL_INTERVAL) {
                let vm = self.vm;
                self.input.lend(|| vm.poll())?;
                continue;
            }
            let item = match syntax {
                Syntax::Terminating | Syntax::NonTerminating => {
                    self.input.advance(1);
                    self.level += 1;
                    let item = self.macro_character(self.table.macro_function(byte), byte, start);
                    self.level -= 1;
                    item?
                }
                Syntax::Illegal => {
                    self.input.advance(1);
                    if !self.skipping {
                        return Err(
                            self.located(Error::about(ILLEGAL_CHARACTER, Value::fixnum(byte.into())), start)
                        );
                    }
                    None
                }
                _ => Some(self.atom().map_err(|error| self.located(error, start))?),
            };
            if let Some(item) = item {
                return Ok(item);
            }
        }
    }

    /// Runs the macro for `byte`, which was at index `start`. A comment gives `None`.
    fn macro_character(&mut self, function: Value, byte: u8, start: usize) -> Result<Option<Item>> {
        check_depth(self.vm, self.level).map_err(|error| self.located(error, start))?;
        let form = match function.as_fixnum().map(|standard| standard as u8) {
            Some(b'(') => self.list(b')', start)?,
            Some(b'"') => self.string(byte, start)?,
            Some(b'\'') => self.prefixed(sym!("quote"), start)?,
            Some(b';') => return self.input.skip_line().map(|()| None),
            Some(b'`') => {
                let (vm, template) = (self.vm, self.operand(start)?);
                self.check_copying()?;
                self.input.lend(|| backquote::expand(vm, template, 0))?
            }
            Some(b',') => self.comma(start)?,
            Some(b'#') => return Ok(self.sharp(start)?.map(Item::Form)),
            Some(b'%') => self.infix(start)?,
            Some(b'[') => self.vm.cons(sym!("aref"), self.list(b']', start)?),
            Some(_) => return Ok(Some(Item::Close(byte))),
            None if function.is_nil() => return Ok(Some(Item::Close(byte))),
            None => return Ok(self.call_macro(function, &[Value::fixnum(byte.into())])?.map(Item::Form)),
        };
        Ok(Some(Item::Form(form)))
    }

    /// Calls a program's macro function with the stream and `arguments`.
    fn call_macro(&mut self, function: Value, arguments: &[Value]) -> Result<Option<Value>> {
        let (vm, stream) = (self.vm, self.input.stream.value());
        let state = vm.list_onto(&[stream, self.label_table()], if self.skipping { T } else { NIL });
        let call = || vm.apply(function, &[stream], vm.list(arguments));
        let form = self.run_lisp(|| vm.bind(sym!("*outer-reader*"), state, call))?;
        Ok(Some(form).filter(|&form| form != crate::UNBOUND))
    }

    /// Runs Lisp code, which may use the stream or change the package.
    fn run_lisp(&mut self, work: impl FnOnce() -> Result<Value>) -> Result<Value> {
        self.package = None;
        self.input.lend(work)
    }

    fn prefixed(&mut self, head: Value, start: usize) -> Result<Value> {
        let form = self.operand(start)?;
        Ok(self.vm.list(&[head, form]))
    }

    fn infix(&mut self, start: usize) -> Result<Value> {
        let (vm, expression) = (self.vm, self.operand(start)?);
        if self.skipping {
            return Ok(NIL);
        }
        self.check_copying()?;
        self.run_lisp(|| vm.call_library(sym!("infix2prefix"), &[expression]))
    }

    fn comma(&mut self, start: usize) -> Result<Value> {
        let is_splice = self.input.peek()? == Some(b'@');
        self.input.advance(is_splice.into());
        let form = self.operand(start)?;
        Ok(self.vm.cons(if is_splice { backquote::splice() } else { backquote::comma() }, form))
    }

    /// The elements up to `closer`, of a list that opened at index `start`.
    fn list(&mut self, closer: u8, start: usize) -> Result<Value> {
        self.is_outermost = false;
        let position = self.position(start);
        let (mut head, mut last) = (NIL, None::<Cons>);
        loop {
            let (rest, is_done) = match self.item(Some(closer))? {
                Item::Form(form) => (self.vm.cons(form, NIL), false),
                Item::Dot => (self.dotted_tail(closer, start)?, true),
                Item::Close(byte) if byte == closer => break,
                Item::Close(_) => continue,
                Item::End => break self.unclosed("parenthesis", start)?,
            };
            match last {
                Some(last) => last.set_cdr(rest),
                None => head = rest,
            }
            last = rest.as_cons();
            if is_done {
                break;
            }
        }
        if let Some(position) = position.filter(|_| !self.skipping) {
            position.record(head);
        }
        Ok(head)
    }

    fn dotted_tail(&mut self, closer: u8, start: usize) -> Result<Value> {
        let dot = self.input.position().saturating_sub(1);
        let tail = self.operand(dot)?;
        match self.item(Some(closer))? {
            Item::Close(_) => Ok(tail),
            Item::End => self.unclosed("parenthesis", start).map(|()| tail),
            _ => {
                Err(self
                    .located(Error::new(ILLEGAL_DELIMITER).because("only one form may follow a dot"), dot))
            }
        }
    }

    fn string(&mut self, closer: u8, start: usize) -> Result<Value> {
        self.token.clear();
        loop {
            let found = self.input.take_until(&mut self.token, |byte| byte == closer || byte == b'\\')?;
            self.input.advance(found.is_some().into());
            match found {
                Some(b'\\') => self.token.extend(self.input.next()?),
                Some(_) => break,
                None => break self.unclosed("string", start)?,
            }
        }
        // A string that lacks its quote runs on to the next string's, and so ends just before a word.
        let runs_into_word = || {
            self.input.available().first().is_some_and(|&byte| self.table.syntax(byte) == Syntax::Constituent)
        };
        if self.origin.is_some()
            && self.runaway_string.is_none()
            && runs_into_word()
            && self.token.contains(&b'\n')
        {
            self.runaway_string = Some(start);
        }
        Ok(self.vm.string(&self.token))
    }

    /// Meets the end of the input inside something. As in EusLisp, that closes it in local data; but a
    /// program or a peer's message that is cut short must not be taken for a whole one.
    #[cold]
    fn unclosed(&self, what: &str, start: usize) -> Result<()> {
        if self.origin.is_none() && self.input.stream.is_trusted() && !crate::library::is_loading_library() {
            return Ok(());
        }
        let (what, start) = self.runaway_string.map_or((what, start), |start| ("string", start));
        let detail = match self.position(start) {
            Some(position) => {
                let line = self
                    .input
                    .whole_buffer()
                    .get(start..)
                    .and_then(|rest| rest.split(|&byte| byte == b'\n').next());
                let has_curly_end =
                    what == "string" && line.is_some_and(|line| String::from_utf8_lossy(line).contains('”'));
                let hint = if has_curly_end { "; the curly quote ” does not close a string" } else { "" };
                format!("{position}: the {what} that opens on line {} is never closed{hint}", position.line)
            }
            None => format!("the input ends before the {what} is closed"),
        };
        Err(Error::new(ErrorKind::END_OF_FILE).because(detail))
    }

    /// Adds the place in the source file, if this is one, of index `start`.
    #[cold]
    fn located(&self, error: Error, start: usize) -> Error {
        let Some(position) = self.position(start) else { return error };
        let error = error.because(format!("at {position}"));
        match self.runaway_string.and_then(|start| self.position(start)) {
            Some(string) => {
                error.because(format!("the string that opens on line {} may not be closed", string.line))
            }
            None => error,
        }
    }

    fn position(&self, index: usize) -> Option<Position> {
        self.origin?.position(self.input.whole_buffer(), index)
    }

    /// Whether the input may make the reader run code, or build objects of its choosing.
    fn is_trusted(&self) -> bool {
        self.origin.map_or(self.input.stream.is_trusted(), |origin| origin.trusted)
            || setting(self.vm, sym!("*read-eval-remote*")).is_true()
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        if let Some(origin) = self.origin.filter(|_| self.input.met_end) {
            origin.met_end.store(true, Ordering::Relaxed);
        }
    }
}
