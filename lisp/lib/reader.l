;;; Readtables, and the variables that direct the reader.
;;;
;;; In a readtable's vectors, a character code stands for the reader's own handling of that character.

(defvar *features*
  (list* :reus (machine-feature) '(:geometry :word-size=64 :pthread :thread :linux :unix :eus :common :ieee-floating-point))
  "The symbols that `#+` and `#-` test for.")

(defvar *default-readtable* (standard-readtable) "A readtable with the standard syntax.")

(note-variable-documentation '*readtable* "The readtable that says what each character does.")
(note-variable-documentation '*read-base* "The base, from 2 to 36, in which integers are read.")
(note-variable-documentation '*read-eval-remote*
  "If true, the reader obeys `#.`, `#,`, `#s`, `#j` and `#v` in input from sockets, queues and FIFOs too.")

(defconstant constituent-syntax 4)
(defconstant terminating-syntax 7)
(defconstant non-terminating-syntax 8)

(defun readtablep (object)
  "Returns whether OBJECT is a readtable.

    (readtablep *readtable*) => t"
  (derivedp object readtable))

(defun copy-readtable (&optional (from *readtable*) to)
  "Copies the readtable FROM, or the standard one if it is `nil`, into TO or a new one, and returns that.

    (eq (copy-readtable) *readtable*) => nil"
  (let ((from (or from (standard-readtable)))
        (to (or to (instantiate readtable))))
    (setf (readtable-syntax to) (copy-seq (readtable-syntax from))
          (readtable-macro to) (copy-seq (readtable-macro from))
          (readtable-dispatch-macro to) (copy-seq (readtable-dispatch-macro from))
          (readtable-case to) (readtable-case from))
    to))

(defun sys::reset-readtable (&optional (table *readtable*))
  "Gives the readtable TABLE the standard syntax, and returns it.

    (readtablep (sys:reset-readtable (copy-readtable))) => t"
  (copy-readtable nil table))

(defun set-syntax-from-char (to-char from-char &optional (to *readtable*) (from *default-readtable*))
  "Makes TO-CHAR do in the readtable TO what FROM-CHAR does in FROM.

    (let ((*readtable* (copy-readtable))) (set-syntax-from-char #\\! #\\') (read-from-string \"!a\")) => 'a"
  (let ((from (or from *default-readtable*)))
    (setf (aref (readtable-macro to) to-char) (aref (readtable-macro from) from-char)
          (aref (readtable-syntax to) to-char) (aref (readtable-syntax from) from-char))))

(defun set-macro-character (char function &optional non-terminating-p (table *readtable*))
  "Makes the reader call FUNCTION with the stream and CHAR when it meets CHAR, and use the result. Unless
NON-TERMINATING-P, CHAR also ends a token. A FUNCTION of `nil` makes CHAR an ordinary character.

    (let ((*readtable* (copy-readtable)))
      (set-macro-character #\\! #'(lambda (s c) (list 'not (read s))))
      (read-from-string \"!a\")) => (not a)"
  (setf (aref (readtable-macro table) char) function
        (aref (readtable-syntax table) char) (cond ((null function) constituent-syntax)
                                                   (non-terminating-p non-terminating-syntax)
                                                   (t terminating-syntax)))
  t)

(defun get-macro-character (char &optional (table *readtable*))
  "Returns the function that the reader calls for CHAR, or `nil`.

    (funcall (get-macro-character #\\') (make-string-input-stream \"a\") #\\') => 'a"
  (let ((entry (aref (readtable-macro (or table *default-readtable*)) char)))
    (if (integerp entry)
        #'(lambda (stream char) (read-as-standard entry stream char))
        entry)))

(defun set-dispatch-macro-character (dispatcher char function &optional (table *readtable*))
  "Makes the reader call FUNCTION for `#` and CHAR in either case, with the stream, CHAR and the number
between the two or 0. DISPATCHER is `#\\#`: all dispatching characters share one table.

    (let ((*readtable* (copy-readtable)))
      (set-dispatch-macro-character #\\# #\\z #'(lambda (s c n) (* n (read s))))
      (read-from-string \"#3z4\")) => 12"
  (setf (aref (readtable-dispatch-macro table) (char-upcase char)) function)
  t)

(defun get-dispatch-macro-character (dispatcher char &optional (table *readtable*))
  "Returns the function that the reader calls for DISPATCHER and CHAR, or `nil`.

    (funcall (get-dispatch-macro-character #\\# #\\x) (make-string-input-stream \"ff\") #\\x 0) => 255"
  (let ((entry (aref (readtable-dispatch-macro (or table *default-readtable*)) (char-upcase char))))
    (if (integerp entry)
        #'(lambda (stream char &optional count) (read-as-standard entry stream char (or count 0)))
        entry)))

(defun read-array (stream &optional char (rank 1))
  "Reads the nested lists of an array of RANK dimensions from STREAM, as after `#2a`.

    (read-array (make-string-input-stream \"((a))\") #\\a 2) => #2a((a))"
  (read-as-standard #\A stream #\A rank))

(defun read-float-array (stream &optional char (rank 0))
  "Reads a float vector from STREAM as after `#f`, or an array of RANK dimensions.

    (read-float-array (make-string-input-stream \"(1)\")) => #f(1.0)"
  (read-as-standard #\F stream #\F rank))

(defun read-integer-array (stream &optional char (rank 0))
  "Reads an integer vector from STREAM as after `#i`, or an array of RANK dimensions.

    (read-integer-array (make-string-input-stream \"(1)\")) => #i(1)"
  (read-as-standard #\I stream #\I rank))
