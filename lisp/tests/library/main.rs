//! A chapter that is added to the library: when it loads, and how its names yield. Each case has a process of its own.

use std::process::Command;

use lisp::Options;
use lisp::scoped::builtin;
use lisp::scoped::io::{Style, load_text, print_to_bytes};

lisp::library!("../tests/library/shapes.l");
lisp::library!("../tests/library/more.l");
lisp::initializer!(|vm| {
    vm.define_package(&["PICTURE", "PIC"], &[]);
    Ok(())
});

/// A builtin in a package of the chapter's.
#[builtin("picture:shade")]
fn shade(level: i64) -> i64 {
    level * 10
}

/// A builtin that every package inherits.
#[builtin("brand-new")]
fn brand_new() -> i64 {
    1
}

const PRELUDE: &str = r#"(defun loaded (name) (cdr (assoc (format nil "../tests/library/~a.l" name) (lisp::library-files) :test #'equal)))"#;
const LIBRARYS_VIEW: &str = "((:sketch 1) 0.005 8 2 30 7)";

/// Runs each program in a new process, which is this test again, and checks the value of its last form.
fn check(cases: &[(impl AsRef<str>, impl AsRef<str>)]) {
    let test = std::thread::current().name().unwrap().to_owned();
    let Ok(program) = std::env::var("LIBRARY_CASE") else {
        for (program, expected) in cases.iter().map(|it| (it.0.as_ref(), it.1.as_ref())) {
            let mut child = Command::new(std::env::current_exe().unwrap());
            let output =
                child.args(["--exact", &test, "--nocapture"]).env("LIBRARY_CASE", program).output().unwrap();
            let printed = String::from_utf8_lossy(&output.stderr);
            assert_eq!(printed, expected, "{program}");
        }
        return;
    };
    let mut options = Options::default();
    options.load_on_first_use = true;
    options.stress_collector = program.contains(";stress");
    let run = options.start(|vm| {
        let text = format!("{PRELUDE} {program}");
        match vm
            .trap(|| print_to_bytes(vm, load_text(vm, "case.l", text.as_bytes())?, Style::Readable))
            .unwrap()
        {
            Ok(printed) => eprint!("{}", String::from_utf8_lossy(&printed)),
            Err(condition) => eprint!("error: {}", condition.message(vm)),
        }
    });
    run.unwrap();
}

#[test]
fn a_file_loads_when_a_definition_is_used_and_not_before() {
    check(&[
        ("(count t (lisp::library-files) :key #'cdr)", "0"),
        (
            "(let ((cube 1) (sketch 2) (side 3)) (list cube sketch side 'new-cube (loaded \"shapes\")))",
            "(1 2 3 new-cube nil)",
        ),
        (
            "(list (fboundp 'sketch) (boundp 'cube) (constantp 'corner-count) (loaded \"shapes\"))",
            "(t t t nil)",
        ),
        ("(list (package-name (symbol-package 'cube-rot)) (fboundp 'cube-colour))", "(\"GEOMETRY\" nil)"),
        ("(list (sketch 1) (loaded \"shapes\") (loaded \"more\"))", "((:sketch 1) t nil)"),
        ("(funcall (intern \"SKETCH\") 1)", "(:sketch 1)"),
        ("('*tolerance* . value)", "0.005"),
        ("(macroexpand '(sketching 1))", "(list :macro 1)"),
        ("(let ((a 1) (b 2)) (list a b *tolerance* a b)) ;stress", "(1 2 0.005 1 2)"),
        ("(let ((a 1) (b 2)) (list a b (funcall #'sketch a) b)) ;stress", "(1 2 (:sketch 1) 2)"),
        ("(list (let ((*tolerance* 1)) (sketch 0) *tolerance*) *tolerance*)", "(1 0.005)"),
        ("(setq *tolerance* 2) (cadr (own-view))", "2"),
        ("(defun grow (it) (setf (cube-size it) 5)) (let ((it (new-cube 1))) (grow it) (cube-side it))", "5"),
        ("(send (new-cube 2) :volume) ;stress", "8"),
        ("(send 1/3 :doubled)", "2"),
        (
            "(defmethod ratio (:doubled () :own)) (sketch 0) (send (new-cube 1) :volume) (send 1/3 :doubled)",
            ":own",
        ),
        ("(and (assoc :volume (send cube :methods)) (documentation 'sketch))", "\"A function.\""),
        ("(makunbound '*tolerance*) (sketch 0) (boundp '*tolerance*)", "nil"),
        ("(apropos-list \"sketch\" \"USER\")", "(sketch sketching)"),
    ]);
}

