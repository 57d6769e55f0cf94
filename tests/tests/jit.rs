//! Seeded random programs must print the same from machine code as from the interpreter.

use reus_tests::run_program;

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        ((mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 33) as usize % bound
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.below(choices.len())]
    }
}

const LEAVES: &[&str] = &[
    "a",
    "b",
    "c",
    "a",
    "b",
    "c",
    "i",
    "0",
    "1",
    "-1",
    "3",
    "7",
    "-40",
    "0.5",
    "-2.25",
    "1e10",
    "*special*",
    "plain",
    "1152921504606846976",
    "most-negative-fixnum",
];

/// In a template, `E` is any expression, `T` a test, `V` a variable and `F` an earlier function.
const EXPRESSIONS: &[&str] = &[
    "(+ E E)",
    "(- E E)",
    "(tame (* E E))",
    "(/ E (nonzero E))",
    "(+ E E E)",
    "(1+ E)",
    "(- E 5)",
    "(abs E)",
    "(min E E)",
    "(max E E)",
    "(mod (whole E) 7)",
    "(logand (whole E) 255)",
    "(ash (whole E) -3)",
    "(tame (ash (whole E) (- i 2)))",
    "(if T E E)",
    "(cond (T E) (T E) (t E))",
    "(setq V E)",
    "(progn E E)",
    "(let ((a E) (b E)) E)",
    "(let* ((c E) (a E)) E)",
    "(let ((*special* E)) E)",
    "(F E E)",
    "(funcall #'(lambda (b) E) E)",
    "(car (mapcar #'(lambda (c) E) (list E)))",
    "(cdr (cons E E))",
    "(dotimes (i 3 V) (setq V E))",
    "(block out (when T (return-from out E)) E)",
    "(catch :tag (if T (throw :tag E) E))",
    "(catch :tag (catch :other (+ E (let ((*special* E)) (toss (if T :tag :other) E)))))",
    "(catch :tag (unwind-protect (toss :tag E) (setq V E)))",
    "(block out (mapc #'(lambda (c) (when T (return-from out E))) (list E E)) E)",
    "(unwind-protect E (setq V E))",
    "(handler-case (if T (car E) E) (error () E))",
    "(aref floats (mod i 3))",
    "(setf (aref floats (mod i 3)) (* 1.0 (whole E)))",
    "(aref mixed (mod i 3))",
    "(setf (aref mixed (mod i 3)) E)",
    "(aref (if T bytes integers) 1)",
    "(setf (aref integers 1) (whole E))",
    "(aref (if T matrix grid) (mod (whole E) 3) 1)",
    "(setf (aref (if T matrix (if T grid counts)) 1 (mod i 3)) (if T (whole E) (tame E)))",
    "(aref counts i 0)",
    "(- E)",
    "(float E)",
    "(sqrt (abs E))",
    "(floor (tame E))",
    "(ceiling (tame E))",
    "(round (tame E))",
    "(truncate (tame E))",
    "(logior (whole E) 3 (whole E))",
    "(logxor (round (tame E)) (whole E))",
    "(length (if T mixed (list E E)))",
    "(or (cdr (assoc E '((1 . 2) x (3 . 4) (0.5 . 6)))) E)",
    "(length (member E (list 1 E 7 0.5)))",
    "(eval (list 'cond (list (list 'and (list '< E 2) (list 'or nil E))) (list t 1 E)))",
    "(third (list E E E))",
    "(send cell :add E)",
    "(box-content cell)",
    "(keyed E :by E)",
    "(or (and T E) E)",
    "(eval-dynamic 'b)",
    "(let ((n 0)) (tagbody again (mapc #'(lambda (c) (if (< (incf n) 3) (go again))) '(1)) (setq V E)) n)",
];

const TESTS: &[&str] = &[
    "(< E E)",
    "(>= E E)",
    "(= E E)",
    "(/= E 3)",
    "(> E 0.5)",
    "(zerop E)",
    "(eq E E)",
    "(not T)",
    "(and T T)",
    "(or T T)",
    "(floatp E)",
    "(consp E)",
    "(integerp (if T E 'x))",
    "(numberp (if T (list E) (if T bytes E)))",
    "(listp (if T (if T nil '(1)) E))",
    "(oddp (round (tame E)))",
    "(evenp (whole E))",
    "(symbolp (if T 'x E))",
];

const PRELUDE: &str = "
(defvar *special* 2)
(setq plain 1.5 floats (float-vector 1 2 3) mixed (vector 1 2.5 3) bytes \"abc\" integers (integer-vector 4 5 6))
(setq matrix (unit-matrix 3) grid (make-array '(3 3) :initial-element 4) counts (make-array '(3 3) :element-type :integer))
(setq *print-exact-floats* t)
(defun tame (x) (if (< -1e30 x 1e30) x 2))
(defun whole (x) (if (< -1e6 x 1e6) (round x) 9))
(defun nonzero (x) (if (zerop x) 2 x))
(defun toss (tag x) (if (< x 3) (throw tag x) x))
(defun keyed (x &key (by 1)) (- x by))
(defclass box :slots (content))
(defclass crate :super box)
(defmethod box (:add (x) (setq content (tame (+ content x)))))
(defmethod crate (:add (x) (send-super :add (- x))))
(setq cell (make-instance crate :content 0))
(defun f0 (a b) (+ a b))
";

fn expand(random: &mut Random, template: &str, depth: usize, functions: usize) -> String {
    let mut each = |letter: char| match letter {
        'E' if depth == 0 || random.below(5) == 0 => random.pick(LEAVES).to_owned(),
        'T' if depth == 0 => format!("(< {} {})", random.pick(LEAVES), random.pick(LEAVES)),
        'E' | 'T' => {
            let template = random.pick(if letter == 'E' { EXPRESSIONS } else { TESTS });
            expand(random, template, depth - 1, functions)
        }
        'V' => random.pick(&["a", "b", "c", "*special*", "plain"]).to_owned(),
        'F' => format!("f{}", random.below(functions.min(3))),
        _ => letter.to_string(),
    };
    template.chars().map(&mut each).collect()
}

fn program(seed: u64) -> String {
    let (mut random, mut text) = (Random(seed), PRELUDE.to_owned());
    for function in 1..8 {
        let body =
            expand(&mut random, "(let ((c 1) (i 1)) (dotimes (i 2) (setq c E)) (tame (+ c E)))", 3, function);
        text += &format!("(defun f{function} (a b) {body})\n");
        text += &format!(
            "(dolist (pair '((1 2) (5 -3) (1.5 2.5) (4 0.25) (2305843009213693951 1) (1/2 3) (x 1) (6 7)))
               (print (handler-case (apply #'f{function} pair) (error (e) (list (send e :code) (send e :form))))))\n"
        );
    }
    text + "(print (list *special* plain floats mixed integers matrix grid counts (box-content cell)))"
}

#[test]
fn machine_code_agrees_with_the_interpreter() {
    let count = std::env::var("JIT_PROGRAMS").map_or(12, |count| count.parse().unwrap());
    for seed in 0..count {
        let program = program(seed);
        let (interpreted, compiled) =
            (run_program(&program, &["--no-jit"]), run_program(&program, &["--jit-all"]));
        assert_eq!(interpreted.status, Some(0), "seed {seed}: {}", interpreted.stderr);
        assert_eq!(interpreted.stdout.lines().count(), 7 * 8 + 1, "seed {seed}");
        assert!(
            compiled.status == Some(0) && compiled.stdout == interpreted.stdout,
            "seed {seed}: {compiled:?}\ninstead of\n{}\nfrom\n{program}",
            interpreted.stdout
        );
    }
}
