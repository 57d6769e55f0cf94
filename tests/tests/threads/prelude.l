;; Calls each function with its index, all at once, and returns their values.
(defun together (&rest functions)
  (let ((start (sys:make-semaphore)) (index -1))
    (let ((jobs (mapcar #'(lambda (function)
                            (sys:thread #'(lambda (index) (sys:sema-wait start) (funcall function index)) (incf index)))
                        functions)))
      (dolist (job jobs) (sys:sema-post start))
      (mapcar #'sys:wait-thread jobs))))

(defun on-four (function) (together function function function function))

(defun tree (depth) (if (= depth 0) (float-vector 1) (cons (tree (1- depth)) (tree (1- depth)))))
(defun leaves (tree) (if (consp tree) (+ (leaves (car tree)) (leaves (cdr tree))) (round (aref tree 0))))
