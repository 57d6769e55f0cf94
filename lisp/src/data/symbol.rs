//! Symbols: their cells, and what kind of variable each names.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::{Class, Kind, NIL, Package, Slot, UNBOUND, Value, Vm};

pub(crate) const VALUE: usize = 1;
/// A fixnum: the [`Variability`] in its low two bits, and above them the index of the per-thread binding.
pub(crate) const VTYPE: usize = 2;
pub(crate) const FUNCTION: usize = 3;
const NAME: usize = 4;
const PACKAGE: usize = 5;

/// Counts changes to functions, macros, special variables and classes. Compiled code that was checked at
/// an earlier count checks again what it assumed.
pub(crate) static DEFINITIONS: AtomicU64 = AtomicU64::new(1);
static BINDING_INDEXES: AtomicUsize = AtomicUsize::new(1);

/// Each function and macro as the library defined it, whatever a program has done to the name since.
static LIBRARY_FUNCTIONS: Mutex<FxHashMap<Value, Value>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    lock(&LIBRARY_FUNCTIONS).iter().flat_map(|(name, function)| [*name, *function]).for_each(&mut *visit);
    crate::library::trace(visit);
}

pub(crate) fn note_new_definition() {
    DEFINITIONS.fetch_add(1, Ordering::AcqRel);
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Variability {
    Constant = 0,
    Lexical = 1,
    Special = 2,
}

/// A value known to be a symbol.
#[derive(Clone, Copy)]
pub struct Symbol {
    value: Value,
    slots: &'static [Slot; 6],
}

impl PartialEq for Symbol {
    fn eq(&self, other: &Symbol) -> bool {
        self.value == other.value
    }
}

impl Value {
    #[inline(always)]
    pub fn as_symbol(self) -> Option<Symbol> {
        self.symbol_slots().map(|slots| Symbol { value: self, slots })
    }

    #[inline(always)]
    pub fn is_symbol(self) -> bool {
        self.symbol_slots().is_some()
    }

    pub fn is_keyword(self) -> bool {
        self.as_symbol().is_some_and(|symbol| symbol.slots[PACKAGE].get() == Package::keyword_object())
    }
}

impl Symbol {
    /// The symbol itself. [`Vm::symbol_value`] gives the value of the variable.
    #[inline(always)]
    pub fn value(self) -> Value {
        self.value
    }

    /// The name, which the reader made upper case.
    pub fn name<'a>(self) -> &'a [u8] {
        self.slots[NAME].get().as_string().map_or(&[], |name| name.bytes())
    }

    /// The home package, unless the symbol is uninterned.
    pub fn package(self) -> Option<Package> {
        Package::from_value(self.slots[PACKAGE].get())
    }

    pub(crate) fn set_package(self, package: Value) {
        self.slots[PACKAGE].set(package);
    }

    /// The cell for the value that a thread sees when it has not bound the variable.
    #[inline(always)]
    pub fn global(self) -> &'static Slot {
        &self.slots[VALUE]
    }

    /// The global function, macro or special form.
    #[inline(always)]
    pub fn function(self) -> Option<Value> {
        Some(self.slots[FUNCTION].get()).filter(|&function| function != UNBOUND)
    }

    /// Stores a function object, a macro, or [`UNBOUND`].
    pub fn set_function(self, function: Value) {
        if crate::library::is_loading_library() {
            // A program may have defined the name before the file was loaded.
            let old = lock(&LIBRARY_FUNCTIONS).insert(self.value, function);
            self.slots[FUNCTION].compare_and_set(old.unwrap_or(UNBOUND), function);
            remember(function);
        } else {
            self.slots[FUNCTION].set(function);
        }
        note_new_definition();
    }

    /// Gives the library's function to a symbol that no code can have seen yet.
    pub(crate) fn start_with_function(self, function: Value) {
        self.slots[FUNCTION].set(function);
        lock(&LIBRARY_FUNCTIONS).insert(self.value, function);
        remember(function);
    }

    pub(crate) fn start_with_variability(self, variability: Variability) {
        self.update_vtype(|vtype| vtype & !3 | variability as i64);
    }

    pub(crate) fn take_library_function(self) -> Option<Value> {
        lock(&LIBRARY_FUNCTIONS).remove(&self.value)
    }

    /// The definition that the library gave this name, which a program cannot change.
    pub fn library_function(self) -> Option<Value> {
        lock(&LIBRARY_FUNCTIONS).get(&self.value).copied()
    }

    #[inline(always)]
    pub(crate) fn variability(self) -> Variability {
        match self.slots[VTYPE].get().bits() >> 2 & 3 {
            0 => Variability::Constant,
            1 => Variability::Lexical,
            _ => Variability::Special,
        }
    }

    pub(crate) fn set_variability(self, variability: Variability) {
        if variability != self.variability() {
            self.start_with_variability(variability);
            note_new_definition();
        }
    }

    /// Makes this a special variable with a global value.
    pub fn define_variable(self, value: Value) {
        self.set_variability(Variability::Special);
        self.global().set(value);
    }

    pub fn define_constant(self, value: Value) {
        self.set_variability(Variability::Constant);
        self.global().set(value);
    }

    /// Where threads keep their bindings of this variable, or 0 if none has ever bound it.
    #[inline(always)]
    pub(crate) fn binding_index(self) -> usize {
        self.slots[VTYPE].get().bits() >> 4
    }

    #[inline]
    pub(crate) fn ensure_binding_index(self) -> usize {
        let is_valid = |index| index != 0 && index < BINDING_INDEXES.load(Ordering::Relaxed);
        loop {
            let index = self.binding_index();
            if is_valid(index) {
                return index;
            }
            let fresh = BINDING_INDEXES.fetch_add(1, Ordering::Relaxed) as i64;
            self.update_vtype(
                |vtype| if is_valid((vtype >> 2) as usize) { vtype } else { vtype & 3 | fresh << 2 },
            );
        }
    }

    fn update_vtype(self, change: impl Fn(i64) -> i64) {
        loop {
            let old = self.slots[VTYPE].get();
            if self.slots[VTYPE].compare_and_set(old, Value::fixnum(change(old.as_fixnum().unwrap_or(1)))) {
                return;
            }
        }
    }

    /// Makes a new object an unbound, uninterned symbol.
    pub(crate) fn initialize(self, name: Value) {
        // A package may take it at any time.
        remember(self.value);
        let cells = [NIL, UNBOUND, Value::fixnum(Variability::Lexical as i64), UNBOUND, name, NIL];
        self.slots.iter().zip(cells).for_each(|(slot, value)| slot.set(value));
    }
}

impl Vm {
    /// An uninterned symbol.
    pub fn make_symbol(&self, name: &[u8]) -> Symbol {
        let symbol =
            self.object_with_slots(Kind::Symbol, Class::SYMBOL, 6).as_symbol().expect("it has that kind");
        symbol.initialize(self.string(name));
        symbol
    }
}

/// The symbol with a literal name, as a [`Value`], looked up once.
///
/// `"name"` is in LISP, `":name"` is a keyword, and `"sys:name"` is in SYSTEM. It never exports.
#[macro_export]
macro_rules! sym {
    ($name:expr) => {{
        static SYMBOL: ::std::sync::OnceLock<$crate::Value> = ::std::sync::OnceLock::new();
        *SYMBOL.get_or_init(|| $crate::__private::symbol_named($name))
    }};
}
