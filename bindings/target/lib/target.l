;;; Targets: Lisp functions that stand for C ones, and a target on this machine.

(defvar *vxw-stream* nil
  "The latest connection that `connect-vxw` or `start-local-target` made. Functions from `defvxw` call it.")

(defsetf vxw-variable (stream name &rest keys) (value) `(set-vxw-variable ,stream ,name ,value ,@keys))
(defsetf vxw-member (stream handle path &rest keys) (value) `(set-vxw-member ,stream ,handle ,path ,value ,@keys))

(defmethod vxw-connection
  (:address () "Returns where the target is: its address and port, or its serial device."
    (car (vxw-describe self)))
  (:port () "Returns the target's port, or `nil` on a serial line." (cadr (vxw-describe self)))
  (:protocol () "Returns `:classic` or 2, or `nil` while there is no link." (caddr (vxw-describe self)))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the connection with its address."
    (let ((facts (vxw-describe self)))
      (format stream "#<vxw-connection ~a~a>" (car facts) (if (cadddr facts) "" " closed")))))

(defmethod vxw-handle
  (:type () "Returns the pointer's C type." c-type)
  (:prin1 (&optional (stream t) &rest words)
    "Prints the handle with its C type."
    (if (equal c-type "vxws out")
        (format stream "#<vxw-out~a>" (if (zerop id) "" (format nil " ~d" (1- id))))
        (format stream "#<vxw-handle ~a ~x>" c-type id))))

;;; defvxw

