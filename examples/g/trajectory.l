;;; Queues more waypoints than the buffer holds, and waits until the arm has played them.
;;;
;;;     cargo run --release --bin reus -- examples/g/trajectory.l

(start-local-target :sim t)
(g-load "examples/g/trajectory.g")
(vxw-import *vxw-stream*)

(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(trajectory-start)
(dotimes (step 24)
  (let ((phase (* (1+ step) (/ pi 12))))
    (trajectory-add (float-vector (* 0.3 (sin phase)) (* 0.15 (- 1 (cos phase))) 0 0 0 0) 0.08)))
(trajectory-add (float-vector 0.2 0.1 0 0 0 0) 0.5)
(trajectory-wait)

(while (plusp (read-moving)) (unix:usleep 10000))
(format t "Arrived at ~4,2f ~4,2f~%" (read-angle 0) (read-angle 1))
(vxw-stop *vxw-stream*)
(exit)
