;;; A handler interrupts a computation, and select-stream waits on two sensors.  Run: reus async.l

(setq bumped nil steps 0)
(def-async (piped-fork "sleep 0.1; echo left")
  #'(lambda (bumper) (setq bumped (read bumper)) (close bumper)))
(until bumped (incf steps))
(format t "the ~a bumper stopped the planner after ~d steps~%" bumped steps)

(setq sensors (list (piped-fork "sleep 0.2; echo sonar") (piped-fork "echo lidar")))
(while sensors
  (dolist (sensor (select-stream sensors))
    (format t "heard from the ~a~%" (read sensor))
    (close sensor)
    (setq sensors (remove sensor sensors))))
