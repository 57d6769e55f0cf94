;;; The methods of streams, and the macros that open and close them.

(defmacro with-open-stream (binding &rest body)
  "BINDING is (VARIABLE STREAM). Evaluates BODY with VARIABLE bound to STREAM, and closes it however BODY ends.

    (with-open-stream (s (make-string-input-stream \"1\")) (read s)) => 1"
  (let ((variable (car binding)))
    `(let (,binding)
       (unwind-protect (progn ,@body)
         (if ,variable (close ,variable))))))

(defmacro with-open-file (binding &rest body)
  "BINDING is (VARIABLE PATH . OPTIONS). Evaluates BODY with VARIABLE bound to the stream that `open` gives,
and closes it however BODY ends.

    (progn (with-open-file (f \"one.txt\" :direction :output) (print 1 f)) (with-open-file (f \"one.txt\") (read f))) => 1"
  `(with-open-stream (,(car binding) (open ,@(cdr binding))) ,@body))

(defmacro with-input-from-string (binding &rest body)
  "BINDING is (VARIABLE STRING). Evaluates BODY with VARIABLE bound to a stream that reads STRING.

    (with-input-from-string (s \"3 4\") (* (read s) (read s))) => 12"
  `(let ((,(car binding) (make-string-input-stream ,@(cdr binding)))) ,@body))

(defmacro with-output-to-string (binding &rest body)
  "BINDING is (VARIABLE). Evaluates BODY with VARIABLE bound to a stream, and returns what was written to it.

    (with-output-to-string (s) (princ 'a s) (princ 1 s)) => \"a1\""
  `(let ((,(car binding) (make-string-output-stream ,@(cdr binding))))
     ,@body
     (get-output-stream-string ,(car binding))))
