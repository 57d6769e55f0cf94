;;; Moves the simulated arm, prints its angles as they converge, and shows it on a page.
;;;
;;;     cargo run --release --bin reus -- examples/arm.l

;; A target on this machine. For a real robot, run vxwserv there and use (connect-vxw :host ...).
(start-local-target :sim t)

;; Each C function of the arm's driver becomes a Lisp function: set_angles is set-angles.
(vxw-import *vxw-stream*)

;; Prints a link to a page with the arm in 3-D, the target's state, and a plot of each subscription.
(watch *vxw-stream* (simulated-arm *vxw-stream*))
(setq plotted (mapcar #'(lambda (name) (vxw-subscribe *vxw-stream* name :auto :rate 1000 :args '(#f(0 0 0 0 0 0))))
                      '("read_angles" "read_velocities")))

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
(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(format t "Seconds, and the six joint angles in radians:~%")
(move-to #f(1.2 0.6 -0.8 1.5 -0.7 2.0))
(format t "The arm is at its goal.~%")

;; The page ends with this program, so at a terminal the arm goes on until Enter, or until Stop on the page.
(defun wander ()
  (do ((poses '(#f(-0.8 0.3 0.4 0 0.9 0) #f(0 -0.4 0.2 -1 -0.6 1) #f(0.7 0.7 -0.3 0.5 1.1 -1))
              (append (cdr poses) (list (car poses)))))
      ((select-stream (list *standard-input*) 1.5) (vxw-disarm *vxw-stream*))
    (set-angles (car poses))))

(cond ((and (unix:isatty *standard-input*) (unix:isatty *standard-output*))
       (format t "Open the link above to watch it move. Press Enter to end.~%")
       (handler-case (wander)
         (error (refusal) (format t "~a~%" (send refusal :message))))
       (read-line *standard-input* nil))
      (t (vxw-disarm *vxw-stream*)))
(exit)
