;;; Inheritance, which G lacks, added as a new kind of type.
;;;
;;;   (g-load "examples/g/inheritance.g")
;;;   (vxw *vxw-stream* "inheritance-demo" :auto)          ; 17.5

;;; The meta-type. Its `size` lets the types that it describes have objects of their own.

(defstruct inheritable-structure
  (inheritable-structure parent)
  (int size)
  (structure own))                      ; the members that it adds, after those of its parent

(defun inheritable-structure inherit ((inheritable-structure parent) (structure own))
  #(parent (+ (if parent (parent . size) 0) (own . size)) own))

(defmethod bool (inheritable-structure . dom) ((* x))
  (when (typep (type-of x) inheritable-structure)
    (do ((inheritable-structure type (type-of x) (type . parent)))
      (when (or (null type) (eq type self))
        (lreturn (eq type self))))))

(defmethod (strong structure$member) (inheritable-structure . search-member) ((name wanted) (* type))
  (let (((strong structure$member) found ((own . search-member) wanted type)))
    (cond ((found . name)
           (incf (found . offset) (- size (own . size)))
           found)
          (parent ((parent . search-member) wanted type))
          (#t found))))

(defmethod (strong structure$method) (inheritable-structure . search-method) ((name wanted) (* type))
  (let (((vector (strong structure$method)) methods (methods-of self)))
    (dotimes (i (vlength methods))
      (when (eq ((vref methods i) . name) wanted)
        (freturn (vref methods i)))))
  (if parent ((parent . search-method) wanted type) #(NIL NIL NIL)))

;;; A sensor, and a scaled sensor that is one too.

(defstruct sensor-members (float raw))
(deftype sensor (type-object (inherit NIL @sensor-members)))

(defstruct scaled-sensor-members (float scale))
(deftype scaled-sensor (type-object (inherit @sensor @scaled-sensor-members)))

(defmethod void (sensor . sample) ((float reading)) (setq raw reading))
(defmethod float (sensor . value) () raw)
(defmethod float (scaled-sensor . value) () (* scale raw))

;; The static type is searched first, so an override is reached through `*`.
(defun float measure ((sensor s) (float reading))
  (declare (float value ()))
  ((s . sample) reading)
  (((the * s) . value)))

(defun float inheritance-demo ()
  (let ((sensor plain (new))
        (scaled-sensor scaled (new)))
    (setq (scaled . scale) 10.0)
    (+ (measure plain 2.5) (measure scaled 1.5))))
