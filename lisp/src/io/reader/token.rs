//! Tokens: numbers and symbols.

use num_bigint::BigInt;

use super::table::Syntax;
use super::{Item, Reader};
use crate::{Error, ErrorKind, NIL, Package, Result, Value, sym};

const NOT_EXTERNAL: ErrorKind = ErrorKind { code: 74, summary: "no such external symbol" };
/// Converting digits takes time that grows with their square, and cannot be interrupted.
const MOST_DIGITS: usize = 1_000_000;

/// What the bytes of a token do not show.
#[derive(Default)]
pub(super) struct Marks {
    is_escaped: bool,
    /// The indexes of the first and last unescaped colons.
    colons: Option<(usize, usize)>,
}

/// The kind of number that a token spells.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(in crate::io) enum Numeral {
    Integer,
    /// An integer with a point after it.
    Decimal,
    /// Two integers, with a slash at this index.
    Ratio(usize),
    Float,
}

pub(in crate::io) fn numeral(token: &[u8], base: u32) -> Option<Numeral> {
    let unsigned = token.strip_prefix(b"-").or(token.strip_prefix(b"+")).unwrap_or(token);
    let digits = |text: &[u8], base| text.iter().take_while(|&&byte| (byte as char).is_digit(base)).count();
    match unsigned.split_at(digits(unsigned, base)) {
        ([], []) => return None,
        (_, []) => return Some(Numeral::Integer),
        ([_, ..], [b'/', rest @ ..]) if !rest.is_empty() && digits(rest, base) == rest.len() => {
            return Some(Numeral::Ratio(token.len() - rest.len() - 1));
        }
        _ => {}
    }
    let (whole, rest) = unsigned.split_at(digits(unsigned, 10));
    let (fraction, exponent) = match rest {
        [b'.'] if !whole.is_empty() => return Some(Numeral::Decimal),
        [b'.', rest @ ..] => rest.split_at(digits(rest, 10)),
        _ => (&[][..], rest),
    };
    let is_float = match exponent {
        _ if whole.is_empty() && fraction.is_empty() => {
            unsigned.eq_ignore_ascii_case(b"inf") || unsigned.eq_ignore_ascii_case(b"nan")
        }
        [] => !fraction.is_empty(),
        [marker, b'+' | b'-', power @ ..] | [marker, power @ ..] => {
            b"EDFLedfl".contains(marker) && digits(power, 10) == power.len()
        }
    };
    is_float.then_some(Numeral::Float)
}

