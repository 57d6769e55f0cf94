;;; C libraries, their functions, and Lisp functions that C can call.

(defclass load-module :slots (codevector quotevector type entry symbol-table object-file handle)
  :documentation "A C library that `load-foreign` has loaded.")

(defmethod load-module
  (:find (name) "Returns the address of the C function or variable NAME, or `nil`." (sys:find-entry name self))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the module with its file."
    (send-super* :prin1 stream (prin1-to-string object-file) words)))

(defclass foreign-code :super closure :documentation "A function that calls C.")

(defclass foreign-pod :super symbol :documentation "The name of a function that C can call.")

(defmethod foreign-pod
  (:pod-address () "Returns the address at which C calls the function." (pod-address self)))

(defmethod foreign-pointer
  (:address () "Returns the address as an integer." (c-pointer-address self))
  (:c-type () "Returns the pointer's type, as C spells it." (c-pointer-type self))
  (:read (&optional count) "Returns a copy of what it points to, or of COUNT such elements." (c-pointer-read self count))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the pointer's type and address."
    (format stream "#<foreign-pointer ~a #X~x>" (c-pointer-type self) (c-pointer-address self))
    self))

(defun make-load-module (file library)
  (let ((module (instantiate load-module)))
    (setf (load-module-object-file module) file (load-module-handle module) library)
    module))

(defun sys::sysmod ()
  "Returns the running program as a module. It has libc, libm, and every library that was loaded.

    (derivedp (sys:sysmod) load-module) => t"
  (or (get 'sys::sysmod 'load-module)
      (put-property 'sys::sysmod 'load-module (make-load-module "" (open-c-program)))))

