;;; Finding and loading source files and modules.

(defun load (file)
  "Evaluates the forms in FILE."
  (let ((*package* *package*))
    (load-stream (open-source file) nil)
    t))
