;; A callback empties every vector that holds its argument. Those that builtins keep values in are out of its reach.
(defun spoiling (function &aux (calls 0))
  #'(lambda (a b)
      (when (= (incf calls) 100)
        (dolist (holder (append (sys:list-all-references a) (sys:list-all-references b)))
          (if (vectorp holder) (fill holder nil)))
        (assert (not (some #'vectorp (sys:list-all-instances sys::native))))
        (sys:gc)
        (dotimes (i 5000) (make-array 60 :element-type :integer :initial-element 4098)))
      (funcall function (car a) (car b))))

(defun upto (count &aux numbers) (dotimes (i count numbers) (push i numbers)))

(assert (equal (sort (upto 5000) (spoiling #'<) #'list) (reverse (upto 5000))))
(assert (= (length (remove-duplicates (upto 200) :test (spoiling #'=) :key #'list)) 200))
(print (= (length (union (upto 100) (upto 150) :test (spoiling #'=) :key #'list)) 150))
