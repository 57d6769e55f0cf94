//! Running an image.

use std::str::SplitAsciiWhitespace;
use std::sync::Arc;

use super::{NAMESPACES, ROLES, VERSION, last_line, parts};
use crate::library::initial;
use crate::vm::code::{Lambda, Outer, OuterName};
use crate::{
    Class, Error, ListBuilder, NIL, Package, Position, Result, Str, Symbol, UNBOUND, Value, ValueVec, Vm,
    builtin, sym,
};

const REMEDY: &str = "compile or save it again";

/// Runs the image TEXT, which was written in format VERSION, and returns the value of its last form.
#[builtin("lisp::run-image")]
fn run_image(vm: &Vm, version: i64, text: Str) -> Result<Value> {
    if !(1..=VERSION).contains(&version) {
        return Err(Error::message(format!(
            "this file has format {version}, and reus reads 1 to {VERSION}; {REMEDY}"
        )));
    }
    let text = text.to_text();
    let text = text.trim();
    let (lines, end) = text.split_at(text.rfind('\n').map_or(0, |newline| newline + 1));
    if end != if version == 1 { "end".into() } else { last_line(lines) } {
        return Err(damaged());
    }
    let (mut objects, mut last) = (ValueVec::new(vm), NIL);
    for line in lines.lines() {
        let mut line = Line { vm, words: line.split_ascii_whitespace(), objects: &objects };
        match line.word()? {
            "eval" => last = vm.eval(line.value()?)?,
            "fill" => line.fill()?,
            "entries" => drop(vm.call_library(sym!("refill-table"), &[line.value()?, line.rest()?])?),
            "at" => {
                let (object, file) = (line.value()?, String::from_utf8_lossy(&line.text()?).into());
                Position { file, line: line.number()? as u32, column: line.number()? as u32 }.record(object);
            }
            operation => {
                let object = line.make(operation)?;
                objects.push(object)?;
            }
        }
    }
    Ok(last)
}

fn damaged() -> Error {
    Error::message(format!("this file is damaged; {REMEDY}"))
}

struct Line<'a> {
    vm: &'a Vm,
    words: SplitAsciiWhitespace<'a>,
    objects: &'a [Value],
}

