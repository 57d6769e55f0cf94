;;; Tables of inputs, each with a function to call when it has something to read.

(defclass port-selector :super propertied-object :slots (streams)
  :documentation "Calls a function for each of its inputs that is ready. An input is what `select-stream` takes.

    (let ((selector (instance port-selector :init)) (pipe (unix:pipe)) got)
      (send selector :add-port pipe #'(lambda (tag) (setq got (list tag (read pipe)))) :a)
      (print 5 pipe) (send selector :select 1) got) => (:a 5)")

(defmethod port-selector
  (:init () "Forgets every input." (setq streams nil) self)
  (:streams () "Returns `(input function argument...)` for each input." streams)
  (:get-stream-fd (input) "Returns the descriptor of INPUT." (if (integerp input) input (send input :infd)))
  (:fds () "Returns the inputs' descriptors." (mapcar #'(lambda (entry) (send self :get-stream-fd (car entry))) streams))
  (:add-port (input function &rest arguments)
    "Has FUNCTION called with ARGUMENTS when INPUT is ready, in place of any other. Returns how many inputs there are."
    (select-stream (list input) 0)
    (send self :remove-port input)
    (length (push (list* input function arguments) streams)))
  (:remove-port (input)
    "Forgets INPUT, and returns how many are left."
    (length (setq streams (remove input streams :key #'car))))
  (:select (&optional timeout &rest others)
    "Waits for an input or one of OTHERS to be ready, and calls the functions. Returns `nil` if TIMEOUT seconds pass
first. An input that has been closed is forgotten, and so is one whose function does not return."
    (setq streams (remove-if-not #'(lambda (entry) (ignore-errors (select-stream (list (car entry)) 0) t)) streams))
    (let ((ready (select-stream (append others (mapcar #'car streams)) timeout)))
      (dolist (input ready (and ready t))
        (let ((entry (assq input streams)) returned)
          (unwind-protect (progn (when entry (apply (cadr entry) (cddr entry))) (setq returned t))
            (unless returned (send self :remove-port input)))))))
  (:select-loop (&optional timeout)
    "Sends `:select` with TIMEOUT again and again, while there are inputs."
    (while streams (send self :select timeout))))
