;;; The standard packages, and walking over the symbols of any.

(defconstant *lisp-package* (find-package "LISP") "The package of the language itself.")
(defconstant *user-package* (find-package "USER") "The package that programs start in.")
(defconstant *keyword-package* (find-package "KEYWORD") "The package of keywords.")
(defconstant *system-package* (find-package "SYSTEM") "The package of memory management and threads.")
(defconstant *unix-package* (find-package "UNIX") "The package of system calls.")

(defun expand-symbol-loop (specification external-only body)
  `(dolist (,(car specification) (package-members ,(or (cadr specification) '*package*) ,external-only)
            ,@(cddr specification))
     ,@body))

(defmacro do-symbols (specification &rest body)
  "With `(variable [package [result]])` as SPECIFICATION, evaluates BODY for each symbol that the package
itself holds, in the order of their names.

    (let ((p (make-package \"TINY\")) all) (intern \"A\" p) (do-symbols (s p all) (push s all))) => (tiny::a)"
  (expand-symbol-loop specification nil body))

(defmacro do-external-symbols (specification &rest body)
  "As `do-symbols`, for the external symbols alone.

    (let (found) (do-external-symbols (s \"LISP\" found) (when (eq s 'car) (setq found t)))) => t"
  (expand-symbol-loop specification t body))

(defun members-of-packages (packages)
  (mapcan #'package-members packages))

(defmacro do-all-symbols (specification &rest body)
  "With `(variable [result])` as SPECIFICATION, evaluates BODY for each symbol of each package.

    (let ((n 0)) (do-all-symbols (s n) (when (eq s :test) (incf n)))) => 1"
  `(dolist (,(car specification) (members-of-packages (list-all-packages)) ,@(cdr specification))
     ,@body))

(defun symbols-matching (test pattern packages)
  (let ((pattern (string-upcase (string (or pattern "")))))
    (remove-if-not #'(lambda (name) (and (funcall test name) (substringp pattern (symbol-name name))))
                   (members-of-packages (cond ((consp packages) packages)
                                              (packages (list packages))
                                              (t (list-all-packages)))))))

(defun functions (&optional pattern packages)
  "Returns the functions and macros whose names contain PATTERN, in PACKAGES (one or a list) or in any.

    (functions \"RPY-\" \"LISP\") => (rpy-angle rpy-matrix)"
  (symbols-matching #'fboundp pattern packages))

(defun variables (&optional pattern packages)
  "As `functions`, for variables that have a value and are not constants.

    (variables \"RANDOM-STATE\" \"LISP\") => (*random-state*)"
  (symbols-matching #'(lambda (name) (and (boundp name) (not (constantp name)))) pattern packages))

(defun constants (&optional pattern packages)
  "As `functions`, for constants.

    (constants \"2PI\" \"LISP\") => (-2pi 2pi)"
  (symbols-matching #'constantp pattern packages))

(defun special-variables (&optional pattern packages)
  "As `functions`, for variables that are declared special.

    (special-variables \"RANDOM-STATE\" \"LISP\") => (*random-state*)"
  (symbols-matching #'(lambda (name) (= (variable-kind name) 2)) pattern packages))

(defun global-variables (&optional pattern packages)
  "The same as `special-variables`.

    (global-variables \"RANDOM-STATE\" \"LISP\") => (*random-state*)"
  (special-variables pattern packages))

(defun alias (new old)
  "Gives the symbol NEW the function or macro of the symbol OLD.

    (progn (alias 'plus '+) (funcall 'plus 1 2)) => 3"
  (setfunc new (symbol-function old)))

(defmethod package
  (:name () "Returns the name." (package-name self))
  (:nicknames (&optional new)
    "Returns the name and the nicknames, after replacing the nicknames with NEW."
    (if new (rename-package self (package-name self) new) (package-nicknames self)))
  (:rename (name &optional nicknames) "As `rename-package`." (rename-package self name nicknames))
  (:use-list () "As `package-use-list`." (package-use-list self))
  (:used-by-list () "As `package-used-by-list`." (package-used-by-list self))
  (:use (packages) "As `use-package`." (use-package packages self))
  (:unuse (packages) "As `unuse-package`." (unuse-package packages self))
  (:find (symbol) "Whether the package itself holds SYMBOL." (and (memq symbol (package-members self)) t))
  (:find-external (symbol) "Whether SYMBOL is external here." (and (memq symbol (package-members self t)) t))
  (:shadow (symbols) "As `shadow`." (shadow symbols self))
  (:import (symbols) "As `import`." (import symbols self))
  (:unintern (symbol) "As `unintern`." (unintern symbol self))
  (:unexport (symbols) "As `unexport`." (unexport symbols self)))
