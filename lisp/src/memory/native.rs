//! Rust values that live in the Lisp heap and are dropped when they become garbage.

use std::any::TypeId;

use super::blocks::HEAP;
use super::object::{Header, Object};
use crate::{Class, Kind, Value, Vm};

/// A Rust value that Lisp can hold.
///
/// Its `Drop` runs while the world is stopped, so it must be quick, and must not touch Lisp values.
pub trait Native: Send + Sync + 'static {
    /// Names the type when it is printed, and in errors.
    const NAME: &'static str;

    /// Visits the Lisp values that it was made with, while other threads run. A value that it gains or
    /// loses later needs a [`Root`](crate::Root) instead.
    fn trace(&self, _visit: &mut dyn FnMut(Value)) {}
}

pub(super) struct Operations {
    type_id: TypeId,
    name: &'static str,
    pub trace: unsafe fn(usize, &mut dyn FnMut(Value)),
    pub drop: unsafe fn(usize),
}

/// Where the Rust value starts: after the header and the operations.
pub(crate) const PAYLOAD_OFFSET: usize = 16;

/// # Safety
/// `object` must be of kind [`Kind::Native`].
pub(super) unsafe fn operations_of(object: Object) -> &'static Operations {
    // SAFETY: `Vm::native` stored this reference.
    unsafe { *object.body() }
}

impl Vm {
    /// Moves `payload` into the heap.
    pub fn native<Payload: Native>(&self, payload: Payload) -> Value {
        const { assert!(align_of::<Payload>() <= 16) };
        let operations: &'static Operations = const {
            &Operations {
                type_id: TypeId::of::<Payload>(),
                name: Payload::NAME,
                // SAFETY: the collector passes the address of a live object with these operations.
                trace: |address, visit| unsafe {
                    (*((address + PAYLOAD_OFFSET) as *const Payload)).trace(visit)
                },
                // SAFETY: the collector passes such an address once, when nothing refers to it.
                drop: |address| unsafe { ((address + PAYLOAD_OFFSET) as *mut Payload).drop_in_place() },
            }
        };
        let address = self.allocate(PAYLOAD_OFFSET + size_of::<Payload>());
        super::lock(&HEAP).young_natives.push(address);
        // SAFETY: the cell is fresh, aligned to 16, and has room for all three parts.
        unsafe {
            let object = Object::at(address);
            *object.body() = operations;
            ((address + PAYLOAD_OFFSET) as *mut Payload).write(payload);
            object.set_header(Header::new(Kind::Native, Class::NATIVE, 0));
            object.value()
        }
    }
}

impl Value {
    /// The Rust value inside, which lives as long as the reference is on a native stack.
    #[inline]
    pub fn as_native<'a, Payload: Native>(self) -> Option<&'a Payload> {
        let object = self.as_object_of(Kind::Native)?;
        // SAFETY: the object is native, and its payload has the type that its operations name.
        unsafe {
            (operations_of(object).type_id == TypeId::of::<Payload>())
                .then(|| &*object.body::<u8>().add(PAYLOAD_OFFSET - 8).cast())
        }
    }

    /// The [`Native::NAME`] of the Rust value inside.
    pub fn native_name(self) -> Option<&'static str> {
        // SAFETY: the object is native.
        self.as_object_of(Kind::Native).map(|object| unsafe { operations_of(object).name })
    }
}
