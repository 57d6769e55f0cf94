//! Writing an image.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::{NAMESPACES, ROLES, VERSION, changes, last_line, parts};
use crate::library::yielding::package_to_write;
use crate::vm::code::Lambda;
use crate::{
    Class, Error, Function, Kind, NIL, Package, Position, Result, Symbol, Value, ValueVec, Vm, builtin, sym,
};

struct Writer<'vm> {
    vm: &'vm Vm,
    text: String,
    /// Keeps the keys of `numbers` alive.
    objects: ValueVec<'vm>,
    numbers: FxHashMap<Value, usize>,
    /// The numbers of the objects whose parts have yet to be written.
    unfilled: Vec<usize>,
    /// The variable that each of the library's own objects started in.
    initial: FxHashMap<Value, Symbol>,
    /// What to call with an object that lives in this process alone, to get a stand-in.
    replace: Function,
}

/// Calls NEXT for forms until it returns `nil`, and returns the form that runs them, as text. REPLACE gets
/// each object that cannot leave this process, and returns what takes its place.
#[builtin("lisp::write-image")]
fn write_image(vm: &Vm, next: Function, replace: Function) -> Result<Value> {
    let (text, objects) = (String::new(), ValueVec::new(vm));
    let (numbers, unfilled, initial) = (FxHashMap::default(), Vec::new(), changes::initial_objects());
    let mut writer = Writer { vm, text, objects, numbers, unfilled, initial, replace };
    loop {
        match vm.call(next.value(), &[])? {
            form if form.is_nil() => break,
            form => writer.form(form)?,
        }
    }
    vm.reserve(writer.text.len())?;
    Ok(vm.string(format!("(lisp::run-image {VERSION} \"\n{}{}\n\")\n", writer.text, last_line(&writer.text))))
}

fn quoted(bytes: &[u8]) -> String {
    let mut text = String::from("'");
    for &byte in bytes {
        match byte.is_ascii_graphic() && !b"%\"\\".contains(&byte) {
            true => text.push(byte.into()),
            false => drop(write!(text, "%{byte:02x}")),
        }
    }
    text
}

fn is_a(object: Value, class_name: Value) -> bool {
    let library_class = |class: &Class| class.is_library() && class.name() == class_name;
    object.class().is_some_and(|class| class.ancestry().any(|it| library_class(&it)))
}

/// Whether it stands for something of this process: a stream, a thread, a connection or C's memory.
fn is_bound_to_process(object: Value) -> bool {
    let is_outside = |value: Value| matches!(value.kind(), Kind::Native | Kind::Foreign);
    let holds_native = || object.slots().iter().any(|slot| slot.get().kind() == Kind::Native);
    is_outside(object)
        || object.kind() == Kind::Record
            && !is_a(object, sym!("hash-table"))
            && (holds_native() || is_a(object, sym!("file-stream")) || is_a(object, sym!("io-stream")))
}

