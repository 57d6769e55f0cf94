//! Strings, which are vectors of bytes: making, comparing, trimming and changing case.

use super::copying::new_sequence;
use crate::arrays::elements::{element, index_from, set_element};
use crate::arrays::sequence::{Sequence, WHOLE, bounds, clamp};
use crate::{Class, Error, ErrorKind, FromLisp, Result, Str, Symbol, Value, Vm, builtin, sym};

/// The bytes of a string, or of a symbol's name.
#[derive(Clone, Copy)]
struct Text(&'static [u8]);

impl FromLisp for Text {
    const NIL_IS_ABSENT: bool = false;

    #[inline]
    fn from_lisp(value: Value) -> Result<Text> {
        let bytes = value.as_string().map(Str::bytes).or_else(|| value.as_symbol().map(Symbol::name));
        bytes.map(Text).ok_or_else(|| Error::expected(ErrorKind::STRING_EXPECTED, value))
    }
}

impl Text {
    fn part(self, start: Option<i64>, end: Option<i64>) -> &'static [u8] {
        &self.0[clamp(bounds(start, end), self.0.len())]
    }
}

/// A string, where EusLisp's complaint about anything else is that it is no sequence.
fn as_string(value: Value) -> Result<Str> {
    value.to::<Sequence>()?.value.to()
}

/// Whether OBJECT is a string.
///
///     (list (stringp "a") (stringp 'a)) => (t nil)
#[builtin("stringp")]
fn stringp(object: Value) -> bool {
    object.as_string().is_some()
}

/// Whether OBJECT is an empty string.
///
///     (list (null-string-p "") (null-string-p nil)) => (t nil)
#[builtin("null-string-p")]
fn null_string_p(object: Value) -> bool {
    object.as_string().is_some_and(|string| string.bytes().is_empty())
}

/// Returns a new string of SIZE bytes, each INITIAL-ELEMENT or else zero.
///
///     (coerce (make-string 2) cons) => (0 0)
#[builtin("make-string")]
fn make_string(vm: &Vm, size: i64, #[key] initial_element: Option<Value>) -> Result<Value> {
    new_sequence(vm, Class::STRING, size.max(0) as usize, initial_element)
}

/// Returns OBJECT if it is a string, a copy of its name if it is a symbol, and its digits if it is a number.
///
///     (list (string 'abc) (string 42)) => ("ABC" "42")
#[builtin("string")]
fn string(vm: &Vm, object: Value) -> Result<Value> {
    match object.as_symbol() {
        Some(symbol) => Ok(vm.string(symbol.name())),
        None if stringp(object) => Ok(object),
        None if object.is_immediate() || object.is_instance_of(Class::EXTENDED_NUMBER) => {
            vm.call_library(sym!("princ-to-string"), &[object])
        }
        None => Err(Error::message(format!("cannot coerce to string {}", vm.abbreviate(object)))),
    }
}

/// Returns the name of OBJECT if it is a symbol, and otherwise OBJECT.
///
///     (list (true-string 'a) (true-string 1)) => ("A" 1)
#[builtin("true-string")]
fn true_string(vm: &Vm, object: Value) -> Value {
    object.as_symbol().map_or(object, |symbol| vm.string(symbol.name()))
}

/// Returns the byte of STRING at INDEX. It is a place for `setf`.
///
///     (char "abc" 1) => 98
#[builtin("char", "schar")]
fn character(vm: &Vm, string: Str, index: i64) -> Result<Value> {
    element(vm, string.value(), index_from(index))
}

/// Stores the low byte of CHARACTER in STRING at INDEX, and returns CHARACTER.
///
///     (let ((s (copy-seq "cat"))) (setchar s 0 #\b) s) => "bat"
#[builtin("setchar")]
fn setchar(string: Str, index: i64, character: Value) -> Result<Value> {
    set_element(string.value(), index_from(index), character).map(|()| character)
}

fn convert(string: Str, start: Option<i64>, end: Option<i64>, change: fn(&u8) -> u8) -> Result<Str> {
    let cells = string.cells()?;
    cells[clamp(bounds(start, end), cells.len())].iter().for_each(|cell| cell.set(change(&cell.get())));
    Ok(string)
}

fn copy_of_text(vm: &Vm, text: Value) -> Result<Str> {
    vm.string(as_string(true_string(vm, text))?.bytes()).to()
}

/// Returns a copy of STRING, or of a symbol's name, in capitals from START up to END.
///
///     (string-upcase "abc" :start 1) => "aBC"
#[builtin("string-upcase")]
fn string_upcase(vm: &Vm, string: Value, #[key] start: Option<i64>, #[key] end: Option<i64>) -> Result<Str> {
    convert(copy_of_text(vm, string)?, start, end, u8::to_ascii_uppercase)
}

/// As `string-upcase`, but changes STRING.
///
///     (nstring-upcase (copy-seq "abc")) => "ABC"
#[builtin("nstring-upcase")]
fn nstring_upcase(string: Value, #[key] start: Option<i64>, #[key] end: Option<i64>) -> Result<Str> {
    convert(as_string(string)?, start, end, u8::to_ascii_uppercase)
}

/// Returns a copy of STRING, or of a symbol's name, in small letters from START up to END.
///
///     (string-downcase "ABC" :start 1) => "Abc"
#[builtin("string-downcase")]
fn string_downcase(
    vm: &Vm,
    string: Value,
    #[key] start: Option<i64>,
    #[key] end: Option<i64>,
) -> Result<Str> {
    convert(copy_of_text(vm, string)?, start, end, u8::to_ascii_lowercase)
}

