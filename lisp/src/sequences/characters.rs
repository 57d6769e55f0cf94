//! Characters, which are integers. Only ASCII has letters, digits and case.

use crate::builtin;

fn is(character: i64, belongs: fn(&u8) -> bool) -> bool {
    u8::try_from(character).is_ok_and(|byte| belongs(&byte))
}

/// Whether CHARACTER is a decimal digit.
///
///     (list (digit-char-p #\7) (digit-char-p #\x)) => (t nil)
#[builtin("digit-char-p")]
fn digit_char_p(character: i64) -> bool {
    is(character, u8::is_ascii_digit)
}

/// Whether CHARACTER is a letter.
///
///     (list (alpha-char-p #\q) (alpha-char-p #\1)) => (t nil)
#[builtin("alpha-char-p")]
fn alpha_char_p(character: i64) -> bool {
    is(character, u8::is_ascii_alphabetic)
}

/// Whether CHARACTER is a capital letter.
///
///     (list (upper-case-p #\Q) (upper-case-p #\q)) => (t nil)
#[builtin("upper-case-p")]
fn upper_case_p(character: i64) -> bool {
    is(character, u8::is_ascii_uppercase)
}

/// Whether CHARACTER is a small letter.
///
///     (list (lower-case-p #\q) (lower-case-p #\Q)) => (t nil)
#[builtin("lower-case-p")]
fn lower_case_p(character: i64) -> bool {
    is(character, u8::is_ascii_lowercase)
}

/// Whether CHARACTER is a letter or a digit.
///
///     (list (alphanumericp #\1) (alphanumericp #\-)) => (t nil)
#[builtin("alphanumericp", "alphanumeric-p")]
fn alphanumericp(character: i64) -> bool {
    is(character, u8::is_ascii_alphanumeric)
}

/// Returns the capital for CHARACTER if it is a letter, and otherwise CHARACTER.
///
///     (char-upcase #\a) => 65
#[builtin("char-upcase")]
fn char_upcase(character: i64) -> i64 {
    u8::try_from(character).map_or(character, |byte| byte.to_ascii_uppercase().into())
}

/// Returns the small letter for CHARACTER if it is a letter, and otherwise CHARACTER.
///
///     (char-downcase #\A) => 97
#[builtin("char-downcase")]
fn char_downcase(character: i64) -> i64 {
    u8::try_from(character).map_or(character, |byte| byte.to_ascii_lowercase().into())
}
