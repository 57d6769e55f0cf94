;;; Records one of everything to sample.mcap, from sample.so. version-1.mcap is such a file, and must never change.

(setq s (start-local-target :load "./sample.so" :on-stop "halt" :stop-timeout 60 :timeout 120))
(start-recording "sample.mcap")

(defun sample (count entry &rest arguments)
  (with-open-stream (feed (vxw-subscribe s entry :auto :args arguments :rate 50))
    (dotimes (i count) (read feed))))

(g-eval "(defun void tick ((int n)) (emit \"ticks\" (* 0.5 n)))")
(dotimes (n 3) (vxw s "tick" :auto n))
(sample 10 "read_count")
(dolist (entry '("pose" "edges" "raw")) (sample 2 entry))
(with-open-stream (feed (vxw-subscribe s "turn" (make-matrix 2 2))) (read feed) (read feed))
(sample 2 "labs" -4611686018427387905)
(vxw s "twice" :auto (float-vector 1 2) 2)
(ignore-errors (vxw s "absent" :auto))
(vxw-stop s "the end")
