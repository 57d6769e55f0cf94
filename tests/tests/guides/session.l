;;; Evaluates the forms of the file example.l each time that a line comes, and answers with the last value.

(defun guide-evaluate ()
  (with-open-file (forms "example.l")
    (do ((value nil (eval form))
         (form nil))
        ((eq forms (setq form (read forms nil forms))) value))))

(while (read-line *standard-input* nil)
  (format t "~%~a~%"
          (substitute #\space #\newline
                      (handler-case (format nil "answer: ok ~s" (guide-evaluate))
                        (error (e) (format nil "answer: ~a" (send e :message))))))
  (finish-output *standard-output*))
(exit 0)
