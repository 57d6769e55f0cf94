;;; Docstrings for the classes and variables that are made in Rust.

(defun note-documentation (property entries)
  (while entries
    (putprop (car (car entries)) (cadr (car entries)) property)
    (setq entries (cdr entries))))

(note-documentation
 :class-documentation
 '((array "An array of up to seven dimensions, or one with a fill pointer, whose elements are in a vector.")
   (bignum "An integer too large for a fixnum.")
   (bit-vector "A vector of bits, written `#*101`.")
   (broadcast-stream "An output stream that passes what it is given to several others.")
   (closure "A function written in Lisp, with the variables that it captured.")
   (compiled-code "The class of functions.")
   (complex "A number with a real and an imaginary part.")
   (cons "A pair. Lists are made of them.")
   (geo:coordinates "A position and an orientation.")
   (extended-number "The class of the numbers that are not fixnums or floats.")
   (file-stream "A stream on a file, a pipe or another descriptor.")
   (float-vector "A vector of doubles, written `#f(1 2)`.")
   (foreign-string "A string whose bytes are outside the heap, in C's memory or a mapped file.")
   (hash-table "A table from keys to values. `make-hash-table` makes one.")
   (integer-vector "A vector of 64-bit integers, written `#i(1 2)`.")
   (io-stream "An input stream and an output stream, used as one.")
   (label-reference "What stands for `#n#` while the reader has yet to finish the object.")
   (lisp-error "An error, as `handler-case` and `current-error` give it.")
   (metaclass "The class of classes.")
   (object "The class that every other inherits from.")
   (package "A table from names to symbols.")
   (pathname "The name of a file, in parts.")
   (propertied-object "An object with a property list.")
   (ratio "A fraction, written `1/3`.")
   (readtable "What each character means to the reader.")
   (socket-stream "A two-way stream on a socket.")
   (stream "A source or a sink of bytes. A plain instance works on a string.")
   (string "A vector of bytes.")
   (symbol "A name, with a value, a function and properties.")
   (thread "A thread of the pool, and the job that it is running.")
   (vector "A row of any objects, written `#(a b)`.")
   (vectorclass "The class of the classes whose instances are vectors.")))

(note-documentation
 :variable-documentation
 '((nil "False, and the empty list.")
   (t "True.")
   (*package* "The package in which the reader looks names up.")
   (*evalhook* "A function that `eval` calls with each form and its environment, in place of evaluating it.")
   (*error-handler* "The function that is called at an error, before anything is unwound, with the error's code,
its message, the form, and sometimes a fourth argument. It leaves by a `throw`.")))

;; For methods that have no docstring of their own.
(note-documentation
 :method-documentation
 '((broadcast-stream ((:init "Makes a stream that writes to each of STREAMS.")))
   (file-stream ((:prin1 "Prints the stream with its file's name.")))
   (pathname ((:init "Sets the parts.") (:host "Returns the host.") (:device "Returns the device.")
              (:version "Returns the version.") (:prin1 "Prints it as `#P\"name\"`.")))
   (url-pathname ((:protocol "Returns the protocol.") (:server "Returns the server's name.")
                  (:host "The same as `:server`.") (:port "Returns the port.") (:prin1 "Prints it with its URL.")))
   (sys::barrier-synch ((:open-if-full "Lets the waiting threads go on, if all have arrived.")))))
