//! Hash tables: open addressing with linear probing in two Lisp vectors, laid out and grown as EusLisp's are.
//!
//! EusLisp's hash crowds similar keys together. A table where that gets bad changes for good to a hash that
//! scatters them, which keeps it quick at the price of the order of its entries.
//!
//! A table's test and hash function may be any Lisp code, so no lock is held while they run. An operation
//! notes the table's stamp, searches, and then acts only if the stamp is unchanged; otherwise it starts
//! again. The stamp is odd during the few stores of a change, which contain no safepoint.

use std::sync::OnceLock;
use std::sync::atomic::{Ordering, fence};

use super::matching::{Test, builtin_name};
use super::sxhash::{Instances, hash, scatter, scattered_hash};
use crate::{Class, Error, ErrorKind, FromLisp, NIL, Result, Root, Slot, Value, Vm, builtin_class};

builtin_class!(
    pub(super) HASH_TABLE,
    "hash-table",
    "object",
    "lisp::key value size count lisp::hash-function lisp::test-function lisp::rehash-size lisp::empty \
     lisp::deleted lisp::not-found lisp::scattered lisp::stamp"
);

const KEYS: usize = 0;
const VALUES: usize = 1;
const SIZE: usize = 2;
const COUNT: usize = 3;
const HASH_FUNCTION: usize = 4;
const TEST_FUNCTION: usize = 5;
const REHASH_SIZE: usize = 6;
const EMPTY: usize = 7;
const DELETED: usize = 8;
const NOT_FOUND: usize = 9;
const SCATTERED: usize = 10;
const STAMP: usize = 11;

/// How many other keys a new one may pass before the table gives up EusLisp's order.
const MOST_COLLISIONS: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Table {
    slots: &'static [Slot; STAMP + 1],
}

impl FromLisp for Table {
    #[inline]
    fn from_lisp(value: Value) -> Result<Table> {
        let slots = value.slots().first_chunk().filter(|_| value.is_instance_of(HASH_TABLE.get()));
        let wrong = || Error::expected(ErrorKind::TYPE_MISMATCH, value).because("it is not a hash table");
        slots.map(|slots| Table { slots }).ok_or_else(wrong)
    }
}

/// A table's storage as it was at one stamp.
#[derive(Clone, Copy)]
struct Snapshot {
    stamp: Value,
    is_scattered: bool,
    keys: &'static [Slot],
    values: &'static [Slot],
}

enum Probe {
    Found(usize),
    /// The key is absent. It would go at `free`, and the search passed so many `deleted` entries, and `passed` in all.
    Absent {
        free: Option<usize>,
        deleted: usize,
        passed: usize,
    },
}

impl Table {
    #[inline(always)]
    fn slot(self, index: usize) -> Value {
        self.slots[index].get()
    }

    pub fn initialize(
        self,
        vm: &Vm,
        size: usize,
        [hash, test, rehash_size, not_found]: [Value; 4],
    ) -> Result<()> {
        static MARKERS: OnceLock<[Value; 2]> = OnceLock::new();
        let marker = |name: &[u8]| Root::forever(vm.make_symbol(name).value());
        let [empty, deleted] = *MARKERS.get_or_init(|| [marker(b"EMPTY"), marker(b"DELETED")]);
        self.slots[HASH_FUNCTION].set(hash);
        self.slots[TEST_FUNCTION].set(test);
        self.slots[REHASH_SIZE].set(rehash_size);
        self.slots[EMPTY].set(empty);
        self.slots[DELETED].set(deleted);
        self.slots[NOT_FOUND].set(not_found);
        let storage = self.new_storage(vm, size.max(1))?;
        self.install(storage, 0);
        Ok(())
    }

    fn new_storage(self, vm: &Vm, size: usize) -> Result<[Value; 2]> {
        let keys = vm.make_vector(Class::VECTOR, size)?;
        keys.as_vector().unwrap_or(&[]).iter().for_each(|slot| slot.set(self.slot(EMPTY)));
        Ok([keys, vm.make_vector(Class::VECTOR, size)?])
    }

    fn install(self, [keys, values]: [Value; 2], count: usize) {
        self.slots[KEYS].set(keys);
        self.slots[VALUES].set(values);
        self.slots[SIZE].set(Value::fixnum(keys.vector_length().unwrap_or(0) as i64));
        self.slots[COUNT].set(Value::fixnum(count as i64));
    }

