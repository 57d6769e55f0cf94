//! Classes: the table that headers index, each class's layout, and the functions of its methods.
//!
//! A class object's slots show the layout to Lisp. The runtime trusts only the table for it, since a program
//! can store anything in a slot.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock};

use rustc_hash::FxHashMap;

use super::symbol::{self, note_new_definition};
use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::{Error, ErrorKind, Kind, NIL, Result, T, Value, Vm, sym};

/// The slots of a class object.
pub(crate) mod slot {
    pub const NAME: usize = 1;
    pub const SUPER: usize = 2;
    pub const INDEX: usize = 3;
    pub const VARS: usize = 4;
    pub const TYPES: usize = 5;
    pub const FORWARDS: usize = 6;
    pub const METHODS: usize = 7;
    pub const ELEMENT_TYPE: usize = 8;
    pub const SIZE: usize = 9;
}

const PAGE: usize = 256;
const NO_PARENT: u32 = u32::MAX;
const KINDS: [Kind; 13] = {
    use Kind::*;
    [Record, Symbol, Cons, Vector, Floats, Integers, Bits, Bytes, Foreign, Closure, Builtin, Macro, Native]
};

struct Entry {
    object: Value,
    parent: AtomicU32,
    /// An index into `KINDS`.
    kind: AtomicU32,
    slot_count: AtomicU32,
    library: bool,
    /// Set once the library is known to have no more methods for it.
    is_complete: AtomicBool,
    members: Mutex<Members>,
}

#[derive(Default)]
pub(super) struct Members {
    slot_names: Vec<Value>,
    /// The function for each `(lambda-list . body)` in the list of methods.
    pub methods: Vec<(Value, Value)>,
    /// What each selector led to, when [`METHOD_CHANGES`] was `found_at`.
    pub found: FxHashMap<Value, Option<(Class, Value)>>,
    pub found_at: u64,
}

type Page = Box<[OnceLock<Entry>; PAGE]>;

static TABLE: [OnceLock<Page>; PAGE] = [const { OnceLock::new() }; PAGE];
static COUNT: Mutex<u32> = Mutex::new(0);
/// Counts changes to methods and superclasses, which outdate every cached lookup.
pub(crate) static METHOD_CHANGES: AtomicU64 = AtomicU64::new(1);

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    for class in Class::all() {
        visit(class.value());
        let members = lock(&class.entry().members);
        members.slot_names.iter().for_each(|&name| visit(name));
        members.methods.iter().flat_map(|&(source, function)| [source, function]).for_each(&mut *visit);
    }
}

/// A class. Classes are never collected.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Class(u32);

/// What `make-class` settles about a class.
pub(crate) struct Layout {
    pub name: Value,
    pub parent: Option<Class>,
    pub kind: Kind,
    /// The slots that it adds to its parent's.
    pub own_slots: Vec<Value>,
}

macro_rules! core_classes {
    ($($index:literal $constant:ident $name:literal $parent:literal $kind:ident $slots:literal;)*) => {
        impl Class {
            $(pub const $constant: Class = Class($index);)*
        }
        /// The name, superclass, kind and own slots of each class that the runtime needs from the start.
        const CORE: &[(&str, u32, Kind, &str)] = &[$(($name, $parent, Kind::$kind, $slots)),*];
    };
}

core_classes! {
    0 OBJECT "object" 0 Record "";
    1 CONS "cons" 0 Cons "car cdr";
    2 PROPERTIED_OBJECT "propertied-object" 0 Record "plist";
    3 SYMBOL "symbol" 2 Symbol "value vtype function pname homepkg";
    4 PACKAGE "package" 2 Record "names use symvector symcount intsymvector intsymcount shadows used-by";
    5 METACLASS "metaclass" 2 Record "name super cix vars types forwards methods";
    6 VECTORCLASS "vectorclass" 5 Record "element-type size";
    7 ARRAY "array" 2 Record "entity rank fill-pointer displaced-index-offset dim0 dim1 dim2 dim3 dim4 dim5 dim6";
    8 COMPILED_CODE "compiled-code" 0 Builtin "";
    9 CLOSURE "closure" 8 Closure "";
    10 VECTOR "vector" 0 Vector "length";
    11 FLOAT_VECTOR "float-vector" 10 Floats "";
    12 INTEGER_VECTOR "integer-vector" 10 Integers "";
    13 STRING "string" 10 Bytes "";
    14 BIT_VECTOR "bit-vector" 10 Bits "";
    15 FOREIGN_STRING "foreign-string" 10 Foreign "";
    16 EXTENDED_NUMBER "extended-number" 0 Record "";
    17 RATIO "ratio" 16 Record "numerator denominator";
    18 COMPLEX "complex" 16 Record "real imaginary";
    19 BIGNUM "bignum" 16 Record "size bv";
    20 NATIVE "sys::native" 0 Native "";
    21 CONDITION "lisp-error" 0 Record "lisp::code lisp::summary lisp::argument lisp::detail lisp::form lisp::frames";
}

impl Class {
    #[inline(always)]
    pub(crate) fn from_index(index: u32) -> Class {
        Class(index)
    }

