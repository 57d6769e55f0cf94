;;; Other Lisps, here or on other machines, that evaluate forms for this one.

(defmacro with-portable-syntax (&rest body)
  `(let ((*package* (find-package "USER")) (*print-exact-floats* t) (*print-circle* t) (*print-length* nil)
         (*print-level* nil) (*print-base* 10) (*read-base* 10) (*print-structure* t) (*print-object* nil))
     ,@body))

(defun remote-command (program)
  ;; The login shell may be of any kind, so it only has to start sh.
  (format nil "sh -c ~a"
          (shell-quote (if program
                           (format nil "exec ~a" (shell-quote program))
                         (let ((same (shell-quote (own-program))))
                           (format nil "test -x ~a && exec ~a; exec reus" same same))))))

(defun start-worker (&key host program ssh-options)
  "Starts another `reus`, on HOST through `ssh` if given, and returns it for `remote-eval`. PROGRAM is its
path: by default that of this one, or else `reus` on HOST's `PATH`. SSH-OPTIONS is a list of words for
`ssh`. The worker ends when it is closed, or when this process does."
  (unless (or (null host) (and (stringp host) (> (length host) 0) (/= (aref host 0) #\-)))
    (error "~s is not a host; give a name that does not start with -" host))
  (let ((program (if program (namestring program))))
    ;; Ctrl-C reaches every process of the terminal, and must not end the link.
    (or (apply #'launch-worker "/bin/sh" "-c" "trap '' INT; exec \"$@\"" "sh"
               (if host
                   `("ssh" "-T" ,@ssh-options "--" ,host ,(remote-command program))
                 (list (or program (own-program)))))
        (error "the worker~a ended before it was ready; check ~a"
               (if host (format nil " on ~s" host) "")
               (if host "that ssh logs in there, and that reus is installed" ":program")))))

(defun remote-eval (worker form &key timeout)
  "Has WORKER evaluate FORM, and returns the value. Both travel as text, with floats exact. An error in the
worker is an error here, and so is waiting TIMEOUT seconds. What the worker prints goes to standard error."
  (let* ((request (with-portable-syntax (prin1-to-string form)))
         (reply (with-portable-syntax (ask-worker worker request timeout))))
    (cond ((null reply) (error "the worker has ended; start another with start-worker"))
          ((eq (car reply) :value) (cadr reply))
          (t (error "in the worker: ~a" (cadr reply))))))

(defun reply-to (request)
  (handler-case
      (let ((value (eval (with-portable-syntax (read-from-string request)))))
        (with-portable-syntax (prin1-to-string (list :value value))))
    (error (condition)
      (with-portable-syntax (prin1-to-string (list :error (send condition :message)))))))

(defun serve-parent ()
  (unix:signal unix::sigint 1)
  (let* ((parent (link-to-parent)) (request (answer-parent parent 0 "")))
    (while request
      (let ((reply (reply-to (cadr request))))
        (ignore-errors (finish-output *standard-output*))
        (setq request (answer-parent parent (car request) reply))))
    (exit 0)))
