;;; Reading and writing whole files, and finding and naming them.

(needs "collections.l")

(defun call-with-input (source function)
  (if (streamp source)
      (funcall function source)
      (with-open-file (stream source) (funcall function stream))))

(defun call-on-each (reader source function)
  (call-with-input source
                   #'(lambda (stream)
                       (let ((item nil))
                         (until (eq (setq item (funcall reader stream nil stream)) stream)
                           (funcall function item))))))

(defun collect-each (reader source)
  (let ((items nil))
    (call-on-each reader source #'(lambda (item) (push item items)))
    (nreverse items)))

(defmacro do-file-line (binding &rest body)
  "BINDING is (VARIABLE SOURCE). Evaluates BODY with VARIABLE bound to each line of SOURCE, a file or a stream.

    (do-file-line (line (make-string-input-stream \"one\")) (return line)) => \"one\""
  `(block nil (call-on-each #'read-line ,(cadr binding) #'(lambda (,(car binding)) ,@body))))

(defmacro do-file-form (binding &rest body)
  "BINDING is (VARIABLE SOURCE). Evaluates BODY with VARIABLE bound to each form of SOURCE, a file or a stream.

    (let ((sum 0)) (do-file-form (n (make-string-input-stream \"1 2\")) (incf sum n)) sum) => 3"
  `(block nil (call-on-each #'read ,(cadr binding) #'(lambda (,(car binding)) ,@body))))

(defun read-lines (source)
  "Returns a list of the lines of SOURCE, a file or a stream.

    (read-lines (make-string-input-stream (format nil \"a~%b\"))) => (\"a\" \"b\")"
  (collect-each #'read-line source))

(defun read-lines-till-eof (stream)
  "Returns a list of the lines that are left in STREAM.

    (read-lines-till-eof (make-string-input-stream \"a\")) => (\"a\")"
  (read-lines stream))

(defun read-lists (source)
  "Returns a list of the forms in SOURCE, a file or a stream.

    (read-lists (make-string-input-stream \"a (b)\")) => (a (b))"
  (collect-each #'read source))

(defun read-file (source)
  "Returns the first form in SOURCE, a file or a stream.

    (progn (dump-object \"pair.l\" '(1 . 2)) (read-file \"pair.l\")) => (1 . 2)"
  (call-with-input source #'read))

(defun read-strings (source)
  "Returns the lines of SOURCE, a file or a stream, as one string with a newline after each.

    (read-strings (make-string-input-stream \"a\")) => \"a\\n\""
  (with-output-to-string (text) (do-file-line (line source) (format text "~a~%" line))))

(defun read-binary-file (source)
  "Returns the bytes of SOURCE, a file or a stream, as a string.

    (read-binary-file \"/dev/null\") => \"\""
  (call-with-input source #'read-to-end))

(defun read-list-from-line (&optional (stream *standard-input*) eof-value)
  "Reads the forms of a line from STREAM as a list, or returns EOF-VALUE at the end of the stream.

    (read-list-from-line (make-string-input-stream \"move 1 (2)\")) => (move 1 (2))"
  (let ((line (read-line stream nil nil)))
    (if line (read-all-forms line) eof-value)))

(defun read-all-forms (text)
  (let ((stream (make-string-input-stream text)) forms form)
    (until (eq (setq form (read stream nil stream)) stream) (push form forms))
    (nreverse forms)))

(defun dump-forms (file forms)
  (let* ((*print-circle* t) (*print-exact-floats* t) (*print-length* nil) (*print-level* nil) (*print-base* 10)
         (lines (mapcar #'prin1-to-string forms)))
    (flet ((write-lines (stream) (dolist (line lines) (format stream "~a~c" line #\newline))))
      (if (streamp file)
          (write-lines file)
          (replace-file file :data
                        (with-output-to-string (stream)
                          (unless (every #'survives-decoding-p lines) (format stream ";; -*- coding: binary -*-~%"))
                          (write-lines stream)))))))

(defmethod hash-table
  (:after-reading ()
    "Puts back the marks for vacant places, and the order of the keys, in a table that `#s` or `#j` has read."
    (let ((model (make-hash-table :size 1)))
      (dolist (mark '(empty deleted))
        (nsubstitute (slot model hash-table mark) (slot self hash-table mark) key :test #'eq)
        (setslot self hash-table mark (slot model hash-table mark))))
    (table-rehash self hash-function nil)))

(defun dump-object (file &rest objects)
  "Writes OBJECTS to FILE, or to an open stream, so that `read` gives them back, with their sharing and exact
floats. Instances are written as `#J(class value ...)`.

    (progn (dump-object \"data.l\" #f(1 2) 'a) (read-lists \"data.l\")) => (#f(1.0 2.0) a)"
  (let ((*print-object* t) (*print-structure* nil)) (dump-forms file objects)))

(defun dump-structure (file &rest objects)
  "Does what `dump-object` does with FILE and OBJECTS, but writes instances as `#s(class slot value ...)`.

    (progn (dump-structure \"data.l\" #p\"a.b\") (read-file \"data.l\")) => #P\"a.b\""
  (let ((*print-structure* t)) (dump-forms file objects)))

(defmacro dump-loadable-structure (file &rest variables)
  "Writes FILE so that loading it gives VARIABLES the values that they have now.

    (progn (setq kept '(1)) (dump-loadable-structure \"kept.l\" kept) (setq kept nil) (load \"kept.l\") kept) => (1)"
  `(dump-structure ,file ,@(mapcar #'(lambda (name) `(list 'setq ',name (list 'quote ,name))) variables)))

(defun dump-string (text &optional (stream t))
  "Writes the bytes of the string TEXT to STREAM in hexadecimal, sixteen to a line.

    (with-output-to-string (s) (dump-string \"ab\" s)) => \"000000 61 62 \""
  (flet ((hexadecimal (number width) (substitute #\0 #\space (format nil "~vx" width number))))
    (dotimes (index (length text))
      (when (zerop (mod index 16))
        (unless (zerop index) (terpri stream))
        (format stream "~a " (hexadecimal index 6)))
      (format stream "~a " (hexadecimal (aref text index) 2)))))

(defun path-list (&optional (path (environment-variable "PATH")))
  "Returns the directories in PATH, which colons divide, each with a slash at its end.

    (path-list \"/bin:lib/\") => (\"/bin/\" \"lib/\")"
  (if path (mapcar #'as-directory (split-at #\: path))))

(defun as-directory (path)
  (let ((name (namestring path)))
    (cond ((equal name "") "./")
          ((= (char name (1- (length name))) #\/) name)
          (t (concatenate string name "/")))))

(defun find-executable (file)
  "Returns the pathname of the command FILE, found as a shell finds it, or `nil`.

    (pathname-name (find-executable \"sh\")) => \"sh\""
  (let ((name (namestring file)))
    (dolist (folder (if (find #\/ name) '("") (path-list)))
      (let ((candidate (concatenate string folder name)))
        (if (executable-file-p candidate) (return-from find-executable (pathname candidate)))))))

(defun sequential-file-name (head number extension &optional (digits 4))
  "Returns a file name made of HEAD, NUMBER with DIGITS digits, and EXTENSION.

    (sequential-file-name \"shot\" 7 \"png\") => \"shot0007.png\""
  (format nil "~a~a.~a" head (digits-string number digits) extension))

(defun timed-file-name (head extension &optional (time (unix::localtime)))
  "Returns a file name made of HEAD, the hour, minute and second of TIME, and EXTENSION.

    (timed-file-name \"log\" \"txt\" #i(3 2 1 21 11 126)) => \"log010203.txt\""
  (sequential-file-name head (+ (* 10000 (elt time 2)) (* 100 (elt time 1)) (elt time 0)) extension 6))

(defun dated-file-name (head extension &optional (time (unix::localtime)))
  "Returns a file name made of HEAD, the year, month and day of TIME, and EXTENSION.

    (dated-file-name \"log\" \"txt\" #i(3 2 1 21 11 126)) => \"log26Dec21.txt\""
  (let ((month (* 3 (elt time 4))))
    (format nil "~a~a~a~a.~a" head (digits-string (mod (elt time 5) 100) 2)
            (subseq "JanFebMarAprMayJunJulAugSepOctNovDec" month (+ month 3)) (digits-string (elt time 3) 2)
            extension)))
