;;; Tracing, timing, backtraces and reports on memory.

;;; A wrapped function has the property WRAPPING: (installed original (purpose . advice)...). An advice is
;;; called with the function inside it and the arguments.

;; A definition made since has taken the wrapper's place.
(defun current-wrapping (name)
  (let ((wrapping (get name 'wrapping)))
    (and wrapping (eq (car wrapping) (function-cell name)) wrapping)))

(defun original-function (name)
  (or (cadr (current-wrapping name)) (function-cell name)))

(defun advice-for (name purpose)
  (assq purpose (cddr (current-wrapping name))))

(defun install-advice (name advices)
  (let* ((original (original-function name)) (function original))
    (dolist (entry advices)
      (let ((inner function) (advice (cdr entry)))
        (setq function #'(lambda (&rest arguments) (funcall advice inner arguments)))))
    (setfunc name function)
    (if advices (putprop name (list* function original advices) 'wrapping) (remprop name 'wrapping))))

(defun other-advice (name purpose)
  (remove purpose (cddr (current-wrapping name)) :key #'car))

(defun wrap-function (name purpose advice)
  (unless (and (symbolp name) (functionp name))
    (error "~s is not the name of a function; macros and special forms cannot be watched" name))
  (install-advice name (cons (cons purpose advice) (other-advice name purpose))))

(defun unwrap-function (name purpose)
  (when (advice-for name purpose) (install-advice name (other-advice name purpose))))

;;; Tracing

(defvar *traced-functions* nil "The names of the functions that `trace` is watching.")
(defvar *tracelevel* 0 "How many traced calls are in progress.")
(defvar *debug* nil "A flag for programs to test before they print details. The library does not use it.")

(defmacro trace (&rest names)
  "Makes the functions NAMES print their arguments and their result at each call. Returns all the traced names.

    (progn (defun echo (x) x) (trace echo)
           (prog1 (with-output-to-string (*standard-output*) (echo 5))
             (untrace echo))) => \";; \\n1: --> echo (5);; \\n1: 5 <-- echo\\n\""
  `(progn (mapc #'trace-function ',names) *traced-functions*))

(defun trace-function (name)
  (wrap-function name :trace
                 #'(lambda (function arguments)
                     (let ((*tracelevel* (1+ *tracelevel*)))
                       (format t ";; ~%~d: --> ~s ~s" *tracelevel* name arguments)
                       (let ((value (apply function arguments)))
                         (format t ";; ~%~d: ~s <-- ~s" *tracelevel* value name)
                         (when (= *tracelevel* 1) (terpri))
                         value))))
  (pushnew name *traced-functions*))

(defmacro untrace (&rest names)
  "Stops tracing the functions NAMES, or all of them. Returns the names that are still traced.

    (untrace) => nil"
  `(untrace-functions ',names))

(defun untrace-functions (names)
  (dolist (name (or names *traced-functions*) *traced-functions*)
    (unwrap-function name :trace)
    (setq *traced-functions* (remove name *traced-functions*))))

(defun btrace (&optional (depth 10))
  "Prints up to DEPTH of the forms that are being evaluated, the innermost first.

    (with-output-to-string (*standard-output*) (btrace 1)) => \"(btrace 1)\\n\""
  (let ((*print-length* 10) (*print-level* 4))
    (mapc #'print (forms-in-progress depth))
    t))

(export '(btrace) (find-package "SYSTEM"))

;;; Timing

(defvar *timed-functions* nil "The names of the functions that `time` is watching.")

(defmacro time (subject &optional reset)
  "Given the name of a function, starts to count its calls and their time; given the name again, returns the
totals, and clears them if RESET is true. Given a form, prints the time that it takes on `*error-output*`, and
returns its value.

    (progn (defun tick ()) (time tick) (tick) (tick) (prog1 (nth 3 (time tick)) (untime tick))) => 2"
  (if (symbolp subject)
      `(time-or-report ',subject ,reset)
      `(call-timed #'(lambda () ,subject))))

(defun call-timed (function)
  (let* ((start (steady-seconds)) (collections (car (sys:gctime))) (value (funcall function)))
    (warn ";; ~,6f seconds, ~d collections~%" (- (steady-seconds) start) (- (car (sys:gctime)) collections))
    value))

(defun time-or-report (name reset)
  (if (advice-for name :time)
      (prog1 `(,name is called ,(get name :call-count) times and elapsed ,(get name :elapsed-time) seconds)
        (when reset (time-func name)))
      `(,(time-func name) is being timed)))

(defun time-func (name)
  "Starts to count the calls of the function NAME and their seconds, in its properties `:call-count` and
`:elapsed-time`. Returns NAME.

    (progn (defun tock ()) (time-func 'tock) (tock) (untime tock) (get 'tock :call-count)) => 1"
  (let ((depth 0))
    (wrap-function name :time
                   #'(lambda (function arguments)
                       (let ((start (steady-seconds)))
                         (incf (get name :call-count))
                         (incf depth)
                         (unwind-protect (apply function arguments)
                           ;; The time of a recursive call is within that of its caller.
                           (when (= (decf depth) 0)
                             (incf (get name :elapsed-time) (- (steady-seconds) start))))))))
  (putprop name 0 :call-count)
  (putprop name 0.0 :elapsed-time)
  (pushnew name *timed-functions*)
  name)

(defmacro untime (name)
  "Stops timing the function NAME, and returns NAME.

    (untime car) => car"
  `(progn (unwrap-function ',name :time) (setq *timed-functions* (remove ',name *timed-functions*)) ',name))

(defmacro timing (count &rest forms)
  "Evaluates FORMS COUNT times, and prints the milliseconds that one round takes.

    (let ((n 0)) (with-output-to-string (*standard-output*) (timing 3 (incf n))) n) => 3"
  (let ((rounds (temporary)) (start (temporary)) (round (temporary)))
    `(let ((,rounds ,count) (,start (steady-seconds)))
       (dotimes (,round ,rounds) ,@forms)
       (format t ";; ~7,3f milisec~%" (/ (* 1000 (- (steady-seconds) ,start)) (max 1 ,rounds))))))

;;; Memory

(defvar sys::*gc-hook* nil "A function that `sys:gc` calls with the free and the total words.")
(defvar sys::*gc-margin* 0.4 "Accepted for old programs. The heap grows in step with the live data.")
(defvar sys::*gc-merge* 0.2 "Accepted for old programs. Free cells are never merged.")

(defun print-census (stream title rows label)
  (format stream "~32a ~10a ~10a~%" title "objects" "words")
  (dolist (row rows t)
    (format stream "~32a ~10a ~10a~%" (funcall label (car row)) (cadr row) (caddr row))))

(defun sys::room (&optional (stream *standard-output*))
  "Prints on STREAM how many live objects each class has, and the words that they take.

    (substringp \"metaclass\" (with-output-to-string (s) (sys:room s))) => t"
  (print-census stream "class" (census nil) #'(lambda (class) (metaclass-name class))))

(defun sys::memory-report (&optional (stream *standard-output*))
  "Prints on STREAM how many live objects there are of each size, and the words that they take.

    (substringp \"up to 2 words\" (with-output-to-string (s) (sys:memory-report s))) => t"
  (print-census stream "size" (census t) #'(lambda (size) (format nil "up to ~d words" size))))

(defun sys::list-all-chunks ()
  "Returns `((free total))`, the words of the heap, which is one chunk.

    (length (sys:list-all-chunks)) => 1"
  (list (sys:gc)))

(defun sys::reclaim (object)
  "Returns the words that OBJECT would free. Only the collector frees memory, so a mistake does no harm.

    (sys:reclaim (list 1 2)) => 2"
  (own-words object))

(defun sys::reclaim-tree (object)
  "As `sys:reclaim`, for everything that OBJECT leads to.

    (sys:reclaim-tree (list 1 2)) => 4"
  (caddr (sys:object-size object)))
