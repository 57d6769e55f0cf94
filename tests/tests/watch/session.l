;;; Evaluates forms from standard input, and answers each with a line that starts with "= ".

;; A slide along x, a turn about z, and a tool 100 mm further on.
(defclass test-arm :super propertied-object :slots (config source))
(defmethod test-arm
  (:init (title &optional from) (send self :name title) (setq config #f(0 0) source from) self)
  (:config () config)
  (:move (to) (setq config to) (lisp::watch-model-moved self))
  (:measured-source () source)
  (:kinematic-chain ()
    `((:name "<i>slide</i>" :type :prismatic :pos #f(0 0 50) :rot ,(unit-matrix 3) :axis #f(1 0 0))
      (:name "turn" :type :revolute :pos #f(0 0 200) :rot ,(rotation-matrix (/ pi 2) :x) :axis #f(0 1 0))
      (:name "tip" :type :fixed :pos #f(100 0 0) :rot ,(unit-matrix 3)))))

(defun state (stream) (cadr (vxw-status stream)))

(defun sample (stream joint &optional (rate 1000))
  (vxw-subscribe stream "read_angle" :float :args (list joint) :rate rate))

(do ((form (read *standard-input* nil :end) (read *standard-input* nil :end)))
    ((eq form :end) (exit 0))
  (let ((answer (handler-case (prin1-to-string (eval form))
                  (error (e) (format nil "error: ~a" (send e :message))))))
    (format t "= ~a~%" (substitute #\space #\newline answer))
    (finish-output *standard-output*)))