;; A name that is found nowhere is left to the system's loader.
(defun find-c-file (file)
  (let ((name (expand-home (namestring file))))
    (or (some #'(lambda (folder)
                  (some #'(lambda (suffix) (loadable-p (concatenate string folder name suffix))) '("" ".so" ".o")))
              (load-folders name))
        name)))

(defun load-foreign (file &key ((:declare headers)) include define (ld-option "")
                               symbol-input symbol-output symbol-file)
  "Loads the C library FILE, and returns its module for `defforeign`. `.so` may be left out. FILE is looked for
as by `load`, and then among the system's libraries. A file that has changed is loaded anew.

An object file is linked first, with the words of LD-OPTION. DECLARE is a header, or a list of them, that gives
the types of a library without debug information. INCLUDE and DEFINE are as `-I` and `-D` for those, one or a
list of each. The `symbol-` keywords are accepted for old programs.

    (integerp (send (load-foreign \"libm.so.6\") :find \"cos\")) => t"
  (flet ((listed (items) (if (listp items) items (list items))))
    (let* ((path (find-c-file file))
           (library (open-c-library path (mapcar #'find-c-file (listed headers)) (or ld-option "")
                                    (listed include) (listed define))))
      (car (push (make-load-module path library) *loaded-modules*)))))

;; For `load`, which may also meet what EusLisp's compiler made.
(defun load-c-library (file ld-option)
  (handler-case (load-foreign file :ld-option ld-option)
    (error (failure)
      (error "~a; if ~a is machine code from euscomp, load the Lisp source that it was compiled from"
             (send failure :message) file))))

(defun load-module-file-name (module)
  (pathname-name (load-module-object-file module)))

(defun make-foreign-code (entry parameters result &optional (module (sys::sysmod)))
  "Returns a function that calls the C function in MODULE with the name or address ENTRY. The types are as
for `defforeign`.

    (funcall (make-foreign-code \"labs\" '(:integer) :integer) -4) => 4"
  (let ((code (declare-c-function module entry parameters result)))
    (become #'(lambda (&rest arguments) (call-declared code arguments)) foreign-code)))

(defun install-foreign-code (name code &optional help)
  (if help (putprop name help :function-documentation) (remprop name :function-documentation))
  (setfunc name code))

(defmacro defforeign (name module entry parameters result)
  "Defines NAME as a function that calls the C function ENTRY of MODULE.

PARAMETERS lists `:integer`, `:float` (a double), `:float32` and `:string`, which is the address of a string's, a
vector's or a matrix's own elements. Arguments beyond the list go by their Lisp type. RESULT is one of those,
`:int32`, `:void`, `(:string N)` for a copy of N bytes, or `(:foreign-string N)` for the bytes themselves.

    (progn (defforeign c-hypot (sys:sysmod) \"hypot\" (:float :float) :float) (c-hypot 3 4)) => 5.0"
  `(install-foreign-code ',name (make-foreign-code ,entry ',parameters ',result ,module)))

(defmacro defvoidforeigns (module &rest entries)
  "Defines a function for each C name in ENTRIES, under that name in upper case. Arguments go by their Lisp type,
and the result is an integer.

    (progn (defvoidforeigns (sys:sysmod) \"llabs\") (llabs -2)) => 2"
  `(define-untyped-foreigns ,module ',entries))

(defun define-untyped-foreigns (module entries)
  (dolist (entry entries)
    (install-foreign-code (if (symbolp entry) entry (intern (string-upcase entry)))
                          (make-foreign-code entry nil :integer module))))

(defun imported-code (module name)
  (let ((code (import-c-function module name)))
    (become #'(lambda (&rest arguments) (call-imported code arguments)) foreign-code)))

(defun warn-of-imports (names text)
  (when names (warn ";; import-foreign: ~a:" text) (dolist (name (reverse names)) (warn " ~s" name)) (warn "~%")))

(defun import-foreign (library &key prefix ((:declare headers)) include define ld-option)
  "Defines a Lisp function for each C function of LIBRARY, a file or a module, and returns their names. The types
come from its debug information, or from the headers in DECLARE, and every call is checked against them. The
other keywords go to `load-foreign`.

`set_gain` becomes `set-gain` in the current package, after PREFIX if there is one. A name that already has a Lisp
function is left alone, with a warning.

    (progn (import-foreign \"libm.so.6\" :prefix \"libm-\") (libm-powf 2 10)) => 1024.0"
  (let ((module (if (derivedp library load-module)
                    library
                    (load-foreign library :declare headers :include include :define define :ld-option ld-option)))
        (prefix (if prefix (string-upcase (string prefix)) ""))
        defined taken untyped)
    (dolist (entry (c-functions module))
      (let ((name (intern (concatenate string prefix (cadr entry)) *package*)))
        (cond ((or (memq name '(nil t)) (memq name defined)
                   (and (function-name-taken-p name) (not (derivedp (symbol-function name) foreign-code))))
               (push name taken))
              (t (install-foreign-code
                  name (imported-code module (car entry))
                  (format nil "Calls ~a in ~a.~%~%    ~a" (car entry) (load-module-object-file module)
                          (or (caddr entry) "Its type is unknown, so its result is read as an int.")))
                 (unless (caddr entry) (push name untyped))
                 (push name defined)))))
    (warn-of-imports taken "skipped, since these names are already Lisp functions; use :prefix or defforeign")
    (warn-of-imports untyped "no types are known, so results are read as int; build with -g, or give :declare")
    (nreverse defined)))

(defsetf foreign-variable (module name &rest keys) (value) `(set-foreign-variable ,module ,name ,value ,@keys))
(defsetf foreign-member (pointer path &rest keys) (value) `(set-foreign-member ,pointer ,path ,value ,@keys))

(defmacro defun-c-callable (name parameters &rest body)
  "Defines the function NAME as `defun` does, and lets C call it at its `pod-address`, from any thread. Each of
PARAMETERS is `(variable type)`. BODY may begin with the type of the result, which is otherwise `:integer`.

    (progn (defun-c-callable c-twice ((n :integer)) :integer (* 2 n))
           (funcall (make-foreign-code (pod-address 'c-twice) '(:integer) :integer) 21)) => 42"
  (let ((result (if (keywordp (if (consp (car body)) (caar body) (car body))) (pop body) :integer))
        (variables (mapcar #'(lambda (it) (cond ((consp it) (car it)) ((keywordp it) (temporary)) (t it))) parameters))
        (types (mapcar #'(lambda (it) (cond ((consp it) (or (cadr it) :integer)) ((keywordp it) it) (t :integer)))
                       parameters))
        (address (temporary)))
    `(let ((,address (declare-callback ',name ',types ',result)))
       (defun ,name ,variables ,@body)
       (make-pod ',name ,address))))

(defun make-pod (name address)
  (putprop name address 'podcode)
  (become name foreign-pod))

(defun pod-address (name)
  "Returns the address at which C calls NAME, which `defun-c-callable` defined. It stays valid, and calls the
newest definition of NAME.

    (integerp (pod-address (defun-c-callable c-zero () :integer 0))) => t"
  (or (and (symbolp name) (get name 'podcode))
      (error "C cannot call ~s; define it with defun-c-callable" name)))
