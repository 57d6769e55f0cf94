//! Walking and building lists.

use crate::{Cons, Error, ErrorKind, NIL, Result, Value, Vm};

impl Value {
    /// Whether this is a cons or `nil`.
    #[inline(always)]
    pub fn is_list(self) -> bool {
        self.is_cons() || self.is_nil()
    }

    /// Lisp's `car`: an error for anything but a list.
    #[inline]
    pub fn car(self) -> Result<Value> {
        if self.is_list() {
            Ok(self.car_or_nil())
        } else {
            Err(Error::expected(ErrorKind::LIST_EXPECTED, self))
        }
    }

    /// Lisp's `cdr`: an error for anything but a list.
    #[inline]
    pub fn cdr(self) -> Result<Value> {
        if self.is_list() {
            Ok(self.cdr_or_nil())
        } else {
            Err(Error::expected(ErrorKind::LIST_EXPECTED, self))
        }
    }

    #[inline(always)]
    pub fn car_or_nil(self) -> Value {
        self.as_cons().map_or(NIL, Cons::car)
    }

    #[inline(always)]
    pub fn cdr_or_nil(self) -> Value {
        self.as_cons().map_or(NIL, Cons::cdr)
    }

    /// The conses of a list, up to the first cdr that is an atom. It never ends on a circular list, so
    /// check [`Value::list_length`] first, or call [`Vm::poll`] as you go.
    #[inline]
    pub fn conses(self) -> impl Iterator<Item = Cons> + Clone {
        let mut rest = self;
        std::iter::from_fn(move || rest.as_cons().inspect(|cons| rest = cons.cdr()))
    }

    /// The elements of a list, on the terms of [`Value::conses`].
    #[inline]
    pub fn elements(self) -> impl Iterator<Item = Value> + Clone {
        self.conses().map(Cons::car)
    }

    /// The number of conses, which is 0 for an atom. A circular list is an error.
    #[inline]
    pub fn list_length(self) -> Result<usize> {
        // Brent's method: a cycle leads back to the cons remembered at some power of two.
        let (mut length, mut remembered) = (0_usize, NIL);
        for cons in self.conses() {
            if cons.value() == remembered {
                return Err(Error::new(ErrorKind::LIST_EXPECTED).because("the list is circular"));
            }
            length += 1;
            if length.is_power_of_two() {
                remembered = cons.value();
            }
        }
        Ok(length)
    }
}

impl Vm {
    #[inline]
    pub fn list(&self, elements: &[Value]) -> Value {
        self.list_onto(elements, NIL)
    }

    /// `elements` in front of `tail`.
    #[inline]
    pub fn list_onto(&self, elements: &[Value], tail: Value) -> Value {
        elements.iter().rev().fold(tail, |list, &element| self.cons(element, list))
    }

    /// A list of a bounded number of elements.
    pub fn list_from(&self, elements: impl IntoIterator<Item = Value>) -> Value {
        let mut list = ListBuilder::new(self);
        elements.into_iter().for_each(|element| list.append(element));
        list.finish()
    }
}

/// Builds a list from its first element to its last.
pub struct ListBuilder<'vm> {
    vm: &'vm Vm,
    head: Value,
    last: Option<Cons>,
}

impl<'vm> ListBuilder<'vm> {
    #[inline]
    pub fn new(vm: &'vm Vm) -> Self {
        ListBuilder { vm, head: NIL, last: None }
    }

    /// Adds an element. This is a safepoint, so an endless list meets the heap limit or an interrupt.
    #[inline]
    pub fn push(&mut self, element: Value) -> Result<()> {
        self.append(element);
        self.vm.poll()
    }

    #[inline]
    fn append(&mut self, element: Value) {
        let cons = self.vm.cons(element, NIL);
        self.end_with(cons);
        self.last = cons.as_cons();
    }

    #[inline]
    fn end_with(&mut self, tail: Value) {
        match self.last {
            Some(last) => last.set_cdr(tail),
            None => self.head = tail,
        }
    }

    #[inline]
    pub fn finish(self) -> Value {
        self.head
    }

    /// The list, with `tail` as its last cdr.
    #[inline]
    pub fn finish_onto(mut self, tail: Value) -> Value {
        self.end_with(tail);
        self.head
    }
}
