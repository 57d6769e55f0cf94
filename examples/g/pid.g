;;; Holds the simulated arm against gravity with a 1 kHz PID loop on each joint.
;;;
;;;   (g-load "examples/g/pid.g")
;;;   (vxw-arm *vxw-stream* :lease 0.05 :deadline 0.02)
;;;   (vxw *vxw-stream* "pid-start" :auto)
;;;   (vxw *vxw-stream* "pid-goal" :auto 1 0.5)
;;;   (vxw *vxw-stream* "pid-tune" :auto 1 120.0 400.0 10.0)
;;;
;;; Edit pid-step and load the file again: the loop changes between two cycles, and the gains stay.

(defextern float read_angle ((int joint)))
(defextern float read_velocity ((int joint)))
(defextern void set_torque ((int joint) (float torque)))

(defstruct servo
  (float kp) (float ki) (float kd)
  (float limit)                         ; N m
  (float goal)                          ; rad
  (float integral))                     ; N m

(defvar float pid-period 0.001)
(defvar task pid-task)
(defvar (strong vector float 6) pid-errors)
(defvar (vector servo) servos
  #(#(80.0 300.0 8.0 60.0 0.0 0.0)
    #(80.0 300.0 8.0 60.0 0.0 0.0)
    #(60.0 250.0 4.0 60.0 0.0 0.0)
    #(20.0 80.0 0.8 20.0 0.0 0.0)
    #(20.0 80.0 0.8 20.0 0.0 0.0)
    #(20.0 80.0 0.8 20.0 0.0 0.0)))

(defun void pid-step ()
  (dotimes (joint 6)
    (with (vref servos joint)
      (let* ((float err (- goal (read_angle joint)))
             (float torque (+ (* kp err) integral (- (* kd (read_velocity joint))))))
        ;; The integral is what learns the weight of the arm. It rests while the motor is at its limit.
        (when (< (abs torque) limit)
          (incf integral (* ki err pid-period)))
        (set_torque joint (clamp torque (- limit) limit))
        (setq (vref pid-errors joint) err)))))

(defun void pid-loop ()
  (setq pid-task (mytask))
  (periodically pid-period
    ;; A second pid-start takes over from this task.
    (unless (eq pid-task (mytask)) (lreturn))
    (pid-step)
    (emit "pid-errors" pid-errors)))

(defun void pid-start ()
  (dotimes (joint 6)
    (setq ((vref servos joint) . goal) (read_angle joint)))
  (task pid-loop))

(defun void pid-goal ((int joint) (float angle))
  (setq ((vref servos joint) . goal) angle))

(defun void pid-tune ((int joint) (float p) (float i) (float d))
  (with (vref servos joint)
    (setq kp p ki i kd d)))
