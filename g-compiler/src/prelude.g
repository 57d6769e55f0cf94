;;; The methods of the built-in meta-types, for user-defined ones to build on.
;;; M searches built-in types by itself, so redefining these changes only explicit calls of them.

(defmethod bool (structure . dom) ((* candidate))
  (eq self (type-of candidate)))

(defmethod (strong structure$member) (structure . search-member) (((vector char) wanted) (* expected))
  (dotimes (i (vlength members))
    (with (vref members i)
      (when (eq name wanted)
        (when (and expected (not (type<= type expected)))
          (error "type error: the member is not of the expected type"))
        (lreturn (vref members i))))))

(defmethod (strong structure$method) (structure . search-method) (((vector char) wanted) (* expected))
  (dotimes (i (vlength methods))
    (with (vref methods i)
      (when (eq name wanted)
        (when (and expected (not (type<= type expected)))
          (error "type error: the method is not of the expected type"))
        (lreturn (vref methods i))))))

(defmethod bool (** . dom) ((* candidate))
  #t)

(defmethod (strong structure$member) (** . search-member) (((vector char) wanted) (* expected))
  #(NIL 0 NIL))

(defmethod (strong structure$method) (** . search-method) (((vector char) wanted) (* expected))
  #(NIL NIL NIL))

(defmethod bool (vector . dom) ((* candidate))
  (and candidate (type<= (type-of candidate) self)))

(defmethod bool (function . dom) ((* candidate))
  (and candidate (type<= (type-of candidate) self)))
