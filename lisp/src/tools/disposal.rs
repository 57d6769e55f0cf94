//! `sys::dispose-hook`: a message to an object that has become garbage.
//!
//! The collector brings nothing back to life. So only what the object's slots hold is kept alive, and the message
//! goes to a new instance with the same slots, which nothing can tell from the old one.

use std::sync::Mutex;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::memory::tables::{StrongTable, WeakTable};
use crate::{Class, Error, ErrorKind, Kind, Result, Slot, Value, Vm, builtin, sym};

static HOOKED: Mutex<FxHashSet<Value>> = Mutex::new(FxHashSet::with_hasher(FxBuildHasher));
/// The class and the slots of each hooked object that has been collected.
static REMAINS: Mutex<Vec<(Class, Vec<Value>)>> = Mutex::new(Vec::new());

inventory::submit!(StrongTable(trace));
// A hooked object is remembered, so a minor collection never frees it.
inventory::submit!(WeakTable { retain, retain_young: |_| {} });

fn slots_of(object: Value) -> impl Iterator<Item = Value> {
    object.slots().iter().map(Slot::get)
}

fn trace(visit: &mut dyn FnMut(Value)) {
    lock(&HOOKED).iter().copied().flat_map(slots_of).for_each(&mut *visit);
    lock(&REMAINS).iter().flat_map(|(_, slots)| slots).copied().for_each(visit);
}

fn retain(is_alive: &dyn Fn(Value) -> bool) {
    let mut hooked = lock(&HOOKED);
    let dead = hooked.extract_if(|&object| !is_alive(object));
    lock(&REMAINS).extend(dead.filter_map(|object| Some((object.class()?, slots_of(object).collect()))));
}

/// Sends `:dispose` for the objects that have been collected.
pub(super) fn dispose_of_garbage(vm: &Vm) -> Result<()> {
    let next = || lock(&REMAINS).pop();
    while let Some((class, slots)) = next() {
        vm.send(vm.record(class, &slots)?, sym!(":dispose"), &[])?;
    }
    Ok(())
}

/// With ON true, has `:dispose` sent to OBJECT after it has been collected, by the next `sys:gc` or call of this
/// function. With `nil`, cancels that. Returns whether it is on.
#[builtin("sys::dispose-hook")]
fn dispose_hook(vm: &Vm, object: Value, on: Option<Value>) -> Result<bool> {
    if object.kind() != Kind::Record {
        return Err(Error::expected(ErrorKind::OBJECT_EXPECTED, object).because("an instance with slots"));
    }
    match on.map(Value::is_true) {
        Some(true) if lock(&HOOKED).insert(object) => remember(object),
        Some(false) => _ = lock(&HOOKED).remove(&object),
        _ => {}
    }
    dispose_of_garbage(vm).map(|()| lock(&HOOKED).contains(&object))
}
