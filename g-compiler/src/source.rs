//! Source text as people save it, and positions in it.

use std::io::Read;
use std::path::Path;

use encoding_rs::{EUC_JP, Encoding, ISO_2022_JP, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::escape_controls;

pub(crate) const MAX_SOURCE_BYTES: usize = 8 << 20;

/// A text, and the name by which messages refer to it.
#[derive(Debug, Clone)]
pub struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
    line_starts: Vec<usize>,
}

/// A range of bytes in a source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        // Old DOS editors end a file with Ctrl-Z.
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name: escape_controls(name).chars().take(1000).collect(), text, line_starts }
    }

    /// Decodes UTF-8, UTF-16, EUC-JP, Shift-JIS, ISO-2022-JP or Latin-1, whichever the bytes are.
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Self {
        Self::new(name, &guess_encoding(bytes).decode(bytes).0)
    }

    /// Reads a file as [`Self::from_bytes`] does. An error names the file.
    pub fn read(path: &Path) -> std::io::Result<Self> {
        let mut bytes = Vec::new();
        let limit = MAX_SOURCE_BYTES as u64 + 1;
        let read = std::fs::File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes));
        let failure = match read {
            Ok(size) if size <= MAX_SOURCE_BYTES => match Self::from_bytes(&path.to_string_lossy(), &bytes) {
                source if source.is_binary() => std::io::Error::other("it is not text; give a G source file"),
                source => return Ok(source),
            },
            Ok(_) => std::io::Error::other(format!("a G source is at most {} MiB", MAX_SOURCE_BYTES >> 20)),
            Err(error) => error,
        };
        Err(std::io::Error::new(failure.kind(), format!("cannot read {path:?}: {failure}")))
    }

    /// A stray control character is left to the reader, which says where it is.
    fn is_binary(&self) -> bool {
        let is_odd = |it: &char| it.is_control() && !it.is_whitespace() || *it == char::REPLACEMENT_CHARACTER;
        let odd = self.text.chars().filter(is_odd).count();
        odd > 4 && odd > self.text.chars().count() / 100
    }

    /// The line of a byte, counted from 1.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    /// The text of the line that holds a byte: before it, and from it on.
    pub(crate) fn split_line(&self, offset: usize) -> (&str, &str) {
        let start = self.line_starts[self.line_of(offset) - 1];
        (&self.text[start..offset], self.text[offset..].lines().next().unwrap_or(""))
    }

    pub(crate) fn spelling(&self, span: Span) -> &str {
        &self.text[span.start..span.end]
    }
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return encoding;
    }
    // Much of any program is ASCII, so UTF-16 has zeros in every other byte.
    let zeros = |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even.max(odd) > bytes.len() / 8 {
        return if odd > even { UTF_16LE } else { UTF_16BE };
    }
    let fits = |encoding: &&'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(bytes).is_some()
    };
    let shifts = bytes.windows(2).any(|pair| pair == b"\x1b$");
    // Latin-1 can pass for Shift-JIS, and would then lose the byte after each accent. Japanese comes in runs.
    let japanese = bytes.windows(2).any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii())
        || bytes.iter().any(|byte| (0x81..0x91).contains(byte));
    let candidates = [(ISO_2022_JP, shifts), (UTF_8, true), (EUC_JP, japanese), (SHIFT_JIS, japanese)];
    let mut likely = candidates.into_iter().filter_map(|(encoding, likely)| likely.then_some(encoding));
    likely.find(fits).unwrap_or(WINDOWS_1252)
}
