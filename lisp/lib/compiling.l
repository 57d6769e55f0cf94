;;; Compiled files. One holds the forms of its source, with the program's macros expanded; they become
;;; bytecode when it is loaded.

(defvar compiler::*verbose* nil "Whether `compile-file` prints the name of each definition.")
(defvar compiler::*optimize* 2 "Accepted for old programs. All code is optimised alike.")
(defvar compiler::*safety* 1 "Accepted for old programs. Every check is always made.")
(defvar compiler::*space* 0 "Accepted for old programs.")
(defvar compiler::*cc* "" "Accepted for old programs. No C compiler is run.")

(defun source-file-name (file)
  (let* ((name (namestring file)) (typed (concatenate string name ".l")))
    (cond ((and (probe-file name) (not (directory-p name)) (or (pathname-type name) (not (probe-file typed)))) name)
          ((probe-file typed) typed)
          (t (error "there is no file ~s or ~s to compile" name typed)))))

(defun compiled-file-name (source &optional output)
  (let* ((name (namestring (or output source)))
         (dot (position #\. (reverse name)))
         (slash (position #\/ (reverse name))))
    (cond ((and output (directory-p name))
           (format nil "~a/~a.so" (string-right-trim "/" name) (pathname-name source)))
          ((and dot (or (null slash) (< dot slash)))
           (concatenate string (subseq name 0 (- (length name) dot)) "so"))
          (t (concatenate string name ".so")))))

(defun compile-file (file &key (verbose compiler::*verbose*) o &allow-other-keys)
  "Evaluates the forms of FILE, whose type may be left out if it is `.l`, and writes them to a `.so` file beside
it, or where O says. Loading that file needs none of the macros that FILE used. `eval-when` chooses forms for
`compile` and for `load`. The keywords that tune a C compiler are ignored.

    (progn (with-open-file (s \"cube.l\" :direction :output) (print '(defun cube (x) (* x x x)) s))
           (compile-file \"cube\") (defun cube (x) x) (load \"cube.so\") (cube 2)) => 8"
  (let* ((source (source-file-name file))
         (output (compiled-file-name source o))
         (*package* *package*)
         (*readtable* *readtable*))
    (when (string= source output) (error "~s is a compiled file; give its source" source))
    (replace-file output :compiled
                  (format nil ";;; Written by compile-file. Edit its source, not this.~%")
                  (compile-forms (open-source source) verbose))
    nil))

;; A form is written before it is evaluated, since evaluating it may change its constants.
(defun compile-forms (stream verbose)
  (let ((end (list nil)) waiting due)
    (write-image
     #'(lambda ()
         (loop
           (eval (prog1 due (setq due nil)) nil)
           (let* ((item (if waiting (pop waiting) (list (read stream nil end) t t)))
                  (form (car item)) (now (cadr item)) (later (caddr item)))
             (flet ((queue (forms now later)
                      (setq waiting (append (mapcar #'(lambda (form) (list form now later)) forms) waiting))))
               (cond ((eq form end) (return nil))
                     ((atom form))
                     ((eq (car form) 'progn) (queue (cdr form) now later))
                     ((eq (car form) 'eval-when)
                      (queue (cddr form)
                             (and now (intersection (cadr form) '(compile :compile-toplevel)))
                             (and later (loaded-situation-p (cadr form)))))
                     ((own-macro-p (car form)) (queue (list (in-place-of form (macroexpand-1 form))) now later))
                     (t (when (and verbose (memq (car form) '(defun defmacro defmethod defclass)))
                          (warn "; ~s~%" (cadr form)))
                        (setq form (expand-own-macros form nil))
                        (when now (setq due form))
                        (when later
                          (return (if (eq (car form) 'defun) `(progn ,form (compile ',(cadr form))) form)))))))))
     #'(lambda (object) (error "~s is in the code, and cannot be written to a compiled file" object)))))

(defun loaded-situation-p (situations)
  (intersection situations '(load :load-toplevel)))

(defun own-macro-p (name)
  (and (symbolp name) (mentions-own-macro-p name)))

;; LOCALS are the names of the local functions around FORM, which hide macros.
(defun expand-own-macros (form locals)
  (labels ((one (form) (expand-own-macros form locals))
           (all (forms) (if (consp forms) (cons (one (car forms)) (all (cdr forms))) forms))
           (after (count) (append (subseq form 0 (min count (length form))) (all (nthcdr count form))))
           (bindings (items)
             (mapcar #'(lambda (item) (if (consp item) (cons (car item) (all (cdr item))) item)) items))
           (named-function (definition)
             `(,(car definition) ,(bindings (cadr definition)) ,@(all (cddr definition)))))
    (if (or (atom form) (not (mentions-own-macro-p form)))
        form
        (let ((head (car form)))
          (in-place-of
           form
           (case (unless (memq head locals) head)
             ((quote declare) form)
             (function (if (consp (cadr form)) `(function ,(one (cadr form))) form))
             ((lambda let let*) (named-function form))
             ((defun defmacro) (cons head (named-function (cdr form))))
             (defmethod `(,head ,(cadr form) ,@(mapcar #'named-function (cddr form))))
             ((flet labels)
              (let ((inner (append (mapcar #'car (cadr form)) locals)))
                (when (eq head 'labels) (setq locals inner))
                (let ((functions (mapcar #'named-function (cadr form))))
                  (setq locals inner)
                  `(,head ,functions ,@(all (cddr form))))))
             (cond (cons head (mapcar #'all (cdr form))))
             ((the eval-when block return-from) (after 2))
             (t (if (and (symbolp head) (not (memq head locals)) (macro-function head))
                    (one (macroexpand-1 form))
                    (all form)))))))))

(defun compile-file-if-src-newer (file &optional output &rest options)
  "Compiles FILE unless its compiled file is newer, and returns the name of the source. OUTPUT, if it is given,
is the folder of the compiled file. OPTIONS are those of `compile-file`.

    (progn (with-open-file (s \"idle.l\" :direction :output) (print '(defun idle ()) s))
           (compile-file-if-src-newer \"idle\")) => \"idle.l\""
  (when (keywordp output) (setq options (cons output options) output nil))
  (let* ((source (source-file-name file)) (compiled (compiled-file-name source output)))
    (unless (written-later-p compiled source)
      (apply #'compile-file source :o compiled options))
    source))

(defun comfile (&rest files)
  "Calls `compile-file` on each of FILES.

    (comfile) => nil"
  (dolist (file files) (compile-file file)))

(defun euscomp (&rest arguments)
  "Compiles the files among ARGUMENTS, as the command `euscomp` does. `-V` prints the definitions' names,
`-Dname` adds to `*features*`, `-Lfile` loads a file first, and `-o file` names the result. The options
that tune a C compiler are ignored.

    (euscomp \"-O2\") => nil"
  (let ((*features* *features*) (verbose compiler::*verbose*) output)
    (while arguments
      (let ((word (namestring (pop arguments))))
        (flet ((operand ()
                 (cond ((> (length word) 2) (subseq word 2))
                       ((pop arguments))
                       (t (error "~a needs a name after it" word)))))
          (case (when (and (> (length word) 1) (= (char word 0) #\-)) (char word 1))
            ((nil) (compile-file word :verbose verbose :o (prog1 output (setq output nil))))
            (#\V (setq verbose t))
            (#\D (let ((name (string-upcase (operand))))
                   (setq *features* (list* (intern name "KEYWORD") (intern name) *features*))))
            (#\L (load (operand)))
            (#\o (setq output (operand)))
            ((#\O #\S #\C #\c #\p #\i))
            (t (error "euscomp has no option ~a; (help 'euscomp) lists them" word))))))
    nil))

(export '(compile compile-file compile-file-if-src-newer comfile) (find-package "COMPILER"))
