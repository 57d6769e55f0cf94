;;; The methods of streams, and the macros that open and close them.

(note-variable-documentation '*standard-input* "The stream that `read` uses by default: descriptor 0.")
(note-variable-documentation '*standard-output* "The stream that `print` uses by default: descriptor 1.")
(note-variable-documentation '*error-output* "The stream for warnings and errors: descriptor 2, with no buffer.")
(note-variable-documentation '*terminal-io* "The two-way stream on descriptors 0 and 1.")

(defmethod stream
  (:init (way text &optional (start 0) end)
    "Makes this a string stream. WAY is `:input` or `:output`, and TEXT is the buffer or its size."
    (setq direction way
          buffer (if (stringp text) text (make-string text))
          count start
          tail (or end (length buffer)))
    self)
  (:buffer () "Returns the string that holds the input, or a string stream's output." buffer)
  (:count () "Returns the index in the buffer of the next byte." count)
  (:tail () "Returns the index at which the buffer's contents end." tail)
  (:chars-left () "Returns how many bytes of the buffer lie ahead." (- tail count))
  (:tail-string () "Returns the bytes of the buffer that lie ahead." (subseq buffer count tail))
  (:discard (&optional ignored) "Drops what is buffered." (discard-buffer self) count)
  (:reset () "Empties the buffer." (reset-stream self)))

(defmethod file-stream
  (:init (descriptor way &optional name size)
    "Makes this a stream on DESCRIPTOR, which closing it leaves open. WAY is `:input` or `:output`."
    (attach-descriptor self way descriptor name))
  (:fd () "Returns the descriptor." (or (stream-descriptor self) fd))
  (:fname () "Returns the name of the file." fname)
  (:instream () "Returns this stream if it is for input." (if (eq direction :input) self))
  (:outstream () "Returns this stream if it is for output." (if (eq direction :output) self))
  (:infd () "Returns the descriptor if this stream is for input." (if (eq direction :input) (send self :fd)))
  (:outfd () "Returns the descriptor if this stream is for output." (if (eq direction :output) (send self :fd)))
  (:read-bytes (size) "Returns the next SIZE bytes, or fewer at the end." (read-buffer self (make-string size)))
  (:read-bytes-eof () "Returns the rest of the input." (read-to-end self))
  (:prin1 (&optional (stream t) &rest words)
    (send-super* :prin1 stream (prin1-to-string fname) direction words)))

(defmethod io-stream
  (:init (input output) "Joins the streams INPUT and OUTPUT." (setq instream input outstream output) self)
  (:instream () "Returns the side that is read." instream)
  (:outstream () "Returns the side that is written." outstream)
  (:infd () "Returns the descriptor that is read." (send instream :infd))
  (:outfd () "Returns the descriptor that is written." (send outstream :outfd))
  (:fname () "Returns the name of the file." (send instream :fname))
  (:in (&rest message) "Sends MESSAGE to the input side." (send* instream message))
  (:out (&rest message) "Sends MESSAGE to the output side." (send* outstream message)))

(defmethod broadcast-stream
  (:init (&rest streams) (setq destinations streams) (send-super :init :output 0))
  (:destinations () "Returns the streams that get this one's output." destinations)
  (:flush () "Writes every destination's pending output." (finish-output self))
  (:close () "Closes every destination." (mapc #'close destinations) (close self)))

(defun make-two-way-stream (input output)
  "Returns a stream that reads from the stream INPUT and writes to the stream OUTPUT.

    (read (make-two-way-stream (make-string-input-stream \"1\") *standard-output*)) => 1"
  (instance io-stream :init input output))

(defun make-broadcast-stream (&rest streams)
  "Returns a stream whose output goes to each of STREAMS.

    (with-output-to-string (s) (princ 1 (make-broadcast-stream s s))) => \"11\""
  (instance* broadcast-stream :init streams))

(defun reset-stream (stream)
  "Empties the buffer of STREAM, and returns STREAM.

    (with-output-to-string (s) (princ 1 s) (reset-stream s) (princ 2 s)) => \"2\""
  (discard-buffer stream)
  (setf (stream-count stream) 0 (stream-tail stream) 0)
  stream)

(defun read-buffer (stream buffer &optional (size (length buffer)))
  "Reads SIZE bytes from STREAM into the string BUFFER, and returns it, or the part filled if the input ends.

    (read-buffer (make-string-input-stream \"abc\") (make-string 2)) => \"ab\""
  (let ((filled (read-into stream buffer 0 size)))
    (if (< filled size) (subseq buffer 0 filled) buffer)))

(defun write-buffer (stream buffer &optional (size (length buffer)))
  "Writes the first SIZE bytes of the string BUFFER to STREAM at once, and returns SIZE.

    (with-output-to-string (s) (write-buffer s \"abc\" 2)) => \"ab\""
  (princ (subseq buffer 0 size) stream)
  (finish-output stream)
  size)

(defun skip-blank (stream &optional eof-value)
  "Reads past spaces, and returns the next byte of STREAM without reading it, or EOF-VALUE.

    (skip-blank (make-string-input-stream \"  a\")) => 97"
  (while (member (peek-char stream nil) '(#\space #\tab #\newline #\return)) (read-char stream))
  (peek-char stream nil eof-value))

(defun ask (yes no control arguments)
  (loop
    (if control (apply #'format t control arguments))
    (format t "(~a or ~a): " yes no)
    (finish-output)
    (let ((answer (string-upcase (string-trim '(#\space #\tab #\return) (read-line)))))
      (if (and (= (length yes) 1) (> (length answer) 1)) (setq answer (subseq answer 0 1)))
      (cond ((string= answer yes) (return t))
            ((string= answer no) (return nil))))))

(defun y-or-n-p (&optional control &rest arguments)
  "Asks the question that `format` makes of CONTROL and ARGUMENTS until a line starts with y or n.

    (with-input-from-string (*standard-input* \"y\") (let ((*standard-output* (make-broadcast-stream))) (y-or-n-p))) => t"
  (ask "Y" "N" control arguments))

(defun yes-or-no-p (&optional control &rest arguments)
  "Asks the question that `format` makes of CONTROL and ARGUMENTS until a line is yes or no.

    (with-input-from-string (*standard-input* \"no\") (let ((*standard-output* (make-broadcast-stream))) (yes-or-no-p))) => nil"
  (ask "YES" "NO" control arguments))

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
