//! What `:test`, `:test-not` and `:key` mean, and the predicates of the `-if` functions.

use crate::builtins::equality::equal;
use crate::{Function, NIL, Result, Value, Vm};

/// The name of the builtin that `function` is, for doing its work without a call.
#[inline]
pub(super) fn builtin_name(function: Value) -> &'static str {
    function.as_builtin().map_or("", |builtin| builtin.name)
}

#[inline(always)]
pub(super) fn apply_key(vm: &Vm, key: Option<Function>, element: Value) -> Result<Value> {
    key.map_or(Ok(element), |key| vm.call(key.value(), &[element]))
}

/// A way to compare an item with an element.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Test {
    Eq,
    Equal,
    Holds(Value),
    Fails(Value),
    /// A predicate on the element alone, and the answer that makes a match.
    Predicate(Value, bool),
}

impl Test {
    #[inline]
    pub fn of(function: Value) -> Test {
        match builtin_name(function) {
            "eq" | "eql" => Test::Eq,
            "equal" => Test::Equal,
            _ => Test::Holds(function),
        }
    }

    #[inline]
    pub fn from_keywords(test: Option<Function>, test_not: Option<Function>) -> Test {
        match (test, test_not) {
            (_, Some(test_not)) => Test::Fails(test_not.value()),
            (Some(test), None) => Test::of(test.value()),
            (None, None) => Test::Eq,
        }
    }

    #[inline(always)]
    pub fn passes(self, vm: &Vm, item: Value, element: Value) -> Result<bool> {
        match self {
            Test::Eq => Ok(item == element),
            Test::Equal => equal(vm, item, element),
            Test::Holds(function) => Ok(vm.call(function, &[item, element])?.is_true()),
            Test::Fails(function) => Ok(vm.call(function, &[item, element])?.is_nil()),
            Test::Predicate(function, wanted) => Ok(vm.call(function, &[element])?.is_true() == wanted),
        }
    }
}

/// Decides which elements a function acts on.
#[derive(Clone, Copy)]
pub(super) struct Matcher {
    pub item: Value,
    pub test: Test,
    pub key: Option<Function>,
}

impl Matcher {
    #[inline]
    pub fn item(
        item: Value,
        test: Option<Function>,
        test_not: Option<Function>,
        key: Option<Function>,
    ) -> Matcher {
        Matcher { item, test: Test::from_keywords(test, test_not), key }
    }

    #[inline]
    pub fn predicate(predicate: Function, wanted: bool, key: Option<Function>) -> Matcher {
        Matcher { item: NIL, test: Test::Predicate(predicate.value(), wanted), key }
    }

    #[inline(always)]
    pub fn matches(&self, vm: &Vm, element: Value) -> Result<bool> {
        self.test.passes(vm, self.item, apply_key(vm, self.key, element)?)
    }
}
