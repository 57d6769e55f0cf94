;;; The prompt's variables, its history, and the ways between its levels.

(defvar *program-name* "reus" "The name of the command that started this process.")
(defvar *prompt-string* "reus" "The word in the prompt.")
(defvar *prompt* 'toplevel-prompt "The whole prompt: a string, or a function that prints it on a stream.")
(defvar *replevel* 0 "The number of error and break levels that are open.")
(defvar *reptype* "" "The kind of the innermost level: \"E\" for an error, \"B\" for a break.")
(defvar *try-unix* t "Whether a line with an unknown first word goes to the shell, at a terminal.")
(defvar *exit-on-fatal-error* nil "Whether an error at the prompt ends the process, with status 1.")
(defvar *toplevel* 'eustop "The function that a saved program calls with its arguments, if `sys:save` is given none.")
(defvar *eustop-hook* nil "A function that is called before the first prompt.")
(defvar *toplevel-hook* nil "A function that is called after each value is printed.")
(defvar sys::*exit-hook* nil "A function that is called when the process ends, with the exit status if it takes an
argument. `unix:exit` does not call it.")
(defvar *history* nil "A vector of the latest lines that were typed, each as `(number text)`.")
(defvar *history-max* 50 "How many lines `*history*` keeps.")
(defvar *history-sequence* 0 "The number of the last line that was typed.")
(defvar *history-index* 0 "Where in `*history*` the last line is.")
(defvar ** nil "The value before `*`.")
(defvar *** nil "The value before `**`.")
(defvar ++ nil "The form before `+`.")
(defvar +++ nil "The form before `++`.")

;; A report shows no more calls than this, and never more than eight.
(defvar *max-callstack-depth* 20)

(defvar *eustop-argument* nil)
(defvar *process-input* nil)
(defvar *prompt-streams* nil)
(defvar *prompt-is-waiting* nil)
(defvar *recalled-line* nil)

;; Its frame marks where a report's backtrace ends.
(defun enter-level (prompt)
  (run-level prompt)
  nil)

(defun run-hook (variable)
  (when (symbol-value variable) (funcall (symbol-value variable))))

(defun toplevel-prompt (&optional (stream *standard-output*))
  "Prints the usual prompt on STREAM: the line's number, the level, the package and `*prompt-string*`.

    (let ((*replevel* 2) (*reptype* \"E\") (*history-sequence* 6))
      (with-output-to-string (s) (toplevel-prompt s))) => \"7.E2-reus$ \""
  (format stream "~d." (1+ *history-sequence*))
  (when (> *replevel* 0) (format stream "~a~d-" *reptype* *replevel*))
  (unless (eq *package* (find-package "USER")) (format stream "~a:" (package-name *package*)))
  (format stream "~a$ " *prompt-string*))

;; A faulty prompt function must not take the prompt away.
(defun prompt-text (prompt)
  (let ((prompt (or prompt *prompt*)))
    (cond ((stringp prompt) prompt)
          ((ignore-errors (with-output-to-string (stream) (funcall prompt stream))))
          (t "$ "))))

(defun reset ()
  "Leaves every error and break level, and goes back to the first prompt. It is `(throw 0 nil)`.

    (catch 0 (reset) 'not-reached) => nil"
  (throw 0 nil))

(defun resume ()
  "Leaves the innermost break level, and goes on with the computation that Ctrl-C or `break` stopped."
  (unless (memq 'resume (sys:list-all-catchers))
    (error "nothing is waiting to be resumed; (reset) leaves an error level"))
  (throw 'resume t))

;; FORM, in a LET that copies the local variables of the calls in progress.
(defun with-frame-variables (form)
  (let (bindings)
    (dolist (binding (sys:list-all-bindings))
      (unless (assq (car binding) bindings)
        (push `(,(car binding) ',(cdr binding)) bindings)))
    `(let ,bindings ,form)))

;;; This process

(defvar *machine* (nth 4 (unix:uname)) "The kind of processor.")
(defvar *os-version* "Linux64" "The operating system, as EusLisp names it.")
(defconstant internal-time-units-per-second 100 "The units of `get-internal-run-time` in a second.")

(defun get-internal-run-time ()
  "Returns the processor time that this process has used, in `internal-time-units-per-second`.

    (integerp (get-internal-run-time)) => t"
  (unix:runtime))

;;; History

(defun new-history (depth)
  "Forgets the history, and keeps the latest DEPTH lines from now on.

    (progn (new-history 5) (length *history*)) => 5"
  (unless (and (integerp depth) (plusp depth)) (error "the history's depth must be 1 or more, not ~s" depth))
  (setq *history* (make-array depth) *history-max* depth *history-index* 0 *history-sequence* 0)
  nil)

(defun add-history (line)
  "Adds the string LINE to the history.

    (progn (new-history 5) (add-history \"(home)\") (svref *history* 1)) => (1 \"(home)\")"
  (unless (and (vectorp *history*) (plusp (length *history*))) (new-history *history-max*))
  (setq *history-index* (mod (incf *history-sequence*) (length *history*)))
  (setf (svref *history* *history-index*) (list *history-sequence* line))
  *history*)

;; The newest first.
(defun history-entries ()
  (sort (remove nil (coerce *history* cons)) #'> #'car))

(defun get-history (which)
  "Returns a line of the history, or `nil`. WHICH is its number, or 0 for the last line and -1 for the one
before, or a string or symbol that the line contains.

    (progn (new-history 5) (add-history \"(grip 1)\") (add-history \"(home)\") (get-history 'grip)) => \"(grip 1)\""
  (cadr (find-if #'(lambda (entry)
                     (if (integerp which)
                         (= (car entry) (if (plusp which) which (+ *history-sequence* which)))
                         (substringp (string-upcase (string which)) (string-upcase (cadr entry)))))
                 (history-entries))))

(defun print-history ()
  "Prints the history, each line with its number.

    (progn (new-history 5) (add-history \"pi\") (with-output-to-string (*standard-output*) (print-history))) => \" 1: pi\\n\""
  (dolist (entry (reverse (history-entries)))
    (format t "~2d: ~a~%" (car entry) (cadr entry))))

(defun h ()
  "The same as `print-history`.

    (progn (new-history 5) (h)) => nil"
  (print-history))

(defmacro ! (&optional (which 0))
  "Brings back a line of the history for editing. WHICH is as for `get-history`, and is not evaluated. A
terminal that cannot edit is shown the line."
  `(recall-line ',which))

(defun recall-line (which)
  ;; The line that asks is itself the newest.
  (let ((line (let ((*history* (remove *history-sequence* (history-entries) :key #'car))
                    (*history-sequence* (1- *history-sequence*)))
                (get-history which))))
    (setq *recalled-line* (or line (error "the history has no line ~s; (h) lists it" which)))))
