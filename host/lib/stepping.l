;;; Tools that hold a dialogue: the stepper, the inspector and breakpoints.

;; Prints PROMPT and reads a line: the list of its forms, or :eof.
(defun ask-for-words (prompt)
  (format t "~a" prompt)
  (finish-output *standard-output*)
  (handler-case (read-list-from-line *standard-input* :eof)
    (error (failure) (report-error failure) (if (input-stream-p *standard-input*) '(?) :eof))))

(defun command-name (words)
  (cond ((eq words :eof) :eof)
        ((and words (symbolp (car words))) (intern (symbol-name (car words)) "KEYWORD"))
        (words :other)))

(defun print-or-report (function)
  (handler-case (print (funcall function)) (error (failure) (report-error failure))))

;;; The stepper

(defvar *step-depth* 0)
(defvar *stepping* t)

(defmacro step (form)
  "Evaluates FORM, and stops before each call in it. Return steps into the call, `n` steps over it, `c` runs
to the end, `e FORM` evaluates with the local variables, and `q` gives up.

    (let ((*standard-input* (make-string-input-stream \"n\")))
      (with-output-to-string (*standard-output*) (step (+ 1 2)))) => \";; (+ 1 2)\\n;; s1: ;; => 3\\n\""
  `(call-stepping #'(lambda () (evalhook '(progn ,form) #'step-hook))))

(defun call-stepping (function)
  (let ((*stepping* t) (*step-depth* 0))
    (catch 'stop-stepping (funcall function))))

(defun step-hook (form &optional environment)
  "The `*evalhook*` that `step` uses. It asks what to do, and evaluates FORM in ENVIRONMENT.

    (step-hook 5 nil) => 5"
  (if (or (atom form) (memq (car form) '(quote function)) (not *stepping*))
      (evalhook form nil environment)
      (let ((indent (make-string (* 2 *step-depth*))) (*step-depth* (1+ *step-depth*)))
        (fill indent #\space)
        (format t ";; ~a~s~%" indent form)
        (let ((value (if (step-into-p environment) (step-into form environment) (evalhook form nil environment))))
          (when *stepping* (format t ";; ~a=> ~s~%" indent value))
          value))))

(defun step-into-p (environment)
  (loop
    (let ((words (ask-for-words (format nil ";; s~d: " *step-depth*))))
      (case (command-name words)
        ((nil :s) (return t))
        (:n (return nil))
        ((:c :eof) (return (setq *stepping* nil)))
        (:q (throw 'stop-stepping nil))
        (:e (print-or-report #'(lambda () (eval (cadr words) environment))))
        (t (format t ";; Return steps in, n steps over, c continues, e FORM evaluates, q quits~%"))))))

;; A function's body is compiled, so stepping into it means evaluating its source.
(defun step-into (form environment)
  (let* ((name (car form))
         (source (and (symbolp name) (fboundp name) (symbol-function name))))
    (if (and (consp source) (eq (car source) 'lambda))
        (let ((arguments (mapcar #'(lambda (argument) `',(step-hook argument environment)) (cdr form))))
          (step-through-body name (cdr source) arguments))
        (evalhook form #'step-hook environment))))

(defun step-through-body (name source arguments)
  (let ((declarations (remove-if-not #'(lambda (form) (and (consp form) (eq (car form) 'declare))) (cdr source))))
    (eval `((lambda ,(car source)
              ,@declarations
              (block ,name
                (evalhook '(progn ,@(remove-if #'(lambda (form) (memq form declarations)) (cdr source)))
                          #'step-hook)))
            ,@arguments)
          nil)))

;;; The inspector

(defmacro inspect (object)
  "Explores OBJECT by commands: `p` describes it, `v` names its slots, `SLOT` describes a slot, `i SLOT` goes
into one, `s SLOT FORM` sets one, `u` goes back, and `q` ends. A slot is a name or a number.

    (let ((pair (cons 1 2)) (*standard-input* (make-string-input-stream \"s cdr 5\")))
      (with-output-to-string (*standard-output*) (inspect pair))
      pair) => (1 . 5)"
  `(catch 'stop-inspecting (inspect-object ,object (format nil "~s" ',object))))

(defun inspected-slots (object)
  (cond ((numberp object) nil)
        ((vectorp object) (let (indexes) (dotimes (i (length object) (nreverse indexes)) (push i indexes))))
        (t (mapcar #'car (slot-alist object)))))

(defun inspected-slot (object word)
  (let ((slots (inspected-slots object)))
    (or (if (integerp word)
            (and (< -1 word (length slots)) (nth word slots))
            (and (symbolp word) (find-if #'(lambda (slot) (and (symbolp slot) (string= slot word))) slots)))
        (error "there is no slot ~s; v names the slots, and ? the commands" word))))

(defun inspected-value (object word)
  (let ((slot (inspected-slot object word)))
    (if (integerp slot) (elt object slot) (named-slot object slot))))

(defun inspect-object (object path)
  (loop
    (let ((words (ask-for-words (format nil ";; ~a* " path))))
      (case (command-name words)
        ((:q :eof) (throw 'stop-inspecting nil))
        (:u (return nil))
        (t (handler-case (obey-inspector object path words) (error (failure) (report-error failure))))))))

(defun obey-inspector (object path words)
  (case (command-name words)
    ((nil))
    (:p (describe object))
    (:v (print (inspected-slots object)))
    (:i (inspect-object (inspected-value object (cadr words)) (format nil "~a.~a" path (cadr words))))
    (:s (let ((slot (inspected-slot object (cadr words))) (value (eval (caddr words) nil)))
          (if (integerp slot) (setf (elt object slot) value) (set-named-slot object slot value))))
    (:? (format t ";; p describes, v names the slots, SLOT describes one, i SLOT goes in,~%")
        (format t ";; s SLOT FORM sets, u goes back, q quits~%"))
    (t (describe (inspected-value object (car words))))))

;;; Breakpoints

(defun setbreak (name)
  "Makes the function NAME open a break level whenever it is called. Returns NAME.

    (progn (defun lift ()) (setbreak 'lift) (unbreak 'lift) (lift)) => nil"
  (wrap-function name :break #'(lambda (function arguments)
                                 (format t ";; break at ~s~%" (cons name arguments))
                                 (break)
                                 (apply function arguments)))
  name)

(defun unbreak (name)
  "Undoes `setbreak` for the function NAME.

    (unbreak 'car) => nil"
  (unwrap-function name :break)
  nil)

;;; Paging

(defmacro more (&rest forms)
  "Evaluates FORMS, and shows what they print a page at a time, with `$PAGER` or `more`. Anywhere but on a
terminal it is simply printed.

    (with-output-to-string (*standard-output*) (more (princ 1))) => \"1\""
  `(show-in-pages (with-output-to-string (*standard-output*) ,@forms)))
