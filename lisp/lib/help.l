;;; Finding out about names and objects.

(defun help (&optional topic)
  "Prints the arguments and the docstring of everything that the symbol TOPIC names. A keyword stands for
the methods with that selector. Without a TOPIC, it says how to use the prompt.

    (progn (defun twice (x) \"Doubles X.\" (* 2 x))
           (with-output-to-string (*standard-output*) (help 'twice))) => \"(twice x)  function\\n  Doubles X.\\n\""
  (let ((name (cond ((classp topic) (metaclass-name topic))
                    ((stringp topic) (read-from-string topic))
                    (t topic))))
    (when topic (load-whole-library))
    (cond ((null topic) (princ "Type a form, or a call without its parentheses: + 1 2
  (help 'name)       the arguments and description of a function, variable, class or method
  (apropos \"word\")   the names that contain a word
  (describe object)  an object's slots
  * ** ***           the last three values
  (reset)            leave the error levels; Ctrl-D leaves one, or reus itself
  Tab completes, Ctrl-C interrupts, and Up or Ctrl-R finds earlier input.
"))
          ((not (symbolp name)) (describe name))
          ((null (remove nil (list (help-on-function name) (help-on-value name) (help-on-selector name))))
           (format t "~s has no definition.~%" name)
           (apropos name)))
    nil))

(defun print-indented (text)
  (when text
    (let ((lines (make-string-input-stream text)) line)
      (while (setq line (read-line lines nil nil))
        (format t (if (string= line "") "~a~%" "  ~a~%") line)))))

;; The library's parameter names are private symbols, and would print with their package.
(defun plain-text (form)
  (cond ((and (symbolp form) (not (keywordp form))) (string-downcase (symbol-name form)))
        ((atom form) (prin1-to-string form))
        ((eq (car form) 'quote) (format nil "'~a" (plain-text (cadr form))))
        ((eq (car form) 'function) (format nil "#'~a" (plain-text (cadr form))))
        (t (format nil "(~a)" (parameters-text form)))))

(defun parameters-text (parameters)
  (if (stringp parameters)
      parameters
      (with-output-to-string (out)
        (do ((rest parameters (cdr rest)))
            ((or (atom rest) (eq (car rest) '&aux)))
          (format out (if (eq rest parameters) "~a" " ~a") (plain-text (car rest)))))))

(defun print-call (start parameters kind doc)
  (let ((text (parameters-text parameters)))
    (format t "(~a~a~a)  ~a~%" start (if (string= text "") "" " ") text kind)
    (print-indented doc)))

(defun help-on-function (name)
  (let ((signature (signature (original-function name))))
    (when signature
      (print-call (prin1-to-string name) (cadr signature) (car signature) (caddr signature))
      t)))

(defun named-class (name)
  (and (boundp name) (classp (symbol-value name)) (eq (metaclass-name (symbol-value name)) name)
       (symbol-value name)))

(defun class-documentation (class)
  (or (send class :get :documentation) (get (metaclass-name class) :class-documentation)))

(defun help-on-value (name)
  (let ((class (named-class name)))
    (cond (class
           (format t "~s  class~%" name)
           (print-indented (class-documentation class))
           (format t "  Superclasses: ~a~%  Slots: ~a~%  Methods: ~a~%"
                   (parameters-text (send-all (send class :superclasses) :name))
                   (parameters-text (coerce (metaclass-vars class) cons))
                   (parameters-text (send class :method-names)))
           t)
          ((and (not (keywordp name)) (or (boundp name) (get name :variable-documentation)))
           (format t "~s  ~a~%" name (variable-summary name))
           (print-indented (get name :variable-documentation))
           t))))

(defun variable-summary (name)
  (let ((*print-length* 8) (*print-level* 3))
    (format nil "~a~a"
            (nth (variable-kind name) '("constant" "variable" "special variable"))
            (if (boundp name) (format nil " = ~s" (symbol-value name)) ""))))

(defun method-documentation (class method)
  (let ((body (cddr method)))
    (if (and (cdr body) (stringp (car body)))
        (car body)
        (cadr (assq (car method) (get (metaclass-name class) :method-documentation))))))

(defun help-on-selector (selector)
  (let (found)
    (dolist (class (reverse (sys:list-all-classes)) found)
      (let ((method (assq selector (metaclass-methods class))))
        (when method
          (setq found t)
          (print-call (format nil "send ~s ~s" (metaclass-name class) selector)
                      (cadr method) "method" (method-documentation class method)))))))

;;; Searching

(defun apropos-list (key &optional package)
  "Returns the symbols whose names contain KEY, in any case: those of PACKAGE, or of every package.

    (apropos-list \"implementation-t\") => (lisp-implementation-type)"
  (symbols-containing (string key) package))

(defun apropos (key &optional package)
  "Prints the symbols that `apropos-list` finds, and what each of them names.

    (with-output-to-string (*standard-output*) (apropos \"implementation-t\")) => \";; lisp-implementation-type  function\\n\""
  (dolist (name (apropos-list key package))
    (format t ";; ~s" name)
    (when (fboundp name) (format t "  ~a" (or (car (signature (function-cell name))) "function")))
    (cond ((named-class name) (format t "  class"))
          ((and (boundp name) (not (keywordp name))) (format t "  ~a" (variable-summary name))))
    (terpri)))

(defun list-symbols (test packages)
  "Returns the symbols in the list PACKAGES that pass TEST, in order of name.

    (list-symbols #'(lambda (name) (string= name \"GCTIME\")) '(\"SYSTEM\")) => (system:gctime)"
  (sort (mapcan #'(lambda (package) (remove-if-not test (package-members package))) packages) #'string<))

(defun package-stats ()
  "Prints each package's nicknames, how many symbols it exports, and the packages that it uses and that use it.

    (substringp \"(SI SYS)\" (with-output-to-string (*standard-output*) (package-stats))) => t"
  (dolist (package (list-all-packages))
    (format t "~10a ~10a ~4d using=~a used-by=~a~%"
            (package-name package) (or (cdr (package-nicknames package)) "") (length (package-members package t))
            (mapcar #'package-name (package-use-list package))
            (mapcar #'package-name (package-used-by-list package)))))

;;; Objects and classes

(defun describe (object &optional (stream *standard-output*))
  "Prints each slot of OBJECT as `name=value` on STREAM. A number or a vector is printed whole.

    (with-output-to-string (s) (describe '(1 2) s)) => \"car=1\\ncdr=(2)\\n\""
  (if (or (numberp object) (vectorp object))
      (print object stream)
      (dolist (slot (slot-alist object))
        (format stream "~a=" (plain-text (car slot)))
        (print (if (and (symbolp object) (eq (car slot) 'vtype)) (variable-kind object) (cdr slot)) stream)))
  nil)

(defun describe-list (list &optional (stream *standard-output*))
  "Describes each element of LIST on STREAM, under its number.

    (with-output-to-string (s) (describe-list '(5) s)) => \"1 -----------------\\n5\\n\\n\\n\""
  (let ((number 0))
    (dolist (object list)
      (format stream "~d -----------------~%" (incf number))
      (describe object stream)
      (format stream "~%~%"))))

(defun classdefs (&optional (class object))
  "Prints a `defclass` form for CLASS and for each class below it.

    (with-output-to-string (*standard-output*) (classdefs ratio)) => \"(defclass ratio :super extended-number :slots (numerator denominator))\\n\""
  (let ((super (metaclass-super class)))
    (when super
      (print `(defclass ,(metaclass-name class) :super ,(metaclass-name super)
                :slots ,(nthcdr (length (metaclass-vars super)) (coerce (metaclass-vars class) cons))))))
  (dolist (subclass (send class :subclasses)) (classdefs subclass)))

(defun methods (&optional (key ""))
  "Returns `(selector class-name...)` for each selector that contains KEY, with the classes that define it.

    (assq :cdr (methods \"cdr\")) => (:cdr cons)"
  (let (entries)
    (dolist (class (sys:list-all-classes) (sort entries #'string< #'car))
      (dolist (selector (send class :method-names key))
        (unless (assq selector entries) (push (list selector) entries))
        (push (metaclass-name class) (cdr (assq selector entries)))))))

(defun check-methods ()
  "Prints how many classes, methods and selectors there are.

    (substringp \"methods\" (with-output-to-string (*standard-output*) (check-methods))) => t"
  (let ((entries (methods)))
    (format t ";; ~d methods in ~d classes, with ~d selectors~%"
            (apply #'+ (mapcar #'(lambda (entry) (length (cdr entry))) entries))
            (length (sys:list-all-classes))
            (length entries))))

(defun method-list (&optional (stream *standard-output*))
  "Prints the selectors of every class on STREAM.

    (read-from-string (with-output-to-string (s) (method-list s))) => object"
  (dolist (class (reverse (sys:list-all-classes)))
    (format stream "~s~%" (metaclass-name class))
    (dolist (selector (sort (send class :method-names) #'string<)) (format stream "~c~s~%" #\tab selector))
    (terpri stream)))

(defun px (number &optional (stream *standard-output*))
  "Prints NUMBER in hexadecimal on STREAM.

    (with-output-to-string (s) (px 255 s)) => \"ff\""
  (format stream "~x" number))

(defun extream (sequence test &optional (key #'identity))
  "Returns the element of SEQUENCE that beats all the others by TEST, applied to their KEY.

    (extream '(1 5 2) #'>) => 5"
  (when (plusp (length sequence))
    (reduce #'(lambda (best next) (if (funcall test (funcall key next) (funcall key best)) next best)) sequence)))