impl<'a> Line<'a> {
    fn word(&mut self) -> Result<&'a str> {
        self.words.next().ok_or_else(damaged)
    }

    fn has_more(&self) -> bool {
        self.words.clone().next().is_some()
    }

    fn number(&mut self) -> Result<usize> {
        self.word()?.parse().map_err(|_| damaged())
    }

    fn hexadecimal(&mut self) -> Result<u64> {
        u64::from_str_radix(self.word()?, 16).map_err(|_| damaged())
    }

    fn text(&mut self) -> Result<Vec<u8>> {
        let mut pieces = self.word()?.strip_prefix('\'').ok_or_else(damaged)?.split('%');
        let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
        for piece in pieces {
            let (digits, plain) = piece.split_at_checked(2).ok_or_else(damaged)?;
            bytes.push(u8::from_str_radix(digits, 16).map_err(|_| damaged())?);
            bytes.extend(plain.as_bytes());
        }
        Ok(bytes)
    }

    fn value(&mut self) -> Result<Value> {
        let word = self.word()?;
        let value = match word.split_at_checked(1) {
            Some(("i", digits)) => digits.parse().ok().and_then(Value::checked_fixnum),
            Some(("f", digits)) => {
                u64::from_str_radix(digits, 16).ok().map(|bits| Value::float(f64::from_bits(bits)))
            }
            _ => word.parse().ok().and_then(|number: usize| self.objects.get(number).copied()),
        };
        value.ok_or_else(damaged)
    }

    fn rest(&mut self) -> Result<Value> {
        let mut values = ListBuilder::new(self.vm);
        while self.has_more() {
            values.push(self.value()?)?;
        }
        Ok(values.finish())
    }

    fn fill(&mut self) -> Result<()> {
        let object = self.value()?;
        if object.is_symbol() {
            return Err(damaged());
        }
        let boxed = Lambda::of(object).map_or(&[][..], |lambda| &lambda.outer.boxed);
        // A class that was redefined has old instances with other numbers of slots.
        for (index, slot) in parts(object).iter().enumerate() {
            let value = if self.has_more() { self.value()? } else { NIL };
            if boxed.get(index) == Some(&true) && !value.is_cons() {
                return Err(damaged());
            }
            slot.set(value);
        }
        Ok(())
    }

    fn make(&mut self, operation: &str) -> Result<Value> {
        let vm = self.vm;
        let missing = |what: &str, name: Value| {
            Error::message(format!(
                "this file needs the {what} {}; load what defines it first",
                vm.abbreviate(name)
            ))
        };
        Ok(match operation {
            "cons" => vm.cons(NIL, NIL),
            "package" => {
                let name = self.text()?;
                Package::named(&name).ok_or_else(|| missing("package", vm.string(name)))?.value()
            }
            "symbol" => self.value()?.to::<Package>()?.intern(vm, &self.text()?).value(),
            "gensym" => vm.make_symbol(&self.text()?).value(),
            "class" => {
                let (library, name) = (self.number()? != 0, self.value()?);
                if library {
                    vm.load_value(name.to()?)?;
                }
                let class = Class::all().rfind(|class| class.is_library() == library && class.name() == name);
                class.ok_or_else(|| missing("class", name))?.value()
            }
            "function" => {
                let name: Symbol = self.value()?.to()?;
                vm.find_library_function(name)?.ok_or_else(|| missing("function", name.value()))?
            }
            "initial" => {
                let name = self.value()?;
                vm.load_value(name.to()?)?;
                Some(initial::of(name).value)
                    .filter(|&it| it != UNBOUND)
                    .ok_or_else(|| missing("variable", name))?
            }
            "new" => match (self.value()?.to::<Class>()?, self.number()?) {
                (class, length) if class.is_vector_class() => vm.make_vector(class, length)?,
                (class, _) => vm.instantiate(class)?,
            },
            "bytes" => {
                let (class, bytes) = (self.value()?.to()?, self.text()?);
                let string = vm.make_vector(class, bytes.len())?;
                string.to::<Str>()?.write(0, &bytes)?;
                string
            }
            "words" => self.words()?,
            "macro" => vm.make_macro(self.value()?, self.value()?, self.number()? != 0),
            "closure" => self.closure()?,
            _ => return Err(damaged()),
        })
    }

    fn words(&mut self) -> Result<Value> {
        let vector = self.vm.make_vector(self.value()?.to()?, self.number()?)?;
        for cell in vector.as_floats().unwrap_or_default() {
            cell.set(f64::from_bits(self.hexadecimal()?));
        }
        for cell in vector.as_integers().unwrap_or_default() {
            cell.set(self.hexadecimal()? as i64);
        }
        for cell in vector.as_bit_words().unwrap_or_default() {
            cell.set(self.hexadecimal()?);
        }
        Ok(vector)
    }

    fn closure(&mut self) -> Result<Value> {
        let name = self.value()?;
        let role = *ROLES.get(self.value()?.to::<usize>()?).ok_or_else(damaged)?;
        let (source, class, library) = (self.value()?, Class::from_value(self.value()?), self.number()? != 0);
        let boxed: Vec<bool> = self.text()?.iter().map(|&digit| digit == b'1').collect();
        let mut names = Vec::new();
        while self.has_more() {
            let space = *NAMESPACES.get(self.number()?).ok_or_else(damaged)?;
            let (name, capture, tag_index) = (self.value()?, self.number()?.checked_sub(1), self.number()?);
            if capture.is_some_and(|index| index >= boxed.len()) {
                return Err(damaged());
            }
            names.push(OuterName { space, name, capture, tag_index });
        }
        // Until it is filled, each variable holds what could pass for a box.
        let captured = vec![self.vm.cons(NIL, NIL); boxed.len()];
        let outer = Arc::new(Outer { names, boxed, class, library, generation: 0 });
        Ok(self.vm.make_closure(Lambda::new(name, role, source, outer), &captured))
    }
}
