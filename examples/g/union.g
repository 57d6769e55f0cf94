;;; A union of structures, added as a new kind of type.
;;;
;;;   (g-load "examples/g/union.g")
;;;   (vxw *vxw-stream* "union-demo" :auto)                ; 4.5

;;; The meta-type. It has no `size`: a value of a union is an object of one of its disjuncts.

(defstruct union ((vector structure) disjuncts))

(defun union either (((vector structure) disjuncts)) #(disjuncts))

(defmethod bool (union . dom) ((* x))
  (dotimes (i (vlength disjuncts))
    (when (((vref disjuncts i) . dom) x) (freturn #t)))
  #f)

;; A member that every disjunct has in the same place is bound when compiling.
(defmethod (strong structure$member) (union . search-member) ((name wanted) (* type))
  (let (((strong structure$member) first (((vref disjuncts 0) . search-member) wanted type)))
    (dotimes (i (vlength disjuncts))
      (unless (eq first (((vref disjuncts i) . search-member) wanted type))
        (freturn #(NIL 0 NIL))))
    first))

;; Each disjunct has its own methods, so they are found at run time.
(defmethod (strong structure$method) (union . search-method) ((name wanted) (* type))
  #(NIL NIL NIL))

;;; A command for the arm is a turn or a pause.

(defstruct turn-command (int priority) (float angle) (float speed))
(defstruct pause-command (int priority) (float seconds))
(deftype command (type-object (either #(@turn-command @pause-command))))

(defmethod float (turn-command . duration) () (/ (abs angle) speed))
(defmethod float (pause-command . duration) () seconds)

(defun float urgent-time (((vector command) commands))
  (declare (float duration ()))
  (let ((float total 0.0))
    (dotimes (i (vlength commands))
      (let ((command c (vref commands i)))
        (when (> (c . priority) 0)
          (incf total ((c . duration))))))
    total))

(defun float union-demo ()
  (urgent-time #((the turn-command #(1 -2.0 0.5))
                 (the pause-command #(0 60.0))
                 (the pause-command #(2 0.5)))))
