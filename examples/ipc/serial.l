;;; A command and its answer on a serial line.  Run: reus serial.l
;;; A pseudo-terminal stands in for the device. For a real one, give open-serial a path from the list.

(format t "serial ports: ~s~%" (list-serial-ports))

(setq device (open "/dev/ptmx" :direction :io) number (make-string 4))
(unix:ioctl_w device #\T #x31 number)   ; TIOCSPTLCK: unlock it
(unix:ioctl_r device #\T #x30 number)   ; TIOCGPTN: which is it?
(def-async device #'(lambda (line) (format line "ok ~a~%" (read-line line))))

(setq gripper (open-serial (format nil "/dev/pts/~d" (sys:peek number 0 :integer)) :baud 115200 :timeout 60))
(format gripper "close 40~%")
(format t "the gripper says ~s~%" (read-line gripper))
