;;; Conditionals, loops, and the definition of variables.
;;;
;;; These macros are the first Lisp to run, so the early ones use nothing but builtins.

(defmacro when (test &rest body)
  "Evaluates BODY if TEST is true.

    (when (> 2 1) 'a 'b) => b"
  (list 'if test (cons 'progn body)))

(defmacro unless (test &rest body)
  "Evaluates BODY if TEST is false.

    (unless nil 'a 'b) => b"
  (list 'if test nil (cons 'progn body)))

(defmacro return (&optional value)
  "Leaves the innermost loop, or block named `nil`, with VALUE.

    (while t (return 1)) => 1"
  (list 'return-from nil value))

(defmacro prog1 (first &rest others)
  "Evaluates FIRST and then OTHERS, and returns the value of FIRST.

    (prog1 1 2) => 1"
  (let ((value (temporary)))
    `(let ((,value ,first)) ,@others ,value)))

(defmacro prog2 (first second &rest others)
  "Evaluates the forms in turn, and returns the value of SECOND.

    (prog2 1 2 3) => 2"
  `(progn ,first (prog1 ,second ,@others)))

(defun note-variable-documentation (name text)
  (when text (putprop name text :variable-documentation))
  name)

(defmacro defvar (name &optional value documentation)
  "Makes NAME a special variable. If it has no value yet, it gets VALUE.

    (progn (defvar *speed* 1) (defvar *speed* 2) *speed*) => 1"
  `(note-variable-documentation
    (if (needs-value-p ',name) (define-variable ',name nil ,value) (define-variable ',name nil))
    ,documentation))

(defmacro defparameter (name value &optional documentation)
  "Makes NAME a special variable, and sets it to VALUE.

    (progn (defparameter *gain* 1) (defparameter *gain* 2) *gain*) => 2"
  `(prog1 ,(list 'symbol-value `(define-variable ',name nil ,value))
     (note-variable-documentation ',name ,documentation)))

(defmacro deflocal (name &optional value documentation)
  "As `defvar`, but each thread's job has its own value, which starts as its creator's.

    (progn (deflocal *leg* :left) *leg*) => :left"
  `(progn (make-thread-local ',name) (defvar ,name ,value ,documentation)))

(defmacro defconstant (name value &optional documentation)
  "Makes NAME a constant with VALUE.

    (progn (defconstant joint-count 6) joint-count) => 6"
  `(progn (note-variable-documentation (define-variable ',name t ,value) ,documentation) nil))

(defmacro until (test &rest body)
  "Evaluates BODY for as long as TEST is false.

    (let ((n 0)) (until (= n 3) (incf n)) n) => 3"
  `(while (not ,test) ,@body))

(defmacro loop (&rest body)
  "Evaluates BODY again and again, until `return`.

    (let ((n 0)) (loop (if (> (incf n) 2) (return n)))) => 3"
  (let ((again (temporary)))
    `(block nil (tagbody ,again ,@body (go ,again)))))

(defun leading-declarations (body)
  (when (and (consp (car body)) (eq (car (car body)) 'declare))
    (cons (car body) (leading-declarations (cdr body)))))

(defmacro dotimes (specification &rest body)
  "With `(variable count result)`, evaluates BODY with the variable from 0 up to the count less one.
`return` leaves the loop, and the result form still gives the value.

    (let ((sum 0)) (dotimes (i 4 sum) (incf sum i))) => 6"
  (let ((variable (car specification)) (count (temporary)))
    `(let ((,variable 0) (,count ,(cadr specification)))
       ,@(leading-declarations body)
       (while (< ,variable ,count) ,@body (setq ,variable (1+ ,variable)))
       ,(caddr specification))))

(defmacro dolist (specification &rest body)
  "With `(variable list result)`, evaluates BODY with the variable set to each element.
`return` leaves the loop, and the result form still gives the value.

    (let (seen) (dolist (x '(1 2) seen) (push x seen))) => (2 1)"
  (let ((variable (car specification)) (tail (temporary)))
    `(let ((,variable nil) (,tail ,(cadr specification)))
       ,@(leading-declarations body)
       (while ,tail (setq ,variable (car ,tail) ,tail (cdr ,tail)) ,@body)
       ,(caddr specification))))

(defmacro psetq (&rest variables-and-values)
  "Evaluates all the values, and then assigns each to its variable. Returns `nil`.

    (let ((a 1) (b 2)) (psetq a b b a) (list a b)) => (2 1)"
  (let (bindings assignments)
    (while variables-and-values
      (let ((value (temporary)))
        (setq bindings (cons (list value (cadr variables-and-values)) bindings)
              assignments (cons `(setq ,(car variables-and-values) ,value) assignments)
              variables-and-values (cddr variables-and-values))))
    `(let ,(reverse bindings) ,@(reverse assignments) nil)))

(defun expand-do (binder assigner variables ending body)
  (let ((again (temporary)) bindings steps)
    (dolist (variable variables)
      (setq bindings (cons (if (consp variable) (list (car variable) (cadr variable)) variable) bindings))
      (when (and (consp variable) (cddr variable))
        (setq steps (cons (caddr variable) (cons (car variable) steps)))))
    `(block nil
       (,binder ,(reverse bindings)
         ,@(leading-declarations body)
         (tagbody
            ,again
            (if ,(car ending) (return (progn ,@(cdr ending))))
            ,@body
            (,assigner ,@(reverse steps))
            (go ,again))))))

(defmacro do (variables ending &rest body)
  "Binds VARIABLES `(name first next)`, and evaluates BODY until the test of ENDING `(test result...)`
is true. The variables step in parallel.

    (do ((a 0 b) (b 1 (+ a b))) ((> a 10) a)) => 13"
  (expand-do 'let 'psetq variables ending body))

(defmacro do* (variables ending &rest body)
  "As `do`, but the variables are bound and stepped in turn.

    (do* ((i 1 (1+ i)) (square 1 (* i i))) ((= i 3) square)) => 9"
  (expand-do 'let* 'setq variables ending body))

(defmacro prog (bindings &rest body)
  "A `let` around a `tagbody`, in a block named `nil`.

    (prog ((n 0)) again (if (< (incf n) 3) (go again)) (return n)) => 3"
  `(block nil (let ,bindings ,@(leading-declarations body) (tagbody ,@body))))

(defmacro prog* (bindings &rest body)
  "A `let*` around a `tagbody`, in a block named `nil`.

    (prog* ((a 2) (b (* a a))) (return b)) => 4"
  `(block nil (let* ,bindings ,@(leading-declarations body) (tagbody ,@body))))

;; MAKE-TEST gives the test for one label, from the variable that holds the key and the label.
(defun expand-case (key clauses make-test)
  (let ((value (temporary)) expanded)
    (dolist (clause clauses)
      (let ((labels (car clause)) tests)
        (if (or (eq labels t) (eq labels 'otherwise))
            (setq tests '(t))
            (dolist (label (if (consp labels) labels (list labels)))
              (setq tests (cons (funcall make-test value label) tests))))
        (setq expanded (cons `((or ,@(reverse tests)) nil ,@(cdr clause)) expanded))))
    `(let ((,value ,key)) (cond ,@(reverse expanded)))))

(defmacro case (key &rest clauses)
  "Evaluates the forms of the first clause `(labels form...)` with a label that is `eq` to KEY. The labels
are a list or one atom, and `t` or `otherwise` takes any key.

    (case (+ 1 2) (1 'one) ((2 3) 'few) (t 'many)) => few"
  (expand-case key clauses #'(lambda (value label) `(eq ,value ',label))))

(defmacro ecase (key &rest clauses)
  "As `case`. It too returns `nil` when no clause fits.

    (ecase 'b (a 1) (b 2)) => 2"
  `(case ,key ,@clauses))

(defmacro classcase (object &rest clauses)
  "As `case`, but the labels are classes, and OBJECT may be an instance of a subclass.

    (classcase \"text\" (cons 'list) ((symbol vector) 'other)) => other"
  (expand-case object clauses #'(lambda (value label) `(derivedp ,value ,label))))

(defun values (&rest values)
  "Returns VALUES as a list, which is what multiple values are.

    (values 1 2) => (1 2)"
  values)

(defun value-bindings (variables values)
  (let ((index -1))
    (mapcar #'(lambda (variable) `(,variable (nth ,(setq index (1+ index)) ,values))) variables)))

(defmacro multiple-value-bind (variables form &rest body)
  "Binds VARIABLES to the elements of the list that FORM returns, around BODY.

    (multiple-value-bind (a b) (values 1 2) (list b a)) => (2 1)"
  (let ((values (temporary)))
    `(let* ((,values ,form) ,@(value-bindings variables values)) ,@body)))

(defmacro multiple-value-setq (variables form)
  "Sets VARIABLES to the elements of the list that FORM returns.

    (let (a b) (multiple-value-setq (a b) (values 1 2)) (list b a)) => (2 1)"
  (let ((values (temporary)))
    `(let ((,values ,form)) (setq ,@(apply #'append (value-bindings variables values))))))

(defun bind-environment (environment)
  #'(lambda (form &optional (inner environment)) (eval form inner)))

(defmacro profile (form)
  "Evaluates FORM, and prints the time spent in each of the program's functions and methods: its own, which
includes builtins and waits, and its total with all that it calls. Returns the value of FORM.

    (let (value) (with-output-to-string (*standard-output*) (setq value (profile (+ 1 2)))) value) => 3"
  `(call-with-profile #'(lambda () ,form)))
