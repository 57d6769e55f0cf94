//! Copies values into and out of the machine.

use crate::Value;
use crate::code::{Type, TypeId, Types};
use crate::error::{Trap, fault};
use crate::heap::{Heap, NIL};
use crate::task::TaskKey;

/// Deeper objects are left opaque, which also cuts cycles.
const MAX_DEPTH: usize = 32;
const MAX_WORDS: usize = 1 << 21;

pub(crate) struct Exporter<'a> {
    heap: &'a Heap,
    types: &'a Types,
    /// The objects being copied, outermost first.
    open: [u64; MAX_DEPTH],
    depth: usize,
    pub words_copied: usize,
}

impl<'a> Exporter<'a> {
    pub fn new(heap: &'a Heap, types: &'a Types) -> Self {
        Self { heap, types, open: [NIL; MAX_DEPTH], depth: 0, words_copied: 0 }
    }

    pub fn value(&mut self, ty: TypeId, words: &[u64]) -> Result<Value, Trap> {
        let mut value = Value::Void;
        self.fill(&mut value, ty, words).map(|()| value)
    }

    /// Copies the value at the start of `words`, using again the storage of a vector in `out`.
    pub fn fill(&mut self, out: &mut Value, ty: TypeId, words: &[u64]) -> Result<(), Trap> {
        *out = match *self.types.get(ty) {
            Type::Strong(structure) => self.members(structure, words)?,
            Type::StrongVector(element, _) => {
                return self.elements(out, element, &words[..self.types.words(ty).len()]);
            }
            _ if ty.is_reference_word() => return self.object(out, words[0]),
            _ => scalar(ty, words),
        };
        Ok(())
    }

    fn object(&mut self, out: &mut Value, reference: u64) -> Result<(), Trap> {
        let object = self.heap.entry(reference);
        let is_open = self.depth == MAX_DEPTH || self.open[..self.depth].contains(&reference);
        let ty = self.types.get(object.ty);
        *out = match ty {
            _ if reference == NIL => Value::Nil,
            _ if object.ty == TypeId::TASK => Value::Int(object.words[0] as i64),
            Type::Structure(_) | Type::Vector(_) if !is_open && object.denotes.is_none() => {
                self.open[self.depth] = reference;
                self.depth += 1;
                match *ty {
                    Type::Vector(element) => self.elements(out, element, &object.words)?,
                    _ => *out = self.members(object.ty, &object.words)?,
                }
                self.depth -= 1;
                return Ok(());
            }
            _ => Value::Opaque(self.types.show(object.ty)),
        };
        Ok(())
    }

    fn count(&mut self, words: usize) -> Result<(), Trap> {
        self.words_copied += words;
        if self.words_copied > MAX_WORDS {
            fault!("this value is too large to leave the machine: the limit is {MAX_WORDS} words");
        }
        Ok(())
    }

    fn members(&mut self, structure: TypeId, words: &[u64]) -> Result<Value, Trap> {
        let mut members = Vec::new();
        for (member, offset) in self.types.members(structure) {
            self.count(16 + member.name.len() / 8)?;
            members.push((member.name.clone(), self.value(member.ty, &words[offset..])?));
        }
        Ok(Value::Struct(members))
    }

    fn elements(&mut self, out: &mut Value, element: TypeId, words: &[u64]) -> Result<(), Trap> {
        fn refill<T>(mut items: Vec<T>, words: &[u64], convert: impl Fn(u64) -> T) -> Vec<T> {
            items.clear();
            items.extend(words.iter().map(|&word| convert(word)));
            items
        }
        self.count(words.len())?;
        let (mut text, mut ints, mut floats) = (Vec::new(), Vec::new(), Vec::new());
        match std::mem::take(out) {
            Value::Text(old) => text = old,
            Value::Ints(old) => ints = old,
            Value::Floats(old) => floats = old,
            _ => {}
        }
        *out = match element {
            TypeId::CHAR => Value::Text(refill(text, words, |word| word as u8)),
            TypeId::INT | TypeId::UINT => Value::Ints(refill(ints, words, |word| word as i64)),
            TypeId::FLOAT => Value::Floats(refill(floats, words, f64::from_bits)),
            _ => {
                self.count(8 * words.len())?;
                let items = words.chunks(self.types.words(element).len());
                Value::List(items.map(|item| self.value(element, item)).collect::<Result<_, _>>()?)
            }
        };
        Ok(())
    }
}

/// The value of a type that is `void` or a number.
#[inline]
pub(crate) fn scalar(ty: TypeId, words: &[u64]) -> Value {
    match ty {
        TypeId::VOID => Value::Void,
        TypeId::BOOL => Value::Bool(words[0] != 0),
        TypeId::UINT => Value::UInt(words[0]),
        TypeId::FLOAT => Value::Float(f64::from_bits(words[0])),
        _ => Value::Int(words[0] as i64),
    }
}

pub(crate) struct Importer<'a> {
    pub heap: &'a mut Heap,
    pub types: &'a Types,
    pub owner: Option<TaskKey>,
}

