;;; Turns a joint until it reaches its goal or the tool touches something. It halts within a cycle of
;;; the contact, however slow the link to the host is.
;;;
;;;   (g-load "examples/g/guarded-move.g")
;;;   (vxw-arm *vxw-stream* :lease 0.05 :deadline 0.02)
;;;   (vxw *vxw-stream* "set_table" :auto 0.4)
;;;   (vxw *vxw-stream* "guarded-move" :auto 1 1.0 0.3)    ; nil unless it halted on contact

(defextern float read_angle ((int joint)))
(defextern float read_contact ())
(defextern int set_angle ((int joint) (float angle)))

(defvar float contact-threshold 2.0)    ; N

(defun bool guarded-move ((int joint) (float goal) (float speed))
  (unless (> speed 0.0) (error "the speed must be positive"))
  (let ((float command (read_angle joint))
        (float step (* speed 0.001)))
    (periodically 0.001
      (when (> (read_contact) contact-threshold)
        (set_angle joint (read_angle joint))
        (emit "contact" (read_angle joint))
        (lreturn #t))
      (when (= command goal)
        (lreturn #f))
      (setq command (clamp goal (- command step) (+ command step)))
      (unless (zerop (set_angle joint command))
        (error "the goal is beyond the limits of the joint")))))
