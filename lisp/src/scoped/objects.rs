//! Objects with slots, Rust values in the heap, and values that outlive their scope.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{NIL, Value, Vm};
use crate::data::class::METHOD_CHANGES;
use crate::{Class, Error, ErrorKind, Result, Slot};

impl<'v> Value<'v> {
    #[inline(always)]
    fn places(self) -> &'v [Slot] {
        if self.is_symbol() { &[] } else { self.0.slots() }
    }

    /// What a slot holds, or `nil` if there is no such slot. Lisp can store anything, so check what you read.
    /// For a symbol's, see [`Symbol::slot`](super::Symbol::slot).
    #[inline]
    pub fn slot(self, index: usize) -> Value<'v> {
        self.places().get(index).map_or(NIL, |slot| self.part(slot.get()))
    }

    /// What each slot holds.
    pub fn slots(self) -> impl ExactSizeIterator<Item = Value<'v>> {
        self.places().iter().map(move |slot| self.part(slot.get()))
    }

    /// Stores into a slot, if there is one.
    #[inline]
    pub fn set_slot(self, index: usize, value: Value) {
        if let Some(slot) = self.places().get(index) {
            slot.set(value.0);
        }
    }

    /// What the slot with this name holds: `body.get(field!("faces"))?`.
    #[inline]
    pub fn get(self, field: &Field) -> Result<Value<'v>> {
        field.slot_of(self).map(|slot| self.part(slot.get()))
    }

    /// Stores into the slot with this name.
    #[inline]
    pub fn set(self, field: &Field, value: Value) -> Result<()> {
        field.slot_of(self).map(|slot| slot.set(value.0))
    }

    /// The Rust value inside, if it has this type.
    #[inline]
    pub fn as_native<Payload: Native>(self) -> Option<&'v Payload> {
        self.0.as_native()
    }
}

/// The name of a slot, in any package and any class. [`field!`](super::field) makes one.
pub struct Field {
    name: &'static str,
    /// Where it was last found: from the top, the count of changes to classes, the class, and the index.
    found: AtomicU64,
}

/// A [`Field`] with a literal name, which remembers its place in the class that it last met.
#[doc(hidden)]
#[macro_export]
macro_rules! scoped_field {
    ($name:literal) => {{
        static FIELD: $crate::scoped::Field = $crate::scoped::Field::new($name);
        &FIELD
    }};
}

impl Field {
    pub const fn new(name: &'static str) -> Field {
        Field { name, found: AtomicU64::new(0) }
    }

    #[inline]
    fn slot_of<'v>(&self, object: Value<'v>) -> Result<&'v Slot> {
        let index = object.class().filter(|_| !object.is_symbol()).and_then(|class| {
            let key = METHOD_CHANGES.load(Ordering::Relaxed) << 32 | u64::from(class.index()) << 16;
            let index = self.found.load(Ordering::Relaxed) ^ key;
            if index <= u16::MAX.into() { Some(index as usize) } else { self.look_up(class, key) }
        });
        index.and_then(|index| object.places().get(index)).ok_or_else(|| self.missing(object))
    }

    #[cold]
    fn look_up(&self, class: Class, key: u64) -> Option<usize> {
        let is_named = |name: crate::Symbol| name.name().eq_ignore_ascii_case(self.name.as_bytes());
        let index = class.slot_names().iter().position(|name| name.as_symbol().is_some_and(is_named))?;
        if let Ok(index) = u16::try_from(index) {
            self.found.store(key | u64::from(index), Ordering::Relaxed);
        }
        Some(index)
    }

    #[cold]
    fn missing(&self, object: Value) -> Error {
        Error::expected(ErrorKind::NO_SLOT, object).because(format!("it has no slot {}", self.name))
    }
}

/// A Rust value that Lisp can hold. It can hold Lisp values only as [`Root`]s, so it has nothing to trace.
/// A cycle through a `Root` is never freed: put such a value in a slot, beside the native object.
///
/// Its `Drop` runs while the world is stopped, so it must be quick, and must not enter Lisp.
pub trait Native: Send + Sync + 'static {
    /// Names the type when it is printed, and in errors.
    const NAME: &'static str;
}

impl<Payload: Native> crate::Native for Payload {
    const NAME: &'static str = <Payload as Native>::NAME;
}

/// Keeps a value alive from anywhere: a native object, a `static`, another thread.
#[derive(Clone, Debug)]
pub struct Root(crate::Root);

impl Root {
    pub fn new(value: Value) -> Root {
        Root(crate::Root::new(value.0))
    }

    pub fn get<'v>(&self, vm: &'v Vm) -> Value<'v> {
        vm.adopt(self.0.get())
    }
}

impl From<Root> for crate::Root {
    fn from(root: Root) -> crate::Root {
        root.0
    }
}

impl From<crate::Root> for Root {
    fn from(root: crate::Root) -> Root {
        Root(root)
    }
}

impl Vm {
    /// Moves `payload` into the heap. It is dropped when it becomes garbage.
    pub fn native<Payload: Native>(&self, payload: Payload) -> Value<'_> {
        self.keep(self.0.native(payload))
    }

    /// An instance of a class that has named slots, with `nil` in each.
    #[inline]
    pub fn instantiate(&self, class: Class) -> Result<Value<'_>> {
        self.0.instantiate(class).map(|object| self.keep(object))
    }

    /// An instance whose first slots hold `values`.
    #[inline]
    pub fn record(&self, class: Class, values: &[Value]) -> Result<Value<'_>> {
        self.0.record(class, Value::unscoped(values)).map(|object| self.keep(object))
    }

    /// The symbol that names a class.
    pub fn class_name(&self, class: Class) -> Value<'_> {
        self.adopt(class.name())
    }

    /// Whether `object` has a method for `selector`.
    pub fn responds_to(&self, object: Value, selector: Value) -> Result<bool> {
        Ok(self.0.find_method(object.0, selector.0)?.is_some())
    }
}