impl Importer<'_> {
    /// Writes `value` at the start of `out`, which the collector must not need to know of.
    #[inline]
    pub fn fill(&mut self, out: &mut [u64], ty: TypeId, value: &Value) -> Result<(), Trap> {
        match (ty, value) {
            (TypeId::VOID, _) => {}
            (TypeId::FLOAT, Value::Float(float)) => out[0] = float.to_bits(),
            _ => return self.convert(out, ty, value),
        }
        Ok(())
    }

    fn convert(&mut self, out: &mut [u64], ty: TypeId, value: &Value) -> Result<(), Trap> {
        let word = match (ty, value) {
            (TypeId::FLOAT, &Value::Int(int)) => (int as f64).to_bits(),
            (TypeId::FLOAT, &Value::UInt(int)) => (int as f64).to_bits(),
            (TypeId::INT, &Value::Int(int)) | (TypeId::UINT, &Value::Int(int @ 0..)) => int as u64,
            (TypeId::INT, &Value::UInt(int)) if i64::try_from(int).is_ok() => int,
            (TypeId::UINT, &Value::UInt(int)) | (TypeId::CHAR, &Value::UInt(int @ 0..256)) => int,
            (TypeId::CHAR, &Value::Int(int @ -128..256)) => (int as u8).into(),
            (TypeId::CHAR, Value::Text(text)) if text.len() == 1 => text[0].into(),
            (TypeId::BOOL | TypeId::INT | TypeId::UINT, &Value::Bool(flag)) => flag.into(),
            (TypeId::BOOL, &Value::Int(int)) => (int != 0).into(),
            (TypeId::BOOL, &Value::UInt(int)) => (int != 0).into(),
            (_, Value::Nil | Value::Bool(false)) if ty == TypeId::BOOL || self.types.is_weak(ty) => NIL,
            (TypeId::ANY, Value::Text(text)) => self.heap.allocate_text(text, self.owner)?,
            _ => return self.compound(out, ty, value),
        };
        out[0] = word;
        Ok(())
    }

    fn compound(&mut self, out: &mut [u64], ty: TypeId, value: &Value) -> Result<(), Trap> {
        let words = match (self.types.get(ty), length_of(value)) {
            (&Type::Strong(structure), _) => return self.members(out, structure, value),
            (&Type::StrongVector(element, length), Some(given)) if given == length.into() => {
                return self.elements(out, element, value);
            }
            (Type::Vector(_), Some(length)) => length * self.types.contents(ty).len(),
            (Type::Structure(_), _) if !ty.is_built_in() => self.types.contents(ty).len(),
            _ => fault!("expected {}, but got {}", self.types.show(ty), value.describe()),
        };
        let reference = self.heap.allocate(ty, words, self.owner)?;
        self.overwrite(reference, value)?;
        out[0] = reference;
        Ok(())
    }

    /// Replaces the contents of an object whose old references, if any, the collector need not see.
    fn overwrite(&mut self, reference: u64, value: &Value) -> Result<(), Trap> {
        let object = self.heap.entry_mut(reference);
        let (ty, mut words) = (object.ty, std::mem::take(&mut object.words));
        let result = match *self.types.get(ty) {
            Type::Vector(element) => self.elements(&mut words, element, value),
            _ => self.members(&mut words, ty, value),
        };
        self.heap.entry_mut(reference).words = words;
        result
    }

    /// Copies back what C wrote into an argument. Only numbers come back.
    pub fn write_back(&mut self, words: &mut [u64], ty: TypeId, value: &Value) -> Result<(), Trap> {
        let only_numbers = |shape: &[TypeId]| !shape.iter().any(|word| word.is_reference_word());
        if !self.types.is_weak(ty) {
            let shape = self.types.words(ty);
            return if !shape.is_empty() && only_numbers(shape) {
                self.fill(words, ty, value)
            } else {
                Ok(())
            };
        }
        let object = self.heap.entry(words[0]);
        let is_copy = length_of(value).is_some() || matches!(value, Value::Struct(_));
        if is_copy && !object.read_only && only_numbers(&self.heap.shapes[object.ty.index()]) {
            return self.overwrite(words[0], value);
        }
        Ok(())
    }

    /// Fills as many elements as both sides have.
    fn elements(&mut self, out: &mut [u64], element: TypeId, value: &Value) -> Result<(), Trap> {
        let slots = out.chunks_exact_mut(self.types.words(element).len());
        for (index, slot) in slots.take(length_of(value).unwrap_or(0)).enumerate() {
            match value {
                Value::Text(items) => self.fill(slot, element, &Value::Int(items[index].into()))?,
                Value::Ints(items) if element == TypeId::UINT => slot[0] = items[index] as u64,
                Value::Ints(items) => self.fill(slot, element, &Value::Int(items[index]))?,
                Value::Floats(items) => self.fill(slot, element, &Value::Float(items[index]))?,
                Value::List(items) => self.fill(slot, element, &items[index])?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Members that a [`Value::Struct`] leaves out stay as they are.
    fn members(&mut self, out: &mut [u64], structure: TypeId, value: &Value) -> Result<(), Trap> {
        let types = self.types;
        let spelling = |c: u8| if c == b'_' { b'-' } else { c.to_ascii_lowercase() };
        match value {
            Value::Struct(given) => given.iter().try_for_each(|(name, value)| {
                let same = |other: &str| other.bytes().map(spelling).eq(name.bytes().map(spelling));
                match types.members(structure).find(|(member, _)| same(&member.name)) {
                    Some((member, offset)) => self.fill(&mut out[offset..], member.ty, value),
                    None => fault!("{} has no member {name:?}", types.show(structure)),
                }
            }),
            Value::List(given) if given.len() == types.members(structure).count() => {
                let mut pairs = types.members(structure).zip(given);
                pairs
                    .try_for_each(|((member, offset), value)| self.fill(&mut out[offset..], member.ty, value))
            }
            _ => fault!("expected {}, but got {}", types.show(structure), value.describe()),
        }
    }
}

fn length_of(value: &Value) -> Option<usize> {
    match value {
        Value::Text(items) => Some(items.len()),
        Value::Ints(items) => Some(items.len()),
        Value::Floats(items) => Some(items.len()),
        Value::List(items) => Some(items.len()),
        _ => None,
    }
}