(defun vxw-result-form (type)
  ;; `(float-vector 3)` is a class and a length, not a call. Anything else is evaluated.
  (let ((class (and (consp type) (consp (cdr type)) (null (cddr type))
                    (symbolp (car type)) (boundp (car type)) (symbol-value (car type)))))
    (cond ((not (and (classp class) (subclassp class vector))) type)
          ((integerp (cadr type)) `',type)
          (t `(list ',(car type) ,(cadr type))))))

(defun vxw-call-form (entry parameters result-type)
  (let (variables rest marker)
    (dolist (parameter parameters)
      (cond ((memq parameter '(&optional &rest &key &allow-other-keys &aux)) (setq marker parameter))
            ((eq marker '&rest) (setq rest parameter))
            ((eq marker '&aux))
            ((atom parameter) (push parameter variables))
            (t (push (if (consp (car parameter)) (cadar parameter) (car parameter)) variables))))
    (let ((arguments `(*vxw-stream* ,entry ,(vxw-result-form result-type) ,@(nreverse variables))))
      (if rest `(apply #'vxw-call ,@arguments ,rest) `(vxw-call ,@arguments)))))

(defun vxw-definition (name entry parameters result-type)
  (unless (or (stringp entry) (integerp entry))
    (error "the entry of ~s is ~s; give the name as C spells it, in a string, or an address" name entry))
  `(defun ,name ,parameters
     ,(format nil "Calls ~a on the target of *vxw-stream*." entry)
     ,(vxw-call-form entry parameters result-type)))

(defmacro defvxw (name entry parameters &optional (result-type :integer))
  "Defines NAME as a function that passes PARAMETERS to the C function ENTRY, on whatever `*vxw-stream*` is at
the time of the call. RESULT-TYPE is as for `vxw`. A class and a length, such as `(float-vector 3)`, makes each
call return a new vector.

    (progn (start-local-target) (defvxw target-sine \"_sin\" (angle) :float) (target-sine 1.0)) => 0.841471"
  (unless (listp parameters)
    (error "defvxw takes a name, an entry, a list of parameters and a result type, but ~s is not a list"
           parameters))
  (if (or (stringp entry) (integerp entry))
      (vxw-definition name entry parameters result-type)
      `(eval (vxw-definition ',name ,entry ',parameters ',result-type))))

;;; vxw-import

(defun vxw-imported-from (symbol)
  ;; The connection that SYMBOL's function calls, unless the program has defined it anew since.
  (let ((record (get symbol :vxw-import))
        (definition (and (function-name-taken-p symbol) (symbol-function symbol))))
    (and record (consp definition) (eq (car (last definition)) (cdr record)) (car record))))

(defun vxw-define-import (symbol stream name declaration library)
  ;; The target checks the arguments, so a replaced library may change them.
  (let ((body `(apply #'vxw ,stream ,name ,(if declaration :auto :integer) arguments))
        (help (format nil "Calls ~a in ~a on ~a.~%~%    ~a" name library (send stream :address)
                      (or declaration "Its type is unknown, so its result is read as an int."))))
    (setf (symbol-function symbol) `(lambda (&rest arguments) ,help ,body))
    (putprop symbol (cons stream body) :vxw-import)))

(defun vxw-warn-of-names (symbols text)
  (when symbols
    (warn ";; vxw-import: ~a:" text)
    (dolist (symbol (reverse symbols)) (warn " ~s" symbol))
    (warn "~%")))

(defun vxw-functions (stream)
  ;; Lower-case names come first, so that `stop` and not `Stop` gets the Lisp name that both would have.
  (let ((functions (remove-if-not #'(lambda (entry) (eq (cadr entry) :function)) (vxw-symbols stream)))
        (lower-case-p #'(lambda (entry) (string= (car entry) (string-downcase (car entry))))))
    (append (remove-if-not lower-case-p functions) (remove-if lower-case-p functions))))

(defun vxw-import (stream &key prefix)
  "Defines a Lisp function for each C function of the libraries that the target on STREAM has loaded, and returns
their names. `set_gain` becomes `set-gain` in the current package, after PREFIX if there is one. The functions
always call STREAM, and `help` shows their C types. A name that already has a Lisp function is left alone, with a
warning.

    (progn (vxw-import (start-local-target :sim t) :prefix \"sim-\") (sim-joint-count)) => 6"
  (let ((prefix (if prefix (string-upcase (string prefix)) "")) defined taken moved untyped)
    (dolist (entry (vxw-functions stream))
      (let* ((symbol (intern (concatenate string prefix (vxw-lisp-name (car entry))) *package*))
             (earlier (vxw-imported-from symbol)))
        (cond ((or (memq symbol '(nil t)) (memq symbol defined) (and (function-name-taken-p symbol) (not earlier)))
               (push symbol taken))
              (t (when (and earlier (cadddr (vxw-describe earlier))
                            (not (equal (send earlier :address) (send stream :address))))
                   (push symbol moved))
                 (unless (caddr entry) (push symbol untyped))
                 (vxw-define-import symbol stream (car entry) (caddr entry) (cadddr entry))
                 (push symbol defined)))))
    (vxw-warn-of-names taken "skipped, since these names are already Lisp functions; use :prefix or defvxw")
    (vxw-warn-of-names moved "these called another target until now; use :prefix to keep both")
    (vxw-warn-of-names untyped "nothing checks these, since they have no C types; use -g or --declare")
    (nreverse defined)))

;;; A local target

(defun vxw-flags (flag values)
  (mapcar #'(lambda (value) (format nil "--~a=~a" flag (if (pathnamep value) (namestring value) value)))
          (if (listp values) values (list values))))

(defun start-local-target (&key load sim declare include define
                                serialize on-stop on-start stop-timeout read-only allow realtime
                                deadline limit (timeout 10) protocol buffer-size priority)
  "Starts a target on this machine, connects to it as `connect-vxw` does, and returns the connection. The target
ends when that connection is closed or `reus` ends.

LOAD is a library or a list of them, and SIM adds the simulated arm. DECLARE, INCLUDE, DEFINE,
SERIALIZE, ON-STOP, ON-START,
STOP-TIMEOUT, READ-ONLY, ALLOW, REALTIME, DEADLINE and LIMIT are the flags of `vxwserv` with those names. The other
keywords go to `connect-vxw`.

    (vxw (start-local-target :sim t) \"joint_count\" :integer) => 6"
  (vxw-launch (append (vxw-flags "load" load) (vxw-flags "declare" declare) (vxw-flags "serialize" serialize)
                      (vxw-flags "include" include) (vxw-flags "define" define)
                      (vxw-flags "on-stop" on-stop) (vxw-flags "on-start" on-start)
                      (vxw-flags "stop-timeout" (and stop-timeout (float stop-timeout)))
                      (vxw-flags "read-only" read-only) (vxw-flags "allow" allow)
                      (vxw-flags "deadline" (and deadline (float deadline))) (vxw-flags "limit" limit)
                      (and sim '("--sim")) (and realtime '("--realtime")))
              (list :timeout timeout :protocol protocol :buffer-size buffer-size :priority priority)))
