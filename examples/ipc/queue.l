;;; A child sends commands through a System V message queue.  Run: reus queue.l

(setq key (+ #x55000000 (unix:getpid)) commands (make-msgq-input-stream key))

(when (= (unix:fork) 0)
  (with-open-stream (out (make-msgq-output-stream key))
    (dolist (command '((move 10 20) (grip 0.5) (halt))) (print command out)))
  (unix:exit 0))

;; A queue outlives its processes, so remove it whatever happens.
(unwind-protect (dotimes (i 3) (format t "received ~s~%" (read commands)))
  (unix:msgctl (unix:msgget key) 0))
