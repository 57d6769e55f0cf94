//! The printer: from values to text, as the `*print-...*` variables direct.

mod builtins;
mod compound;
pub(super) mod number;
mod sharing;
mod symbol;

use super::reader::table::Readtable;
use super::{Direction, STREAM, Stream, check_depth, setting};
use crate::{Class, Error, ErrorKind, Kind, NIL, Package, Result, Symbol, T, Value, Vm, initializer, sym};

/// Text for a stream is handed over in pieces of about this size, and smaller text in one piece.
const PIECE: usize = 1 << 20;

/// Who the text is for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Style {
    /// The reader, as with `prin1`.
    Readable,
    /// A person, as with `princ`.
    Plain,
}

/// The text that `prin1` or `princ` would write.
pub fn print_to_bytes(vm: &Vm, value: Value, style: Style) -> Result<Vec<u8>> {
    let mut printer = Printer::new(vm, None);
    printer.print(value, style)?;
    Ok(printer.out)
}

/// Whether a number looks like seconds since 1970, of which seven digits tell nothing apart.
fn is_time(number: f64) -> bool {
    (1e9..4.3e9).contains(&number) && number.fract() != 0.0
}

/// How instances are shown.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Instances {
    ByMethod,
    /// `#s(class slot value ...)`
    WithSlotNames,
    /// `#J(class value ...)`
    ByPosition,
}

pub(super) struct Printer<'vm> {
    vm: &'vm Vm,
    pub out: Vec<u8>,
    /// Where `out` goes, unless it is to become a string.
    pub sink: Option<Stream>,
    /// How much of `out` must reach the device, and not just the stream, when it is handed over.
    pub urgent: usize,
    pub base: u32,
    escapes: bool,
    is_lower_case: bool,
    exact_floats: bool,
    labels_sharing: bool,
    instances: Instances,
    most_elements: usize,
    most_levels: usize,
    package: Option<Package>,
    table: Option<Readtable<'vm>>,
    shared: sharing::Shared,
    labels_used: usize,
    /// The length of `out` at which it is next handed over, or checked against the heap limit.
    next_check: usize,
}

/// How deep in a value the printer is.
#[derive(Clone, Copy)]
struct Depth {
    level: usize,
    /// The enclosing value at the last level that was a power of two. A cycle leads back to one of these.
    landmark: Value,
}

