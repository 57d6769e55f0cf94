;;; Names of EusLisp 9.27 that its manual lacks and that real programs use. Those without a docstring are internal
;;; there too.

(defvar lisp-implementation-version (list "9.27" "reus" "" "")
  "A list of strings, of which the first is the version of EusLisp that this Lisp follows.")

;; The bytes in a pointer, and from the `sys:address` of a vector to its elements.
(defconstant sizeof-* 8)
(defconstant sizeof-header-offset 16)

(defvar *deb-host-multiarch* (if (memq :aarch64 *features*) "aarch64-linux-gnu" "x86_64-linux-gnu"))

(defun char= (&rest characters) (apply #'= characters))
(defun char/= (&rest characters) (apply #'/= characters))
(defun char< (&rest characters) (apply #'< characters))
(defun char> (&rest characters) (apply #'> characters))
(defun char<= (&rest characters) (apply #'<= characters))
(defun char>= (&rest characters) (apply #'>= characters))

(defun sys::vector-replace (target source &optional start1 end1 start2 end2)
  (replace target source :start1 start1 :end1 end1 :start2 start2 :end2 end2))

;; It tells EusLisp's compiler which C function to call, and reus writes no C.
(defun compiler::def-builtin-entry (name entry)
  entry)

(defun load-library (file &optional initializers)
  "Loads FILE as `load` does. In EusLisp it links compiled Lisp, and runs the INITIALIZERS of the modules in it. Here
the source beside FILE takes the place of those.

    (progn (dump-object \"parts.l\" '(setq parts 2)) (load-library \"parts.so\" '(\"parts\")) parts) => 2"
  (load file))
