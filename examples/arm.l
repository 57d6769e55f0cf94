;;; Moves the simulated arm, and prints its angles as they converge.
;;;
;;;     cargo run --release --bin reus -- examples/arm.l

;; A target on this machine. For a real robot, run vxwserv there and use (connect-vxw :host ...).
(start-local-target :sim t)

;; Each C function of the arm's driver becomes a Lisp function: set_angles is set-angles.
(vxw-import *vxw-stream*)

(defun show (label angles)
  (format t "~a" label)
  (dotimes (joint (length angles)) (format t " ~7,3f" (aref angles joint)))
  (terpri))

(defun move-to (goal)
  (let ((angles (float-vector 0 0 0 0 0 0))
        (start (read-time)))
    (show "goal " goal)
    (unless (zerop (set-angles goal))
      (error "the arm refused that goal: ~a" (read-error)))
    (loop
      (let ((still (zerop (read-moving))))
        (read-angles angles)            ; C fills the vector
        (show (format nil "~5,2f" (- (read-time) start)) angles)
        (when still (return)))
      (unix:usleep 100000))))

;; While armed, the arm brakes if this program dies, meets an error, or gets Ctrl-C.
(vxw-arm *vxw-stream* :lease 1.0)
(format t "Seconds, and the six joint angles in radians:~%")
(move-to #f(1.2 0.6 -0.8 1.5 -0.7 2.0))
(vxw-disarm *vxw-stream*)

(format t "The arm is at its goal.~%")
(exit)
