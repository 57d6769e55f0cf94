//! What follows `#`.

use super::Reader;
use super::table::Syntax;
use super::token::numeral;
use crate::io::setting;
use crate::{Class, Error, ErrorKind, NIL, Result, Value, ValueVec, Vm, sym};

/// The most elements that a few bytes from a peer, such as `#9999(0)`, may ask for.
const MOST_UNTRUSTED_ELEMENTS: usize = 65536;
const MOST_DIMENSIONS: usize = 7;

const CHARACTER_NAMES: [(&str, u8); 18] = [
    ("space", b' '),
    ("newline", b'\n'),
    ("linefeed", b'\n'),
    ("tab", b'\t'),
    ("return", b'\r'),
    ("page", 12),
    ("formfeed", 12),
    ("backspace", 8),
    ("rubout", 127),
    ("delete", 127),
    ("escape", 27),
    ("esc", 27),
    ("lparen", b'('),
    ("left-paren", b'('),
    ("rparen", b')'),
    ("right-paren", b')'),
    ("bell", 7),
    ("null", 0),
];

impl Reader<'_> {
    /// Reads what follows the `#` at index `start`. A comment or an excluded form gives `None`.
    pub(super) fn sharp(&mut self, start: usize) -> Result<Option<Value>> {
        let mut count = None::<usize>;
        let byte = loop {
            match self.input.next()? {
                Some(digit @ b'0'..=b'9') => {
                    let tens = count.unwrap_or(0).min(usize::MAX >> 8) * 10;
                    count = Some(tens + usize::from(digit - b'0'));
                }
                Some(byte) => break byte,
                None => {
                    return Err(self.located(Error::new(ErrorKind::END_OF_FILE).because("after #"), start));
                }
            }
        };
        self.dispatch(self.table.dispatch_function(byte), byte, count, start)
    }

    pub(super) fn dispatch(
        &mut self,
        function: Value,
        byte: u8,
        count: Option<usize>,
        start: usize,
    ) -> Result<Option<Value>> {
        let standard = match function.as_fixnum() {
            Some(standard) => standard as u8,
            None if function.is_nil() => 0,
            None => {
                return self.call_macro(
                    function,
                    &[Value::fixnum(byte.into()), self.vm.integer(count.unwrap_or(0) as u64)],
                );
            }
        };
        // Errors in the forms that follow have their own places, so those are read apart from the rest.
        let operand = match standard {
            b'|' => return self.block_comment(start).map(|()| None),
            b'!' => return self.input.skip_line().map(|()| None),
            b'+' | b'-' => return self.conditional(standard == b'+', start),
            b'\'' => return self.prefixed(sym!("function"), start).map(Some),
            b'=' if self.skipping => return self.operand(start).map(Some),
            b'=' => return self.define_label(count.unwrap_or(0), start).map(Some),
            b'(' => self.list(b')', start)?,
            b'R' if count.is_some() => NIL,
            b'.' | b',' | b'S' | b'J' | b'V' if !self.skipping && !self.is_trusted() => {
                // Passing over the operand keeps it from being read as the next form.
                self.skip_operand(start)?;
                return Err(Error::message(format!(
                    "#{} is refused in input from another process, since it can run code; \
                     bind *read-eval-remote* to t if you trust the sender",
                    byte as char
                )));
            }
            b'.' | b',' | b'A' | b'D' | b'F' | b'I' | b'J' | b'P' | b'R' | b'S' | b'V' => {
                self.operand(start)?
            }
            _ => NIL,
        };
        self.build(standard, byte, count, operand).map(Some).map_err(|error| self.located(error, start))
    }

    fn build(&mut self, standard: u8, byte: u8, count: Option<usize>, operand: Value) -> Result<Value> {
        let vm = self.vm;
        match (standard, count) {
            (b'\\', _) => self.character(),
            (b':', _) => self.read_token().map(|_| vm.make_symbol(&self.token).value()),
            (b'*', _) => self.bit_vector(),
            (b'B', _) => self.in_base(2),
            (b'O', _) => self.in_base(8),
            (b'X', _) => self.in_base(16),
            (b'R', Some(base @ 2..=36)) => self.in_base(base as u32),
            _ if self.skipping => Ok(NIL),
            (b'#', _) => self.use_label(count.unwrap_or(0)),
            (b'(', _) => self.general_vector(count, operand),
            (b'.' | b',', _) => self.run_lisp(|| vm.eval(operand)),
            (b'D', _) => Ok(Value::float(operand.to::<f64>()? * std::f64::consts::PI / 180.0)),
            (b'R', _) => Ok(Value::float(operand.to::<f64>()? * 180.0 / std::f64::consts::PI)),
            (b'F', None | Some(0)) => vector_of(vm, Class::FLOAT_VECTOR, operand),
            (b'I', None | Some(0)) => vector_of(vm, Class::INTEGER_VECTOR, operand),
            (b'F', Some(rank)) => self.array(Class::FLOAT_VECTOR, rank, operand),
            (b'I', Some(rank)) => self.array(Class::INTEGER_VECTOR, rank, operand),
            (b'A', _) => self.array(Class::VECTOR, count.unwrap_or(1), operand),
            (b'P', _) => self.run_lisp(|| vm.call_library(sym!("pathname"), &[operand])),
            (b'S', _) => self.restored(structure(vm, operand)?),
            (b'J', _) => {
                self.restored(vm.record(class_named(vm, operand)?, &collect(vm, operand.cdr_or_nil())?)?)
            }
            (b'V', _) => {
                let elements = operand.cdr_or_nil().cdr_or_nil();
                vector_of(vm, class_named(vm, operand)?, elements)
            }
            (b'<', _) => Err(Error::message(
                "an object printed as #<...> cannot be read; print it with *print-structure*",
            )),
            _ => Err(Error::message("no # macro defined").because(format!("for #{}", byte.escape_ascii()))),
        }
    }

    /// Lets an instance whose slots were just read mend what text cannot carry.
    fn restored(&mut self, object: Value) -> Result<Value> {
        let (vm, selector) = (self.vm, sym!(":after-reading"));
        if vm.find_method(object, selector)?.is_some() {
            self.run_lisp(|| vm.send(object, selector, &[]))?;
        }
        Ok(object)
    }

    fn block_comment(&mut self, start: usize) -> Result<()> {
        let mut depth = 1_usize;
        while depth > 0 {
            let Some(byte) = self.input.next()? else { return self.unclosed("#| comment", start) };
            match byte {
                b'|' if self.input.peek()? == Some(b'#') => depth -= 1,
                b'#' if self.input.peek()? == Some(b'|') => depth += 1,
                _ => continue,
            }
            self.input.advance(1);
        }
        Ok(())
    }

    fn skip_operand(&mut self, start: usize) -> Result<()> {
        let was_skipping = std::mem::replace(&mut self.skipping, true);
        let outcome = self.operand(start);
        self.skipping = was_skipping;
        outcome.map(drop)
    }

    fn conditional(&mut self, wanted: bool, start: usize) -> Result<Option<Value>> {
        let is_outermost = self.is_outermost;
        // The test decides how many forms follow, so it counts even inside a form that is passed over.
        let was_skipping = std::mem::replace(&mut self.skipping, false);
        let test = self.operand(start);
        self.skipping = was_skipping;
        if has_feature(self.vm, test?, &mut 10_000).map_err(|error| self.located(error, start))? == wanted {
            return self.operand(start).map(Some);
        }
        self.skip_operand(start).map(|()| is_outermost.then_some(NIL))
    }

    fn character(&mut self) -> Result<Value> {
        let first =
            self.input.next()?.ok_or_else(|| Error::new(ErrorKind::END_OF_FILE).because("after #\\"))?;
        let (table, mut name) = (self.table, vec![first]);
        if first.is_ascii_alphabetic() || first >= 0x80 {
            // A wide space may follow a letter.
            let is_end =
                |byte: u8| table.syntax(byte) != Syntax::Constituent || byte.is_ascii() != first.is_ascii();
            self.input.take_until(&mut name, is_end)?;
        }
        let named = CHARACTER_NAMES.iter().find(|known| name.eq_ignore_ascii_case(known.0.as_bytes()));
        match named.map(|known| known.1).or((name.len() == 1 || self.skipping).then_some(first)) {
            Some(code) => Ok(Value::fixnum(code.into())),
            None => Err(Error::message("unknown # code").because(format!(
                "#\\{} is not one byte or a character's name",
                String::from_utf8_lossy(&name)
            ))),
        }
    }

    fn in_base(&mut self, base: u32) -> Result<Value> {
        self.read_token()?;
        let token = self.token.clone();
        match numeral(&token, base) {
            _ if self.skipping => Ok(NIL),
            Some(numeral) => self.number(&token, numeral, base),
            None => Err(Error::expected(ErrorKind::INTEGER_EXPECTED, self.vm.string(token))
                .because(format!("in base {base}"))),
        }
    }

    fn bit_vector(&mut self) -> Result<Value> {
        self.token.clear();
        self.input.take_until(&mut self.token, |byte| !matches!(byte, b'0' | b'1'))?;
        let bits = self.vm.make_vector(Class::BIT_VECTOR, self.token.len())?;
        for (word, digits) in bits.as_bit_words().unwrap_or_default().iter().zip(self.token.chunks(64)) {
            word.set(digits.iter().rev().fold(0, |word, digit| word << 1 | u64::from(digit & 1)));
        }
        Ok(bits)
    }

    fn array(&self, class: Class, rank: usize, contents: Value) -> Result<Value> {
        // Rows that are shared or padded could make far more elements than a peer has sent.
        let most =
            if self.is_trusted() { usize::MAX } else { MOST_UNTRUSTED_ELEMENTS + (self.items as usize) };
        array(self.vm, class, rank, contents, most)
    }

    /// `#(...)`. With a `length`, the last element fills the rest.
    fn general_vector(&mut self, length: Option<usize>, elements: Value) -> Result<Value> {
        let given = elements.list_length()?;
        let length = length.unwrap_or(given).max(given);
        if length - given > MOST_UNTRUSTED_ELEMENTS && !self.is_trusted() {
            return Err(Error::message(format!(
                "#n( from another process fills at most {MOST_UNTRUSTED_ELEMENTS} elements"
            )));
        }
        let vector = self.vm.make_vector(Class::VECTOR, length)?;
        let (mut elements, mut last) = (elements.elements(), NIL);
        for slot in vector.as_vector().unwrap_or_default() {
            last = elements.next().unwrap_or(last);
            slot.set(last);
        }
        Ok(vector)
    }
}

