//! Objects with a header: their kinds, their layouts, and how each is made.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::value::{CONS_TAG, FIXED_SYMBOLS, OBJECT_TAG, Slot, TAG_MASK};
use crate::{Builtin, Class, NIL, Value, Vm};

/// How an object is laid out. Its class says what it means.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub enum Kind {
    /// A fixnum or a float. In a header, a cell that holds nothing yet.
    Immediate = 0,
    /// Named slots.
    Record,
    /// Named slots, of which the first six are a symbol's.
    Symbol,
    /// A car, a cdr, and the slots of a subclass.
    Cons,
    /// Elements that are values.
    Vector,
    /// Elements that are doubles.
    Floats,
    /// Elements that are 64-bit integers.
    Integers,
    /// Elements that are bits, packed from the low end of 64-bit words.
    Bits,
    /// Elements that are bytes, followed by a NUL.
    Bytes,
    /// Bytes outside the heap: an address, whether it is writable, and an owner.
    Foreign,
    /// Compiled Lisp code, and the variables that it captured.
    Closure,
    /// A function or special form written in Rust.
    Builtin,
    /// A macro's expander.
    Macro,
    /// A Rust value.
    Native,
}

/// The first word of an object: its kind, its class, and its number of slots or elements.
///
/// Another thread can shorten a vector, or turn integers into bits, at any time. So a kind and a length that
/// are used together must come from one reading.
#[derive(Clone, Copy)]
pub(crate) struct Header(pub usize);

impl Header {
    pub const LONGEST: usize = u32::MAX as usize;

    #[inline(always)]
    pub fn new(kind: Kind, class: Class, length: usize) -> Header {
        Header(kind as usize | (class.index() as usize) << 8 | length << 32)
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        // SAFETY: a header is zero or comes from `new`, so its low byte is a `Kind`.
        unsafe { std::mem::transmute(self.0 as u8) }
    }

    #[inline(always)]
    pub fn class(self) -> Class {
        Class::from_index(self.0 as u32 >> 8)
    }

    #[inline(always)]
    pub fn length(self) -> usize {
        self.0 >> 32
    }
}

/// The address of an object's header.
#[derive(Clone, Copy)]
pub(crate) struct Object(*const AtomicUsize);

impl Object {
    /// # Safety
    /// `address` must be that of a live object with a header.
    #[inline(always)]
    pub unsafe fn at(address: usize) -> Object {
        Object(address as *const AtomicUsize)
    }

    #[inline(always)]
    pub fn header(self) -> Header {
        // SAFETY: an `Object` points at a header.
        Header(unsafe { (*self.0).load(Ordering::Relaxed) })
    }

    /// The memory after the header.
    #[inline(always)]
    pub fn body<Element>(self) -> *mut Element {
        self.0.wrapping_add(1) as *mut Element
    }

    /// # Safety
    /// The object's body must be as many values as its header counts.
    #[inline(always)]
    pub unsafe fn slots<'a>(self) -> &'a [Slot] {
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(self.body(), self.header().length()) }
    }

    /// Gives a new object its header.
    ///
    /// # Safety
    /// No other thread may have seen the object, and the header must describe its body.
    pub(super) unsafe fn set_header(self, header: Header) {
        // SAFETY: an `Object` points at a header.
        unsafe { (*self.0).store(header.0, Ordering::Release) }
    }

    /// Changes the header if it is still `old`, and says whether it was.
    ///
    /// # Safety
    /// `new` must describe no more memory than `old`, and values only where that has values.
    pub unsafe fn replace_header(self, old: Header, new: Header) -> bool {
        // SAFETY: an `Object` points at a header.
        unsafe { (*self.0).compare_exchange(old.0, new.0, Ordering::Release, Ordering::Relaxed) }.is_ok()
    }

    #[inline(always)]
    pub fn value(self) -> Value {
        let offset = if self.header().kind() == Kind::Cons { 8 + CONS_TAG } else { OBJECT_TAG };
        // SAFETY: the object is alive, and this is the tag that its kind takes.
        unsafe { Value::from_bits(self.0 as usize + offset) }
    }
}

