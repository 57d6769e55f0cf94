;;; Starts the smallest control loop, moves its goal, and reads what it emits.
;;;
;;;     cargo run --release --bin reus -- examples/g/hold.l

(start-local-target :sim t)
(g-load "examples/g/hold.g")
(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(vxw *vxw-stream* "start" :auto)
(vxw *vxw-stream* "set-goal" :auto 0.5)

(with-open-stream (errors (vxw-subscribe *vxw-stream* "error" :auto))
  (dotimes (cycle 1501)
    (let ((sample (read errors)))
      (when (zerop (mod cycle 150))
        (format t "cycle ~4d: error ~6,3f~%" (car sample) (caddr sample))))))

(print (g-tasks))
(vxw-stop *vxw-stream*)
(exit)
