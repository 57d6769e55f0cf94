;;; Shows the target stopping the simulated arm by itself when the program in control hangs.
;;;
;;;     cargo run --release --bin reus -- examples/safe-stop.l

(start-local-target :sim t)
(vxw-import *vxw-stream*)

(defun status (key) (cadr (member key (vxw-status *vxw-stream*))))

(defun report (moment)
  (format t "~a: ~s, joint 0 at ~5,3f~%" moment (status :state) (read-angle 0)))

;; With :renew :calls, only calls keep the lease alive.
(vxw-arm *vxw-stream* :lease 0.5 :deadline 0.5 :renew :calls)
(set-angle 0 3.0)
(report "Moving towards 3.0")

(unix:sleep 2)                          ; the program hangs
(report "After the hang")
(format t "The reason: ~a~%" (status :reason))

;; The stop is latched: readings work, and commands do not.
(handler-case (set-angle 0 0.0)
  (error (e) (format t "A command is refused: ~a~%" (send e :message))))

(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(set-angle 0 0.0)
(report "Armed again")
(vxw-disarm *vxw-stream*)
(exit)
