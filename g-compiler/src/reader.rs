//! Reads source text into S-expressions that know their place.

use crate::diagnostic::Diagnostic;
use crate::source::{Source, Span};

const MAX_DEPTH: usize = 200;
const MAX_TOKEN_BYTES: usize = 255;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Node {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind {
    /// Fits an `int` or a `u-int`.
    Integer(i128),
    Float(f64),
    Char(u8),
    Text(String),
    Bool(bool),
    /// In lower case.
    Symbol(String),
    /// `'name`
    Quoted(String),
    /// `@type`
    TypeObject(Box<Node>),
    /// `#'function`
    Function(String),
    List(Vec<Node>),
    /// `#(...)`
    Aggregate(Vec<Node>),
    /// `(expression . name)`
    Dot(Box<Node>, Box<Node>),
}

impl Node {
    pub fn symbol(&self) -> Option<&str> {
        match &self.kind {
            Kind::Symbol(name) => Some(name),
            _ => None,
        }
    }

    /// The items of a list. As in Lisp, `nil` is the empty list.
    pub fn list(&self) -> Option<&[Node]> {
        match &self.kind {
            Kind::List(items) => Some(items),
            _ => (self.symbol() == Some("nil")).then_some(&[]),
        }
    }

    /// The head and the arguments of a list that starts with a symbol.
    pub fn form(&self) -> Option<(&str, &[Node])> {
        let (head, arguments) = self.list()?.split_first()?;
        Some((head.symbol()?, arguments))
    }

    /// Whether `test` holds for this node or any within it.
    pub fn any(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(self)
            || match &self.kind {
                Kind::List(items) | Kind::Aggregate(items) => items.iter().any(|item| item.any(test)),
                Kind::Dot(target, name) => target.any(test) || name.any(test),
                _ => false,
            }
    }
}

/// Reads every form. A bad token is reported and passed over; unbalanced nesting ends the reading.
pub(crate) fn read(source: &Source) -> Result<Vec<Node>, Vec<Diagnostic>> {
    let mut reader = Reader { source, at: 0, errors: Vec::new() };
    let mut forms = Vec::new();
    while let Ok(Some(next)) = reader.skip_blanks() {
        if next == ')' {
            reader.at += 1;
            reader.error(reader.at - 1, "this parenthesis closes nothing");
        } else if let Ok(form) = reader.node(0) {
            forms.push(form);
        } else {
            break;
        }
    }
    if reader.errors.is_empty() { Ok(forms) } else { Err(reader.errors) }
}

/// The reader cannot go on. The reason is among its errors.
struct Lost;

struct Reader<'a> {
    source: &'a Source,
    at: usize,
    errors: Vec<Diagnostic>,
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

fn ends_token(c: char) -> bool {
    is_blank(c) || "()\";'".contains(c)
}

impl<'a> Reader<'a> {
    fn rest(&self) -> &'a str {
        &self.source.text[self.at..]
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn next_char(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|c| self.at += c.len_utf8())
    }

    fn error(&mut self, start: usize, message: &str) -> Lost {
        if self.errors.len() < crate::diagnostic::MAX_ERRORS {
            self.errors.push(Diagnostic::new(self.source, Span { start, end: self.at }, message));
        }
        Lost
    }

    /// Passes blanks and comments, and gives the character after them.
    fn skip_blanks(&mut self) -> Result<Option<char>, Lost> {
        loop {
            self.at = self.source.text.len() - self.rest().trim_start_matches(is_blank).len();
            let start = self.at;
            if self.eat(";") || (start == 0 && self.eat("#!")) {
                self.at += self.rest().find('\n').unwrap_or(self.rest().len());
            } else if self.eat("#|") {
                let mut open = 1;
                while open > 0 {
                    if self.eat("|#") {
                        open -= 1;
                    } else if self.eat("#|") {
                        open += 1;
                    } else if self.next_char().is_none() {
                        return Err(self.error(start, "this comment is never closed with |#"));
                    }
                }
            } else {
                return Ok(self.rest().chars().next());
            }
        }
    }

    fn token(&mut self) -> &'a str {
        let rest = self.rest();
        let token = &rest[..rest.find(ends_token).unwrap_or(rest.len())];
        self.at += token.len();
        token
    }

    fn node(&mut self, depth: usize) -> Result<Node, Lost> {
        let start = self.at;
        let kind = if depth > MAX_DEPTH {
            return Err(self.error(start, &format!("forms may nest at most {MAX_DEPTH} deep")));
        } else if self.eat("(") {
            let items = self.items(start, depth)?;
            return self.list(items, start, depth);
        } else if self.eat("#(") {
            Kind::Aggregate(self.items(start, depth)?)
        } else if self.eat("\"") {
            self.text(start)?
        } else if self.eat("@") {
            Kind::TypeObject(Box::new(self.node(depth + 1)?))
        } else {
            self.atom().unwrap_or_else(|message| {
                self.error(start, message);
                Kind::Integer(0)
            })
        };
        Ok(Node { kind, span: Span { start, end: self.at } })
    }

    fn items(&mut self, start: usize, depth: usize) -> Result<Vec<Node>, Lost> {
        let mut items = Vec::new();
        while self.skip_blanks()?.is_some() {
            if self.eat(")") {
                return Ok(items);
            }
            items.push(self.node(depth + 1)?);
        }
        self.at = start + 1;
        Err(self.error(start, "this parenthesis is never closed"))
    }

    /// Makes `(a . b)` a member reference, and `(a . b . c)` one within another.
    fn list(&mut self, items: Vec<Node>, start: usize, depth: usize) -> Result<Node, Lost> {
        let span = Span { start, end: self.at };
        let is_dot = |node: &Node| node.symbol() == Some(".");
        let is_name = |node: &Node| node.symbol().is_some() && !is_dot(node);
        let Some(first_dot) = items.iter().find(|item| is_dot(item)) else {
            return Ok(Node { kind: Kind::List(items), span });
        };
        let well_formed =
            items[1..].chunks(2).all(|pair| matches!(pair, [dot, name] if is_dot(dot) && is_name(name)));
        if is_dot(&items[0]) || !well_formed || items.len() > 9 || depth + items.len() / 2 > MAX_DEPTH {
            let end = std::mem::replace(&mut self.at, first_dot.span.end);
            self.error(
                first_dot.span.start,
                "a dot is written (expression . name), and a call ((expression . name) ...)",
            );
            self.at = end;
            return Ok(Node { kind: Kind::Integer(0), span });
        }
        let nest = |target, name| Node { kind: Kind::Dot(Box::new(target), Box::new(name)), span };
        items.into_iter().step_by(2).reduce(nest).ok_or(Lost)
    }

    fn text(&mut self, start: usize) -> Result<Kind, Lost> {
        let mut text = String::new();
        loop {
            text.push(match self.next_char() {
                Some('"') => return Ok(Kind::Text(text)),
                Some('\\') => match self.next_char() {
                    Some('n') => '\n',
                    Some('t') => '\t',
                    other => other.unwrap_or('\\'),
                },
                Some(c) => c,
                None => return Err(self.error(start, "this string is never closed")),
            });
        }
    }

    fn atom(&mut self) -> Result<Kind, &'static str> {
        if self.eat("#\\") {
            let start = self.at;
            self.next_char();
            if self.source.text[start..self.at].starts_with(char::is_alphabetic) {
                self.token();
            }
            return character(&self.source.text[start..self.at]).map(Kind::Char);
        }
        let (is_function, is_quoted) = (self.eat("#'"), self.eat("'"));
        let token = self.token().to_lowercase();
        if token.is_empty() {
            Err("a name must follow here; a structure or a vector is written #(...)")
        } else if token.len() > MAX_TOKEN_BYTES {
            Err("a name or a number is at most 255 bytes long")
        } else if token.contains(char::is_control) {
            Err("this holds a control character; is the file text?")
        } else if token.contains(['（', '）', '“', '”', '‘', '’']) {
            Err("this holds a full-width parenthesis or a curly quote; use the ASCII one")
        } else if is_function {
            Ok(Kind::Function(token))
        } else if is_quoted {
            Ok(Kind::Quoted(token))
        } else {
            literal(&token).unwrap_or(Ok(Kind::Symbol(token)))
        }
    }
}

