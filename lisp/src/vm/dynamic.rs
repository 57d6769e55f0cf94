//! The dynamic stack: special bindings, and the places that a non-local exit can reach.

use std::cell::{Cell, UnsafeCell};
use std::ops::Range;
use std::sync::Mutex;

use super::condition::Condition;
use super::op::Op;
use crate::data::symbol::Variability;
use crate::error::Exit;
use crate::memory::lock;
use crate::{Error, ErrorKind, Native, Result, Root, Symbol, UNBOUND, Value, Vm};

/// Marks a variable that this thread has not bound. It is no object, and no program sees it.
// SAFETY: the value is only ever compared.
pub(super) const NOT_BOUND: Value = unsafe { Value::from_bits(2) };

/// The instruction that pushed an entry, and its frame. An entry that Rust pushed has none.
pub(super) type Landing = Option<(*mut Value, &'static Op)>;

#[derive(Clone, Copy)]
pub(super) enum Entry {
    Binding {
        symbol: Value,
        index: usize,
        old: Value,
    },
    Catch {
        tag: Value,
        landing: Landing,
    },
    Block {
        token: Value,
        landing: Landing,
    },
    Protect {
        landing: Landing,
    },
    /// Takes any error signalled above it.
    Trap,
    /// A handler is running for this condition.
    Handling {
        condition: Value,
    },
    /// `eval` is working on this form, called from this frame.
    Form {
        form: Value,
        frame: *mut Value,
    },
}

#[derive(Default)]
pub(super) struct DynamicState {
    entries: UnsafeCell<Vec<Entry>>,
    /// This thread's value of each special variable, by the symbol's binding index.
    bindings: UnsafeCell<Vec<Value>>,
    /// The address and length of `bindings`, for machine code.
    pub table: Cell<[usize; 2]>,
}

impl DynamicState {
    /// Do not keep the reference across a call that may push or pop.
    #[allow(clippy::mut_from_ref)]
    #[inline(always)]
    pub fn entries(&self) -> &mut Vec<Entry> {
        // SAFETY: one thread owns the state, and no caller keeps two references at once.
        unsafe { &mut *self.entries.get() }
    }

    /// Makes the entry in its place. Copying one that was just made stalls the processor.
    #[inline(always)]
    pub fn push(&self, make: impl Fn() -> Entry) {
        self.entries().extend((0..1).map(|_| make()));
    }

    #[allow(clippy::mut_from_ref)]
    #[inline(always)]
    fn bindings(&self) -> &mut Vec<Value> {
        // SAFETY: as for `entries`.
        unsafe { &mut *self.bindings.get() }
    }

    pub fn root_ranges(&self) -> [Range<usize>; 2] {
        let (entries, bindings) = (self.entries().as_ptr_range(), self.bindings().as_ptr_range());
        [entries.start as usize..entries.end as usize, bindings.start as usize..bindings.end as usize]
    }
}

/// An exit that waits in a register while a cleanup runs.
pub(super) struct SuspendedExit(Mutex<Option<Error>>);

impl Native for SuspendedExit {
    const NAME: &'static str = "exit";
}

impl SuspendedExit {
    pub fn take(value: Value) -> Option<Error> {
        lock(&value.as_native::<SuspendedExit>()?.0).take()
    }
}

impl Vm {
    /// This thread's value of a variable, or [`UNBOUND`].
    #[inline(always)]
    pub fn value_of(&self, symbol: Symbol) -> Value {
        match self.dynamic.bindings().get(symbol.binding_index()) {
            Some(&value) if value != NOT_BOUND => value,
            _ => symbol.global().get(),
        }
    }

    /// This thread's value of a special or global variable.
    #[inline]
    pub fn symbol_value(&self, symbol: Value) -> Result<Value> {
        let value = self.find_value(symbol.to()?)?;
        if value == UNBOUND && symbol != UNBOUND {
            return Err(Error::about(ErrorKind::UNBOUND_VARIABLE, symbol));
        }
        Ok(value)
    }

    /// Sets this thread's binding of a variable, or its global value if it has none.
    #[inline]
    pub fn set_symbol_value(&self, symbol: Value, value: Value) -> Result<()> {
        let symbol: Symbol = symbol.to()?;
        if self.set_variable(symbol, value) { Ok(()) } else { self.set_constant(symbol, value) }
    }

    /// As [`Vm::set_symbol_value`], but it leaves a constant alone, and gives false.
    #[inline(always)]
    pub(super) fn set_variable(&self, symbol: Symbol, value: Value) -> bool {
        match self.dynamic.bindings().get_mut(symbol.binding_index()) {
            _ if symbol.variability() == Variability::Constant => return false,
            Some(binding) if *binding != NOT_BOUND => *binding = value,
            _ => symbol.global().set(value),
        }
        true
    }

    /// A program may be older than the constant.
    #[cold]
    fn set_constant(&self, symbol: Symbol, value: Value) -> Result<()> {
        crate::library::yielding::claim_value(self, symbol)?;
        if symbol.variability() == Variability::Constant {
            return Err(Error::expected(ErrorKind::CONSTANT, symbol.value()));
        }
        self.set_symbol_value(symbol.value(), value)
    }

    #[inline(always)]
    pub(super) fn push_binding(&self, symbol: Symbol, value: Value) {
        let index = symbol.ensure_binding_index();
        if index >= self.dynamic.bindings().len() {
            self.extend_bindings(index + 32);
        }
        let old = std::mem::replace(&mut self.dynamic.bindings()[index], value);
        self.dynamic.push(|| Entry::Binding { symbol: symbol.value(), index, old });
    }

    #[cold]
    fn extend_bindings(&self, length: usize) {
        let bindings = self.dynamic.bindings();
        bindings.resize(length, NOT_BOUND);
        self.dynamic.table.set([bindings.as_mut_ptr() as usize, bindings.len()]);
    }

    #[inline(always)]
    pub(super) fn dynamic_depth(&self) -> usize {
        self.dynamic.entries().len()
    }

    #[inline]
    fn pop_entry(&self) -> Option<Entry> {
        let entry = self.dynamic.entries().pop()?;
        if let Entry::Binding { index, old, .. } = entry {
            self.dynamic.bindings()[index] = old;
        }
        Some(entry)
    }

    #[inline]
    pub(super) fn unwind_to(&self, depth: usize) {
        let (entries, bindings) = (self.dynamic.entries(), self.dynamic.bindings());
        for entry in entries.iter().skip(depth).rev() {
            if let Entry::Binding { index, old, .. } = *entry {
                bindings[index] = old;
            }
        }
        entries.truncate(depth);
    }

    /// Runs `work`, signals its error if it has one, and then pops the entries from `depth` on.
    #[inline]
    fn run_then_unwind<Output>(&self, depth: usize, work: impl FnOnce() -> Result<Output>) -> Result<Output> {
        let outcome = work().map_err(|error| self.signal(error));
        self.unwind_to(depth);
        outcome
    }

    #[inline]
    pub(super) fn with_entry<Output>(
        &self,
        entry: Entry,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<Output> {
        self.dynamic.push(|| entry);
        self.run_then_unwind(self.dynamic_depth() - 1, work)
    }

    /// Runs `work` with a special variable bound.
    pub fn bind<Output>(
        &self,
        symbol: Value,
        value: Value,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<Output> {
        self.bind_all(&[symbol, value], work)
    }

    /// Runs `work` with special variables bound: `pairs` is a symbol, its value, and so on.
    pub fn bind_all<Output>(&self, pairs: &[Value], work: impl FnOnce() -> Result<Output>) -> Result<Output> {
        self.run_then_unwind(self.dynamic_depth(), || {
            for pair in pairs.chunks_exact(2) {
                self.push_binding(pair[0].to()?, pair[1]);
            }
            work()
        })
    }

    /// The variables that this thread has bound, the innermost first, each with that binding's value.
    pub fn special_bindings(&self) -> Vec<(Value, Value)> {
        let mut values = self.dynamic.bindings().clone();
        let bindings = self.dynamic.entries().iter().rev().filter_map(|entry| match *entry {
            Entry::Binding { symbol, index, old } => {
                Some((symbol, std::mem::replace(&mut values[index], old)))
            }
            _ => None,
        });
        bindings.collect()
    }

    /// The tags of the active catches, the innermost first.
    pub fn catch_tags(&self) -> Vec<Value> {
        let entries = self.dynamic.entries().iter().rev();
        entries
            .filter_map(|entry| if let Entry::Catch { tag, .. } = *entry { Some(tag) } else { None })
            .collect()
    }

    /// Runs `work` under `entry`, and gives the value of a jump to that entry as the inner error.
    fn receive_jump<Output>(
        &self,
        entry: Entry,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<std::result::Result<Output, Value>> {
        let depth = self.dynamic_depth();
        self.with_entry(entry, work).map(Ok).or_else(|error| match &*error.0 {
            Exit::Jump { target, value } if *target == depth => Ok(Err(value.get())),
            _ => Err(error),
        })
    }

    /// Lisp's `catch`.
    pub fn catch(&self, tag: Value, work: impl FnOnce() -> Result<Value>) -> Result<Value> {
        Ok(self.receive_jump(Entry::Catch { tag, landing: None }, work)?.unwrap_or_else(|thrown| thrown))
    }

    /// Runs `work`, and gives an error in it as a [`Condition`], before any handler from outside sees it.
    /// The outer `Result` carries a `throw` that passes through.
    pub fn trap<Output>(
        &self,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<std::result::Result<Output, Condition>> {
        Ok(self.receive_jump(Entry::Trap, work)?.map_err(Condition))
    }

    /// Lisp's `throw`: return the result as the error.
    pub fn throw(&self, tag: Value, value: Value) -> Error {
        match self.catcher_of(tag) {
            Some(target) => jump(target, value),
            None => Error::about(ErrorKind::NO_CATCHER, tag),
        }
    }

    #[inline]
    pub(super) fn catcher_of(&self, tag: Value) -> Option<usize> {
        self.dynamic
            .entries()
            .iter()
            .rposition(|entry| matches!(*entry, Entry::Catch { tag: it, .. } if it == tag))
    }

    pub(super) fn exit_block(&self, token: Value, value: Value) -> Error {
        let mut entries = self.dynamic.entries().iter();
        match entries.rposition(|entry| matches!(*entry, Entry::Block { token: it, .. } if it == token)) {
            Some(target) => jump(target, value),
            None => {
                Error::new(ErrorKind::NO_BLOCK).because("the block has ended, or belongs to another thread")
            }
        }
    }

    /// Pops the entry at `target` and those above, if `op` pushed it in `frame` and none has a cleanup.
    #[cfg(feature = "jit")]
    #[inline(always)]
    pub(super) fn unwind_if_pushed_by(&self, target: usize, frame: *mut Value, op: &Op) -> bool {
        let Some(
            [Entry::Catch { landing: Some(at), .. } | Entry::Block { landing: Some(at), .. }, above @ ..],
        ) = self.dynamic.entries().get(target..)
        else {
            return false;
        };
        let has_cleanup = || above.iter().any(|entry| matches!(entry, Entry::Protect { .. }));
        let lands = at.0 == frame && std::ptr::eq(at.1, op) && !has_cleanup();
        if lands {
            self.unwind_to(target);
        }
        lands
    }

    /// Pops entries down to `floor` until one wants `error`, and gives the frame and instruction to go on at.
    #[inline(never)]
    pub(super) fn land(&self, error: Error, floor: usize) -> Result<(*mut Value, *const Op)> {
        let error = self.signal(error);
        while self.dynamic_depth() > floor {
            let (value, (frame, op)) = match (self.pop_entry(), &*error.0) {
                (Some(Entry::Protect { landing: Some(landing) }), _) => {
                    (self.native(SuspendedExit(Mutex::new(Some(error)))), landing)
                }
                (
                    Some(
                        Entry::Catch { landing: Some(landing), .. }
                        | Entry::Block { landing: Some(landing), .. },
                    ),
                    Exit::Jump { target, value },
                ) if *target == self.dynamic_depth() => (value.get(), landing),
                _ => continue,
            };
            let (Op::PushCatch { dst, to, .. } | Op::PushBlock { dst, to, .. } | Op::PushProtect { dst, to }) =
                *op
            else {
                unreachable!("only these instructions make landings")
            };
            // SAFETY: the frame that pushed the entry is still live, and the compiler chose both operands.
            return unsafe {
                *frame.add(dst.into()) = value;
                Ok((frame, std::ptr::from_ref(op).offset(1 + to as isize)))
            };
        }
        Err(error)
    }
}

pub(super) fn jump(target: usize, value: Value) -> Error {
    Error(Box::new(Exit::Jump { target, value: Root::new(value) }))
}
