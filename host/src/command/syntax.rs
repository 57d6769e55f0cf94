//! Enough of Lisp's syntax to tell whether typed text is finished, and which parentheses match.

#[derive(Clone, Copy, Default, PartialEq)]
enum Within {
    #[default]
    Code,
    /// A string or a `|name|`, with the byte that ends it.
    Quotes(u8),
    LineComment,
    /// `#| ... |#`, at this depth.
    BlockComment(usize),
}

/// Takes text in pieces. Positions count bytes from the start of the first piece.
#[derive(Default)]
pub struct Scanner {
    within: Within,
    position: usize,
    previous: u8,
    escaped: bool,
    /// Where each unclosed parenthesis is.
    pub open: Vec<usize>,
    /// Where the last string or `|name|` began.
    quote: usize,
}

impl Scanner {
    pub fn over(text: &str) -> Scanner {
        let mut scanner = Scanner::default();
        scanner.scan(text.as_bytes(), |_| {});
        scanner
    }

    /// Goes on through `text`, and gives `on_pair` the positions of each pair of parentheses.
    pub fn scan(&mut self, text: &[u8], mut on_pair: impl FnMut([usize; 2])) {
        for &byte in text {
            let (before, previous) = (self.within, std::mem::replace(&mut self.previous, byte));
            match (before, previous, byte) {
                _ if self.escaped => (self.escaped, self.previous) = (false, 0),
                (Within::Code | Within::Quotes(_), _, b'\\') => self.escaped = true,
                (Within::Code, b'#', b'|') => self.within = Within::BlockComment(1),
                (Within::Code, _, b'"' | b'|') => {
                    (self.within, self.quote) = (Within::Quotes(byte), self.position)
                }
                (Within::Code, _, b';') => self.within = Within::LineComment,
                (Within::Code, _, b'(') => self.open.push(self.position),
                (Within::Code, _, b')') => {
                    self.open.pop().into_iter().for_each(|it| on_pair([it, self.position]))
                }
                (Within::Quotes(end), ..) if byte == end => self.within = Within::Code,
                (Within::LineComment, _, b'\n') | (Within::BlockComment(1), b'|', b'#') => {
                    self.within = Within::Code
                }
                (Within::BlockComment(depth), b'|', b'#') => self.within = Within::BlockComment(depth - 1),
                (Within::BlockComment(depth), b'#', b'|') => self.within = Within::BlockComment(depth + 1),
                _ => {}
            }
            if self.within != before {
                self.previous = 0;
            }
            self.position += 1;
        }
    }

    /// Whether a list, a string or a comment is still open. An open `|` is not counted, since on a line
    /// for the shell it is a pipe.
    pub fn is_unfinished(&self) -> bool {
        !self.open.is_empty() || matches!(self.within, Within::Quotes(b'"') | Within::BlockComment(_))
    }

    /// Where the unclosed string's contents start, if the text ends in one.
    pub fn open_string(&self) -> Option<usize> {
        (self.within == Within::Quotes(b'"')).then_some(self.quote + 1)
    }
}

/// The parenthesis that matches the one just before `cursor`, or else the one at it.
pub fn matching_parenthesis(text: &str, cursor: usize) -> Option<usize> {
    let (mut before, mut at) = (None, None);
    Scanner::default().scan(text.as_bytes(), |[open, close]| {
        if close + 1 == cursor {
            before = Some(open);
        } else if cursor == open || cursor == close {
            at = Some(open + close - cursor);
        }
    });
    before.or(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unfinished_text_is_told_from_finished() {
        for text in
            ["(a", "(a \")\"", "(a #\\)", "(a ; )", "\"a\\\"", "#| #| |# a", "(|)|", "#|#", "(a #|)|#"]
        {
            assert!(Scanner::over(text).is_unfinished(), "{text}");
        }
        for text in ["", "(a)", "a)", "#\\(", "#\\\"", "; (", "(a ; )\n)", "#|(|#", "ls | wc", "(#\\#|a|)"] {
            assert!(!Scanner::over(text).is_unfinished(), "{text}");
        }
    }

    #[test]
    fn parentheses_in_strings_do_not_match() {
        let text = "(a \"(\" (b))";
        let found = [11, 10, 0, 7, 4].map(|cursor| matching_parenthesis(text, cursor));
        assert_eq!(found, [Some(0), Some(7), Some(10), Some(9), None]);
    }
}
