;;; The model of `robot.urdf`.

(refused "left, right; choose the hand's link with :tip" (load-urdf "robot.urdf"))
(refused "no link hand; its links are world" (load-urdf "robot.urdf" :tip "hand"))
(refused "not below" (load-urdf "robot.urdf" :base "fore" :tip "camera"))

(setq arm (load-urdf "robot.urdf" :tip 'quill))
(check (equal (send-all (send arm :joints) :name) '("shoulder" "elbow" "lift")))
(check (equal (send-all (send arm :joints) :speed-limit) '(1.5 nil 250.0)))
(check (equal (send arm :angles) '(0.0 0.0 50.0)))
(check (near (send arm :worldpos) '(0 500 950)))
(check (near (car (send (send (send arm :link "camera") :parent) :rpy-angle)) '(0.3 0.2 0.1) 1e-9))
(refused "no link \"tail\"" (send arm :link "tail"))

;; The joint that mimics the elbow keeps the hand parallel to the upper arm, and the solver knows it.
(send arm :config (list (* 4 pi) pi/2 200))
(check (close-to arm (make-coords :pos #f(-200 300 800) :rpy (list pi/2 0 0))))
(check (near (send (send arm :link :fore) :worldpos) '(0 300 1000)))
(send arm :locate #f(0 500 900) :world)
(check (near (send arm :config) (list (* 4 pi) 0 100)))
(refused "beyond the limits of joint lift" (send arm :config '(0 0 201)))
(refused "mimics elbow" (send (send arm :joint "leveller") :angle 1))

;; A side branch moves by itself.
(send (send arm :joint "grip") :angle 30)
(check (near (send (send arm :link "right") :worldpos) '(0 460 900)))

(check (near (send (load-urdf "robot.urdf" :base "upper" :tip "level") :worldpos) '(500 0 0)))
