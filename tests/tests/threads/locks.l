;; A bounded queue on a mutex and two conditions loses and repeats nothing.
(setq lock (sys:make-mutex-lock) not-full (sys:make-cond) not-empty (sys:make-cond) waiting nil)
(defun produce (me)
  (dotimes (round *rounds* 0)
    (sys:mutex lock
      (while (> (length waiting) 1) (sys:cond-wait not-full lock))
      (push round waiting)
      (sys:cond-signal not-empty))))
(defun consume (me)
  (let ((sum 0))
    (dotimes (round *rounds* sum)
      (sys:mutex lock
        (while (null waiting) (sys:cond-wait not-empty lock))
        (incf sum (pop waiting))
        (sys:cond-signal not-full)))))
(assert (= (apply #'+ (together #'produce #'produce #'produce #'consume #'consume #'consume))
           (* 3 (/ (* *rounds* (1- *rounds*)) 2))))

;; Readers never see half of a write, even when a writer leaves by a throw.
(setq guard (sys:make-rwlock) left 0 right 0)
(on-four #'(lambda (me)
             (dotimes (round *rounds*)
               (catch :written (sys:with-write-lock guard (incf left) (tree 2) (incf right) (throw :written nil)))
               (sys:with-read-lock guard (assert (= left right))))))
(assert (= left (* 4 *rounds*)))

;; No thread gets a round ahead of a barrier.
(setq barrier (instance sys:barrier-synch :init) reached (integer-vector 0 0 0 0))
(dotimes (i 4) (send barrier :add i))
(on-four #'(lambda (me)
             (dotimes (round *rounds*)
               (setf (aref reached me) round)
               (send barrier :wait)
               (assert (every #'(lambda (other) (<= round other (1+ round))) (coerce reached cons))))))

;; A port hands each value to one reader.
(setq port (instance sys:synch-memory-port :init))
(assert (= (apply #'+ (on-four #'(lambda (me)
                                   (let ((sum 0))
                                     (dotimes (round *rounds* sum)
                                       (if (evenp me) (send port :write 1) (incf sum (send port :read))))))))
           (* 2 *rounds*)))
