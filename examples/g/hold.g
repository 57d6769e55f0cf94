;;; The smallest control loop: a spring that pulls one joint to a goal.
;;;
;;;   (g-load "examples/g/hold.g")
;;;   (vxw-arm *vxw-stream* :lease 0.05 :deadline 0.02)
;;;   (vxw *vxw-stream* "start" :auto)
;;;   (vxw *vxw-stream* "set-goal" :auto 0.5)

(defextern float read_angle ((int joint)))
(defextern void set_torque ((int joint) (float torque)))

(defvar float goal 0.0)

(defun void set-goal ((float angle)) (setq goal angle))

(defun void hold ((int joint))
  (periodically 0.001
    (let ((float err (- goal (read_angle joint))))
      (set_torque joint (* 40.0 err))
      (emit "error" err))))

(defun void start () (task hold 0))