impl Writer<'_> {
    fn form(&mut self, form: Value) -> Result<()> {
        let form = self.operand(form)?;
        let mut tables = String::new();
        while let Some(number) = self.unfilled.pop() {
            let object = self.objects[number];
            if is_a(object, sym!("hash-table")) {
                // Keys hash by their contents or their addresses, so they go in when all is in place.
                let entries = self.vm.call_library(sym!("keys-and-values"), &[object])?;
                writeln!(tables, "entries {number}{}", self.operands(entries.elements())?).ok();
            }
            let parts = self.operands(parts(object).iter().map(|slot| slot.get()))?;
            writeln!(self.text, "fill {number}{parts}").ok();
            if let Some(Position { file, line, column }) = Position::of(object) {
                writeln!(self.text, "at {number} {} {line} {column}", quoted(file.as_bytes())).ok();
            }
        }
        writeln!(self.text, "{tables}eval {form}").ok();
        Ok(())
    }

    fn operands(&mut self, values: impl Iterator<Item = Value>) -> Result<String> {
        let mut text = String::new();
        for value in values {
            write!(text, " {}", self.operand(value)?).ok();
        }
        Ok(text)
    }

    /// The text that stands for `value`, after any lines that it takes to make it.
    fn operand(&mut self, value: Value) -> Result<String> {
        match (value.as_fixnum(), value.as_float(), self.numbers.get(&value)) {
            (Some(integer), ..) => return Ok(format!("i{integer}")),
            (_, Some(float), _) => return Ok(format!("f{:x}", float.to_bits())),
            (.., Some(number)) => return Ok(number.to_string()),
            _ => self.vm.check_stack()?,
        }
        let (line, has_parts) = match self.by_name(value)? {
            Some(line) => (line, false),
            None if is_bound_to_process(value) => {
                let stand_in = self.vm.call(self.replace.value(), &[value])?;
                return self.operand(stand_in);
            }
            None => (self.by_contents(value)?, !parts(value).is_empty()),
        };
        let number = self.objects.len();
        self.objects.push(value)?;
        self.numbers.insert(value, number);
        self.unfilled.extend(has_parts.then_some(number));
        writeln!(self.text, "{line}").ok();
        Ok(number.to_string())
    }

    /// The line for an object that the reader looks up.
    fn by_name(&mut self, value: Value) -> Result<Option<String>> {
        let library_name = match value.as_builtin() {
            Some(builtin) => crate::data::package::symbol_named(builtin.name).as_symbol(),
            None => value
                .function_source()
                .and_then(|(name, _)| name.as_symbol())
                .filter(|it| it.library_function() == Some(value)),
        };
        Ok(Some(if let Some(symbol) = value.as_symbol() {
            match symbol.package().map(|home| package_to_write(self.vm, symbol, home)) {
                Some(home) => format!("symbol {} {}", self.operand(home.value())?, quoted(symbol.name())),
                None => format!("gensym {}", quoted(symbol.name())),
            }
        } else if let Some(package) = Package::from_value(value) {
            format!("package {}", quoted(&package.name()))
        } else if let Some(class) = Class::from_value(value) {
            format!("class {} {}", u8::from(class.is_library()), self.operand(class.name())?)
        } else if let Some(name) = library_name {
            format!("function {}", self.operand(name.value())?)
        } else if let Some(&variable) = self.initial.get(&value) {
            format!("initial {}", self.operand(variable.value())?)
        } else {
            return Ok(None);
        }))
    }

    fn by_contents(&mut self, value: Value) -> Result<String> {
        if let Some(lambda) = Lambda::of(value) {
            return self.closure(lambda);
        }
        if let Some((name, source)) = value.function_source() {
            let library = u8::from(value.is_library_function());
            return Ok(format!("macro{} {library}", self.operands([name, source].into_iter())?));
        }
        let class = match value.class() {
            Some(Class::CONS) => return Ok("cons".into()),
            class => self.operand(class.map_or(NIL, Class::value))?,
        };
        let length = value.vector_length().unwrap_or(value.slots().len());
        let words = |words: &mut dyn Iterator<Item = u64>| {
            words.fold(format!("words {class} {length}"), |line, word| line + &format!(" {word:x}"))
        };
        Ok(if let Some(string) = value.as_string() {
            format!("bytes {class} {}", quoted(string.bytes()))
        } else if let Some(floats) = value.as_floats() {
            words(&mut floats.iter().map(|it| it.get().to_bits()))
        } else if let Some(integers) = value.as_integers() {
            words(&mut integers.iter().map(|it| it.get() as u64))
        } else if let Some(bits) = value.as_bit_words() {
            words(&mut bits.iter().map(|it| it.get()))
        } else if matches!(value.kind(), Kind::Record | Kind::Cons | Kind::Vector) {
            format!("new {class} {length}")
        } else {
            return Err(Error::message(format!("{} cannot be written to a file", self.vm.abbreviate(value))));
        })
    }

    fn closure(&mut self, lambda: &Lambda) -> Result<String> {
        let Lambda { name, role, source, outer, .. } = lambda;
        let role = Value::fixnum(ROLES.iter().position(|it| it == role).unwrap_or(0) as i64);
        let head =
            self.operands([*name, role, *source, outer.class.map_or(NIL, Class::value)].into_iter())?;
        let boxed: Vec<u8> = outer.boxed.iter().map(|&boxed| b'0' + u8::from(boxed)).collect();
        let mut line = format!("closure{head} {} {}", u8::from(outer.library), quoted(&boxed));
        for name in &outer.names {
            let space = NAMESPACES.iter().position(|&it| it == name.space).unwrap_or(0);
            let capture = name.capture.map_or(0, |index| index + 1);
            write!(line, " {space} {} {capture} {}", self.operand(name.name)?, name.tag_index).ok();
        }
        Ok(line)
    }
}