    #[inline]
    fn snapshot(self, vm: &Vm) -> Result<Snapshot> {
        loop {
            let stamp = self.slot(STAMP);
            fence(Ordering::Acquire);
            let is_scattered = self.slot(SCATTERED).is_true();
            let (keys, values) = (self.slot(KEYS).as_vector(), self.slot(VALUES).as_vector());
            if stamp.as_fixnum().is_none_or(|stamp| stamp % 2 == 0) && self.is_still(stamp) {
                return match (keys, values) {
                    (Some(keys), Some(values)) if keys.len() == values.len() && !keys.is_empty() => {
                        Ok(Snapshot { stamp, is_scattered, keys, values })
                    }
                    _ => Err(Error::new(ErrorKind::VECTOR_EXPECTED)
                        .because("this hash table has no storage; send it :init")),
                };
            }
            vm.poll()?;
            std::thread::yield_now();
        }
    }

    #[inline(always)]
    fn is_still(self, stamp: Value) -> bool {
        fence(Ordering::Acquire);
        self.slot(STAMP) == stamp
    }

    /// Runs `change` if nothing has changed the table since `seen`, and says whether it did.
    #[inline]
    fn commit(self, seen: Snapshot, change: impl FnOnce()) -> bool {
        let stamp = seen.stamp.as_fixnum().unwrap_or(0);
        let is_ours = self.slots[STAMP].compare_and_set(seen.stamp, Value::fixnum(stamp + 1));
        if is_ours {
            change();
            self.slots[STAMP].set(Value::fixnum(stamp + 2));
        }
        is_ours
    }

    fn count(self) -> i64 {
        self.slot(COUNT).as_fixnum().unwrap_or(0)
    }

    fn is_marker(self, key: Value) -> bool {
        key == self.slot(EMPTY) || key == self.slot(DELETED)
    }

    #[inline]
    fn home(vm: &Vm, key: Value, function: Value, test: Test, size: usize, scatters: bool) -> Result<usize> {
        let instances = if test == Test::Eq { Instances::ByIdentity } else { Instances::ByContent };
        let code = match builtin_name(function) {
            // Another test may rely on what `sxhash` ignores, such as the order of a list.
            "sxhash" if scatters && matches!(test, Test::Eq | Test::Equal) => scattered_hash(key, instances),
            "sxhash" => hash(key, instances),
            _ => vm.call(function, &[key])?.to::<i64>()?.unsigned_abs(),
        };
        Ok((if scatters { scatter(code) } else { code } % size as u64) as usize)
    }

    #[inline]
    fn probe(self, vm: &Vm, seen: Snapshot, key: Value) -> Result<Probe> {
        let (test, size) = (Test::of(self.slot(TEST_FUNCTION)), seen.keys.len());
        let mut index = Table::home(vm, key, self.slot(HASH_FUNCTION), test, size, seen.is_scattered)?;
        let (empty, tombstone) = (self.slot(EMPTY), self.slot(DELETED));
        let (mut free, mut deleted) = (None, 0);
        for passed in 0..size {
            let present = seen.keys[index].get();
            if present == empty {
                return Ok(Probe::Absent { free: free.or(Some(index)), deleted, passed });
            } else if present == tombstone {
                (free, deleted) = (free.or(Some(index)), deleted + 1);
            } else if test.passes(vm, key, present)? {
                return Ok(Probe::Found(index));
            }
            index = if index + 1 == size { 0 } else { index + 1 };
        }
        Ok(Probe::Absent { free, deleted, passed: size })
    }

    /// Moves the entries to new storage, unless the table changes meanwhile. Says whether it did.
    fn rebuild(self, vm: &Vm, seen: Snapshot, size: usize, function: Value) -> Result<bool> {
        let storage = self.new_storage(vm, size)?;
        let [keys, values] = storage.map(|vector| vector.as_vector().unwrap_or(&[]));
        let (test, empty, mut count) = (Test::of(self.slot(TEST_FUNCTION)), self.slot(EMPTY), 0);
        for (key, value) in seen.keys.iter().map(Slot::get).zip(seen.values) {
            vm.poll()?;
            if !self.is_marker(key) {
                let home = Table::home(vm, key, function, test, size, seen.is_scattered)?;
                let index =
                    (home..size).chain(0..home).find(|&index| keys[index].get() == empty).unwrap_or(home);
                keys[index].set(key);
                values[index].set(value.get());
                count += 1;
            }
        }
        Ok(self.commit(seen, || {
            self.slots[HASH_FUNCTION].set(function);
            self.slots[SCATTERED].set(Value::boolean(seen.is_scattered));
            self.install(storage, count);
        }))
    }

