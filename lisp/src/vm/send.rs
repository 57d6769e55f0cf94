//! Sending messages.

use std::cell::Cell;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use crate::data::class::{METHOD_CHANGES, slot};
use crate::{Class, Error, ErrorKind, NIL, Result, T, Value, Vm, sym};

pub(super) const CACHE_SIZE: usize = 512;
/// A line's index comes from the selector's address and the class's index, mixed by these.
pub(super) const SELECTOR_SHIFT: usize = 6;
pub(super) const CLASS_SPREAD: usize = 37;

/// A method that was found. Its class keeps it alive until the next change, which outdates the line.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Line {
    /// The class, and above it the count of method changes.
    pub key: u64,
    pub selector: Value,
    pub method: Value,
}

#[repr(transparent)]
pub(super) struct MethodCache(Box<[Cell<Line>; CACHE_SIZE]>);

impl Default for MethodCache {
    fn default() -> MethodCache {
        MethodCache(Box::new([const { Cell::new(Line { key: 0, selector: NIL, method: NIL }) }; CACHE_SIZE]))
    }
}

impl Vm {
    #[inline(always)]
    pub(super) fn cached_method(&self, class: Class, selector: Value) -> Option<Value> {
        let key = METHOD_CHANGES.load(Ordering::Acquire) << 24 | u64::from(class.index());
        let line = &self.methods.0
            [((selector.bits() >> SELECTOR_SHIFT) + class.index() as usize * CLASS_SPREAD) % CACHE_SIZE];
        match line.get() {
            cached if cached.key == key && cached.selector == selector => Some(cached.method),
            _ => fill(line, key, class, selector),
        }
    }

    #[inline]
    fn method(&self, class: Option<Class>, selector: Value) -> Result<Option<Value>> {
        let Some(class) = class else { return Ok(None) };
        match self.cached_method(class, selector) {
            None => self.load_methods(class).map(|()| class.find_method(selector).map(|it| it.1)),
            method => Ok(method),
        }
    }

    /// Lisp's `send`.
    pub fn send(&self, receiver: Value, selector: Value, arguments: &[Value]) -> Result<Value> {
        let class = receiver.class().ok_or_else(|| Error::expected(ErrorKind::OBJECT_EXPECTED, receiver))?;
        self.send_from(Some(class), receiver, selector, arguments)
    }

    /// Sends, and looks for the method from `class` upward.
    pub(crate) fn send_from(
        &self,
        class: Option<Class>,
        receiver: Value,
        selector: Value,
        arguments: &[Value],
    ) -> Result<Value> {
        let call = |method: Value, leading: &[Value]| {
            // The caller's slice keeps the arguments alive, should this copy move off the stack.
            self.call(method, &leading.iter().chain(arguments).copied().collect::<SmallVec<[Value; 8]>>())
        };
        if let Some(method) = self.method(class, selector)? {
            return call(method, &[receiver]);
        }
        if let Some(target) = forwarded_to(receiver, selector) {
            self.check_stack()?;
            return self.send(target, selector, arguments);
        }
        match self.method(receiver.class(), sym!(":nomethod"))? {
            Some(method) => call(method, &[receiver, selector]),
            None => {
                let name = receiver.class().map_or(NIL, Class::name);
                Err(Error::about(ErrorKind::NO_METHOD, selector)
                    .because(format!("in class {}", self.abbreviate(name))))
            }
        }
    }
}

#[cold]
fn fill(line: &Cell<Line>, key: u64, class: Class, selector: Value) -> Option<Value> {
    // Loading a file is for the caller's slow path.
    let (_, method) = class.ancestry().all(Class::has_all_methods).then(|| class.find_method(selector))??;
    line.set(Line { key, selector, method });
    Some(method)
}

/// What is in the first slot whose `:forward` takes this selector.
fn forwarded_to(receiver: Value, selector: Value) -> Option<Value> {
    let forwards = receiver.class()?.value().slot(slot::FORWARDS).as_vector()?;
    let takes = |list: Value| list == T || list.elements().take(1 << 16).any(|it| it == selector || it == T);
    let mut pairs = forwards.iter().zip(receiver.slots());
    pairs
        .find(|(forward, target)| takes(forward.get()) && target.get().is_true())
        .map(|(_, target)| target.get())
}
