//! Symbols and variables. A symbol may be `'static`, so reading a value out of one takes a [`Vm`].

use std::sync::OnceLock;

use super::{Bytes, Value, Vm};
use crate::{Package, Result};

/// A value known to be a symbol.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Symbol<'v>(Value<'v>);

impl<'v> Value<'v> {
    #[inline(always)]
    pub fn as_symbol(self) -> Option<Symbol<'v>> {
        self.is_symbol().then_some(Symbol(self))
    }
}

impl<'v> Symbol<'v> {
    #[inline(always)]
    fn unscoped(self) -> crate::Symbol {
        // SAFETY: only `as_symbol` and `symbol` make one, and a symbol stays a symbol.
        unsafe { self.0.0.as_symbol().unwrap_unchecked() }
    }

    /// The symbol itself. [`Vm::symbol_value`] gives the value of the variable.
    #[inline(always)]
    pub fn value(self) -> Value<'v> {
        self.0
    }

    /// The name, which the reader made upper case.
    pub fn name(self) -> Bytes {
        as_lisp_thread(|_| self.unscoped().name().into())
    }

    /// The home package, unless the symbol is uninterned.
    pub fn package(self) -> Option<Package> {
        as_lisp_thread(|_| self.unscoped().package())
    }

    /// The global function, macro or special form.
    pub fn function(self, vm: &Vm) -> Result<Option<Value<'_>>> {
        Ok(vm.0.find_function(self.unscoped())?.map(|function| vm.adopt(function)))
    }

    /// What a slot holds, or `nil` if there is no such slot. The first is the property list.
    pub fn slot(self, vm: &Vm, index: usize) -> Value<'_> {
        vm.adopt(self.0.0.slot(index))
    }

    /// Makes this a special variable with a global value.
    pub fn define_variable(self, _: &Vm, value: Value) {
        self.unscoped().define_variable(value.0);
    }

    pub fn define_constant(self, _: &Vm, value: Value) {
        self.unscoped().define_constant(value.0);
    }
}

/// Runs `work`, which reads a value that may be `'static`, where no collection can be under way.
#[inline]
pub(super) fn as_lisp_thread<Output>(work: impl FnOnce(&crate::Vm) -> Output) -> Output {
    let (mut work, mut output) = (Some(work), None);
    attach(&mut |vm| output = work.take().map(|work| work(vm)));
    output.expect("the work has run")
}

fn attach(work: &mut dyn FnMut(&crate::Vm)) {
    crate::Vm::attach(work).expect("symbols need a Lisp world, and memory for this thread's stacks");
}

/// What `sym!` has looked up.
#[derive(Default)]
pub struct NamedSymbol(OnceLock<crate::Value>);

impl NamedSymbol {
    pub const fn new() -> NamedSymbol {
        NamedSymbol(OnceLock::new())
    }

    #[inline(always)]
    pub fn get(&self, written: &str) -> Value<'static> {
        Value::alive(self.0.get().copied().unwrap_or_else(|| self.look_up(written)))
    }

    /// Entering Lisp may wait for a collection, so it must not happen while other threads wait for the cell.
    #[cold]
    fn look_up(&self, written: &str) -> crate::Value {
        let symbol = as_lisp_thread(|_| crate::data::package::symbol_named(written));
        *self.0.get_or_init(|| symbol)
    }
}

/// The symbol with a literal name, as a [`Value`], looked up once.
///
/// `"name"` is in LISP, `":name"` is a keyword, and `"sys:name"` is in SYSTEM. It never exports.
#[doc(hidden)]
#[macro_export]
macro_rules! scoped_sym {
    ($name:expr) => {{
        static SYMBOL: $crate::scoped::__private::NamedSymbol = $crate::scoped::__private::NamedSymbol::new();
        SYMBOL.get($name)
    }};
}

impl Vm {
    fn symbol(&self, symbol: crate::Symbol) -> Symbol<'_> {
        Symbol(self.keep(symbol.value()))
    }

    /// The symbol with exactly this name in `package`, made if there is none.
    pub fn intern(&self, package: Package, name: impl AsRef<[u8]>) -> Symbol<'_> {
        self.symbol(package.intern(&self.0, name.as_ref()))
    }

    /// The symbol with exactly this name in `package`, if there is one.
    pub fn find_symbol(&self, package: Package, name: impl AsRef<[u8]>) -> Option<Symbol<'_>> {
        package.find(name.as_ref()).map(|symbol| self.symbol(symbol))
    }

    /// An uninterned symbol.
    pub fn make_symbol(&self, name: &[u8]) -> Symbol<'_> {
        self.symbol(self.0.make_symbol(name))
    }

    /// The symbol for a name written as in `#[builtin]`, exported unless the name has two colons.
    pub fn define_symbol(&self, written: &str) -> Symbol<'_> {
        self.symbol(self.0.define_symbol(written))
    }

    /// The value of `*package*`, or USER if that is not a package.
    pub fn current_package(&self) -> Package {
        self.0.current_package()
    }

    /// This thread's value of a variable, or [`UNBOUND`](super::UNBOUND). It loads no library file.
    #[inline]
    pub fn value_of(&self, symbol: Symbol) -> Value<'_> {
        self.adopt(self.0.value_of(symbol.unscoped()))
    }

    /// This thread's value of a special or global variable.
    #[inline]
    pub fn symbol_value(&self, symbol: Value) -> Result<Value<'_>> {
        self.0.symbol_value(symbol.0).map(|value| self.adopt(value))
    }

    /// Sets this thread's binding of a variable, or its global value if it has none.
    #[inline]
    pub fn set_symbol_value(&self, symbol: Value, value: Value) -> Result<()> {
        self.0.set_symbol_value(symbol.0, value.0)
    }

    /// Runs `work` with a special variable bound.
    pub fn bind<Output>(
        &self,
        symbol: Value,
        value: Value,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<Output> {
        self.0.bind(symbol.0, value.0, work)
    }

    /// Runs `work` with special variables bound: `pairs` is a symbol, its value, and so on.
    pub fn bind_all<Output>(&self, pairs: &[Value], work: impl FnOnce() -> Result<Output>) -> Result<Output> {
        self.0.bind_all(Value::unscoped(pairs), work)
    }
}