    /// Deleted entries lengthen searches. A rebuild takes time in proportion to the size, so it waits until
    /// one search has met many.
    #[inline]
    fn sweep_if_slow(self, vm: &Vm, seen: Snapshot, deleted: usize) -> Result<bool> {
        if deleted < 64 || deleted * deleted < seen.keys.len() {
            return Ok(false);
        }
        self.rebuild(vm, seen, seen.keys.len(), self.slot(HASH_FUNCTION)).map(|_| true)
    }

    /// The value for `key`, or what the table gives for a missing one.
    #[inline]
    pub fn get(self, vm: &Vm, key: Value) -> Result<Value> {
        loop {
            let seen = self.snapshot(vm)?;
            let value = match self.probe(vm, seen, key)? {
                Probe::Found(index) => seen.values[index].get(),
                Probe::Absent { .. } => self.slot(NOT_FOUND),
            };
            if self.is_still(seen.stamp) {
                return Ok(value);
            }
        }
    }

    /// The index of `key`, or the size plus the index that it would get.
    pub fn find(self, vm: &Vm, key: Value) -> Result<usize> {
        let seen = self.snapshot(vm)?;
        Ok(match self.probe(vm, seen, key)? {
            Probe::Found(index) => index,
            Probe::Absent { free, .. } => seen.keys.len() + free.unwrap_or(0),
        })
    }

    pub fn insert(self, vm: &Vm, key: Value, value: Value) -> Result<()> {
        loop {
            let seen = self.snapshot(vm)?;
            let size = seen.keys.len();
            let is_crowded =
                || self.count() as f64 > size as f64 / self.slot(REHASH_SIZE).to_f64().unwrap_or(2.0);
            let is_done = match self.probe(vm, seen, key)? {
                Probe::Found(index) => self.commit(seen, || seen.values[index].set(value)),
                Probe::Absent { deleted, passed, .. }
                    if !seen.is_scattered && passed - deleted > MOST_COLLISIONS =>
                {
                    let scattered = Snapshot { is_scattered: true, ..seen };
                    self.rebuild(vm, scattered, size, self.slot(HASH_FUNCTION)).map(|_| false)?
                }
                Probe::Absent { free: Some(index), deleted, .. } if !is_crowded() => {
                    !self.sweep_if_slow(vm, seen, deleted)?
                        && self.commit(seen, || {
                            seen.values[index].set(value);
                            seen.keys[index].set(key);
                            self.slots[COUNT].set(Value::fixnum(self.count() + 1));
                        })
                }
                Probe::Absent { .. } => {
                    self.rebuild(vm, seen, size * 2, self.slot(HASH_FUNCTION)).map(|_| false)?
                }
            };
            if is_done {
                return Ok(());
            }
        }
    }

    pub fn remove(self, vm: &Vm, key: Value) -> Result<()> {
        loop {
            let seen = self.snapshot(vm)?;
            let is_done = match self.probe(vm, seen, key)? {
                Probe::Found(index) => self.commit(seen, || {
                    seen.keys[index].set(self.slot(DELETED));
                    seen.values[index].set(NIL);
                    self.slots[COUNT].set(Value::fixnum(self.count() - 1));
                }),
                Probe::Absent { .. } => self.is_still(seen.stamp),
            };
            if is_done {
                return Ok(());
            }
        }
    }

    pub fn clear(self, vm: &Vm) -> Result<()> {
        let storage = self.new_storage(vm, self.snapshot(vm)?.keys.len())?;
        while !self.commit(self.snapshot(vm)?, || self.install(storage, 0)) {}
        Ok(())
    }

    /// Enters everything again, with `function` as the hash function, in `factor` times the room.
    pub fn rehash(self, vm: &Vm, function: Value, factor: usize) -> Result<()> {
        loop {
            let seen = self.snapshot(vm)?;
            if self.rebuild(vm, seen, seen.keys.len() * factor, function)? {
                return Ok(());
            }
        }
    }

    /// Visits each key and value in the order of storage. `visit` may change the table.
    pub fn for_each(self, vm: &Vm, mut visit: impl FnMut(Value, Value) -> Result<()>) -> Result<()> {
        let Snapshot { keys, values, .. } = self.snapshot(vm)?;
        for (key, value) in keys.iter().zip(values) {
            vm.poll()?;
            while !self.is_marker(key.get()) {
                let stamp = self.snapshot(vm)?.stamp;
                let (key, value) = (key.get(), value.get());
                if self.is_still(stamp) && !self.is_marker(key) {
                    visit(key, value)?;
                    break;
                }
            }
        }
        Ok(())
    }
}
