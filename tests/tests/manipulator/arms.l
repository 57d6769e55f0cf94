;;; Arms of several builds, and checks on them, for the tests and the benchmark.

(defun arm-of (flange &rest joints)
  ;; Each joint is (axis offset low high [type]).
  (defmanipulator made
    :handcoords flange
    :joints (mapcar #'(lambda (joint)
                        (make-joint :axis (car joint) :offset (cadr joint) :low-limit (caddr joint)
                                    :high-limit (cadddr joint) :type (or (nth 4 joint) :revolute)))
                    joints)))

;; A shoulder offset, a spherical wrist and lopsided limits.
(defun industrial-arm ()
  (arm-of #f(80 0 0) '(:z #f(0 0 400) -2.9 2.9) '(:y #f(150 0 0) -1.1 2.3) '(:y #f(0 0 600) -3.4 1.0)
          '(:x #f(200 0 120) -3.3 3.3) '(:y #f(440 0 0) -2.1 2.1) '(:x #f(0 0 0) -6.2 6.2)))

;; Three parallel axes, and wrist axes that do not meet.
(defun offset-wrist-arm ()
  (arm-of #f(0 80 0) '(:z #f(0 0 90) -6.28 6.28) '(:y #f(0 135 0) -6.28 6.28) '(:y #f(0 -120 425) -3.14 3.14)
          '(:y #f(0 0 390) -6.28 6.28) '(:z #f(0 95 0) -6.28 6.28) '(:y #f(0 0 95) nil nil)))

(defun seven-joint-arm ()
  (arm-of #f(0 0 -110) '(:z #f(0 0 330) -2.9 2.9) '(:y #f(0 0 0) -1.7 1.7) '(:z #f(0 0 320) -2.9 2.9)
          '(:-y #f(80 0 0) -3.0 -0.1) '(:z #f(-80 0 380) -2.9 2.9) '(:-y #f(0 0 0) 0 3.7) '(:-z #f(90 0 0) -2.9 2.9)))

(defun scara-arm ()
  (arm-of nil '(:z #f(0 0 300) -2.3 2.3) '(:z #f(250 0 0) -2.5 2.5) '(:-z #f(200 0 0) 0 150 :prismatic) '(:z nil nil nil)))

(defun gantry-arm ()
  (arm-of nil '(:x nil 0 3000 :prismatic) '(:y nil 0 2000 :prismatic) '(:z nil nil nil :prismatic)))

(defun tiny-skew-arm ()
  (arm-of #f(1 0 2) '(#f(1 1 0) #f(0 0 4) -2 2) '(#f(0 1 2) #f(5 0 1) -2 2) '(#f(3 -1 1) #f(0 6 1) -2 2)
          '(:x #f(3 1 0) -2 2) '(#f(0 1 1) #f(2 0 2) -2 2)))

(defvar *seed* 1)

(defun fraction ()
  (/ (setq *seed* (mod (* *seed* 48271) 2147483647)) 2147483647.0))

(defun scatter (arm)
  (send arm :config (mapcar #'(lambda (joint)
                                (let ((low (or (send joint :low-limit) -4)) (high (or (send joint :high-limit) 4)))
                                  (+ low (* (fraction) (- high low)))))
                            (send arm :joints))))

(defun close-to (a b &optional (length 0.01) (angle 0.0001))
  (let ((apart (coordinates-distance a b)))
    (and (<= (car apart) length) (<= (or (cadr apart) 0) angle))))

(defun complaint (function)
  (handler-case (progn (funcall function) "no error") (error (e) (send e :message))))

(defmacro refused (words &rest body)
  `(let ((message (complaint #'(lambda () ,@body))))
     (assert (substringp ,words message) "~s gave ~s" ',body message)))

(defmacro check (form)
  `(assert ,form "~s is false" ',form))

(defun near (a b &optional (length 0.01))
  (<= (distance (coerce a float-vector) (coerce b float-vector)) length))
