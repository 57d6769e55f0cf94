;;; Another Lisp does part of the work.  Run: reus worker.l
;;; With (start-worker :host "arm1") it runs on that machine, through ssh.

(with-open-stream (worker (start-worker))
  (remote-eval worker '(defun reach (a b) (norm (v+ a b))))
  (format t "reach: ~a~%" (remote-eval worker '(reach #f(300 0 0) #f(0 400 0))))
  (handler-case (remote-eval worker '(reach 1 2))
    (error (failure) (format t "~a~%" (send failure :message)))))

(with-open-stream (counter (piped-fork "wc" "-w"))
  (format counter "any program can be the other end~%")
  (close (send counter :outstream))
  (format t "words: ~d~%" (read counter)))
