;;; Finding out about names and objects.

(defun help (&optional topic)
  "Prints the arguments and the docstring of everything that the symbol TOPIC names. A keyword stands for
the methods with that selector. Without a TOPIC, it says how to use the prompt.

    (progn (defun twice (x) \"Doubles X.\" (* 2 x))
           (with-output-to-string (*standard-output*) (help 'twice))) => \"(twice x)  function\\n  Doubles X.\\n\""
  (let ((name (cond ((classp topic) (metaclass-name topic))
                    ((stringp topic) (read-from-string topic))
                    (t topic))))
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

(defun body-documentation (body)
  (and (cdr body) (stringp (car body)) (car body)))

(defun help-on-selector (selector)
  (let (found)
    (dolist (class (reverse (sys:list-all-classes)) found)
      (let ((method (assq selector (metaclass-methods class))))
        (when method
          (setq found t)
          (print-call (format nil "send ~s ~s" (metaclass-name class) selector)
                      (cadr method) "method" (body-documentation (cddr method))))))))

;;; Searching

(defun apropos-list (key &optional package)
  "Returns the symbols whose names contain KEY, in any case: those of PACKAGE, or of every package.

    (apropos-list \"implementation-t\") => (lisp-implementation-type)"
  (symbols-containing (string key) package))

(defun apropos (key &optional package)
  "Prints the symbols that `apropos-list` finds, and what each of them names.

    (with-output-to-string (*standard-output*) (apropos 'implementation-t)) => \";; lisp-implementation-type  function\\n\""
  (dolist (name (apropos-list key package))
    (format t ";; ~s" name)
    (when (fboundp name) (format t "  ~a" (or (car (signature (function-cell name))) "function")))
    (cond ((named-class name) (format t "  class"))
          ((and (boundp name) (not (keywordp name))) (format t "  ~a" (variable-summary name))))
    (terpri)))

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
  "Returns `(class-name selector...)` for each class that has methods whose selectors contain KEY.

    (assq 'cons (methods \"cdr\")) => (cons :cdr)"
  (mapcan #'(lambda (class)
              (let ((selectors (send class :method-names key)))
                (when selectors (list (cons (metaclass-name class) selectors)))))
          (reverse (sys:list-all-classes))))

(defun method-list (&optional (stream *standard-output*))
  "Prints the selectors of every class on STREAM.

    (read-from-string (with-output-to-string (s) (method-list s))) => object"
  (dolist (entry (methods))
    (format stream "~s~%" (car entry))
    (dolist (selector (sort (cdr entry) #'string<)) (format stream "~c~s~%" #\tab selector))
    (terpri stream)))