impl<'vm> Printer<'vm> {
    pub fn new(vm: &'vm Vm, sink: Option<Stream>) -> Printer<'vm> {
        let number = |variable| setting(vm, variable).as_fixnum();
        let limit = |variable| number(variable).map_or(usize::MAX, |limit| limit.max(0) as usize);
        let is_on = |variable| setting(vm, variable).is_true();
        Printer {
            vm,
            out: Vec::with_capacity(128),
            sink,
            urgent: 0,
            base: number(sym!("*print-base*")).filter(|base| (2..=36).contains(base)).unwrap_or(10) as u32,
            escapes: true,
            is_lower_case: setting(vm, sym!("*print-case*")) == sym!(":downcase"),
            exact_floats: is_on(sym!("*print-exact-floats*")),
            labels_sharing: is_on(sym!("*print-circle*")),
            instances: match (is_on(sym!("*print-structure*")), is_on(sym!("*print-object*"))) {
                (true, _) => Instances::WithSlotNames,
                (_, true) => Instances::ByPosition,
                _ => Instances::ByMethod,
            },
            most_elements: limit(sym!("*print-length*")),
            most_levels: limit(sym!("*print-level*")),
            package: None,
            table: None,
            shared: sharing::Shared::default(),
            labels_used: 0,
            next_check: PIECE,
        }
    }

    pub fn print(&mut self, value: Value, style: Style) -> Result<()> {
        self.escapes = style == Style::Readable;
        if self.labels_sharing {
            self.shared = sharing::find_shared(value, self.instances != Instances::ByMethod);
            self.labels_used = 0;
        }
        self.value(value, Depth { level: 0, landmark: NIL })
    }

    /// Gives the stream, if there is one, the text so far.
    pub fn hand_over(&mut self) -> Result<()> {
        let Some(sink) = self.sink else { return Ok(()) };
        let (urgent, rest) = self.out.split_at(std::mem::take(&mut self.urgent).min(self.out.len()));
        for (text, flush) in [(urgent, true), (rest, false)].into_iter().filter(|part| !part.0.is_empty()) {
            sink.put(self.vm, text, flush)?;
        }
        self.out.clear();
        Ok(())
    }

    #[inline]
    pub fn text(&mut self, text: &[u8]) {
        self.out.extend_from_slice(text);
    }

    /// A safepoint, which also keeps endless text within the heap limit.
    #[inline]
    pub fn pause(&mut self) -> Result<()> {
        if self.out.len() >= self.next_check {
            self.hand_over()?;
            self.next_check = PIECE.max(self.out.len() * 2);
            self.vm.reserve(self.next_check)?;
        }
        self.vm.poll()
    }

    fn value(&mut self, value: Value, depth: Depth) -> Result<()> {
        if depth.level >= self.most_levels {
            self.text(b"#");
        } else if let Some(number) = value.as_fixnum() {
            number::write_fixnum(&mut self.out, number, self.base);
        } else if let Some(number) = value.as_float() {
            self.float(number);
        } else if !self.shared.is_empty() && self.label(value) {
        } else if let Some(symbol) = value.as_symbol() {
            self.symbol(symbol);
        } else if let Some(string) = value.as_string() {
            if self.escapes { self.quoted(string.bytes(), b'"') } else { self.text(string.bytes()) }
        } else if value == depth.landmark && self.most_levels == usize::MAX {
            return Err(circular());
        } else {
            check_depth(self.vm, depth.level)?;
            let level = depth.level + 1;
            self.compound(
                value,
                Depth { level, landmark: if level.is_power_of_two() { value } else { depth.landmark } },
            )?;
        }
        Ok(())
    }

    /// Writes `#n=` before a shared part's first appearance, or `#n#` for a later one, and returns true.
    fn label(&mut self, value: Value) -> bool {
        let Some(label) = self.shared.get_mut(&value.bits()) else { return false };
        let is_repeat = label.is_some();
        self.labels_used += usize::from(!is_repeat);
        let label = *label.get_or_insert(self.labels_used);
        self.text(format!("#{label}{}", if is_repeat { '#' } else { '=' }).as_bytes());
        is_repeat
    }

    fn float(&mut self, number: f64) {
        if self.exact_floats {
            number::write_exact_float(&mut self.out, number);
        } else if is_time(number) && setting(self.vm, sym!("lisp::*print-times*")).is_true() {
            self.out.extend_from_slice(format!("{number:.6}").as_bytes());
        } else {
            number::write_float(&mut self.out, number);
        }
    }

    fn quoted(&mut self, text: &[u8], quote: u8) {
        self.out.reserve(text.len() + 2);
        self.out.push(quote);
        for &byte in text {
            if byte == quote || byte == b'\\' {
                self.out.push(b'\\');
            }
            self.out.push(byte);
        }
        self.out.push(quote);
    }

    fn compound(&mut self, value: Value, depth: Depth) -> Result<()> {
        let Some(class) = value.class() else { return Ok(()) };
        if class == Class::CONS {
            return self.list(value, depth);
        } else if let Some(integer) = value.to_bigint() {
            self.text(integer.to_str_radix(self.base).as_bytes());
        } else if class == Class::RATIO {
            self.value(value.slot(0), Depth { level: 0, ..depth })?;
            self.text(b"/");
            self.value(value.slot(1), Depth { level: 0, ..depth })?;
        } else if let Some(length) = value.vector_length() {
            self.vector(value, class, length, depth)?;
        } else if let Some((name, source)) = value.function_source().filter(|_| !value.is_library_function())
        {
            let zero = Value::fixnum(0);
            let head: &[Value] = if value.kind() == Kind::Macro {
                &[sym!("macro")]
            } else {
                &[sym!("lambda-closure"), name, zero, zero]
            };
            self.list(self.vm.list_onto(head, source), depth)?;
        } else if self.instances != Instances::ByMethod
            && matches!(value.kind(), Kind::Record | Kind::Cons)
            && class != Class::ARRAY
            && sharing::shows_slots(value, true)
        {
            self.instance(value, class, depth)?;
        } else if self.instances != Instances::ByMethod
            && let Some(name) = self.library_name(value)
        {
            // A dumped object, such as a hash table, may hold a function.
            self.text(b"#.#'");
            self.symbol(name);
        } else if class != Class::ARRAY || !self.array(value, depth)? {
            self.by_method(value, class)?;
        }
        Ok(())
    }

    /// The name of a builtin or a library function.
    fn library_name(&self, function: Value) -> Option<Symbol> {
        let builtin = function.as_builtin().map(|builtin| self.vm.define_symbol(builtin.name));
        builtin.or_else(|| function.function_source()?.0.as_symbol()).filter(|name| name.function().is_some())
    }

    fn by_method(&mut self, value: Value, class: Class) -> Result<()> {
        let vm = self.vm;
        if !matches!(value.kind(), Kind::Record | Kind::Cons)
            || vm.find_method(value, sym!(":prin1"))?.is_none()
        {
            self.text(b"#<");
            match value.native_name() {
                Some(name) => self.text(name.as_bytes()),
                None => class.name().as_symbol().into_iter().for_each(|name| self.symbol(name)),
            }
            self.text(format!(" #X{:x}>", value.bits() & !3).as_bytes());
            return Ok(());
        }
        self.hand_over()?;
        let collector = || Stream::on_string(vm, STREAM.get(), Direction::Output, vm.string([0; 64]));
        let stream = self.sink.map_or_else(collector, Ok)?;
        vm.send(value, sym!(":prin1"), &[stream.value()])?;
        if self.sink.is_none() {
            self.text(stream.written());
        }
        Ok(())
    }
}

#[cold]
fn circular() -> Error {
    Error::new(ErrorKind::STACK_OVERFLOW)
        .because("the data is circular; bind *print-circle* to t to print it")
}

initializer!(|vm| {
    let off = ["circle", "object", "structure", "length", "level", "exact-floats", "pretty"]
        .map(|name| (name, NIL));
    for (name, value) in
        off.into_iter().chain([("case", sym!(":downcase")), ("base", Value::fixnum(10)), ("escape", T)])
    {
        vm.define_symbol(&format!("*print-{name}*")).define_variable(value);
    }
    Ok(())
});
