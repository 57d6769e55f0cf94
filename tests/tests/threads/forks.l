;; A child can use all that the other threads were in the middle of when it was forked.
(setq table (make-hash-table :test #'equal) lock (sys:make-mutex-lock) guard (sys:make-rwlock)
      sink (open "/dev/null" :direction :output) stop nil)

(defun use-everything (n)
  (sys:mutex lock (tree 2))
  (sys:with-write-lock guard (tree 1))
  (sys:with-read-lock guard (tree 1))
  (setf (gethash (format nil "~d" (mod n 50)) table) (intern (format nil "F~d" (mod n 500))))
  (print (list n (gensym) (random 10)) sink)
  (eval `(defun scratch () ,n))
  (scratch))

(defun fork-and-check (n)
  (let ((child (unix:fork)))
    (when (= child 0)
      (unix:alarm 120)
      (use-everything n)
      (sys:gc)
      (exit (sys:wait-thread (sys:thread #'(lambda () (use-everything n) 3)))))
    (let ((ending (unix:waitpid child 0)))
      (assert (equal ending (list child (* 3 256))) "the child ended as ~s" ending))))

(defun churn (me) (let ((n 0)) (until stop (use-everything (incf n)))))

(setq busy (list (sys:thread #'churn 0) (sys:thread #'churn 1)))
(dotimes (round (1+ (/ *rounds* 20)))
  (fork-and-check round)
  (sys:wait-thread (sys:thread #'fork-and-check round)))
(setq stop t)
(mapc #'sys:wait-thread busy)

;; The thread that forks keeps what it holds.
(sys:mutex lock
  (sys:with-read-lock guard
    (let ((child (unix:fork)))
      (when (= child 0)
        (exit (if (equal (sys:plist (sys:mutex-trylock lock) (list (sys:rwlock-unlock guard) (sys:rwlock-unlock guard)))
                         '(nil (t nil)))
                  0
                  1)))
      (assert (equal (unix:waitpid child 0) (list child 0))))))
