;;; A server answers its clients while its program carries on.  Run: reus server.l

(defun answer (client)
  (let ((request (read client)))
    (print (case (car request)
             (where #f(100 0 250))
             (double (* 2 (cadr request)))
             (t 'unknown))
           client)))

;; Port 0 is any free one.
(setq port (send (send (open-server 0 #'answer) :address) :port))

(dolist (request '((where) (double 21)))
  (with-open-stream (server (connect-server "127.0.0.1" port))
    (print request server)
    (format t "~s: ~s~%" request (read server))))