impl Value {
    /// The object, if this has the object tag.
    #[inline(always)]
    pub(crate) fn as_object(self) -> Option<Object> {
        if self.bits() & TAG_MASK == OBJECT_TAG {
            Some(Object((self.bits() - OBJECT_TAG) as _))
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn as_object_of(self, kind: Kind) -> Option<Object> {
        match self.as_object() {
            Some(object) if object.header().kind() as u8 == kind as u8 => Some(object),
            _ => None,
        }
    }

    /// The body and the length of an object of this kind.
    #[inline(always)]
    pub(super) fn body_of<Element>(self, kind: Kind) -> Option<(*mut Element, usize)> {
        let object = self.as_object()?;
        let header = object.header();
        (header.kind() as u8 == kind as u8).then(|| (object.body(), header.length()))
    }

    /// The object, for everything that has a header: instances of subclasses of `cons` too.
    #[inline(always)]
    pub(crate) fn with_header(self) -> Option<Object> {
        match self.bits() & 15 {
            2 | 11 => Some(Object((self.bits() & !15) as _)),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        match self.as_object() {
            Some(object) => object.header().kind(),
            None if self.is_cons() => Kind::Cons,
            None => Kind::Immediate,
        }
    }

    /// The class, which everything has but fixnums and floats.
    #[inline(always)]
    pub fn class(self) -> Option<Class> {
        match self.with_header() {
            Some(object) => Some(object.header().class()),
            None if self.is_cons() => Some(Class::CONS),
            None => None,
        }
    }

    /// The named slots of a record, symbol or cons; none for anything else.
    ///
    /// Lisp code can store anything in a slot, so check what you read.
    #[inline(always)]
    pub fn slots<'a>(self) -> &'a [Slot] {
        match (self.with_header(), self.as_cons()) {
            (Some(object), _)
                if matches!(object.header().kind(), Kind::Record | Kind::Symbol | Kind::Cons) =>
            {
                // SAFETY: these kinds hold only values.
                unsafe { object.slots() }
            }
            (None, Some(cons)) => cons.slots(),
            _ => &[],
        }
    }

    /// What a slot holds, or `nil` if there is no such slot.
    #[inline]
    pub fn slot(self, index: usize) -> Value {
        self.slots().get(index).map_or(NIL, Slot::get)
    }

    /// Stores into a slot, if there is one.
    #[inline]
    pub fn set_slot(self, index: usize, value: Value) {
        if let Some(slot) = self.slots().get(index) {
            slot.set(value);
        }
    }

    #[inline(always)]
    pub(crate) fn symbol_slots<'a>(self) -> Option<&'a [Slot; 6]> {
        // SAFETY: every object of this kind is made with at least six slots.
        self.as_object_of(Kind::Symbol).map(|object| unsafe { &*object.body() })
    }

    /// The code and then the captured variables of a closure, or the expander of a macro.
    #[inline(always)]
    pub(crate) fn hidden_slots<'a>(self, kind: Kind) -> Option<&'a [Slot]> {
        debug_assert!(matches!(kind, Kind::Closure | Kind::Macro));
        // SAFETY: both kinds hold only values.
        self.as_object_of(kind).map(|object| unsafe { object.slots() })
    }

    /// The declaration of a function or special form written in Rust.
    #[inline(always)]
    pub fn as_builtin(self) -> Option<&'static Builtin> {
        // SAFETY: `builtin_object` stored this reference, and nothing else writes there.
        self.as_object_of(Kind::Builtin).map(|object| unsafe { *object.body() })
    }

    /// Changes the class of an object to another with the same layout, and says whether it could.
    pub(crate) fn change_class(self, class: Class) -> bool {
        let Some(object) = self.with_header() else { return self.class() == Some(class) };
        loop {
            let (header, kind) = (object.header(), class.kind());
            let length = match (header.kind(), kind) {
                (Kind::Integers, Kind::Bits) if header.length() <= Header::LONGEST / 64 => {
                    header.length() * 64
                }
                (Kind::Record | Kind::Symbol | Kind::Cons, _) if class.slot_count() > header.length() => {
                    return false;
                }
                (old, new) if old == new => header.length(),
                _ => return false,
            };
            // SAFETY: the kind and length are the same, or describe the same words of raw data.
            if unsafe { object.replace_header(header, Header::new(kind, class, length)) } {
                return true;
            }
        }
    }
}

/// Gives `nil`, `t` and `*unbound*` their headers.
pub(crate) fn initialize_fixed_symbols() {
    for symbol in &FIXED_SYMBOLS.0 {
        symbol[0].store(Header::new(Kind::Symbol, Class::SYMBOL, 6).0, Ordering::Release);
    }
}

/// Fills zeroed `memory` as an object whose slots all hold `nil`.
///
/// # Safety
/// `memory` must be a fresh cell with room for the header and the slots.
#[inline(always)]
pub(super) unsafe fn initialize_slots(memory: usize, header: Header) -> Value {
    // SAFETY: the caller's promise. No other thread has seen the cell.
    unsafe {
        let object = Object::at(memory);
        object.set_header(header);
        std::slice::from_raw_parts_mut(object.body::<Value>(), header.length()).fill(NIL);
        object.value()
    }
}

impl Vm {
    #[inline(always)]
    pub fn cons(&self, car: Value, cdr: Value) -> Value {
        let memory = self.allocate_cons();
        // SAFETY: the cell is fresh, and two words long.
        unsafe {
            *(memory as *mut [Value; 2]) = [car, cdr];
            Value::from_bits(memory + CONS_TAG)
        }
    }

    /// An object of a kind that holds only values, all `nil`.
    #[inline]
    pub(crate) fn object_with_slots(&self, kind: Kind, class: Class, count: usize) -> Value {
        let count = match kind {
            Kind::Symbol => count.max(6),
            Kind::Cons => count.max(2),
            _ => count,
        };
        assert!(matches!(kind, Kind::Record | Kind::Symbol | Kind::Cons | Kind::Vector | Kind::Macro));
        // SAFETY: the cell is fresh, and as long as the header says.
        unsafe { initialize_slots(self.allocate(8 + count * 8), Header::new(kind, class, count)) }
    }

    /// A closure over `captured`.
    ///
    /// # Safety
    /// `lambda` must hold a `Lambda` that expects that many variables.
    #[inline]
    pub(crate) unsafe fn closure_unchecked(&self, lambda: Value, captured: &[Value]) -> Value {
        // SAFETY: the cell is fresh, and has room for the header, the lambda and the variables.
        unsafe {
            let object = Object::at(self.allocate(16 + captured.len() * 8));
            object.set_header(Header::new(Kind::Closure, Class::CLOSURE, 1 + captured.len()));
            *object.body::<Value>() = lambda;
            std::ptr::copy_nonoverlapping(captured.as_ptr(), object.body::<Value>().add(1), captured.len());
            object.value()
        }
    }

    pub(crate) fn builtin_object(&self, builtin: &'static Builtin) -> Value {
        // SAFETY: the cell is fresh, and has room for the header and the reference.
        unsafe {
            let object = Object::at(self.allocate(16));
            object.set_header(Header::new(Kind::Builtin, Class::COMPILED_CODE, 0));
            *object.body() = builtin;
            object.value()
        }
    }
}
