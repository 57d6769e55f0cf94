;;; Plays one move of an arm: a straight line in joint space, with a trapezoid of speed.
;;;
;;; The host puts a prefix in place of each dollar sign, and defines the type `posture` and the function
;;; `command` under that prefix for the arm's driver.

;; How far along the move is, from 0 to 1. It speeds up for RAMP seconds, and slows down for as long.
(defun float $progress ((float time) (float seconds) (float ramp))
  (let ((float speed (/ 1.0 (- seconds ramp)))
        (float left (- seconds time)))
    (cond ((< time ramp) (/ (* speed time time) (* 2.0 ramp)))
          ((< left ramp) (- 1.0 (/ (* speed left left) (* 2.0 ramp))))
          (#t (* speed (- time (/ ramp 2.0)))))))

(defun void $play (($posture from) ($posture to) (float seconds) (float ramp) (float period))
  (let ((float time 0.0)
        (float before (now))
        ($posture angles))
    (periodically period
      ;; After a stall the move goes on from where it was, since catching up would make the arm jump.
      (let ((float moment (now)))
        (setq time (min seconds (+ time (min (- moment before) (* 5.0 period)))))
        (setq before moment))
      (let ((float left (- 1.0 ($progress time seconds ramp))))
        (dotimes (joint (vlength angles))
          (setq (vref angles joint) (- (vref to joint) (* left (- (vref to joint) (vref from joint)))))))
      ($command angles)
      (when (= time seconds) (lreturn)))))
