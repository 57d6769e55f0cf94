;;; Parts of vectors and matrices.

(defun vector-x (vector)
  "Returns the first element of VECTOR.

    (vector-x #f(1 2 3)) => 1.0"
  (aref vector 0))

(defun vector-y (vector)
  "Returns the second element of VECTOR.

    (vector-y #f(1 2 3)) => 2.0"
  (aref vector 1))

(defun vector-z (vector)
  "Returns the third element of VECTOR.

    (vector-z #f(1 2 3)) => 3.0"
  (aref vector 2))

(defun make-matrix (rows columns &optional contents)
  "Returns a matrix of zeros with ROWS and COLUMNS. CONTENTS, a sequence of rows, gives its elements instead.

    (make-matrix 1 2) => #2f((0.0 0.0))
    (make-matrix 2 1 '((3) (4))) => #2f((3.0) (4.0))"
  (if contents
      (make-array (list rows columns) :element-type :float :initial-contents contents)
      (zero-matrix rows columns)))

(defsetf matrix-row set-matrix-row)
(defsetf matrix-column set-matrix-column)