#[test]
fn a_program_cannot_disturb_a_load() {
    let programs = [
        "(setq *readtable* (copy-readtable)) (set-macro-character #\\* #'(lambda (stream letter) 0))",
        "(setq *read-base* 16) (defmacro defvar (&rest all)) (defmacro defclass (&rest all)) (defun make-class ())",
        "(setq cascaded-coords 1 cube 2 object 3)",
        "(defun deeper () (handler-case (deeper) (error () (own-view)))) (deeper)",
        "(sys:make-thread 4) (sys:plist (own-view) (own-view) (send (new-cube 1) :volume) (own-view))",
    ];
    check(&programs.map(|program| (format!("{program} (own-view)"), LIBRARYS_VIEW)));
}

#[test]
fn added_names_yield_whether_or_not_their_file_has_loaded() {
    let cases = [
        ("(defvar *tolerance* 1e-3) (defvar *tolerance* 2)", "*tolerance*", "0.001"),
        ("(setq *tolerance* 4) (defvar *tolerance* 5)", "*tolerance*", "4"),
        ("(defun early () *tolerance*) (defvar *tolerance*)", "(early)", "nil"),
        ("(defconstant *tolerance* :own)", "*tolerance*", ":own"),
        ("(defparameter corner-count 3)", "(let ((corner-count 4)) (symbol-value 'corner-count))", "4"),
        ("(defvar corner-count 3)", "corner-count", "3"),
        ("(defun count-corners (a) (setq corner-count a) a)", "(+ (count-corners 3) corner-count)", "6"),
        ("", "(let ((corner-count 4)) corner-count)", "4"),
        ("(defvar cube 3)", "cube", "3"),
        (
            "(defclass cube :slots (side)) (defmethod cube (:side () :own))",
            "(send (instance cube) :side)",
            ":own",
        ),
        ("(defun early () (sketch)) (defun sketch () :own)", "(early)", ":own"),
        ("(defmacro new-cube () :own)", "(new-cube)", ":own"),
        ("(defvar brand-new 2)", "(list brand-new (brand-new))", "(2 1)"),
        ("(make-package \"PICTURE\") (defun picture::shade () :own)", "(picture::shade)", ":own"),
        (
            "(make-package \"MINE\" :nicknames '(\"PIC\"))",
            "(list (package-name :pic) (picture:shade 1))",
            "(\"MINE\" 10)",
        ),
        (
            "(in-package \"PIC\" :use '(\"LISP\")) (in-package \"USER\")",
            "(find-symbol \"SHADE\" \"PIC\")",
            "nil",
        ),
        (
            "",
            "(mapcar #'lisp::function-name-taken-p '(sketch brand-new car coords loaded))",
            "(nil nil t t t)",
        ),
    ];
    let with = |before: &'static str| {
        cases.map(|(definition, form, value)| {
            let program = format!("{before} {definition} (list {form} (own-view) {form})");
            (program, format!("({value} {LIBRARYS_VIEW} {value})"))
        })
    };
    check(&[with(""), with("(own-view)")].concat());
}

#[test]
fn each_package_gets_its_own_and_the_librarys_stays_in_reach() {
    let two_packages = "(make-package \"A\") (make-package \"B\")
        (in-package \"A\") (export '(brand-new)) (defun brand-new () :a) (defun everywhere () :a)
        (in-package \"B\") (defun brand-new () :b) (defun everywhere () :b) (in-package \"USER\")
        (list (a:brand-new) (b::brand-new) (brand-new) (a::everywhere) (b::everywhere) (everywhere))";
    check(&[
        (two_packages, "(:a :b 1 :a :b :library)"),
        ("(defun sketch () :own) (list (loaded \"shapes\") (geo:sketch 1))", "(nil (:sketch 1))"),
        ("(defun geo:sketch () :own) (list (sketch) (geo:sketch))", "(:own :own)"),
    ]);
}

#[test]
fn released_names_do_not_yield() {
    check(&[
        ("(defvar *load-verbose* t) *load-verbose*", "nil"),
        ("(list (ignore-errors (setq pi 3)) (ignore-errors (make-package \"GEO\")))", "(nil nil)"),
        ("(make-package \"PICTURE\") (ignore-errors (make-package \"PICTURE\"))", "nil"),
    ]);
}
