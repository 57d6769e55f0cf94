//! Finding the parts of a value that `*print-circle*` must label.

use rustc_hash::FxHashMap;

use crate::{Class, Slot, Value};

/// Each part that is reached twice, by its address, with its label once it has been printed.
pub(super) type Shared = FxHashMap<usize, Option<usize>>;

/// Whether printing shows the slots of `value`, given whether it shows those of instances in general.
pub(super) fn shows_slots(value: Value, shows_instances: bool) -> bool {
    let is_opaque = || {
        value.is_symbol() || value.is_instance_of(Class::METACLASS) || value.is_instance_of(Class::PACKAGE)
    };
    value.is_cons() || value.class() == Some(Class::ARRAY) || shows_instances && !is_opaque()
}

pub(super) fn find_shared(root: Value, shows_instances: bool) -> Shared {
    // Nothing here is a safepoint, so values may wait in Rust containers.
    let (mut waiting, mut is_shared) = (vec![root], FxHashMap::<usize, bool>::default());
    while let Some(value) = waiting.pop() {
        let is_named = value.as_symbol().is_some_and(|symbol| symbol.package().is_some());
        if value.is_immediate()
            || is_named
            || value.is_instance_of(Class::EXTENDED_NUMBER)
            || *is_shared.entry(value.bits()).and_modify(|shared| *shared = true).or_insert(false)
        {
            continue;
        }
        let slots = value
            .as_vector()
            .or(shows_slots(value, shows_instances).then(|| value.slots()))
            .unwrap_or_default();
        waiting.extend(slots.iter().map(Slot::get));
    }
    is_shared.into_iter().filter(|entry| entry.1).map(|entry| (entry.0, None)).collect()
}
