//! Lists, vectors, arrays, and instances shown slot by slot.

use std::ops::Range;

use super::{Depth, Instances, Printer, circular, number};
use crate::arrays::elements::{element, out_of_range};
use crate::{Class, Kind, NIL, Result, Value, sym};

/// The slots of an array.
const ENTITY: usize = 1;
const RANK: usize = 2;
const FILL_POINTER: usize = 3;
const OFFSET: usize = 4;
const FIRST_DIMENSION: usize = 5;

impl Printer<'_> {
    pub(super) fn list(&mut self, list: Value, depth: Depth) -> Result<()> {
        if let Some((prefix, form)) = self.abbreviation(list) {
            self.text(prefix);
            return self.value(form, depth);
        }
        self.text(b"(");
        let (mut rest, mut count, mut landmark) = (list, 0_usize, NIL);
        while let Some(cons) = rest.as_cons().filter(|_| count == 0 || !self.is_shared(rest)) {
            if count > 0 {
                self.text(b" ");
            }
            if count == self.most_elements.max(1) {
                self.text(b"...)");
                return Ok(());
            } else if rest == landmark && self.most_elements == usize::MAX {
                return Err(circular());
            }
            count += 1;
            if count.is_power_of_two() {
                landmark = rest;
            }
            self.value(cons.car(), depth)?;
            self.pause()?;
            rest = cons.cdr();
        }
        if !rest.is_nil() {
            self.text(b" . ");
            self.value(rest, depth)?;
        }
        self.text(b")");
        Ok(())
    }

    fn is_shared(&self, value: Value) -> bool {
        !self.shared.is_empty() && self.shared.contains_key(&value.bits())
    }

    /// The prefix and the form, for `(quote form)` and `(function form)`.
    fn abbreviation(&self, list: Value) -> Option<(&'static [u8], Value)> {
        let prefix: &[u8] = match list.car_or_nil() {
            head if head == sym!("quote") => b"'",
            head if head == sym!("function") => b"#'",
            _ => return None,
        };
        let rest = list.cdr_or_nil().as_cons()?;
        (rest.cdr().is_nil() && !self.is_shared(rest.value())).then_some((prefix, rest.car()))
    }

    pub(super) fn vector(&mut self, vector: Value, class: Class, length: usize, depth: Depth) -> Result<()> {
        if let Some(words) = vector.as_bit_words() {
            self.text(b"#*");
            let bits = words.iter().flat_map(|word| (0..64).map(|shift| (word.get() >> shift & 1) as u8));
            self.out.extend(bits.take(length).map(|bit| b'0' + bit));
            return Ok(());
        }
        match vector.kind() {
            Kind::Floats => self.text(b"#f("),
            Kind::Integers => self.text(b"#i("),
            _ if class == Class::VECTOR => self.text(b"#("),
            _ => {
                self.text(b"#v(");
                self.value(class.name(), Depth { level: 0, ..depth })?;
                self.text(format!(" {length}{}", if length > 0 { " " } else { "" }).as_bytes());
            }
        }
        // EusLisp cuts short only vectors of numbers.
        let shown = if vector.kind() == Kind::Vector { length } else { length.min(self.most_elements) };
        self.elements(vector, 0..shown, depth)?;
        self.text(if shown < length { b" ... )" } else { b")" });
        Ok(())
    }

    fn elements(&mut self, vector: Value, range: Range<usize>, depth: Depth) -> Result<()> {
        for index in range.clone() {
            if index > range.start {
                self.text(b" ");
            }
            // A `:prin1` method or another thread may have cut the vector short.
            let missing = || out_of_range(index, vector.vector_length().unwrap_or(0));
            if let Some(slots) = vector.as_vector() {
                self.value(slots.get(index).ok_or_else(missing)?.get(), depth)?;
            } else if let Some(floats) = vector.as_floats() {
                self.float(floats.get(index).ok_or_else(missing)?.get());
            } else {
                number::write_fixnum(&mut self.out, element(self.vm, vector, index)?.to()?, self.base);
            }
            self.pause()?;
        }
        Ok(())
    }

    /// Writes an array, or returns false if its slots do not describe one.
    pub(super) fn array(&mut self, array: Value, depth: Depth) -> Result<bool> {
        let size = |slot| array.slot(slot).as_fixnum().and_then(|number| usize::try_from(number).ok());
        let dimensions =
            size(RANK).and_then(|rank| (0..rank).map(|axis| size(FIRST_DIMENSION + axis)).collect());
        let Some(mut dimensions): Option<Vec<usize>> = dimensions else { return Ok(false) };
        if let ([length], Some(fill_pointer)) = (&mut dimensions[..], size(FILL_POINTER)) {
            *length = fill_pointer;
        }
        let (entity, offset) = (array.slot(ENTITY), size(OFFSET).unwrap_or(0));
        let total = dimensions.iter().try_fold(1_usize, |total, &size| total.checked_mul(size));
        let end = total.and_then(|total| total.checked_add(offset));
        if dimensions.is_empty() || end.zip(entity.vector_length()).is_none_or(|(end, length)| end > length) {
            return Ok(false);
        }
        let letter = match entity.kind() {
            Kind::Floats => 'f',
            Kind::Integers => 'i',
            _ => 'a',
        };
        self.text(format!("#{}{letter}", dimensions.len()).as_bytes());
        self.rows(entity, offset, &dimensions, depth).map(|()| true)
    }

    fn rows(&mut self, entity: Value, start: usize, dimensions: &[usize], depth: Depth) -> Result<()> {
        self.text(b"(");
        match dimensions {
            [] => {}
            [length] => self.elements(entity, start..start + length, depth)?,
            [count, inner @ ..] => {
                let stride = inner.iter().fold(1_usize, |stride, &size| stride.saturating_mul(size));
                for row in 0..*count {
                    if row > 0 {
                        self.text(b" ");
                    }
                    self.rows(entity, start + row * stride, inner, depth)?;
                    self.pause()?;
                }
            }
        }
        self.text(b")");
        Ok(())
    }

    pub(super) fn instance(&mut self, object: Value, class: Class, depth: Depth) -> Result<()> {
        let has_names = self.instances == Instances::WithSlotNames;
        self.text(if has_names { b"#s(" } else { b"#J(" });
        self.value(class.name(), Depth { level: 0, ..depth })?;
        let names = self.vm.vector(&class.slot_names());
        for (name, slot) in names.as_vector().unwrap_or_default().iter().zip(object.slots()) {
            if let Some(name) = name.get().as_symbol().filter(|_| has_names) {
                self.text(b" ");
                self.symbol(name);
            }
            self.text(b" ");
            self.value(slot.get(), depth)?;
            self.pause()?;
        }
        self.text(b")");
        Ok(())
    }
}