/// Evaluates the test of `#+`, in at most `steps` steps, since labels can make it circular.
fn has_feature(vm: &Vm, test: Value, steps: &mut u32) -> Result<bool> {
    *steps = steps.checked_sub(1).ok_or_else(|| Error::message("the feature test is too long"))?;
    let Some(cons) = test.as_cons() else {
        let features = setting(vm, sym!("*features*"));
        return Ok(features.elements().take(features.list_length()?).any(|feature| feature == test));
    };
    let decisive = match cons.car().as_symbol().map(|operator| operator.name()) {
        Some(b"NOT") => return has_feature(vm, cons.cdr().car_or_nil(), steps).map(|found| !found),
        Some(b"OR") => true,
        Some(b"AND") => false,
        _ => {
            return Err(Error::message(
                "a feature test is a symbol, or a list that starts with and, or or not",
            ));
        }
    };
    for part in cons.cdr().elements() {
        if has_feature(vm, part, steps)? == decisive {
            return Ok(decisive);
        }
    }
    Ok(!decisive)
}

fn length_of(list: Value) -> Result<usize> {
    if list.is_list() { list.list_length() } else { Err(Error::expected(ErrorKind::LIST_EXPECTED, list)) }
}

fn collect(vm: &Vm, list: Value) -> Result<ValueVec<'_>> {
    let mut elements = ValueVec::new(vm);
    list.elements().take(length_of(list)?).try_for_each(|element| elements.push(element))?;
    Ok(elements)
}