/// As `string-downcase`, but changes STRING.
///
///     (nstring-downcase (copy-seq "ABC")) => "abc"
#[builtin("nstring-downcase")]
fn nstring_downcase(string: Value, #[key] start: Option<i64>, #[key] end: Option<i64>) -> Result<Str> {
    convert(as_string(string)?, start, end, u8::to_ascii_lowercase)
}

/// Whether STRING1 from START1 up to END1 has the same bytes as STRING2 from START2 up to END2. A symbol stands
/// for its name.
///
///     (string= "xabc" "abc" :start1 1) => t
#[builtin("string=")]
fn same_text(
    string1: Text,
    string2: Text,
    #[key] start1: Option<i64>,
    #[key] end1: Option<i64>,
    #[key] start2: Option<i64>,
    #[key] end2: Option<i64>,
) -> bool {
    string1.part(start1, end1) == string2.part(start2, end2)
}

/// As `string=`, but ignores case.
///
///     (string-equal "abc" 'abc) => t
#[builtin("string-equal")]
fn same_letters(
    string1: Text,
    string2: Text,
    #[key] start1: Option<i64>,
    #[key] end1: Option<i64>,
    #[key] start2: Option<i64>,
    #[key] end2: Option<i64>,
) -> bool {
    string1.part(start1, end1).eq_ignore_ascii_case(string2.part(start2, end2))
}

/// Whether STRING1 comes before STRING2 in the order of their bytes.
///
///     (string< "Z" "a") => t
#[builtin("string<")]
fn is_before(string1: Text, string2: Text) -> bool {
    string1.0 < string2.0
}

/// Whether STRING1 is the same as or comes before STRING2 in the order of their bytes.
///
///     (string<= "Z" "a") => t
#[builtin("string<=")]
fn is_not_after(string1: Text, string2: Text) -> bool {
    string1.0 <= string2.0
}

/// Whether STRING1 comes after STRING2 in the order of their bytes.
///
///     (string> "Z" "a") => nil
#[builtin("string>")]
fn is_after(string1: Text, string2: Text) -> bool {
    string1.0 > string2.0
}

/// Whether STRING1 is the same as or comes after STRING2 in the order of their bytes.
///
///     (string>= "Z" "a") => nil
#[builtin("string>=")]
fn is_not_before(string1: Text, string2: Text) -> bool {
    string1.0 >= string2.0
}

fn trim(vm: &Vm, bag: Sequence, string: Value, left: bool, right: bool) -> Result<Value> {
    let mut in_bag = [false; 256];
    for place in bag.places(vm, WHOLE)? {
        if let Some(flag) = place.get(vm)?.as_fixnum().and_then(|code| in_bag.get_mut(index_from(code))) {
            *flag = true;
        }
    }
    let (bytes, stays) = (as_string(string)?.bytes(), |&byte: &u8| !in_bag[usize::from(byte)]);
    let start = if left { bytes.iter().position(stays).unwrap_or(bytes.len()) } else { 0 };
    let end = if right { bytes.iter().rposition(stays).map_or(0, |last| last + 1) } else { bytes.len() };
    Ok(vm.string(bytes.get(start..end).unwrap_or(&[])))
}

/// Returns a copy of STRING without the characters of the sequence BAG at either end.
///
///     (string-trim " -" " -a- ") => "a"
#[builtin("string-trim")]
fn string_trim(vm: &Vm, bag: Sequence, string: Value) -> Result<Value> {
    trim(vm, bag, string, true, true)
}

/// Returns a copy of STRING without the characters of the sequence BAG at its start.
///
///     (string-left-trim " -" " -a- ") => "a- "
#[builtin("string-left-trim")]
fn string_left_trim(vm: &Vm, bag: Sequence, string: Value) -> Result<Value> {
    trim(vm, bag, string, true, false)
}

/// Returns a copy of STRING without the characters of the sequence BAG at its end.
///
///     (string-right-trim " -" " -a- ") => " -a"
#[builtin("string-right-trim")]
fn string_right_trim(vm: &Vm, bag: Sequence, string: Value) -> Result<Value> {
    trim(vm, bag, string, false, true)
}

/// Whether PART occurs in STRING, ignoring case.
///
///     (substringp "AND" "sandal") => t
#[builtin("substringp")]
fn substringp(vm: &Vm, part: Value, string: Value) -> Result<bool> {
    let (part, string) = (as_string(part)?.bytes(), as_string(string)?.bytes());
    for window in string.windows(part.len().max(1)) {
        if window.eq_ignore_ascii_case(part) {
            return Ok(true);
        }
        vm.poll()?;
    }
    Ok(part.is_empty())
}

/// Returns the last WIDTH digits of NUMBER in BASE, with zeros in front, and at least one.
///
///     (list (digits-string 42 5) (digits-string 255 3 16)) => ("00042" "0ff")
#[builtin("digits-string")]
fn digits_string(vm: &Vm, number: u64, width: usize, #[optional(default = 10)] base: u32) -> Result<Value> {
    if !(2..=36).contains(&base) {
        return Err(Error::message("the base must be from 2 to 36"));
    }
    let (digits, mut rest) = (vm.make_vector(Class::STRING, width.max(1))?, number);
    for cell in digits.to::<Str>()?.cells()?.iter().rev() {
        cell.set(b"0123456789abcdefghijklmnopqrstuvwxyz"[(rest % u64::from(base)) as usize]);
        rest /= u64::from(base);
    }
    Ok(digits)
}