    #[inline(always)]
    pub(crate) fn index(self) -> u32 {
        self.0
    }

    #[inline]
    fn lookup(index: usize) -> Option<&'static Entry> {
        TABLE.get(index / PAGE)?.get()?[index % PAGE].get()
    }

    #[inline]
    fn entry(self) -> &'static Entry {
        Class::lookup(self.0 as usize).expect("a class is in the table before anything names it")
    }

    /// The class that `value` is, if it is one.
    #[inline]
    pub fn from_value(value: Value) -> Option<Class> {
        let index = value.slot(slot::INDEX).as_fixnum()? as usize;
        (Class::lookup(index)?.object == value).then_some(Class(index as u32))
    }

    /// Every class, the oldest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Class> {
        (0..*lock(&COUNT)).map(Class)
    }

    /// The class object.
    #[inline]
    pub fn value(self) -> Value {
        self.entry().object
    }

    pub fn name(self) -> Value {
        self.value().slot(slot::NAME)
    }

    #[inline]
    pub fn parent(self) -> Option<Class> {
        Some(self.entry().parent.load(Ordering::Relaxed)).filter(|&index| index != NO_PARENT).map(Class)
    }

    /// This class, then each superclass in turn.
    #[inline]
    pub fn ancestry(self) -> impl Iterator<Item = Class> {
        std::iter::successors(Some(self), |class| class.parent()).take(PAGE * PAGE)
    }

    #[inline]
    pub fn is_subclass_of(self, other: Class) -> bool {
        self == other || self.ancestry().any(|class| class == other)
    }

    /// How its instances are laid out.
    #[inline]
    pub fn kind(self) -> Kind {
        KINDS[self.entry().kind.load(Ordering::Relaxed) as usize]
    }

    /// Whether the library defined it, and so relies on its layout.
    pub fn is_library(self) -> bool {
        self.entry().library
    }

    /// Whether `check` holds. It is not asked again once it has.
    #[inline]
    pub(crate) fn is_complete(self, check: impl FnOnce() -> bool) -> bool {
        let known = &self.entry().is_complete;
        known.load(Ordering::Acquire) || check().then(|| known.store(true, Ordering::Release)).is_some()
    }

    /// Whether the slot is worked out when it is read, so that compiled code must call `slot` for it.
    #[inline]
    pub(crate) fn is_derived_slot(self, index: usize) -> bool {
        match index {
            slot::METHODS => self.is_subclass_of(Class::METACLASS),
            symbol::VALUE | symbol::FUNCTION if self == Class::SYMBOL => true,
            _ => self == Class::PACKAGE && super::package_tables::SYMBOL_SLOTS.contains(&index),
        }
    }

    pub fn is_vector_class(self) -> bool {
        (Kind::Vector as u8..=Kind::Foreign as u8).contains(&(self.kind() as u8))
    }

    #[inline]
    pub(crate) fn slot_count(self) -> usize {
        self.entry().slot_count.load(Ordering::Relaxed) as usize
    }

    /// The names of all its slots, inherited ones first.
    pub fn slot_names(self) -> Vec<Value> {
        lock(&self.entry().members).slot_names.clone()
    }

    pub fn slot_index(self, name: Value) -> Option<usize> {
        lock(&self.entry().members).slot_names.iter().position(|&it| it == name)
    }

    pub(super) fn members(self) -> MutexGuard<'static, Members> {
        lock(&self.entry().members)
    }

    /// Enters a new class object in the table.
    pub(crate) fn create(vm: &Vm, object: Value, layout: Layout) -> Result<Class> {
        let mut count = lock(&COUNT);
        let page = TABLE.get(*count as usize / PAGE).ok_or_else(|| {
            Error::new(ErrorKind::NO_MEMORY).because(format!("there can be at most {} classes", PAGE * PAGE))
        })?;
        let zero = || AtomicU32::new(0);
        let (library, members) = (crate::library::is_loading_library(), Mutex::default());
        let entry = Entry {
            object,
            parent: zero(),
            kind: zero(),
            slot_count: zero(),
            library,
            is_complete: (!library).into(),
            members,
        };
        page.get_or_init(|| Box::new([const { OnceLock::new() }; PAGE]))[*count as usize % PAGE]
            .get_or_init(|| entry);
        remember(object);
        let class = Class(*count);
        object.set_slot(slot::INDEX, Value::fixnum(class.0.into()));
        class.set_layout(vm, layout);
        *count += 1;
        Ok(class)
    }

    /// Gives the class a new layout. Its methods stay, and its old instances keep their old size.
    pub(crate) fn set_layout(self, vm: &Vm, Layout { name, parent, kind, own_slots }: Layout) {
        let (entry, object) = (self.entry(), self.value());
        let mut slot_names = parent.map(Class::slot_names).unwrap_or_default();
        slot_names.extend(own_slots);
        let inherited = |which: usize, default: Value| {
            let parents = parent.and_then(|parent| parent.value().slot(which).as_vector()).unwrap_or(&[]);
            let each =
                (0..slot_names.len()).map(|index| parents.get(index).map_or(default, |slot| slot.get()));
            vm.vector(&each.collect::<Vec<_>>())
        };
        object.set_slot(slot::NAME, name);
        object.set_slot(slot::SUPER, parent.map_or(NIL, Class::value));
        object.set_slot(slot::VARS, vm.vector(&slot_names));
        object.set_slot(slot::TYPES, inherited(slot::TYPES, T));
        object.set_slot(slot::FORWARDS, inherited(slot::FORWARDS, NIL));
        entry.parent.store(parent.map_or(NO_PARENT, Class::index), Ordering::Relaxed);
        entry.kind.store(KINDS.iter().position(|&it| it == kind).unwrap_or(0) as u32, Ordering::Relaxed);
        entry.slot_count.store(slot_names.len() as u32, Ordering::Relaxed);
        lock(&entry.members).slot_names = slot_names;
        if self.is_vector_class() {
            object.set_slot(slot::ELEMENT_TYPE, Value::fixnum(element_type_code(kind)));
            object.set_slot(slot::SIZE, Value::fixnum(-1));
        }
        METHOD_CHANGES.fetch_add(1, Ordering::AcqRel);
        note_new_definition();
    }

    /// Defines a macro such as `cons-car` for each slot, in the package of the class's name if it is the
    /// library's, and in the current package if not.
    pub(crate) fn define_accessors(self, vm: &Vm) {
        let Some(name) = self.name().as_symbol() else { return };
        let home = name.package().filter(|_| crate::library::is_loading_library());
        let package = home.unwrap_or_else(|| vm.current_package());
        let is_public = home.is_some_and(|home| home.find_external(name.name()).is_some());
        for (index, slot) in self.slot_names().into_iter().filter_map(Value::as_symbol).enumerate() {
            let accessor = package.intern(vm, &[name.name(), b"-", slot.name()].concat());
            // `symbol-value` and its like are functions.
            if home.is_some() && accessor.library_function().is_some_and(|it| it.as_builtin().is_some()) {
                continue;
            }
            let quoted = vm.list(&[sym!("quote"), sym!("slot")]);
            let body =
                vm.list(&[sym!("list"), quoted, sym!("object"), self.value(), Value::fixnum(index as i64)]);
            let source = vm.list(&[vm.list(&[sym!("object")]), body]);
            crate::library::yielding::claim_function(vm, accessor);
            accessor.set_function(vm.make_macro(accessor.value(), source, true));
            if is_public {
                package.export(accessor);
            }
        }
    }

    /// Makes a class for the runtime's own use, with names written as in `#[builtin]`.
    pub(crate) fn define(
        vm: &Vm,
        name: &str,
        parent: Option<Class>,
        kind: Kind,
        slots: &str,
    ) -> Result<Class> {
        let name = vm.define_symbol(name);
        let own_slots = slots.split_whitespace().map(|slot| vm.define_symbol(slot).value()).collect();
        let object = match kind as u8 >= Kind::Vector as u8 && kind as u8 <= Kind::Foreign as u8 {
            true => vm.object_with_slots(Kind::Record, Class::VECTORCLASS, slot::SIZE + 1),
            false => vm.object_with_slots(Kind::Record, Class::METACLASS, slot::METHODS + 1),
        };
        name.global().set(object);
        Class::create(vm, object, Layout { name: name.value(), parent, kind, own_slots })
    }
}

