;;; Finding and loading source files and modules.

(defvar *eusdir*
  (as-directory (or (environment-variable "EUSDIR") (find-if #'directory-p '("/usr/share/euslisp/")) "/usr/local/eus/"))
  "Where EusLisp's own Lisp files are, if it is installed: EUSDIR in the environment, or else its usual folder.")

(defvar *load-path* (cons "./" (mapcar #'(lambda (folder) (concatenate string *eusdir* folder)) '("" "lib/" "lib/llib/")))
  "The directories in which `load` looks for a relative name: the working one, and those of `*eusdir*`.")

(defvar *loaded-modules* nil "The modules of the C libraries that have been loaded, the newest first.")

(defvar *loader-current-directory* (list "./")
  "The directories of the files being loaded, the innermost first. `load` looks in these before `*load-path*`.")

(defvar *load-verbose* nil "If true, `load` says which file it loads.")

(defvar *modules* nil "A list of (NAME . DETAILS) for each module that has been provided.")

;; Libraries that EusLisp programs load, and whose definitions are always present here.
(defvar *built-in-files* (list "vxworks/vxweus"))

(defun loadable-p (name)
  (and (probe-file name) (not (directory-p name)) name))

;; Compiled files are preferred, unless they are out of date or hold machine code.
(defun loadable-variant (name)
  (let* ((compiled-name-p (member (pathname-type name) '("so" "o") :test #'equal))
         (stem (if compiled-name-p (subseq name 0 (- (length name) (length (pathname-type name)) 1)) name))
         (source (loadable-p (concatenate string stem ".l")))
         (compiled (loadable-p (concatenate string stem ".so")))
         (exact (loadable-p name)))
    (cond ((and exact (not (object-file-p exact))) exact)
          ((and compiled (not (object-file-p compiled)) (not (and source (file-newer source compiled)))) compiled)
          (t (or source exact compiled)))))

(defun load-folders (name)
  (if (absolute-name-p name)
      '("")
      (mapcar #'(lambda (folder) (expand-home (as-directory folder)))
              (append *loader-current-directory* *load-path*))))

(defun find-loadable (name)
  (dolist (folder (load-folders name))
    (let ((found (loadable-variant (if (equal folder "./") name (concatenate string folder name)))))
      (if found (return-from find-loadable found)))))

(defun built-in-file-p (name)
  (let ((parts (reverse (cons (pathname-name name) (reverse (pathname-directory name))))))
    (some #'(lambda (known)
              (let ((tail (split-at #\/ known)))
                (equal tail (nthcdr (max 0 (- (length parts) (length tail))) parts))))
          *built-in-files*)))

(defun load-source (file package verbose print)
  (let ((*package* package)
        (*loader-current-directory* (cons (or (directory-namestring file) "./") *loader-current-directory*)))
    (if verbose (format *error-output* ";; loading ~a into ~a~%" file (package-name package)))
    (load-stream (open-source file) print)))

(defun load (file &key (package *package*) (verbose *load-verbose*) print (if-does-not-exist :error)
                       entry symbol-input symbol-output ld-option)
  "Evaluates the forms in FILE, reading them in PACKAGE, and returns `t`.

A relative name is sought beside the files being loaded, in the working directory, and then in `*load-path*`.
FILE may lack its `.l` or `.so`, or be a stream. VERBOSE names the file, and PRINT prints each value. If
IF-DOES-NOT-EXIST is `nil`, a missing file gives `nil`. A C library is loaded as by `load-foreign`, with
LD-OPTION, and its module is returned. ENTRY, SYMBOL-INPUT and SYMBOL-OUTPUT have no effect.

    (progn (dump-object \"part.l\" '(setq loaded 1)) (list (load \"part\") loaded)) => (t 1)"
  (let* ((name (if (not (streamp file)) (expand-home (namestring file))))
         (found (and name (find-loadable name)))
         (home (or (find-package package) (error "there is no package ~s to load ~a into" package file))))
    (cond ((null name) (let ((*package* home)) (load-stream file print)) t)
          ((and found (object-file-p found) (fboundp 'load-foreign)) (funcall 'load-c-library found ld-option))
          (found (load-source found home verbose print) t)
          ((built-in-file-p name) t)
          ((null if-does-not-exist) nil)
          ((absolute-name-p name) (error "file ~s not found" (pathname name)))
          (t (error "file ~s not found in ~s; add its directory to *load-path*" (pathname name)
                    (remove-duplicates (load-folders name) :test #'equal))))))

(defun load-files (&rest files)
  "Loads each of FILES, saying which, and returns `t`.

    (load-files) => t"
  (dolist (file files) (load file :verbose t))
  t)

(defun sys::srcload (file)
  "Evaluates the forms in exactly FILE, with no search.

    (sys:srcload \"/dev/null\") => nil"
  (load-source (namestring file) *package* nil nil)
  nil)

(defun sys::txtload (file)
  "Does what `sys:srcload` does with FILE.

    (sys:txtload \"/dev/null\") => nil"
  (sys::srcload file))

(defun evaluate-stream (stream)
  "Reads one form from STREAM, and returns its value.

    (evaluate-stream (make-string-input-stream \"(+ 1 2)\")) => 3"
  (eval (read stream) nil))

(defun module-key (name)
  (intern (string-upcase (if (symbolp name) (symbol-name name) (namestring name))) (find-package "KEYWORD")))

(defun provide (name &rest details)
  "Notes in `*modules*` that the module NAME, a symbol or a string, is loaded. Returns NAME as a keyword.

    (provide \"gears\") => :gears"
  (let ((key (module-key name)))
    (unless (assoc key *modules*) (setq *modules* (append *modules* (list (cons key details)))))
    key))

(defun require (name &optional file &rest options)
  "Unless the module NAME has been provided, loads FILE with OPTIONS, provides NAME and returns it as a
keyword. FILE is by default NAME, in lower case if it is a symbol.

    (progn (provide :wheels) (require :wheels \"no-such-file\")) => nil"
  (unless (assoc (module-key name) *modules*)
    (apply #'load (or file (if (symbolp name) (string-downcase (symbol-name name)) name)) options)
    (provide name)))
