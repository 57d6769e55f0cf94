//! A class's methods: the list of `(selector lambda-list . body)` in its `methods` slot, which programs edit.
//!
//! What is found in the list is cached. The caches are outdated when a program is given the list, stores a new one,
//! or changes one of its methods with `rplaca` or `rplacd`.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::class::{METHOD_CHANGES, slot};
use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::vm::code::{Lambda, Outer, Role};
use crate::{Class, Cons, Value, Vm};

/// A program may have stored a circular list in the slot.
const MOST_METHODS: usize = 1 << 16;

/// The addresses of the methods that a program has been given.
static EXPOSED: Mutex<FxHashSet<usize>> = Mutex::new(FxHashSet::with_hasher(FxBuildHasher));

fn outdate_caches() {
    METHOD_CHANGES.fetch_add(1, Ordering::AcqRel);
}

/// Makes `change` to `cons`, which may be a method.
#[inline]
pub(crate) fn edit(cons: Cons, change: impl FnOnce(Cons)) {
    let may_be_method = cons.car().is_keyword() && cons.cdr().is_cons();
    change(cons);
    if may_be_method && lock(&EXPOSED).contains(&cons.value().bits()) {
        outdate_caches();
    }
}

impl Class {
    /// Its own methods, in the order of their definition.
    pub(crate) fn methods(self) -> impl Iterator<Item = Cons> {
        self.value().slot(slot::METHODS).elements().take(MOST_METHODS).filter_map(Value::as_cons)
    }

    /// The function for `selector`, and the class up the ancestry that defines it.
    pub fn find_method(self, selector: Value) -> Option<(Class, Value)> {
        let (changes, mut members) = (METHOD_CHANGES.load(Ordering::Acquire), self.members());
        if std::mem::replace(&mut members.found_at, changes) != changes {
            members.found.clear();
        }
        if let Some(&found) = members.found.get(&selector) {
            return found;
        }
        drop(members);
        let (found, mut members) = (self.search(selector), self.members());
        // Any other object could be collected, and its address mean another.
        if members.found_at == changes && selector.is_keyword() {
            members.found.insert(selector, found);
        }
        found
    }

    /// Call it when a program gets hold of the list of methods, or has replaced it.
    pub(crate) fn expose_methods(self) {
        lock(&EXPOSED).extend(self.methods().map(|method| method.value().bits()));
        outdate_caches();
    }

    fn search(self, selector: Value) -> Option<(Class, Value)> {
        let own = |class: Class| Some((class, class.methods().find(|method| method.car() == selector)?));
        let (class, method) = self.ancestry().find_map(own)?;
        let (source, mut members) = (method.cdr(), class.members());
        if let Some(&(_, function)) = members.methods.iter().find(|known| known.0 == source) {
            return Some((class, function));
        }
        let function = Vm::with_current(|vm| class.make_method(vm, selector, source, false))?;
        members.methods.push((source, function));
        Some((class, function))
    }

    fn make_method(self, vm: &Vm, selector: Value, source: Value, library: bool) -> Value {
        let outer = Arc::new(Outer { class: Some(self), library, ..Outer::default() });
        let function = vm.make_closure(Lambda::new(selector, Role::Method, source, outer), &[]);
        remember(function);
        function
    }

    /// Adds the method `(selector lambda-list . body)`, in the place of any other with its selector.
    pub(crate) fn define_method(self, vm: &Vm, method: Cons, library: bool) {
        let (selector, source, mut members) = (method.car(), method.cdr(), self.members());
        // A copy, so that an edit does not reach the form that defined it.
        let method = vm.cons(selector, source);
        let list = self.value().slot(slot::METHODS).conses().take(MOST_METHODS);
        let mut replaced = source;
        match list.clone().find(|cell| cell.car().car_or_nil() == selector) {
            Some(cell) => {
                replaced = cell.car().cdr_or_nil();
                cell.set_car(method);
            }
            None if let Some(last) = list.last() => last.set_cdr(vm.list(&[method])),
            None => self.value().set_slot(slot::METHODS, vm.list(&[method])),
        }
        members.methods.retain(|known| known.0 != replaced && known.0 != source);
        members.methods.push((source, self.make_method(vm, selector, source, library)));
        outdate_caches();
    }

    pub(crate) fn delete_method(self, vm: &Vm, selector: Value) {
        let _turn = self.members();
        let others = self.methods().filter(|method| method.car() != selector).map(Cons::value);
        self.value().set_slot(slot::METHODS, vm.list_from(others));
        outdate_caches();
    }
}
