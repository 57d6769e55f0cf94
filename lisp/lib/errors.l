;;; Errors as objects, and the forms that catch them.

(defmethod lisp-error
  (:message () "Returns the whole message." (error-message self))
  (:code () "Returns EusLisp's number for the error." code)
  (:form () "Returns the form that failed." form)
  (:location () "Returns `file:line:column`, or `nil`." (error-location self))
  (:backtrace () "Returns the forms that were being evaluated, the innermost first." (error-backtrace self))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the error with its message."
    (send-super* :prin1 stream (error-message self) words)))

(defun error-clause-test (type error)
  (cond ((memq type '(t error)) t)
        ((integerp type) `(eql (send ,error :code) ,type))
        ((and (symbolp type) (string= (symbol-name type) "CONDITION")) t)
        (t `(derivedp ,error ,type))))

(defmacro handler-case (form &rest clauses)
  "Evaluates FORM. If it signals an error, leaves it and evaluates the first clause `(type (variable) form...)`
that fits, with the variable bound to the error. A type is `error`, `t`, a class, or an error's code. The error
answers `:message`, `:code`, `:form`, `:location` and `:backtrace`.

    (handler-case (car 5) (error (e) (send e :form))) => (car 5)"
  (let ((error (temporary)))
    `(call-with-trap
      #'(lambda () ,form)
      #'(lambda (,error)
          (cond ,@(mapcar #'(lambda (clause)
                              `(,(error-clause-test (car clause) error)
                                (let ,(when (cadr clause) `((,(caadr clause) ,error))) ,@(cddr clause))))
                          clauses)
                (t (error ,error)))))))

(defmacro ignore-errors (&rest body)
  "Evaluates BODY, and returns `nil` if it signals an error.

    (ignore-errors (car 5)) => nil"
  `(call-with-trap #'(lambda () ,@body) #'not))

(defmacro assert (test &optional (message "") &rest arguments)
  "Signals an error unless TEST is true. MESSAGE is a format string for ARGUMENTS.

    (handler-case (assert (> 1 2) \"~a is low\" 1) (error (e) (send e :message))) => \"1 is low\""
  `(unless ,test
     ,(if (equal message "") `(error "assertion failed: ~s" ',test) `(error ,message ,@arguments))))

(defun warn (format &rest arguments)
  "Prints FORMAT applied to ARGUMENTS on `*error-output*`.

    (with-output-to-string (*error-output*) (warn \"low on ~a\" 'fuel)) => \"low on fuel\""
  (apply #'format *error-output* format arguments)
  (finish-output *error-output*)
  nil)

(defun warning-message (colour format &rest arguments)
  "As `warn`, in the terminal's colour number COLOUR, from 1 for red to 7.

    (length (with-output-to-string (*error-output*) (warning-message 1 \"hot\"))) => 12"
  (warn "~c[3~dm~a~c[0m" 27 colour (apply #'format nil format arguments) 27))