/// The number that EusLisp shows in a vector class's `element-type` slot.
fn element_type_code(kind: Kind) -> i64 {
    match kind {
        Kind::Bits => 1,
        Kind::Bytes => 2,
        Kind::Integers => 4,
        Kind::Floats => 5,
        Kind::Foreign => 6,
        _ => 7,
    }
}

impl Value {
    /// Whether this is an instance of `class`, or of a subclass.
    #[inline]
    pub fn is_instance_of(self, class: Class) -> bool {
        self.class().is_some_and(|own| own.is_subclass_of(class))
    }
}

impl Vm {
    /// An instance of a class that has named slots, with `nil` in each.
    #[inline]
    pub fn instantiate(&self, class: Class) -> Result<Value> {
        match class.kind() {
            Kind::Cons if class == Class::CONS => Ok(self.cons(NIL, NIL)),
            kind @ (Kind::Record | Kind::Cons | Kind::Symbol) => {
                let object = self.object_with_slots(kind, class, class.slot_count());
                if let Some(symbol) = object.as_symbol() {
                    symbol.initialize(self.string(""));
                }
                Ok(object)
            }
            _ => {
                Err(Error::about(ErrorKind::CLASS_EXPECTED, class.value())
                    .because("its instances have no slots"))
            }
        }
    }

    /// An instance whose first slots hold `values`.
    pub fn record(&self, class: Class, values: &[Value]) -> Result<Value> {
        let object = self.instantiate(class)?;
        object.slots().iter().zip(values).for_each(|(slot, &value)| slot.set(value));
        Ok(object)
    }
}

pub(crate) fn initialize(vm: &Vm) -> Result<()> {
    for (index, &(name, parent, kind, slots)) in CORE.iter().enumerate() {
        Class::define(vm, name, (index > 0).then_some(Class(parent)), kind, slots)?;
    }
    Ok(())
}
