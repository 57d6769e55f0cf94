//! Compiled files and saved programs, each read by a fresh process.

use crate::support::{Home, REUS};

#[test]
fn a_compiled_file_needs_neither_its_source_nor_its_macros() {
    let macros = "(defun doubled (x) `(* 2 ,x))
        (defmacro twice (x) (doubled x))
        (defmacro first-of (x) `(car ,x))
        (defmacro define-getter (name value) (let ((held (gensym))) `(progn (setq ,held ,value) (defun ,name () ,held))))";
    let source = "(eval-when (compile) (load \"macros.l\") (print :compiling))
        (eval-when (eval) (print :source))
        (eval-when (load) (print :loading))
        (define-getter third-of-one 0.3333333333333333)
        (defclass arm :slots (reach))
        (defmethod arm (:span (&optional (extra (twice 1))) (dolist (x '(1)) (incf extra (twice x))) extra))
        (defun bump (cell) (incf (first-of cell) (twice 2)) (let ((twice 1)) (flet ((twice (x) x)) (list (twice twice) '(twice 1) cell))))
        (setq sorted (sort '(3 1 2) #'<) text \"é\\\"%\" big 123456789012345678901234567890)
        (defun fail (x)\n (car x))";
    let home = Home::with(&[("macros.l", macros), ("arm.l", source)]);
    assert_eq!(home.output(&["--compile", "-O2", "arm"]), ":compiling\n");
    for file in ["macros.l", "arm.l"] {
        std::fs::remove_file(home.path(file)).unwrap();
    }
    let check = "(print (list (= (third-of-one) (/ 1.0 3)) (send (instance arm) :span) (bump (list 1)) sorted text big))
                 (print (handler-case (fail 1) (error (e) (send e :location))))";
    let printed = ":loading\n(t 4 (1 (twice 1) (5)) (1 2 3) \"é\\\"%\" 123456789012345678901234567890)\n\"arm.l:10:2\"\n";
    assert_eq!(home.output(&["-e", "(load \"arm\")", "-e", check]), printed);
    assert_eq!(home.output(&["--gc-stress", "arm.so", "-e", check]), printed);
}

#[test]
fn a_link_named_euscomp_compiles() {
    let home = Home::with(&[("a.l", "#+fast (defun speed () :high)")]);
    std::os::unix::fs::symlink(REUS, home.path("euscomp")).unwrap();
    let outcome = home.finish(home.command(home.path("euscomp")).args(["-Dfast", "-V", "a.l"]), "");
    assert_eq!((outcome.status, &*outcome.errors), (Some(0), "; speed\n"));
    assert_eq!(
        home.output(&["a.so", "-e", "(print (list (speed) (compiled-function-p #'speed)))"]),
        "(:high t)\n"
    );
}

#[test]
fn a_failed_compilation_leaves_the_old_file() {
    let home = Home::with(&[("a.l", "(print 1) (car 1)"), ("a.so", "old")]);
    assert_eq!((home.run(&["--compile", "a.l"], "").status, &*home.read("a.so")), (Some(1), "old"));
}

#[test]
fn another_format_or_a_damaged_file_is_refused() {
    let home = Home::with(&[("a.l", "(defun one () 1)")]);
    home.output(&["--compile", "a.l"]);
    let good = home.read("a.so");
    for (from, to) in
        [("run-image 2", "run-image 99"), ("\nend", "\n"), ("\nfill ", "\nfill 9999"), ("\ncons", "\nbad")]
    {
        std::fs::write(home.path("a.so"), good.replace(from, to)).unwrap();
        let outcome = home.run(&["a.so"], "");
        assert!(
            outcome.status == Some(1) && outcome.errors.contains("compile or save it again"),
            "{outcome:?}"
        );
    }
}

const WORLD: &str = r#"
(make-package "ROBOT" :nicknames '("BOT"))
(shadow '(list) "ROBOT")
(in-package "ROBOT")
(export '(greet))
(defun list (x) (lisp:list :own x))
(defun greet () (list 1))
(in-package "USER")
(defclass part :super propertied-object :slots (parent (motor :forward (:length))))
(defclass joint :super part :slots (angle))
(defclass samples :super vector :element-type :float)
(defmethod part (:parent (&optional new) (if new (setq parent new) parent)))
(defmethod cons (:second () (cadr self)))
(defvar *gain* 0.1)
(defconstant joints 6)
(defmacro twice (x) `(* 2 ,x))
(defun gain () *gain*)
(let ((count 10)) (setq up #'(lambda () (incf count)) peek #'(lambda () count)))
(setq elbow (instance joint :name "elbow") table (make-hash-table) alias elbow out *standard-output*)
(send elbow :parent elbow)
(setf (gethash elbow table) #2f((1 2) (3 4)) (gethash 'key table) #'car (get 'key :unit) "mm" (joint-angle elbow) 1/3)
(setq long (make-list 50000 :initial-element 7) trace (instantiate samples 2) log (open "log" :direction :output))
(push :saved *features*)
(defun main (&rest arguments) (print (list arguments (gain))))
(sys:save "with prompt")
(sys:save "with-starter" "" 'main)"#;

#[test]
fn a_saved_program_starts_with_the_definitions() {
    let home = Home::with(&[("world.l", WORLD)]);
    let saving = home.run(&["world.l"], "");
    assert!(saving.status == Some(0) && saving.errors.contains("cannot be saved"), "{saving:?}");
    std::fs::remove_file(home.path("world.l")).unwrap();
    let checks = [
        ("(bot:greet)", "(:own 1)"),
        ("(let ((*gain* 2)) (twice (gain)))", "4"),
        ("(list (funcall up) (funcall peek))", "(11 11)"),
        (
            "(list (eq alias (send elbow :parent)) (send elbow :name) (joint-angle elbow))",
            "(t \"elbow\" 1/3)",
        ),
        ("(list (aref (gethash elbow table) 1 0) (eq (gethash 'key table) #'car))", "(3.0 t)"),
        (
            "(list (send '(1 2) :second) (get 'key :unit) (constantp 'joints) (length long))",
            "(2 \"mm\" t 50000)",
        ),
        ("(list (aref trace 1) (eq out *standard-output*) log (car *features*))", "(0.0 t nil :saved)"),
        ("*program-name*", "\"with prompt\""),
    ];
    let [input, printed] =
        [0, 1].map(|side| checks.map(|check| format!("{}\n", [check.0, check.1][side])).concat());
    let outcome = home.finish(&mut home.command(home.path("with prompt")), &input);
    assert_eq!((&*outcome.out, &*outcome.errors), (&*printed, ""));
    let outcome = home.finish(home.command(home.path("with-starter")).args(["-e", "b c"]), "'unused");
    assert_eq!((outcome.status, &*outcome.out), (Some(0), "((\"-e\" \"b c\") 0.1)\n"));
}
