;;; Methods for classes that other files make.

(defmethod geo:cube
  (:volume () (expt geo:side 3)))

(defmethod ratio
  (:doubled () (* 2 numerator)))
