;;; Moves every simulated arm of a fleet, reads them, and stops them. Start some first:
;;;   vxwserv --sim --fleet arm1 --export 'set_*' --publish read_time@10 --trust-fleet &

(fleet-open)
(format t "on the fleet: ~a~%" (fleet-targets))

(dolist (outcome (fleet-call "arm*" "set_angle" 0 0.5))
  (format t "~a: ~s ~s~%" (car outcome) (cadr outcome) (caddr outcome)))

(with-open-stream (times (fleet-subscribe "arm*" "read_time"))
  (dotimes (i 4)
    (let ((sample (read times)))
      (format t "~a has run for ~a s~%" (cadddr sample) (caddr sample)))))

(print (fleet-stop "arm*" "the example is over"))
