//! Reads a header in any usual encoding, and splits it into lines of tokens without comments.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::DeclareError;

const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Clone)]
pub(super) struct Token {
    pub(super) text: Arc<str>,
    pub(super) file: Arc<str>,
    pub(super) line: u32,
    /// Whether space comes before it, which tells `#define F (x)` from `#define F(x)`.
    pub(super) spaced: bool,
    /// Whether it is in one of the system's headers.
    pub(super) is_system: bool,
}

impl Token {
    pub(super) fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    pub(super) fn is_word(&self) -> bool {
        self.text.starts_with(|first: char| is_word_part(first) && !first.is_ascii_digit())
    }

    /// Another token in the same place.
    pub(super) fn with_text(&self, text: impl Into<Arc<str>>) -> Self {
        Self { text: text.into(), ..self.clone() }
    }

    pub(super) fn error(&self, reason: impl Into<String>) -> DeclareError {
        DeclareError { file: self.file.to_string(), line: Some(self.line), reason: reason.into() }
    }

    /// The token for a message: short, and with control characters escaped.
    pub(super) fn quoted(&self) -> String {
        if self.text.is_empty() {
            return "the end".to_owned();
        }
        format!("`{}`", printable(&self.text))
    }
}

pub(super) fn printable(text: &str) -> String {
    let escape =
        |letter: char| if letter.is_control() { letter.escape_default().to_string() } else { letter.into() };
    text.chars().take(120).map(escape).collect()
}

fn is_word_part(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '$'
}

/// The text of a file. Bytes that are not UTF-8 are taken to be in comments, where they do no harm.
pub(super) fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}. Check the path"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(
            "it is larger than the limit of 16 MiB. Declare only the functions that you call".to_owned()
        );
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|pair| unit(*pair)).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    if text.trim_end_matches('\0').contains('\0') {
        return Err("it is not text. Give a C header with the library's prototypes".to_owned());
    }
    Ok(text)
}

/// Each character with its line number, after line ends are made uniform and continued lines are joined.
fn characters(text: &str) -> Vec<(char, u32)> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut characters = Vec::with_capacity(text.len());
    for (line, number) in text.split('\n').zip(1..) {
        let continued = line.trim_end().strip_suffix('\\');
        characters.extend(continued.unwrap_or(line).chars().map(|letter| (letter, number)));
        characters.extend(continued.is_none().then_some(('\n', number)));
    }
    characters
}

/// The tokens of each line that has any.
pub(super) fn lines(file: &str, text: &str) -> Result<Vec<Vec<Token>>, DeclareError> {
    const OPERATORS: [&str; 11] = ["...", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "##", "::"];
    let file: Arc<str> = file.into();
    let characters = characters(text);
    let (mut lines, mut tokens, mut spaced) = (Vec::new(), Vec::new(), true);
    let mut rest = &characters[..];
    while let Some(&(first, line)) = rest.first() {
        let starts_with = |text: &str| rest.iter().map(|pair| pair.0).take(text.len()).eq(text.chars());
        let run = |belongs: &dyn Fn(char) -> bool| rest.iter().take_while(|pair| belongs(pair.0)).count();
        let token =
            |text: String| Token { text: text.into(), file: file.clone(), line, spaced, is_system: false };
        // Besides space: byte order marks, a zero-width space, and the end-of-file marks of old editors.
        let blank = if first.is_whitespace() || matches!(first, '\u{feff}' | '\u{200b}' | '\x1a' | '\0') {
            1
        } else if starts_with("//") {
            run(&|letter| letter != '\n')
        } else if starts_with("/*") {
            let end = rest[2..].windows(2).position(|pair| pair[0].0 == '*' && pair[1].0 == '/');
            4 + end.ok_or_else(|| token(String::new()).error("this comment is never closed. Add */"))?
        } else {
            0
        };
        let len = match first {
            _ if blank > 0 => blank,
            '"' | '\'' => quoted_len(rest).unwrap_or(1),
            '0'..='9' => number_len(rest),
            '.' if rest.get(1).is_some_and(|next| next.0.is_ascii_digit()) => number_len(rest),
            _ if is_word_part(first) => run(&is_word_part),
            _ => OPERATORS.iter().find(|operator| starts_with(operator)).map_or(1, |operator| operator.len()),
        };
        if blank == 0 {
            tokens.push(token(rest[..len].iter().map(|pair| pair.0).collect()));
        } else if first == '\n' && !tokens.is_empty() {
            lines.push(std::mem::take(&mut tokens));
        }
        spaced = blank > 0;
        rest = &rest[len..];
    }
    lines.extend((!tokens.is_empty()).then_some(tokens));
    Ok(lines)
}

/// The length of the literal that starts `text`. A lone quote, as in prose under `#if 0`, has none.
fn quoted_len(text: &[(char, u32)]) -> Option<usize> {
    let mut index = 1;
    loop {
        match text.get(index)?.0 {
            '\n' => return None,
            '\\' => index += 2,
            letter if letter == text[0].0 => return Some(index + 1),
            _ => index += 1,
        }
    }
}

/// A sign belongs to a number after its exponent's letter, as in `1e-15`.
fn number_len(text: &[(char, u32)]) -> usize {
    let is_hex = text.get(1).is_some_and(|second| matches!(second.0, 'x' | 'X'));
    let belongs = |pair: &[(char, u32)]| match pair[1].0 {
        '+' | '-' => !is_hex && matches!(pair[0].0, 'e' | 'E'),
        letter => is_word_part(letter) || letter == '.',
    };
    1 + text.windows(2).take_while(|pair| belongs(pair)).count()
}

/// Whether the struct that starts at this place in a source file has a bit-field other than `names`.
pub(crate) fn has_unnamed_bit_field(path: &Path, line: usize, column: usize, names: &[&str]) -> bool {
    /// A struct that fits in registers has few members.
    const MOST_LINES: usize = 200;
    let Some(Ok(text)) = path.is_file().then(|| read(path)) else { return false };
    let excerpt = text.lines().skip(line.saturating_sub(1)).take(MOST_LINES).collect::<Vec<_>>().join("\n");
    // The excerpt may end inside a comment.
    let excerpt = format!("{} */", excerpt.get(column.saturating_sub(1)..).unwrap_or(&excerpt));
    let tokens = lines("", &excerpt).unwrap_or_default().concat();
    let body = tokens.iter().position(|token| token.is("{")).map_or(&[][..], |open| &tokens[open..]);
    let mut depth = 0;
    let mut inside = body.windows(3).take_while(|tokens| {
        depth += i32::from(tokens[0].is("{")) - i32::from(tokens[0].is("}"));
        depth > 0
    });
    inside.any(|tokens| {
        let is_named = names.contains(&&*tokens[0].text)
            || ["public", "private", "protected", ")"].contains(&&*tokens[0].text);
        tokens[1].is(":") && !is_named
    })
}
