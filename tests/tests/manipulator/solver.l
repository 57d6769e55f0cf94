;;; Properties of the default `:armsol`, on seeded random poses.

(dolist (maker '(simulated-arm industrial-arm offset-wrist-arm seven-joint-arm scara-arm gantry-arm tiny-skew-arm))
  (let ((arm (funcall maker)))
    (send (send arm :base) :move-to (make-coords :pos (float-vector 100 -50 20) :rpy '(0.4 0.2 -1)))
    (send arm :set-tool (make-coords :pos (float-vector 3 2 1) :rpy '(1 2 3)))
    (dotimes (trial 15)
      ;; Any pose that some angles give is reached from anywhere. `:config` checks the limits on the way.
      (let ((goal (progn (scatter arm) (send arm :copy-worldcoords))))
        (scatter arm)
        (send arm :move-to goal :world)
        (assert (close-to arm goal) "~a missed ~a" maker goal))
      ;; A pose that a small change gives is reached by a change that is no greater.
      (let* ((before (scatter arm))
             (nudged (send arm :config (mapcar #'(lambda (joint) (send joint :clamp (+ (send joint :angle) 0.02)))
                                               (send arm :joints))))
             (goal (send arm :armsolcoords)))
        (send arm :config before)
        (assert (<= (distance (send arm :armsol goal) before) (* 1.5 (distance nudged before)))
                "~a went a long way round from ~a" maker before)
        (check (equal (send arm :config) before))))))

;; Singular poses: stretched straight, on the first axis, and with the hand turned by exactly half a turn.
(let ((arm (simulated-arm)))
  (dolist (config (list (list 0 0 -pi/2 0 0 0) (list 0 0.5 -pi/2 1 0 1) (list 0 0 0 pi/2 0 pi/2) '(3 2 2.5 3 2 3)))
    (let ((goal (progn (send arm :config config) (send arm :copy-worldcoords))))
      (send arm :park)
      (check (close-to (send arm :move-to goal :world) goal)))))

;; A joint without limits goes the short way, however far it has turned.
(let ((arm (arm-of #f(100 0 0) '(:z nil nil nil))))
  (dotimes (step 9) (send arm :move-to (transform-coords (make-coords :angle (* step 2) :axis :z) (make-coords :pos #f(100 0 0))) :world))
  (check (near (send arm :config) '(16))))
