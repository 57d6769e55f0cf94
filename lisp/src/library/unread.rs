//! The bodies of the library's functions and methods stay text until they are compiled. Reading them all
//! would add half to the time that a file takes to load.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Mutex;

use memchr::{memchr, memchr2};

use crate::memory::lock;
use crate::{Package, Result, Symbol, Value, Vm, builtin, sym};

/// A shorter body is as quick to read as what would stand for it.
const LONG_BODY: usize = 40;

/// The bytes after which a parenthesis may not be one.
static STARTS_ESCAPE: [bool; 256] = {
    let mut table = [false; 256];
    [table[b'"' as usize], table[b'|' as usize], table[b';' as usize], table[b'\\' as usize]] = [true; 4];
    table
};

static BODIES: Mutex<Vec<&'static str>> = Mutex::new(Vec::new());

/// `source` with `(lisp::unread INDEX .here)` in place of each long body.
pub(crate) fn without_bodies(source: &'static str) -> String {
    let (mut outline, mut copied, mut bodies) = (String::with_capacity(source.len()), 0, lock(&BODIES));
    for body in find_bodies(source.as_bytes()).into_iter().filter(|body| body.len() >= LONG_BODY) {
        _ = write!(outline, "{} (lisp::unread {} .here)", &source[copied..body.start], bodies.len());
        copied = body.end;
        bodies.push(&source[body]);
    }
    outline + &source[copied..]
}

/// The forms that `form` stands for, if it is one that [`without_bodies`] wrote.
pub(crate) fn forms_of(vm: &Vm, form: Value) -> Result<Option<Value>> {
    if form.car_or_nil() != sym!("lisp::unread") {
        return Ok(None);
    }
    let rest = form.cdr()?;
    read_body(vm, rest.car()?.to()?, rest.cdr()?.car()?.to()?)
}

/// Returns the forms of the library's body with this INDEX, read in the home package of MARKER.
#[builtin("lisp::unread")]
fn read_body(vm: &Vm, index: usize, marker: Symbol) -> Result<Option<Value>> {
    let Some(text) = lock(&BODIES).get(index).copied() else { return Ok(None) };
    super::loading::reading(vm, marker.package().unwrap_or(Package::LISP), || {
        let stream = vm.call_library(sym!("make-string-input-stream"), &[vm.string(format!("({text})"))])?;
        vm.call_library(sym!("read"), &[stream]).map(Some)
    })
}

/// What follows the lambda list and the docstring, in each top-level function, macro and method.
fn find_bodies(text: &[u8]) -> Vec<Range<usize>> {
    let (mut bodies, mut cursor) = (Vec::new(), Cursor { text, index: 0 });
    while cursor.enter_list() {
        match cursor.item() {
            b"defun" | b"defmacro" => bodies.push(cursor.definition()),
            b"defmethod" => {
                cursor.item();
                while cursor.enter_list() {
                    bodies.push(cursor.definition());
                }
                cursor.leave_list();
            }
            _ => _ = cursor.leave_list(),
        }
    }
    bodies
}

/// Steps through text in the standard syntax.
struct Cursor<'a> {
    text: &'a [u8],
    index: usize,
}

impl<'a> Cursor<'a> {
    fn next(&mut self) -> Option<u8> {
        self.text.get(self.index).copied().inspect(|_| self.index += 1)
    }

    /// The next byte that is neither space nor in a comment.
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.get(self.index)? {
                b';' => self.pass_line(),
                byte if byte.is_ascii_whitespace() => self.index += 1,
                byte => return Some(byte),
            }
        }
    }

    /// Goes past the byte at this distance, or to the end if there is none.
    fn pass(&mut self, distance: Option<usize>) -> Option<u8> {
        self.index = distance.map_or(self.text.len(), |distance| self.index + distance);
        self.next()
    }

    fn pass_line(&mut self) {
        self.pass(memchr(b'\n', &self.text[self.index..]));
    }

    fn pass_quoted(&mut self, quote: u8) {
        while self.pass(memchr2(quote, b'\\', &self.text[self.index..])) == Some(b'\\') {
            self.next();
        }
    }

    fn enter_list(&mut self) -> bool {
        self.peek() == Some(b'(') && self.next().is_some()
    }

    /// Goes past the end of the list, and gives the index of its closing parenthesis.
    fn leave_list(&mut self) -> Option<usize> {
        let mut depth = 0;
        loop {
            // Parentheses are counted without a branch, since they come too irregularly to predict.
            let stop = self.text[self.index..].iter().position(|&byte| {
                depth += isize::from(byte == b'(') - isize::from(byte == b')');
                (depth < 0) | STARTS_ESCAPE[usize::from(byte)]
            });
            match self.pass(stop)? {
                b')' => return Some(self.index - 1),
                b';' => self.pass_line(),
                b'\\' => _ = self.next(),
                quote => self.pass_quoted(quote),
            }
        }
    }

    /// Goes past a list, or a plain symbol, which it gives.
    fn item(&mut self) -> &'a [u8] {
        if self.enter_list() {
            self.leave_list();
            return &[];
        }
        let rest = &self.text[self.index..];
        let length =
            rest.iter().take_while(|byte| !byte.is_ascii_whitespace() && !b"()".contains(byte)).count();
        self.index += length;
        &rest[..length]
    }

    /// Goes from a definition's name past its end, and gives its body. That is empty if it is not closed.
    fn definition(&mut self) -> Range<usize> {
        self.item();
        self.item();
        if self.peek() == Some(b'"') {
            self.next();
            self.pass_quoted(b'"');
        }
        let start = self.index;
        start..self.leave_list().unwrap_or(start)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn bodies_end_where_the_reader_would_end_them() {
        let text = r#";; (defun no ())
            (defvar a "(defun") (defun f (x &key (y #\))) "a \" b" (g #\( ")" '|)|) ; )
              x)
            (defmethod c (:a nil 1) (:b () "value")) (defmacro open (x) (list"#;
        let bodies: Vec<_> =
            super::find_bodies(text.as_bytes()).into_iter().map(|it| text[it].trim()).collect();
        assert_eq!(bodies, ["(g #\\( \")\" '|)|) ; )\n              x", "1", "", ""]);
    }
}
