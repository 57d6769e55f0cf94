//! Lists as sets, and the removal of duplicates.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::copying::nreverse;
use super::lists::checked_list;
use super::matching::{Matcher, Test, apply_key};
use super::membership::find_tail;
use super::sxhash::{Instances, scattered_hash};
use crate::arrays::sequence::{Sequence, SequenceBuilder, WHOLE, bounds, clamp};
use crate::{Function, ListBuilder, NIL, Result, T, Value, ValueVec, Vm, builtin};

/// The size from which a pool is worth indexing.
const INDEXED_FROM: usize = 64;

/// Values to test membership in: quickly, however many they are, if the test is `eq` or `equal`.
struct Pool<'vm> {
    vm: &'vm Vm,
    test: Test,
    members: ValueVec<'vm>,
    /// The first `indexed` members by their hash. `members` keeps them alive.
    index: FxHashMap<u64, SmallVec<[Value; 2]>>,
    indexed: usize,
}

impl<'vm> Pool<'vm> {
    fn new(vm: &'vm Vm, test: Test) -> Self {
        Pool { vm, test, members: ValueVec::new(vm), index: FxHashMap::default(), indexed: 0 }
    }

    fn of_keys(vm: &'vm Vm, list: Value, test: Test, key: Option<Function>) -> Result<Self> {
        let mut pool = Pool::new(vm, test);
        for element in list.elements().take(list.list_length()?) {
            pool.members.push(apply_key(vm, key, element)?)?;
        }
        Ok(pool)
    }

    fn digest(&self, value: Value) -> u64 {
        if self.test == Test::Eq { value.bits() as u64 } else { scattered_hash(value, Instances::ByContent) }
    }

    fn contains(&mut self, item: Value) -> Result<bool> {
        self.vm.poll()?;
        let mut candidates = &self.members[..];
        if candidates.len() >= INDEXED_FROM && matches!(self.test, Test::Eq | Test::Equal) {
            for &member in &candidates[self.indexed..] {
                let digest = self.digest(member);
                self.index.entry(digest).or_default().push(member);
            }
            self.indexed = candidates.len();
            candidates = self.index.get(&self.digest(item)).map_or(&[], |bucket| bucket);
        }
        for &candidate in candidates {
            if self.test.passes(self.vm, item, candidate)? {
                return Ok(true);
            }
        }
        // The collector does not see the index, so it must find the members here until the tests are over.
        std::hint::black_box(self.members.as_ptr());
        Ok(false)
    }
}

fn elements(list: Value) -> Result<impl Iterator<Item = Value>> {
    Ok(checked_list(list)?.elements().take(list.list_length()?))
}

/// The elements of `list` that are in `other`, or if not `present`, those that are not.
fn select(
    vm: &Vm,
    list: Value,
    other: Value,
    test: Test,
    key: Option<Function>,
    present: bool,
) -> Result<Value> {
    let (mut pool, mut selected) = (Pool::of_keys(vm, other, test, key)?, ListBuilder::new(vm));
    for element in elements(list)? {
        if pool.contains(apply_key(vm, key, element)?)? == present {
            selected.push(element)?;
        }
    }
    Ok(selected.finish())
}

