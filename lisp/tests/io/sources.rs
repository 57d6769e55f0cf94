//! Source files as people save them, and what is said about broken ones.

use encoding_rs::{EUC_JP, ISO_2022_JP, SHIFT_JIS};
use lisp::Position;
use lisp::io::{decode_source, load_text};

use crate::{assert_mentions, run, with_lisp};

/// In Shift-JIS, 表, 能 and ソ end with a backslash, and ポ with a bar.
const PROGRAM: &str =
    "#!/usr/bin/env reus\n;; 関節の性能\n#| ポ|# (list \"表\"　\"ソ\" '|ポ| 'ポート\n \"a\nb\") ; 可能\n";

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let mut all = vec![text.into(), marked.clone().into()];
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        all.extend([text, &marked].map(|text| text.encode_utf16().flat_map(order).collect()));
    }
    all.extend([SHIFT_JIS, EUC_JP, ISO_2022_JP].map(|encoding| encoding.encode(text).0.into_owned()));
    all
}

#[test]
fn every_encoding_and_line_end_gives_the_same_result() {
    for line_end in ["\n", "\r\n", "\r"] {
        for ending in ["", "\n", "\x1a", "\n\x1a", "\n\x1a\n"] {
            for bytes in encodings(&[PROGRAM.trim_end(), ending].concat().replace('\n', line_end)) {
                assert_eq!(run(&bytes), "(\"表\" \"ソ\" ポ ポート \"a\nb\")", "{}", bytes.escape_ascii());
            }
        }
    }
}

#[test]
fn one_japanese_word_is_enough_to_tell_the_encoding() {
    for word in
        ["表", "腕", "右腕", "あ", "ロボット", "角度", "初期化", "。", "１", "噂", "制御周期", "α", "°", "→"]
    {
        let text = format!("(print \"{word}\")");
        for encoding in [SHIFT_JIS, EUC_JP] {
            let decoded = decode_source(&encoding.encode(&text).0);
            assert_eq!(String::from_utf8_lossy(&decoded), text, "{}", encoding.name());
        }
    }
}

#[test]
fn a_damaged_character_does_not_change_how_the_rest_is_read() {
    for encoding in [SHIFT_JIS, EUC_JP, encoding_rs::UTF_8] {
        let whole = encoding.encode("; 関節の角度を表示する").0;
        let bytes = [&whole[..whole.len() - 1], &encoding.encode("\n\"表\"").0].concat();
        assert_eq!(run(bytes), "\"表\"", "{}", encoding.name());
    }
}

#[test]
fn other_bytes_stay_as_they_are_unless_a_coding_is_declared() {
    assert_eq!(run(b"(length \"M\xfcller\")"), "6");
    assert_eq!(run(b";; -*- mode: lisp; coding: latin-1-unix -*-\n\"M\xfcller\""), "\"Müller\"");
    assert_eq!(run(";; -*- coding: euc-jp -*-\n\"表\""), "\"表\"");
    assert_eq!(run("\n(length \"a\rb\")\n"), "3");
}

#[test]
fn dumped_binary_strings_load_unchanged_and_data_streams_stay_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let program = format!(
        "(let ((file {:?}) (bytes (coerce '(#x82 #xa0 13 10 #x95 #x5c 26) string)))
           (setq dumped bytes) (dump-loadable-structure file dumped) (setq dumped nil) (load file)
           (with-open-file (out file :direction :output) (prin1 bytes out))
           (list (equal dumped bytes) (equal (read-file file) bytes)))",
        folder.path().join("dump.l")
    );
    assert_eq!(run(program), "(t t)");
}

#[test]
fn wide_spaces_divide_tokens_and_stay_in_strings() {
    assert_eq!(
        run("\u{3000}(list\u{a0}1\u{3000}'a\u{3000}\"\u{3000}\"\u{a0}#\\a\u{3000}#\\b\u{a0})"),
        "(1 a \"\u{3000}\" 97 98)"
    );
}

#[test]
fn mistakes_are_named_with_their_places() {
    let cases: &[(&str, &[&str])] = &[
        ("1\n(list “a”)", &["curly quote “", "test.l:2:7"]),
        ("(list\"a\" ‘b)", &["curly quote ‘", "test.l:1:10"]),
        ("1\n(list \"a”)\n", &["string that opens on line 2", "curly quote ”"]),
        ("1\n  (list 1\n(list 2)\n", &["parenthesis that opens on line 2", "test.l:2:3"]),
        ("1\r\n\r\n(list \"abc)\r\n2", &["string that opens on line 3"]),
        ("(list \"one)\n(list \"two\")\n(list \"three\")\n", &["string that opens on line 1"]),
        ("(list \"one)\n(list \"~a\")\n(list \"(three)\")\n", &["string that opens on line 1"]),
        ("\n#| a\n", &["comment that opens on line 2"]),
        ("'(é nowhere:a)", &["no such package", "test.l:1:5"]),
        ("\n'(a . b c)", &["only one form may follow a dot", "test.l:2:5"]),
        ("\n #f(a)", &["number expected", "test.l:2:2"]),
    ];
    for (program, words) in cases {
        assert_mentions(&run(program), words);
    }
}

#[test]
fn lists_remember_where_they_opened() {
    with_lisp(|vm| {
        let form = load_text(vm, "arm.l", "; 腕\n'(a\n \"é\" (b))".as_bytes()).unwrap();
        let places =
            [form, form.elements().last().unwrap()].map(|list| Position::of(list).unwrap().to_string());
        assert_eq!(places, ["arm.l:2:2", "arm.l:3:6"]);
    });
}

#[test]
fn machine_code_gives_way_to_the_source_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let load = |name: &str| run(format!("(progn (load {:?}) which-file)", folder.path().join(name)));
    std::fs::write(folder.path().join("arm.so"), b"\x7fELF\x02\x01").unwrap();
    assert_mentions(&load("arm"), &["arm.so is machine code", "source"]);
    std::fs::write(folder.path().join("arm.l"), "(setq which-file 'source)").unwrap();
    assert_eq!([load("arm"), load("arm.so")], ["source", "source"]);
    std::fs::write(folder.path().join("arm.so"), "(setq which-file 'compiled)").unwrap();
    assert_eq!([load("arm"), load("arm.l")], ["compiled", "source"]);
}
