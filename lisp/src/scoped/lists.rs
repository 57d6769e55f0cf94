//! Walking and building lists.

use std::cell::Cell;

use super::{NIL, Value, Vm};
use crate::Result;

/// A value known to be a cons.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Cons<'v>(Value<'v>);

impl<'v> Cons<'v> {
    #[inline(always)]
    fn unscoped(self) -> crate::Cons {
        // SAFETY: only `as_cons` makes one.
        unsafe { self.0.0.as_cons().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.0
    }

    #[inline(always)]
    pub fn car(self) -> Value<'v> {
        self.0.part(self.unscoped().car())
    }

    #[inline(always)]
    pub fn cdr(self) -> Value<'v> {
        self.0.part(self.unscoped().cdr())
    }

    #[inline(always)]
    pub fn set_car(self, value: Value) {
        self.unscoped().set_car(value.0);
    }

    #[inline(always)]
    pub fn set_cdr(self, value: Value) {
        self.unscoped().set_cdr(value.0);
    }
}

impl<'v> Value<'v> {
    #[inline(always)]
    pub fn as_cons(self) -> Option<Cons<'v>> {
        self.is_cons().then_some(Cons(self))
    }

    /// Lisp's `car`: an error for anything but a list.
    #[inline]
    pub fn car(self) -> Result<Value<'v>> {
        if self.is_list() { Ok(self.car_or_nil()) } else { self.0.car().map(|_| NIL) }
    }

    /// Lisp's `cdr`: an error for anything but a list.
    #[inline]
    pub fn cdr(self) -> Result<Value<'v>> {
        if self.is_list() { Ok(self.cdr_or_nil()) } else { self.0.cdr().map(|_| NIL) }
    }

    #[inline(always)]
    pub fn car_or_nil(self) -> Value<'v> {
        self.as_cons().map_or(NIL, Cons::car)
    }

    #[inline(always)]
    pub fn cdr_or_nil(self) -> Value<'v> {
        self.as_cons().map_or(NIL, Cons::cdr)
    }

    /// The conses of a list, up to the first cdr that is an atom. It never ends on a circular list, so
    /// check [`Value::list_length`] first, or call [`Vm::poll`] as you go.
    #[inline]
    pub fn conses(self) -> impl Iterator<Item = Cons<'v>> + Clone {
        let mut rest = self;
        std::iter::from_fn(move || rest.as_cons().inspect(|cons| rest = cons.cdr()))
    }

    /// The elements of a list, on the terms of [`Value::conses`]. [`List`](super::List) checks and converts.
    #[inline]
    pub fn elements(self) -> impl Iterator<Item = Value<'v>> + Clone {
        Elements::new(self)
    }
}

/// The rest of a list. It needs only one place in the scope, since no cons is handed out.
struct Elements<'v> {
    rest: Value<'v>,
    /// The thread, and the place that keeps `rest` alive. An atom needs neither.
    scope: Option<(&'v Vm, &'v Cell<crate::Value>)>,
}

impl<'v> Elements<'v> {
    #[inline(always)]
    fn new(list: Value<'v>) -> Self {
        // SAFETY: a cons is not `'static`, so the innermost scope is its own, and lasts for `'v`. The one
        // kind of `Vm` is a transparent wrapper of the other.
        let keep = |vm: &crate::Vm| unsafe { (&*std::ptr::from_ref(vm).cast(), &*vm.keep_in_place(list.0)) };
        Elements { rest: list, scope: list.as_cons().and_then(|_| crate::Vm::with_current(keep)) }
    }
}

impl<'v> Iterator for Elements<'v> {
    type Item = Value<'v>;

    #[inline(always)]
    fn next(&mut self) -> Option<Value<'v>> {
        let (cons, (vm, place)) = (self.rest.as_cons()?.unscoped(), self.scope?);
        let (car, cdr) = (cons.car(), cons.cdr());
        place.set(cdr);
        self.rest = Value::alive(cdr);
        Some(vm.adopt(car))
    }
}

impl Clone for Elements<'_> {
    fn clone(&self) -> Self {
        Elements::new(self.rest)
    }
}

impl Vm {
    #[inline(always)]
    pub fn cons(&self, car: Value, cdr: Value) -> Value<'_> {
        self.keep(self.0.cons(car.0, cdr.0))
    }

    #[inline]
    pub fn list(&self, elements: &[Value]) -> Value<'_> {
        self.list_onto(elements, NIL)
    }

    /// `elements` in front of `tail`.
    #[inline]
    pub fn list_onto(&self, elements: &[Value], tail: Value) -> Value<'_> {
        self.adopt(self.0.list_onto(Value::unscoped(elements), tail.0))
    }

    /// A list of a bounded number of elements.
    pub fn list_from<'a>(&self, elements: impl IntoIterator<Item = Value<'a>>) -> Value<'_> {
        self.adopt(self.0.list_from(elements.into_iter().map(|element| element.0)))
    }
}

/// Builds a list from its first element to its last.
pub struct ListBuilder<'v> {
    vm: &'v Vm,
    head: Value<'v>,
    last: &'v Cell<crate::Value>,
}

impl<'v> ListBuilder<'v> {
    #[inline]
    pub fn new(vm: &'v Vm) -> Self {
        // SAFETY: the place lasts as long as the scope, and so for `'v`.
        ListBuilder { vm, head: NIL, last: unsafe { &*vm.0.keep_in_place(crate::NIL) } }
    }

    /// Adds an element. This is a safepoint, so an endless list meets the heap limit or an interrupt.
    #[inline]
    pub fn push(&mut self, element: Value) -> Result<()> {
        let cons = self.vm.0.cons(element.0, crate::NIL);
        self.end_with(cons);
        self.last.set(cons);
        self.vm.poll()
    }

    #[inline]
    fn end_with(&mut self, tail: crate::Value) {
        match self.last.get().as_cons() {
            Some(last) => last.set_cdr(tail),
            None => self.head = self.vm.adopt(tail),
        }
    }

    #[inline]
    pub fn finish(self) -> Value<'v> {
        self.head
    }

    /// The list, with `tail` as its last cdr.
    #[inline]
    pub fn finish_onto(mut self, tail: Value) -> Value<'v> {
        self.end_with(tail.0);
        self.head
    }
}
