;;; A model that is tied to the simulated arm.

(defun sim (name &rest arguments) (apply #'vxw *vxw-stream* name :auto arguments))
(defun measured () (sim "read_angles" (float-vector 0 0 0 0 0 0)))

(start-local-target :sim t)
(setq arm (simulated-arm))
(refused "no function move_joints" (send arm :tie *vxw-stream* :set-angles "move_joints"))
(refused "above 0" (send arm :tie *vxw-stream* :speed 2))
(check (null (send arm :target)))
(send arm :tie *vxw-stream* :speed 1 :acceleration 20 :timeout 60)

;; The shipped model has the driver's limits.
(dotimes (index 6)
  (let ((joint (nth index (send arm :joints))))
    (check (near (list (send joint :low-limit) (send joint :high-limit) (send joint :speed-limit))
                 (mapcar #'(lambda (name) (sim name index)) '("read_lower_limit" "read_upper_limit" "read_speed_limit"))))))

(refused "vxw-arm" (send arm :translate #f(-50 0 0)))
(refused "vxw-arm" (send arm :close-fingers))
(check (near (send arm :worldpos) '(390 0 500) 0.5))

(vxw-arm *vxw-stream* :lease 60)
(send arm :config '(0.3 0.2 -0.3 0.4 0.5 -0.6))
(check (near (measured) '(0.3 0.2 -0.3 0.4 0.5 -0.6) 0.003))
(send arm :locate #f(300 100 450) :world)
(check (near (scale 1000.0 (sim "read_tool" (float-vector 0 0 0))) '(300 100 450) 2))
(check (= (send arm :open-fingers 30 t) 30))
(check (near (list (sim "read_gripper")) '(0.03) 0.0001))
(let ((source (send arm :measured-source)))
  (with-open-stream (samples (vxw-subscribe (car source) (cadr source) (caddr source) :args (cdddr source)))
    (check (near (caddr (read samples)) (send arm :config)))))

(let ((goal (sim "read_goal" 0)))
  (refused "out of reach" (send arm :locate #f(2000 0 0) :world))
  (refused "beyond the limits" (send arm :config '(3.1 0 0 0 0 0)))
  (check (= goal (sim "read_goal" 0))))

;; A stop in mid-move is an error, the model shows where the arm is, and no move clears the stop.
(g-unload)
(send arm :tie *vxw-stream* :speed 0.01)
(g-eval "(defextern float read_angle ((int joint)))
         (defun void trip ((float start)) (periodically 0.01 (when (> (read_angle 0) (+ start 0.01)) (error \"tripped\"))))
         (task trip (read_angle 0))")
(refused "stopped" (send arm :config '(3 0 0 0 0 0)))
(check (< (aref (send arm :config) 0) 2))
(check (near (send arm :config) (measured) 0.02))
(refused "the target is stopped" (send arm :park))
(check (eq (cadr (vxw-status)) :stopped))

(let ((before (measured)))
  (send (send arm :untie) :park)
  (check (near before (measured) 0.02)))
