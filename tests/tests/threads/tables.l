;; Hash tables, packages and property lists, with no lock of the program's.
(setq table (make-hash-table :test #'equal :size 2) shared (make-package "SHARED"))

(setq interned
      (on-four #'(lambda (me)
                   (let (symbols)
                     (dotimes (round *rounds* symbols)
                       (let ((key (format nil "~d/~d" me round)))
                         (setf (gethash key table) round (gethash (list me) table) round)
                         (remhash (list me) table)
                         (assert (eql (gethash key table) round))
                         (when (= (mod round 64) 0) (maphash #'(lambda (key value) (assert (integerp value))) table))
                         (intern key shared)
                         (push (intern (format nil "S~d" round) shared) symbols)))))))

(assert (= (hash-table-count table) (* 4 *rounds*)))
(dolist (symbols interned) (assert (every #'eq symbols (car interned))))
(let ((count 0))
  (do-symbols (symbol shared) (when (eq (symbol-package symbol) shared) (incf count)))
  (assert (= count (* 5 *rounds*))))

(on-four #'(lambda (me) (dotimes (round *rounds*) (putprop 'board round (intern (format nil "P~d/~d" me round))))))
(assert (= (length (symbol-plist 'board)) (* 4 *rounds*)) "properties were lost")

(let ((names (make-hash-table :test #'equal)))
  (dolist (symbols (on-four #'(lambda (me) (let (all) (dotimes (round *rounds* all) (push (gensym) all))))))
    (dolist (symbol symbols) (setf (gethash (symbol-name symbol) names) t)))
  (assert (= (hash-table-count names) (* 4 *rounds*)) "gensym repeated a name"))
