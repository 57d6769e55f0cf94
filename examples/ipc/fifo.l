;;; A shell script writes readings to a FIFO.  Run: reus fifo.l

(unix:mknod "range.fifo" #o10600)
(unix:system "for range in 120 95 61; do echo $range; done > range.fifo &")

(with-open-file (sensor "range.fifo")
  (let (range)
    (while (setq range (read sensor nil)) (format t "range ~d mm~%" range))))
(unix:unlink "range.fifo")
