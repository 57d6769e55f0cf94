;;; Saving today's definitions as a program.

;; They describe this process, and the saved program has its own.
(defvar *unsaved-variables*
  '(* ** *** + ++ +++ - *program-name* *history* *history-index* *history-sequence* *standard-input*
    *standard-output* *error-output* *terminal-io* sys::*threads* *loaded-modules*))

(defun keys-and-values (table)
  (let (entries)
    (maphash #'(lambda (key value) (setq entries (list* key value entries))) table)
    entries))

(defun refill-table (table entries)
  (clrhash table)
  (while entries (sethash (pop entries) table (pop entries))))

(defun shell-quoted (text)
  (with-output-to-string (out)
    (princ "'" out)
    (dotimes (i (length text))
      (if (= (char text i) #\') (princ "'\\''" out) (write-byte (char text i) out)))
    (princ "'" out)))

(defun sys::save (path &optional symbol-file starter)
  "Writes the executable file PATH, a program that starts with today's packages, classes, functions and
variables. It calls the function STARTER with its arguments as strings, and exits. Without a STARTER it takes
arguments as `reus` does. Streams, threads, connections and C objects become `nil`, with a warning.
SYMBOL-FILE is ignored. The program needs `reus`, where it is now or on the `PATH`."
  (let* ((starter (or starter (and (boundp '*toplevel*) (not (eq *toplevel* 'eustop)) *toplevel*)))
         (forms (append (package-forms) (class-forms) `((change-symbols ',(saved-changes)) ',starter)))
         lost)
    (unless (or (null starter) (functionp starter))
      (error "the starter ~s is not a function; define it before saving" starter))
    (replace-file
     (namestring path) :program
     (format nil "#!/bin/sh~%# A program that sys:save wrote.~%reus=~a~%" (shell-quoted (own-executable)))
     (format nil "[ -x \"$reus\" ] || reus=reus~%exec \"$reus\" --image \"$0\" \"$@\"~%# image~%")
     ;; Each symbol is written with its home package, and not with one that inherits it.
     (let ((*package* *keyword-package*))
       (write-image #'(lambda () (pop forms)) #'(lambda (object) (pushnew object lost) nil))))
    (dolist (object lost) (warn "; ~s cannot be saved, and is nil in ~a~%" object (namestring path)))
    path))

;; Returns the starter.
(defun restore-image (path)
  (with-open-file (in path)
    (until (string= (or (read-line in nil nil) (error "~s is not a program that sys:save wrote" path)) "# image"))
    (eval (read in) nil)))

(defun saved-changes ()
  (remove-if #'(lambda (change) (and (memq (car change) *unsaved-variables*) (not (assq :function (cdr change)))))
             (changed-symbols)))

;; A package's own symbols are made first and by name, since a used package may have others with those names.
(defun package-forms ()
  (let ((all (remove (find-package "KEYWORD") (list-all-packages))))
    (flet ((for-all (function) (apply #'append (mapcar function all))))
      (append (mapcar #'(lambda (package)
                          `(make-package ,(package-name package) :nicknames ',(package-nicknames package) :use nil))
                      (remove-if #'library-package-p all))
              (for-all #'(lambda (home) (member-forms home t)))
              (for-all #'(lambda (package) (member-forms package nil)))
              (for-all #'(lambda (package)
                           `((shadow ',(package-shadows package) ,package)
                             (restore-uses ,package ',(package-use-list package)))))))))

(defun member-forms (package own)
  (mapcar #'(lambda (external)
              (let ((symbols (remove-if-not #'(lambda (symbol) (eq own (eq (symbol-package symbol) package)))
                                            (package-members package external))))
                `(restore-members ,package ',(if own (mapcar #'symbol-name symbols) symbols) ,external)))
          '(nil t)))

(defun class-forms ()
  (let* ((all (reverse (sys:list-all-classes)))
         (own (remove-if #'library-class-p all))
         made)
    (labels ((make (class)
               (when (and (memq class own) (not (memq class made)))
                 (make (metaclass-super class))
                 (make (class class))
                 (push class made))))
      (mapc #'make own))
    (append (mapcar #'class-form (reverse made))
            (mapcar #'(lambda (class) `(restore-class-slots ,class ',(class-variables class))) own)
            (mapcan #'(lambda (class)
                        (let ((methods (own-methods class)))
                          (when methods (list `(restore-methods ,class ',methods)))))
                    all))))

(defun class-form (class)
  (let* ((super (metaclass-super class))
         (slots (map cons #'(lambda (name type forward) (list name :type type :forward forward))
                     (metaclass-vars class) (metaclass-types class) (metaclass-forwards class))))
    `(let ((*package* ,(or (symbol-package (metaclass-name class)) *package*)))
       (make-class ',(metaclass-name class) :super ,super :metaclass ,(class class)
                   :slots ',(nthcdr (length (metaclass-vars super)) slots)
                   ,@(when (vector-class-p class)
                       `(:size ,(vectorclass-size class)
                         :element-type ,(nth (vectorclass-element-type class)
                                             '(nil :bit :char :byte :integer :float :foreign t))))))))

;; The properties, and the slots that a metaclass adds.
(defun class-variables (class)
  (let ((slots (slot-alist class)))
    (cons (car slots) (nthcdr (length (metaclass-vars (if (vector-class-p class) vectorclass metaclass))) slots))))

(defun restore-class-slots (class slots)
  (dolist (slot slots) (set-named-slot class (car slot) (cdr slot))))

(defun restore-methods (class methods)
  (let ((name (temporary)))
    (set name class)
    (define-from `(defmethod ,name ,@methods))))
