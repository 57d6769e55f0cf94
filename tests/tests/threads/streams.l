;; Each print, format and read on a shared stream is whole.
(defun write-records (stream)
  (on-four #'(lambda (me)
               (dotimes (round *rounds*)
                 (if (evenp round)
                     (print (list me round "some text") stream)
                     (format stream "(~d ~d ~s)~%" me round "some text"))))))

(defun check-records (stream)
  (let ((seen (make-hash-table :test #'equal)))
    (dolist (records (on-four #'(lambda (me) (let (all it) (while (setq it (read stream nil nil)) (push it all)) all))))
      (dolist (record records)
        (assert (equal (cddr record) '("some text")) "~s is damaged" record)
        (setf (gethash record seen) t)))
    (assert (= (hash-table-count seen) (* 4 *rounds*)))))

(with-open-file (file "records" :direction :output) (write-records file))
(with-open-file (file "records") (check-records file))
(check-records (make-string-input-stream (with-output-to-string (text) (write-records text))))

;; Closing a stream that others are writing gives them an error at worst.
(let ((file (open "closed" :direction :output)))
  (flet ((scribble (me) (dotimes (round *rounds*) (handler-case (print round file) (error (e) nil)))))
    (together #'scribble #'scribble #'(lambda (me) (close file)))))
