//! The value and the properties that the library gave each symbol, whatever a program has done since.

use std::sync::Mutex;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::data::package::PACKAGES;
use crate::memory::barrier::remember;
use crate::memory::lock;
use crate::{NIL, Symbol, UNBOUND, Value};

#[derive(Clone, Copy)]
pub(crate) struct Initial {
    pub value: Value,
    pub plist: Value,
    /// Whether it belongs to an embedding program's own file, which was declared with an order.
    pub is_embedders: bool,
}

const NOTHING: Initial = Initial { value: UNBOUND, plist: NIL, is_embedders: false };

static INITIAL: Mutex<FxHashMap<Value, Initial>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    lock(&INITIAL).iter().flat_map(|(name, it)| [*name, it.value, it.plist]).for_each(visit);
}

pub(crate) fn of(symbol: Value) -> Initial {
    lock(&INITIAL).get(&symbol).copied().unwrap_or(NOTHING)
}

pub(crate) fn all() -> Vec<(Value, Initial)> {
    lock(&INITIAL).iter().map(|(name, initial)| (*name, *initial)).collect()
}

fn update(symbol: Value, change: impl FnOnce(&mut Initial)) {
    let mut table = lock(&INITIAL);
    let initial = table.entry(symbol).or_insert(NOTHING);
    change(initial);
    [symbol, initial.value, initial.plist].into_iter().for_each(remember);
}

/// Makes `value` the library's value of `symbol`, and its global value unless a program has given it another.
pub(crate) fn define_value(symbol: Symbol, value: Value) {
    update(symbol.value(), |initial| {
        symbol.global().compare_and_set(std::mem::replace(&mut initial.value, value), value);
    });
}

/// Notes that the library has added a property to the list `old`.
pub(crate) fn note_property(symbol: Value, old: Value, new: Value) {
    update(symbol, |initial| initial.plist = if initial.plist == old { new } else { initial.plist });
}

pub(super) fn note_embedders(symbol: Symbol) {
    update(symbol.value(), |initial| initial.is_embedders = true);
}

/// Takes all values and properties as they stand for the library's.
pub(crate) fn note_all() {
    let symbols: Vec<_> = lock(&PACKAGES).symbols().collect();
    for symbol in symbols {
        let (value, plist) = (symbol.global().get(), symbol.value().slot(0));
        if (value != UNBOUND && value != symbol.value()) || plist.is_true() {
            update(symbol.value(), |initial| {
                (initial.value, initial.plist) = (value, plist);
            });
        }
    }
}