/// Declares builtins of two arguments and the keywords `:test`, `:test-not` and `:key`.
macro_rules! set_functions {
    ($($(#[$($doc:tt)*])* fn $function:ident $name:tt ($vm:ident, $a:ident, $b:ident, $test:ident, $key:ident) $body:block)*) => {$(
        $(#[$($doc)*])*
        #[builtin($name)]
        fn $function(
            $vm: &Vm,
            $a: Value,
            $b: Value,
            #[key] test: Option<Function>,
            #[key] test_not: Option<Function>,
            #[key] $key: Option<Function>,
        ) -> Result<Value> {
            let $test = Test::from_keywords(test, test_not);
            $body
        }
    )*};
}

set_functions! {
    /// Returns LIST with ITEM in front, unless `member` finds it there already.
    ///
    ///     (list (adjoin 1 '(1 2)) (adjoin 0 '(1 2))) => ((1 2) (0 1 2))
    fn adjoin "adjoin" (vm, item, list, test, key) {
        Ok(find_tail(vm, list, Matcher { item, test, key })?.map_or_else(|| vm.cons(item, list), |_| list))
    }

    /// Returns the elements of LIST1 and then of LIST2, each once. TEST is `eq` by default.
    ///
    ///     (union '(1 2 1) '(3 2)) => (1 2 3)
    fn union "union" (vm, list1, list2, test, key) {
        let (mut seen, mut all) = (Pool::new(vm, test), ListBuilder::new(vm));
        for element in elements(list1)?.chain(elements(list2)?) {
            let item = apply_key(vm, key, element)?;
            if !seen.contains(item)? {
                seen.members.push(item)?;
                all.push(element)?;
            }
        }
        Ok(all.finish())
    }

    /// Returns the elements of LIST1 that are in LIST2, the last first.
    ///
    ///     (intersection '(1 2 3) '(3 2)) => (3 2)
    fn intersection "intersection" (vm, list1, list2, test, key) {
        nreverse(vm, select(vm, list1, list2, test, key, true)?.to()?)
    }

    /// Returns the elements of LIST1 that are not in LIST2.
    ///
    ///     (set-difference '(1 2 3) '(2)) => (1 3)
    fn set_difference "set-difference" (vm, list1, list2, test, key) {
        select(vm, list1, list2, test, key, false)
    }

    /// Returns the elements that are in only one of LIST1 and LIST2.
    ///
    ///     (set-exclusive-or '(1 2) '(2 3)) => (1 3)
    fn set_exclusive_or "set-exclusive-or" (vm, list1, list2, test, key) {
        let only_first = select(vm, list1, list2, test, key, false)?;
        let only_second = select(vm, list2, list1, test, key, false)?;
        let reversed = only_second.elements().chain(only_first.elements());
        Ok(reversed.fold(NIL, |rest, element| vm.cons(element, rest)))
    }

    /// Whether `member` finds each element of LIST1 in LIST2. So KEY applies to the elements of LIST2 alone.
    ///
    ///     (subsetp '(a) '(b a)) => t
    fn subsetp "subsetp" (vm, list1, list2, test, key) {
        let mut pool = Pool::of_keys(vm, list2, test, key)?;
        for element in elements(list1)? {
            if !pool.contains(element)? {
                return Ok(NIL);
            }
        }
        Ok(T)
    }
}

/// Returns a copy of SEQUENCE without the elements that occur again later, or without the first COUNT of
/// them. Only those from START up to END are compared.
///
///     (remove-duplicates '(a b a c b)) => (a c b)
#[builtin("remove-duplicates")]
fn remove_duplicates(
    vm: &Vm,
    sequence: Sequence,
    #[key] start: Option<i64>,
    #[key] end: Option<i64>,
    #[key] key: Option<Function>,
    #[key] test: Option<Function>,
    #[key] test_not: Option<Function>,
    #[key] count: Option<i64>,
) -> Result<Value> {
    let (all, test) = (sequence.to_vec(vm, WHOLE)?, Test::from_keywords(test, test_not));
    let (mut later, mut repeated) = (Pool::new(vm, test), vec![false; all.len()]);
    for index in clamp(bounds(start, end), all.len()).rev() {
        let item = apply_key(vm, key, all[index])?;
        repeated[index] = later.contains(item)?;
        // A program's own test may not be transitive, so it must see the repeats too.
        if !repeated[index] || !matches!(test, Test::Eq | Test::Equal) {
            later.members.push(item)?;
        }
    }
    let (mut kept, mut count) = (SequenceBuilder::new(vm, sequence.class()), count.unwrap_or(i64::MAX));
    for (&element, is_repeated) in all.iter().zip(repeated) {
        if is_repeated && count > 0 {
            count -= 1;
        } else {
            kept.push(element)?;
        }
    }
    kept.finish(vm)
}

/// Returns a copy of LIST without the elements that are `eq` to a later one.
///
///     (unique '(1 2 1 3)) => (2 1 3)
#[builtin("unique")]
fn unique(vm: &Vm, list: Sequence) -> Result<Value> {
    remove_duplicates(vm, list, None, None, None, None, None, None)
}