fn vector_of(vm: &Vm, class: Class, list: Value) -> Result<Value> {
    fill(vm.make_vector(class, length_of(list)?)?, list.elements())
}

fn fill(vector: Value, elements: impl Iterator<Item = Value>) -> Result<Value> {
    if let Some(cells) = vector.as_floats() {
        cells.iter().zip(elements).try_for_each(|(cell, element)| element.to().map(|it| cell.set(it)))?;
    } else if let Some(cells) = vector.as_integers() {
        cells.iter().zip(elements).try_for_each(|(cell, element)| element.to().map(|it| cell.set(it)))?;
    } else if let Some(string) = vector.as_string() {
        string
            .cells()?
            .iter()
            .zip(elements)
            .try_for_each(|(cell, element)| element.to().map(|it| cell.set(it)))?;
    } else if let Some(words) = vector.as_bit_words() {
        for (index, bit) in elements.take(vector.vector_length().unwrap_or(0)).enumerate() {
            words[index / 64].set(words[index / 64].get() | (bit.to::<u64>()? & 1) << (index % 64));
        }
    } else {
        vector
            .as_vector()
            .unwrap_or_default()
            .iter()
            .zip(elements)
            .for_each(|(slot, element)| slot.set(element));
    }
    Ok(vector)
}

/// An array of `rank` dimensions and at `most` so many elements, from nested lists.
fn array(vm: &Vm, class: Class, rank: usize, contents: Value, most: usize) -> Result<Value> {
    if !(1..=MOST_DIMENSIONS).contains(&rank) {
        return Err(Error::message(format!("an array has from 1 to {MOST_DIMENSIONS} dimensions")));
    }
    let blank = if class == Class::VECTOR { NIL } else { Value::fixnum(0) };
    let mut slots = vec![NIL, NIL, Value::fixnum(rank as i64), NIL, Value::fixnum(0)];
    let mut level = ValueVec::new(vm);
    level.push(contents)?;
    for axis in 1..=rank {
        let (size, mut below) = (level.first().map_or(Ok(0), |&row| length_of(row))?, ValueVec::new(vm));
        let total = size.saturating_mul(level.len());
        if total > most {
            return Err(Error::message("an array from another process must have its elements written out"));
        }
        vm.reserve(total.saturating_mul(8))?;
        for &row in level.iter() {
            if length_of(row)? > size {
                return Err(
                    Error::new(ErrorKind::DIMENSION_MISMATCH).because("no row may be longer than the first")
                );
            }
            let padding = std::iter::repeat(if axis == rank { blank } else { NIL });
            row.elements().chain(padding).take(size).try_for_each(|element| below.push(element))?;
        }
        slots.push(Value::fixnum(size as i64));
        level = below;
    }
    slots[1] = fill(vm.make_vector(class, level.len())?, level.iter().copied())?;
    vm.record(Class::ARRAY, &slots)
}

/// The class whose name starts `form`.
fn class_named(vm: &Vm, form: Value) -> Result<Class> {
    let name = form.car()?;
    let class = name.as_symbol().map(|name| vm.find_value(name)).transpose()?.and_then(Class::from_value);
    class.ok_or_else(|| Error::about(ErrorKind::CLASS_EXPECTED, name))
}

/// `#s(class slot value ...)`.
fn structure(vm: &Vm, form: Value) -> Result<Value> {
    let class = class_named(vm, form)?;
    let (object, parts) = (vm.instantiate(class)?, collect(vm, form.cdr_or_nil())?);
    let name_of = |slot: Value| slot.as_symbol().map(|symbol| symbol.name());
    for pair in parts.chunks(2) {
        let by_name = || class.slot_names().into_iter().position(|slot| name_of(slot) == name_of(pair[0]));
        // A slot that the class has lost since the text was written is passed over.
        if let (Some(index), Some(&value)) = (class.slot_index(pair[0]).or_else(by_name), pair.get(1)) {
            object.set_slot(index, value);
        }
    }
    Ok(object)
}
