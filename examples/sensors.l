;;; Reads the simulated arm's sensors as streams, and halts a move when the tool touches the table.
;;;
;;;     cargo run --release --bin reus -- examples/sensors.l

(start-local-target :sim t)
(vxw-import *vxw-stream*)

;; The target samples on its own clock. Each read gives (sequence-number seconds value).
(set-angle 0 1.0)
(with-open-stream (angle (vxw-subscribe *vxw-stream* "read_angle" :float :args '(0) :rate 10))
  (dotimes (i 6)
    (let ((sample (read angle)))
      (format t "sample ~d  joint 0 is at ~5,3f~%" (car sample) (caddr sample)))))

;; With def-async, a handler gets each sample while the program does something else.
(defvar *touched* nil)
(defvar *contact* (vxw-subscribe *vxw-stream* "read_contact" :float :rate 500))

(defun on-contact (stream)
  (when (and (> (caddr (read stream)) 1.0) (not *touched*))
    (set-angle 1 (read-angle 1))
    (setq *touched* t)))

(def-async *contact* #'on-contact)
(set-table 0.4)
(set-angle 1 0.6)
(until *touched* (unix:usleep 10000))
(close *contact*)

(format t "The tool touched the table, and stopped at ~s.~%" (read-tool (float-vector 0 0 0)))
(exit)
