//! What the compiler says of bad sources, and how it reads files as people save them.

use g_compiler::{Source, check, compile};
use m_machine::Value;

use crate::language::SHAPES;
use crate::rig::Rig;

#[test]
fn each_error_shows_its_place_and_both_types() {
    let text =
        "(defun int f ((flaot a) (float b))\n\t(+ a 1)\n  (if 1 2)\n  b)\n(defvar bool 真 \"no\") (f 1 2)";
    let expected = "\
a.g:1:16: error: unknown type flaot; did you mean float?
    1 | (defun int f ((flaot a) (float b))
      |                ^^^^^
a.g:3:7: error: expected bool, but found int
    3 |   (if 1 2)
      |       ^
a.g:4:3: error: expected int, but found float; use round, floor or truncate
    4 |   b)
      |   ^
a.g:5:16: error: expected bool, but found (vector char)
    5 | (defvar bool 真 \"no\") (f 1 2)
      |                 ^^^^";
    assert_eq!(compile(&Source::new("a.g", text), None).unwrap_err().to_string(), expected);
}

#[test]
fn mistakes_are_named() {
    Rig::new(SHAPES).check_errors(&[
        ("(defun int f () (twice 1)", "1:1: error: this parenthesis is never closed"),
        ("(twice 1))", "1:10: error: this parenthesis closes nothing"),
        ("\"abc", "never closed"),
        ("99999999999999999999", "64 bits"),
        (&"(".repeat(100_000), "nest at most"),
        ("(twice 1 2)", "twice takes 1 argument, but is given 2"),
        ("(defvar (function float (float)) f sin)", "wrap it in a defun"),
        ("(twise 1)", "did you mean twice?"),
        ("(let ((point p)) p.x)", "a member is written (p . x)"),
        ("(let ((point p)) (p . z))", "point has no member z"),
        ("(let ((* p)) ((p . move) 1 2))", "add (declare (type move (type...)))"),
        ("(let ((point p (new label))) p)", "expected point, but found label"),
        ("(let ((* p 1)) p)", "expected *, but found int"),
        ("(let ((s-point p NIL)) p)", "expected (strong point), but found NIL"),
        ("(let (((vector *) v (vnew int 1))) v)", "expected (vector *), but found (vector int)"),
        ("(let ((point p #(1 2 3))) p)", "expected 2 values for point, but found 3"),
        ("(let ((x 1)) x)", "(type name [value])"),
        ("(+ 1 #t)", "expected a number"),
        ("(logand 1 2.0)", "expected int"),
        ("(if #t 1 \"a\")", "expected int, but found (vector char)"),
        ("(setq (twice 1) 2)", "can be assigned"),
        ("(lreturn)", "outside any loop"),
        ("(new)", "not known here"),
        ("(defun int f ())", "expected int, but found void"),
        ("(defun int f () (freturn))", "expected int, but found void"),
        ("(defun int f () (dotimes (i 3) i))", "expected int, but found void"),
        ("(defun f (x) x)", "(defun type name"),
        ("(defun void f ()) (defun void f ())", "defined twice"),
        ("(defstruct knot ((strong knot) self))", "cannot hold itself"),
        ("(deftype a b) (deftype b a)", "unknown type a"),
        ("(defvar (strong vector (strong vector int 60000) 60000) huge)", "65535 words"),
        ("(defstruct structure (int x))", "built in"),
        ("(defextern void missing ((int a)))", "defextern missing: there is no such (function void (int))"),
    ]);
}

#[test]
fn the_deepest_nesting_compiles() {
    let text = format!("{}0{}", "(+ 1 (if #t ".repeat(99), " 0))".repeat(99));
    assert_eq!(Rig::new("").run(&text), Value::Int(99));
}

#[test]
fn files_are_read_in_any_common_encoding() {
    // In Shift-JIS the second byte of 表 is a backslash, and that of ポ is a bar.
    let text = ";; 関節の表\r\n#| ポ# |#\r\n(emit \"表\" 1)\r\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 8] = [
        format!("\u{feff}{text}").into(),
        text.replace("\r\n", "\r").into(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        encoding_rs::SHIFT_JIS.encode(text).0.into(),
        encoding_rs::EUC_JP.encode(text).0.into(),
        encoding_rs::ISO_2022_JP.encode(text).0.into(),
    ];
    let expected = compile(&Source::new("a.g", text), None).unwrap();
    for bytes in files {
        assert_eq!(compile(&Source::from_bytes("a.g", &bytes), None).as_ref(), Ok(&expected), "{bytes:x?}");
    }
    assert!(compile(&Source::from_bytes("a.g", b"; caf\xe9 90\xb0\n(+ 1 2)"), None).is_ok());
}

#[test]
fn files_are_checked_in_order() {
    let files = [Source::new("a.g", "(defvar int n)"), Source::new("b.g", "(defun int f () n)")];
    assert_eq!(check(&files), Ok(()));
    assert!(check(&files[1..]).unwrap_err().to_string().contains("unknown variable n"));
}
