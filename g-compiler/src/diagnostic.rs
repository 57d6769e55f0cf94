//! Errors in a source, and how they print.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::source::{Source, Span};

/// Characters of a long line that are shown on each side of an error.
const CONTEXT: usize = 100;
pub(crate) const MAX_ERRORS: usize = 50;

/// One error. It prints as `file:line:column: error: message`, then the source line with the place marked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic {
    pub file: String,
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
    pub message: String,
    excerpt: String,
    marker: String,
}

/// The errors of one compilation, in the order of the source.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl Diagnostic {
    pub(crate) fn new(source: &Source, span: Span, message: &str) -> Self {
        let (before, after) = source.split_line(span.start);
        let column = before.chars().count() + 1;
        let show = |text: &str, skip: usize| {
            let text: String = text.chars().skip(skip).take(CONTEXT).collect();
            escape_controls(&text.replace('\t', "    "))
        };
        let before = show(before, column.saturating_sub(CONTEXT + 1));
        let marked = show(&after[..after.len().min(span.end - span.start)], 0);
        Self {
            file: source.name.clone(),
            line: source.line_of(span.start),
            column,
            message: escape_controls(message),
            marker: " ".repeat(before.width()) + &"^".repeat(marked.width().max(1)),
            excerpt: before + &show(after, 0),
        }
    }
}

impl Diagnostics {
    /// An error that belongs to no one place in the source.
    pub(crate) fn about(source: &Source, message: String) -> Self {
        Self(vec![Diagnostic::new(source, Span { start: 0, end: 0 }, &message)])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { file, line, column, message, excerpt, marker } = self;
        write!(f, "{file}:{line}:{column}: error: {message}\n{line:>5} | {excerpt}\n{:>5} | {marker}", "")
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let errors: Vec<_> = self.0.iter().map(Diagnostic::to_string).collect();
        f.write_str(&errors.join("\n"))?;
        if errors.len() >= MAX_ERRORS {
            write!(f, "\nonly the first {MAX_ERRORS} errors are shown")?;
        }
        Ok(())
    }
}

impl std::error::Error for Diagnostics {}

pub(crate) fn escape_controls(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().collect() } else { String::from(c) })
        .collect()
}

/// `; did you mean ...?` for the candidate nearest to `name`, or nothing.
pub(crate) fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let scored = candidates.into_iter().map(|candidate| (strsim::osa_distance(name, candidate), candidate));
    match scored.min() {
        Some((distance, nearest)) if (1..=name.len() / 3).contains(&distance) => {
            format!("; did you mean {nearest}?")
        }
        _ => String::new(),
    }
}