impl Reader<'_> {
    /// The length of the full-width or no-break space that comes next in a program's text.
    #[inline]
    pub(super) fn wide_space(&self) -> Option<usize> {
        match self.input.available() {
            [0..0x80, ..] => None,
            _ if !self.origin.is_some_and(|origin| origin.trusted) => None,
            [0xc2, 0xa0, ..] => Some(2),
            [0xe3, 0x80, 0x80, ..] | [0xe2, 0x80, 0x80..=0x8b | 0xaf, ..] | [0xef, 0xbb, 0xbf, ..] => Some(3),
            _ => None,
        }
    }

    /// Reads a token into `self.token`, in the readtable's case.
    pub(super) fn read_token(&mut self) -> Result<Marks> {
        self.token.clear();
        let (table, mut marks) = (self.table, Marks::default());
        loop {
            let from = self.token.len();
            let is_special = |byte| byte >= 0x80 || byte == b':' || table.syntax(byte) != Syntax::Constituent;
            let next = self.input.take_until(&mut self.token, is_special)?;
            self.fold_case(from);
            let Some(byte) = next else { return Ok(marks) };
            let syntax = table.syntax(byte);
            if matches!(syntax, Syntax::Space | Syntax::Illegal | Syntax::Terminating)
                || self.wide_space().is_some()
            {
                return Ok(marks);
            }
            self.input.advance(1);
            match syntax {
                Syntax::SingleEscape => self.token.extend(self.input.next()?),
                Syntax::MultipleEscape => self.read_bars()?,
                _ => {
                    if byte == b':' {
                        let index = self.token.len();
                        marks.colons = Some((marks.colons.map_or(index, |colons| colons.0), index));
                    }
                    self.token.push(byte);
                    continue;
                }
            }
            marks.is_escaped = true;
        }
    }

    #[inline]
    fn fold_case(&mut self, from: usize) {
        let text = &mut self.token[from..];
        if self.table.case == sym!(":downcase") {
            text.make_ascii_lowercase();
        } else if self.table.case == sym!(":invert") {
            text.iter_mut().filter(|byte| byte.is_ascii_alphabetic()).for_each(|byte| *byte ^= 0x20);
        } else if self.table.case != sym!(":preserve") {
            text.make_ascii_uppercase();
        }
    }

    fn read_bars(&mut self) -> Result<()> {
        let (table, start) = (self.table, self.input.position().saturating_sub(1));
        let is_escape = |byte| matches!(table.syntax(byte), Syntax::SingleEscape | Syntax::MultipleEscape);
        while let Some(byte) = self.input.take_until(&mut self.token, is_escape)? {
            self.input.advance(1);
            if table.syntax(byte) == Syntax::MultipleEscape {
                return Ok(());
            }
            self.token.extend(self.input.next()?);
        }
        self.unclosed("|", start)
    }

    pub(super) fn atom(&mut self) -> Result<Item> {
        self.refuse_curly_quote()?;
        let marks = self.read_token()?;
        if self.skipping {
            return Ok(Item::Form(NIL));
        } else if !marks.is_escaped && self.token == b"." {
            return Ok(Item::Dot);
        }
        let token = std::mem::take(&mut self.token);
        let form = match (numeral(&token, self.base).filter(|_| !marks.is_escaped), marks.colons) {
            (Some(numeral), _) => self.number(&token, numeral, self.base),
            (None, None) => self.intern(&token),
            (None, Some((first, last))) => self.qualified(&token, first, last),
        };
        self.token = token;
        form.map(Item::Form)
    }

    #[inline]
    fn refuse_curly_quote(&mut self) -> Result<()> {
        let (quote, straight) = match self.input.available() {
            [0xe2, 0x80, last @ (0x9c..=0x9e), ..] => (['“', '”', '„'][usize::from(last - 0x9c)], '"'),
            [0xe2, 0x80, last @ (0x98 | 0x99), ..] => (['‘', '’'][usize::from(last - 0x98)], '\''),
            [0xef, 0xbc, 0x82, ..] => ('＂', '"'),
            _ => return Ok(()),
        };
        if self.skipping || !self.origin.is_some_and(|origin| origin.trusted) {
            return Ok(());
        }
        self.input.advance(3);
        let code = quote as u32;
        Err(Error::message(format!(
            "found the curly quote {quote} (U+{code:04X}); use the straight quote {straight}"
        )))
    }

    pub(super) fn intern(&mut self, name: &[u8]) -> Result<Value> {
        let vm = self.vm;
        Ok(self.package.get_or_insert_with(|| vm.current_package()).intern(vm, name).value())
    }

    /// The symbol for a token whose package marker runs from index `first` to `last`.
    fn qualified(&mut self, token: &[u8], first: usize, last: usize) -> Result<Value> {
        let (vm, prefix) = (self.vm, &token[..first]);
        if prefix.is_empty() {
            return Ok(Package::KEYWORD.intern(vm, &token[1..]).value());
        }
        let is_internal = token.get(first + 1) == Some(&b':') && last > first;
        let name = &token[first + 1 + usize::from(is_internal)..];
        let package =
            Package::named(prefix).ok_or_else(|| Error::about(ErrorKind::NO_PACKAGE, vm.string(prefix)))?;
        // The library's files name each other's symbols before all are defined.
        let may_be_new = is_internal || package == Package::KEYWORD || crate::library::is_loading_library();
        if !may_be_new && package.find_external(name).is_none() {
            return Err(
                Error::about(NOT_EXTERNAL, vm.string(token)).because("export it, or write two colons")
            );
        }
        // Who writes the library's package means the library's symbol, even to redefine it.
        Ok(package.intern_for(vm, name, package.find_own(name).is_some()).value())
    }

    pub(super) fn number(&mut self, token: &[u8], numeral: Numeral, base: u32) -> Result<Value> {
        match numeral {
            Numeral::Integer => self.integer(token, base),
            Numeral::Decimal => self.integer(&token[..token.len() - 1], 10),
            Numeral::Ratio(slash) => {
                let parts = [self.integer(&token[..slash], base)?, self.integer(&token[slash + 1..], base)?];
                let vm = self.vm;
                self.input.lend(|| vm.call_library(sym!("make-ratio"), &parts))
            }
            Numeral::Float => {
                let text = String::from_utf8_lossy(token);
                // EusLisp has several exponent markers, and takes a missing exponent for 0.
                let number = text.parse().or_else(|_| {
                    text.replace(char::is_alphabetic, "e").trim_end_matches(['e', '+', '-']).parse()
                });
                number.map(Value::float).map_err(|_| Error::new(ErrorKind::NUMBER_EXPECTED))
            }
        }
    }

    fn integer(&self, digits: &[u8], base: u32) -> Result<Value> {
        if let Some(small) = str::from_utf8(digits).ok().and_then(|text| i64::from_str_radix(text, base).ok())
        {
            return Ok(self.vm.integer(small));
        } else if digits.len() > MOST_DIGITS {
            return Err(Error::message(format!("an integer may have at most {MOST_DIGITS} digits")));
        }
        let large =
            BigInt::parse_bytes(digits, base).ok_or_else(|| Error::new(ErrorKind::INTEGER_EXPECTED))?;
        Ok(self.vm.big_integer(&large))
    }
}
