;;; Holds the arm against gravity, and changes the gains while the loop runs.
;;;
;;;     cargo run --release --bin reus -- examples/g/pid.l

(start-local-target :sim t)
(g-load "examples/g/pid.g")
(vxw-import *vxw-stream*)

(defun report (moment)
  (unix:usleep 1500000)
  (format t "~a: joint 1 is off by ~5,3f rad~%" moment (abs (aref (vxw-variable *vxw-stream* "pid-errors") 1))))

(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(pid-tune 1 80.0 0.0 8.0)
(pid-start)
(pid-goal 1 0.5)
(report "Without an integral term")     ; the arm sags under its own weight

(pid-tune 1 120.0 500.0 10.0)
(report "With one")

;; The loop goes on through a load, and keeps its gains and what it has learnt.
(g-load "examples/g/pid.g")
(report "After loading again")

(vxw-stop *vxw-stream*)
(exit)
