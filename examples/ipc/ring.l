;;; A 20 Hz loop takes the latest sample from a 1 kHz driver in C.
;;; Run: cc -I ../../unixio/include imu_driver.c -o imu_driver && reus ring.l

(setq driver (piped-fork "./imu_driver" "./imu.ring"))
(read-line driver)
(setq imu (open-ring "./imu.ring") cycles 0)
(ring-next imu)

(periodically 0.05
  (format t "~a after ~d others~%" (ring-latest imu) (ring-missed imu))
  (when (= (incf cycles) 5) (return)))
(format t "overruns: ~d~%" *overruns*)

(unix:kill (get driver :pid) unix::sigterm)
(close driver)
(unix:unlink "imu.ring")
