;;; A model that is tied to `driver.c`, whose record shows the trajectory.

(defun call (name &rest arguments) (apply #'vxw *vxw-stream* name :auto arguments))

(start-local-target :load "./driver.so" :on-stop "halt")
(defjoint turn :axis :z :speed-limit 2 :acceleration-limit 4)
(defjoint slide :type :prismatic :axis :x :parent turn :speed-limit 400 :acceleration-limit 8000)
(defmanipulator arm :joints (list turn slide))
(send arm :tie :set-angle "axis_command" :read-angle "axis_position" :speed 1 :rate 200 :timeout 0.1)
(vxw-arm *vxw-stream* :lease 60)

;; The slide's speed allows one whole move a second, and the turn's acceleration adds a quarter of a second.
(send arm :config '(1 400))
(check (near (list (call "axis_position" 0) (call "axis_position" 1)) '(1 0.4) 1e-9))

;; A busy machine can only delay a command, so each must lie within what the limits allow by its time. The first
;; may itself be late, by as much as the player lets time advance in one cycle.
(let ((start (- (call "recorded_time" 0) 0.05)) (before 0))
  (check (>= (call "recorded") 45))
  (dotimes (index (call "recorded"))
    (let ((time (- (call "recorded_time" index) start)) (angle (call "recorded_position" 0 index)))
      (check (<= angle (if (< time 0.25) (* 2 time time) (- time 0.125))))
      (check (<= 0 (- angle before) (+ 1e-9 (min 0.025 (* 0.025 (sqrt (* 8 (max angle 0)))) (* 0.025 (sqrt (* 8 (- 1 before))))))))
      (check (near (list (* 0.4 angle)) (list (call "recorded_position" 1 index)) 1e-9))
      (setq before angle))))

(call "jam")
(refused "in its way" (send arm :config '(1.01 400)))
(check (near (send arm :config) '(1 400) 1e-6))

(send arm :tie :set-angles "refuse_all" :read-angle "axis_position")
(refused "refuse_all refused" (send arm :config '(1.01 400)))
(while (eq (cadr (vxw-status)) :armed) (unix:usleep 1000))
(check (eq (cadr (vxw-status)) :stopped))
