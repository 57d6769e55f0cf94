;;; Evaluates forms from standard input, and answers each with one line.

(defun answer (form)
  (handler-case (prin1-to-string (eval form))
    (error (e) (format nil "error: ~a" (send e :message)))))

(defun property (list key) (cadr (memq key list)))
(defun state (stream) (property (vxw-status stream) :state))

(defun now ()
  (let ((time (unix:gettimeofday))) (+ (car time) (/ (cadr time) 1e6))))

(do ((form (read *standard-input* nil :end) (read *standard-input* nil :end)))
    ((eq form :end) (exit 0))
  (format t "~a~%" (substitute #\space #\newline (answer form)))
  (finish-output *standard-output*))
