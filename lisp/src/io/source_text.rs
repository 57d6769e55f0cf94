//! Source files as editors save them: any of the usual encodings and line ends.

use encoding_rs::{EUC_JP, Encoding, ISO_2022_JP, SHIFT_JIS, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text of a source file as UTF-8 with LF line ends, without a byte-order mark or a final Ctrl-Z.
///
/// Bytes in no known encoding are left as they are, since programs keep binary data in strings.
pub fn decode_source(bytes: &[u8]) -> Vec<u8> {
    let decoded = match declared_coding(bytes).as_deref() {
        Some("binary") => return bytes.to_vec(),
        // Files are often converted to UTF-8 with their declaration left as it was.
        Some(coding) if str::from_utf8(bytes).is_err() => decode_as(coding, bytes).or_else(|| to_utf8(bytes)),
        _ => to_utf8(bytes),
    };
    let text = decoded.as_ref().map_or(bytes, String::as_bytes);
    let padding = text.iter().rev().take_while(|byte| b"\x1a\r\n\0 ".contains(byte)).count();
    let (body, ending) = text.split_at(text.len() - padding);
    let text = &text[..body.len() + ending.iter().position(|&byte| byte == 0x1a).unwrap_or(padding)];
    with_unix_line_ends(text)
}

/// The name after `coding:` in an Emacs `-*-` comment on one of the first two lines.
fn declared_coding(bytes: &[u8]) -> Option<String> {
    let lines = bytes.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty()).take(2);
    lines.filter(|line| line.starts_with(b";")).find_map(|line| {
        let line = String::from_utf8_lossy(line).to_ascii_lowercase();
        let name =
            line.split("-*-").nth(1)?.split_once("coding:")?.1.split([';', ' ']).find(|it| !it.is_empty())?;
        Some(["-unix", "-dos", "-mac"].iter().fold(name, |name, end| name.trim_end_matches(end)).to_owned())
    })
}

fn decode_as(coding: &str, bytes: &[u8]) -> Option<String> {
    let encoding = match coding {
        "cp932" | "japanese-shift-jis" => SHIFT_JIS,
        "euc-japan" | "japanese-iso-8bit" => EUC_JP,
        "latin-1" | "iso-latin-1" => WINDOWS_1252,
        label => Encoding::for_label_no_replacement(label.as_bytes())?,
    };
    encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
}

fn with_unix_line_ends(text: &[u8]) -> Vec<u8> {
    if !text.contains(&b'\r') {
        return text.to_vec();
    }
    // Where some line ends with a bare LF, a bare CR is data, such as one typed into a string.
    let has_bare_feeds =
        text.first() == Some(&b'\n') || text.windows(2).any(|pair| pair[0] != b'\r' && pair[1] == b'\n');
    let returns = text.iter().filter(|&&byte| byte == b'\r').count();
    let keeps_returns = has_bare_feeds && returns <= 4 * text.iter().filter(|&&byte| byte == b'\n').count();
    let converted = text.iter().enumerate().filter_map(|(index, &byte)| match byte {
        b'\r' if text.get(index + 1) == Some(&b'\n') => None,
        b'\r' if !keeps_returns => Some(b'\n'),
        _ => Some(byte),
    });
    converted.collect()
}

/// The text, unless the bytes are right as they are.
fn to_utf8(bytes: &[u8]) -> Option<String> {
    let strictly = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
    };
    if let Some(encoding) = Encoding::for_bom(bytes).map(|found| found.0).or_else(|| unmarked_utf16(bytes)) {
        return Some(encoding.decode_with_bom_removal(bytes).0.into_owned());
    } else if bytes.is_ascii() {
        return bytes.windows(3).any(|escape| escape == b"\x1b$B").then(|| strictly(ISO_2022_JP))?;
    } else if let Ok(text) = str::from_utf8(bytes) {
        // A few kanji in EUC-JP can be valid UTF-8 too, of phonetic letters that no program is likely to hold.
        let is_odd = text.chars().all(|it| it < '\u{800}')
            && text.chars().any(|it| ('\u{180}'..'\u{2b0}').contains(&it));
        return is_odd.then(|| strictly(EUC_JP))?;
    } else if looks_western(bytes) {
        return None;
    }
    // A damaged character, as an editor leaves when it cuts a line, must not change how the rest is read.
    let readings = [EUC_JP, SHIFT_JIS].map(|encoding| encoding.decode_without_bom_handling(bytes).0);
    let as_it_is = plausibility(&String::from_utf8_lossy(bytes)).max(0);
    let best = readings.into_iter().rev().max_by_key(|text| plausibility(text))?;
    (plausibility(&best) > as_it_is).then(|| best.into_owned())
}

/// Accented letters in Latin-1 stand alone among ASCII ones. Such pairs are Shift-JIS too, but of rare kanji.
fn looks_western(bytes: &[u8]) -> bool {
    bytes
        .windows(2)
        .all(|pair| pair[0] < 0x80 || pair[0] >= 0xa0 && pair[1] < 0x80 && !b"\\|".contains(&pair[1]))
}

/// UTF-16 with no mark shows in the zero halves of its ASCII characters.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(4096)];
    let zeros =
        |half: usize| sample.chunks_exact(2).filter(|pair| pair[half] == 0 && pair[1 - half] != 0).count();
    match sample {
        [_, 0, ..] | [0, _, ..] if bytes.len().is_multiple_of(2) => {
            Some(if zeros(1) >= zeros(0) { UTF_16LE } else { UTF_16BE })
        }
        _ => None,
    }
}

/// How much `text` looks like Japanese rather than like bytes read in the wrong encoding.
fn plausibility(text: &str) -> i64 {
    let weight = |character| match character {
        '\0'..='\x7f' => 0,
        '\u{3000}'..='\u{30ff}' => 4,
        '\u{4e00}'..='\u{9fff}' | '\u{ff01}'..='\u{ff5e}' => 3,
        '\u{ff61}'..='\u{ff9f}' => 1,
        '\u{fffd}' | '\u{e000}'..='\u{f8ff}' | '\u{80}'..='\u{9f}' => -8,
        _ => 2,
    };
    text.chars().map(weight).sum()
}
