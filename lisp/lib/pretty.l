;;; The variables that direct the printer, and printing with a layout.

(dolist (entry '((*print-case* "`:downcase` to print symbols in lower case, or `:upcase`.")
                 (*print-circle* "If true, shared and circular parts are printed with `#n=` and `#n#`.")
                 (*print-object* "If true, instances are printed as `#J(class value ...)`.")
                 (*print-structure* "If true, instances are printed as `#s(class slot value ...)`.")
                 (*print-length* "The most elements printed of a list or a vector of numbers, or `nil`.")
                 (*print-level* "The depth at which the printer writes `#` for what lies there, or `nil`.")
                 (*print-base* "The base, from 2 to 36, in which integers are printed.")
                 (*print-exact-floats* "If true, a float is printed with the fewest digits that read back as it.")
                 (*print-escape* "Has no effect, as in EusLisp.")
                 (*print-pretty* "Has no effect, as in EusLisp.")))
  (note-variable-documentation (car entry) (cadr entry)))

(defun spaces (count &optional stream)
  "Writes COUNT spaces to STREAM.

    (with-output-to-string (s) (spaces 2 s)) => \"  \""
  (format (or stream t) "~va" count ""))

(defun plain-list-p (object)
  (and (consp object) (eq (class object) cons)))

(defun quoted-p (object)
  (and (plain-list-p object) (eq (car object) 'quote) (consp (cdr object)) (null (cddr object))))

(defun general-vector-p (object)
  (and (vectorp object) (eq (class object) vector)))

;; EusLisp's estimate, which its layouts depend on. Counting stops once it passes LIMIT.
(defun size-within (object limit)
  (flet ((add-elements (size elements)
           (if (null limit) (length elements)) ; A circular list is an error here, rather than an endless count.
           (while (and (consp elements) (or (null limit) (<= size limit)))
             (incf size (1+ (size-within (pop elements) (and limit (- limit size))))))
           (if (and elements (atom elements)) (+ size 3 (size-within elements limit)) size)))
    (cond ((quoted-p object) (if (and limit (< limit 0)) 1 (1+ (size-within (cadr object) (and limit (1- limit))))))
          ((plain-list-p object) (add-elements 1 object))
          ((symbolp object) (length (symbol-name object)))
          ((stringp object) (length object))
          ((floatp object) 7)
          ((integerp object) (length (prin1-to-string object)))
          ((float-vector-p object) (+ 4 (* 8 (length object))))
          ((vectorp object) (add-elements 3 (coerce object cons)))
          (t (+ 12 (length (string (send (class object) :name))))))))

(defun print-size (object)
  "Returns about how many columns OBJECT takes when it is printed.

    (print-size '(a bc (d))) => 10"
  (size-within object nil))

(defun new-line-at (column stream)
  (format stream "~c~va" #\newline column ""))

(defun lay-out (object stream column platen)
  (cond ((< (size-within object (- platen column)) (- platen column)) (prin1 object stream))
        ((quoted-p object) (princ "'" stream) (lay-out (cadr object) stream column platen))
        ((plain-list-p object) (lay-out-list object stream column platen))
        ((general-vector-p object)
         (princ "#(" stream)
         (dotimes (index (length object))
           (lay-out (svref object index) stream (+ column 2) platen)
           (new-line-at (+ column 2) stream))
         (princ ")" stream))
        (t (prin1 object stream))))

(defun lay-out-list (list stream column platen)
  (let* ((head (pop list))
         (inner (+ column (if (and (symbolp head) (or (fboundp head) (memq head '(lambda macro)))) 3 1))))
    (princ "(" stream)
    (lay-out head stream (1+ column) platen)
    (dotimes (index (case head ((defun defmacro defclass) 2) ((lambda macro) 1) (t 0)))
      (when (consp list) (format stream " ~s" (pop list))))
    (while (consp list)
      (new-line-at inner stream)
      (let ((part (pop list)))
        (lay-out part stream inner platen)
        (when (and (eq head 'setq) (consp list))
          (princ " " stream)
          (lay-out (pop list) stream (+ inner 1 (print-size part)) platen))))
    (when list
      (new-line-at inner stream)
      (format stream ". ~s" list))
    (princ ")" stream)))

(defun pprint (object &optional stream (tab 0) (platen 75))
  "Prints OBJECT to STREAM in lines of about PLATEN columns, as if the cursor were at column TAB.

    (with-output-to-string (s) (pprint '(if test (one 1) (two 2)) s 0 20)) => \"(if\\n   test\\n   (one 1)\\n   (two 2))\\n\""
  ;; Printing it plainly first makes circular data an error. Labels cannot be laid out part by part.
  (let ((plain (prin1-to-string object)) (stream (or stream t)))
    (if (or *print-circle* *print-length* *print-level*)
        (princ plain stream)
        (lay-out object stream tab platen))
    (terpri stream)))

(defun lay-out-file (file forms)
  (replace-file file :data (with-output-to-string (stream) (dolist (form forms) (pprint form stream)))))

(defun pprint-file (input &optional output)
  "Lays out each form of the file INPUT, in the file OUTPUT or on standard output.

    (progn (dump-object \"in.l\" '(a)) (pprint-file \"in.l\" \"out.l\") (read-lines \"out.l\")) => (\"(a)\")"
  (let ((forms (read-lists input)))
    (if output
        (lay-out-file output forms)
        (dolist (form forms) (pprint form)))))

(defmacro pf (name &optional stream)
  "Lays out the definition of the function or macro NAME on STREAM.

    (progn (defun twice (x) (* 2 x)) (with-output-to-string (s) (pf twice s))) => \"(lambda (x) (* 2 x))\\n\""
  `(pprint (symbol-function ',name) ,stream))

(defun pp-method (class selector &optional stream)
  "Lays out CLASS's own method for SELECTOR on STREAM.

    (progn (defclass lamp) (defmethod lamp (:on () t)) (with-output-to-string (s) (pp-method lamp :on s))) => \"(:on nil t)\\n\""
  (pprint (assoc selector (metaclass-methods class)) stream))

(defun defining-form (name)
  (let ((definition (symbol-function name)))
    (unless (consp definition) (error "~s is built in or compiled, so its definition cannot be printed" name))
    (list* (if (eq (car definition) 'macro) 'defmacro 'defun) name
           (if (eq (car definition) 'lambda-closure) (nthcdr 4 definition) (cdr definition)))))

(defun print-functions (file &rest names)
  "Writes to FILE a `defun` or `defmacro` for each of NAMES.

    (progn (defun one () 1) (print-functions \"one.l\" 'one) (read-file \"one.l\")) => (defun one nil 1)"
  (lay-out-file file (mapcar #'defining-form names)))

(defun tprint (objects tab &optional (indent 0) (platen 79) (column 0))
  "Prints the list OBJECTS as a table with a stop every TAB columns, in lines from column INDENT to PLATEN.
COLUMN is where the cursor is.

    (with-output-to-string (*standard-output*) (tprint '(a bb) 4)) => \"a   bb  \""
  (spaces (- indent column))
  (let ((used 0))
    (dolist (object objects)
      (let* ((text (princ-to-string object))
             (width (* tab (1+ (/ (length text) tab)))))
        (when (and (> used 0) (> (+ indent used width) platen))
          (terpri)
          (spaces indent)
          (setq used 0))
        (format t "~va" width text)
        (incf used width)))))
