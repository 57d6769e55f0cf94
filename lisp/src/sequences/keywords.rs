//! The searching functions as Lisp sees them: each for an item, a predicate, and a predicate's opposite.

use super::matching::Matcher;
use super::searching::Search;
use crate::arrays::sequence::{Sequence, bounds};
use crate::{Function, Result, Value, Vm, builtin};

/// Declares the three builtins for one method of [`Search`], with any leading argument and further keyword.
macro_rules! family {
    (
        $method:ident($($new:ident)?; $($count:ident)?)
        $(#[$($doc:tt)*])* fn $name:tt
        $(#[$($if_doc:tt)*])* fn $if_name:tt
        $(#[$($if_not_doc:tt)*])* fn $if_not_name:tt
    ) => {
        $(#[$($doc)*])*
        #[builtin($name)]
        fn $method(
            vm: &Vm,
            $($new: Value,)?
            item: Value,
            sequence: Sequence,
            #[key] start: Option<i64>,
            #[key] end: Option<i64>,
            #[key] test: Option<Function>,
            #[key] test_not: Option<Function>,
            #[key] key: Option<Function>,
            $(#[key] $count: Option<i64>,)?
        ) -> Result<Value> {
            let matcher = Matcher::item(item, test, test_not, key);
            Search { sequence, range: bounds(start, end), matcher }.$method(vm $(, $new)? $(, $count)?)
        }
        family!(@predicate true, $method($($new)?; $($count)?) $(#[$($if_doc)*])* fn $if_name);
        family!(@predicate false, $method($($new)?; $($count)?) $(#[$($if_not_doc)*])* fn $if_not_name);
    };
    (@predicate $wanted:tt, $method:ident($($new:ident)?; $($count:ident)?) $(#[$($doc:tt)*])* fn $name:tt) => {
        const _: () = {
            $(#[$($doc)*])*
            #[builtin($name)]
            fn by_predicate(
                vm: &Vm,
                $($new: Value,)?
                predicate: Function,
                sequence: Sequence,
                #[key] start: Option<i64>,
                #[key] end: Option<i64>,
                #[key] key: Option<Function>,
                $(#[key] $count: Option<i64>,)?
            ) -> Result<Value> {
                let matcher = Matcher::predicate(predicate, $wanted, key);
                Search { sequence, range: bounds(start, end), matcher }.$method(vm $(, $new)? $(, $count)?)
            }
        };
    };
}

family! {
    position(; count)
    /// Returns the index of the first ITEM in SEQUENCE from START up to END, or `nil`. With COUNT, it is that
    /// of the COUNTth. TEST, by default `eq`, gets ITEM and what KEY makes of an element.
    ///
    ///     (position #\a "banana" :count 2) => 3
    fn "position"
    /// As `position`, for the elements that satisfy PREDICATE.
    ///
    ///     (position-if #'evenp '(1 2 3)) => 1
    fn "position-if"
    /// As `position`, for the elements that fail PREDICATE.
    ///
    ///     (position-if-not #'evenp '(1 2 3)) => 0
    fn "position-if-not"
}

family! {
    find(; count)
    /// Returns the first element of SEQUENCE that matches ITEM, or `nil`. The keywords are those of `position`.
    ///
    ///     (find 'b '((a 1) (b 2)) :key #'car) => (b 2)
    fn "find"
    /// As `find`, for the elements that satisfy PREDICATE.
    ///
    ///     (find-if #'evenp '(1 2 3)) => 2
    fn "find-if"
    /// As `find`, for the elements that fail PREDICATE.
    ///
    ///     (find-if-not #'evenp '(1 2 3)) => 1
    fn "find-if-not"
}

family! {
    count(;)
    /// Returns how many elements of SEQUENCE match ITEM. The keywords are those of `position`.
    ///
    ///     (count #\a "banana") => 3
    fn "count"
    /// As `count`, for the elements that satisfy PREDICATE.
    ///
    ///     (count-if #'evenp '(1 2 3)) => 1
    fn "count-if"
    /// As `count`, for the elements that fail PREDICATE.
    ///
    ///     (count-if-not #'evenp '(1 2 3)) => 2
    fn "count-if-not"
}

family! {
    remove(; count)
    /// Returns a copy of SEQUENCE without the elements that match ITEM, or without the first COUNT of them.
    /// A list shares what follows those. The other keywords are those of `position`.
    ///
    ///     (remove 1 '(1 2 1 3) :count 1) => (2 1 3)
    fn "remove"
    /// As `remove`, for the elements that satisfy PREDICATE.
    ///
    ///     (remove-if #'evenp '(1 2 3)) => (1 3)
    fn "remove-if"
    /// As `remove`, for the elements that fail PREDICATE.
    ///
    ///     (remove-if-not #'evenp '(1 2 3)) => (2)
    fn "remove-if-not"
}

family! {
    delete(; count)
    /// As `remove`, but changes SEQUENCE. Use the result, since a list may lose its first cons.
    ///
    ///     (delete 1 (list 1 2 1 3)) => (2 3)
    fn "delete"
    /// As `delete`, for the elements that satisfy PREDICATE.
    ///
    ///     (delete-if #'evenp (list 1 2 3)) => (1 3)
    fn "delete-if"
    /// As `delete`, for the elements that fail PREDICATE.
    ///
    ///     (delete-if-not #'evenp (list 1 2 3)) => (2)
    fn "delete-if-not"
}

family! {
    substitute(new; count)
    /// Returns a copy of SEQUENCE with NEW in place of the elements that match ITEM, or of the first COUNT of
    /// them. The other keywords are those of `position`.
    ///
    ///     (substitute #\o #\a "banana") => "bonono"
    fn "substitute"
    /// As `substitute`, for the elements that satisfy PREDICATE.
    ///
    ///     (substitute-if 0 #'evenp '(1 2 3)) => (1 0 3)
    fn "substitute-if"
    /// As `substitute`, for the elements that fail PREDICATE.
    ///
    ///     (substitute-if-not 0 #'evenp '(1 2 3)) => (0 2 0)
    fn "substitute-if-not"
}

family! {
    nsubstitute(new; count)
    /// As `substitute`, but changes SEQUENCE.
    ///
    ///     (nsubstitute 0 1 (vector 1 2 1)) => #(0 2 0)
    fn "nsubstitute"
    /// As `nsubstitute`, for the elements that satisfy PREDICATE.
    ///
    ///     (nsubstitute-if 0 #'evenp (list 1 2 3)) => (1 0 3)
    fn "nsubstitute-if"
    /// As `nsubstitute`, for the elements that fail PREDICATE.
    ///
    ///     (nsubstitute-if-not 0 #'evenp (list 1 2 3)) => (0 2 0)
    fn "nsubstitute-if-not"
}