fn character(name: &str) -> Result<u8, &'static str> {
    Ok(match (name.as_bytes(), name.to_lowercase().as_str()) {
        (&[byte], _) => byte,
        (_, "space") => b' ',
        (_, "newline" | "linefeed") => b'\n',
        (_, "tab") => b'\t',
        (_, "return") => b'\r',
        (_, "page") => 12,
        (_, "backspace") => 8,
        (_, "escape") => 27,
        (_, "rubout" | "delete") => 127,
        (_, "nul" | "null") => 0,
        _ => return Err("a char is one ASCII character, or a name such as #\\space or #\\newline"),
    })
}

/// Gives `None` for a token that is a symbol.
fn literal(token: &str) -> Option<Result<Kind, &'static str>> {
    let integer = |digits: &str, radix| match i128::from_str_radix(digits, radix) {
        Ok(value) if (i64::MIN.into()..=u64::MAX.into()).contains(&value) => Ok(Kind::Integer(value)),
        _ => Err("this is not an integer of at most 64 bits"),
    };
    let unsigned = token.strip_prefix(['+', '-']).unwrap_or(token);
    Some(match token.split_at_checked(2) {
        Some(("#t", "")) => Ok(Kind::Bool(true)),
        Some(("#f", "")) => Ok(Kind::Bool(false)),
        Some(("#x" | "0x", digits)) => integer(digits, 16),
        Some(("#o", digits)) => integer(digits, 8),
        Some(("#b", digits)) => integer(digits, 2),
        _ if token.starts_with('#') => {
            Err("G has #t, #f, #(...), #\\c, #'f, #x, #o, #b and #|...|#, but not this")
        }
        _ if !unsigned.trim_start_matches('.').starts_with(|c: char| c.is_ascii_digit()) => return None,
        _ if unsigned.bytes().all(|byte| byte.is_ascii_digit()) => integer(token, 10),
        _ => match token.replace(['d', 'f'], "e").parse::<f64>().ok()? {
            value if value.is_finite() => Ok(Kind::Float(value)),
            _ => Err("this number is too large for a float"),
        },
    })
}
