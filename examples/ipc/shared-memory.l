;;; Two processes share six joint angles in a mapped file.  Run: reus shared-memory.l

(with-open-file (file "joints.map" :direction :output) (princ (make-string 48) file))
(setq joints (map-file "joints.map" :direction :io))

(when (= (unix:fork) 0)
  (dotimes (joint 6) (sys:poke (* joint 0.25) joints (* joint 8) :double))
  (unix:exit 0))

(unix:wait)
(dotimes (joint 6) (format t "joint ~d: ~a~%" joint (sys:peek joints (* joint 8) :double)))
(unix:unlink "joints.map")
