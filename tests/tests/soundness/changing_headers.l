;; One thread stores into the newest vector, while the other makes it a bit vector or cuts it short.
(defvar *vector* (instantiate integer-vector 3))
(defvar *ones* (make-array 4096 :element-type :integer :initial-element -1))
(defvar *done* nil)

(defun meddle ()
  (until *done*
    (ignore-errors (replace-object *vector* *ones*) (delete -1 *vector* :count 1) (fill *vector* 1))))

(setq job (sys:thread #'meddle))
(dotimes (turn 100000)
  (let ((vector (instantiate integer-vector 3)) (neighbour (instantiate integer-vector 3)))
    (setq *vector* vector)
    (dotimes (pause (mod turn 200)))
    (become vector bit-vector)
    (assert (and (equal neighbour #i(0 0 0)) (bit-vector-p vector) (<= (length vector) 192)))))
(setq *done* t)
(sys:wait-thread job)
(print t)
