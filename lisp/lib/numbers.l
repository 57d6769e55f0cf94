;;; Numeric constants, and the classes of extended numbers.

(defconstant most-positive-fixnum 2305843009213693951 "The greatest integer that is not a bignum.")
(defconstant most-negative-fixnum -2305843009213693952 "The least integer that is not a bignum.")
(defconstant most-positive-float 1.7976931348623157e308 "The greatest finite float.")
(defconstant most-negative-float -1.7976931348623157e308 "The least finite float.")
(defconstant least-positive-float 2e-323 "The float next above zero.")
(defconstant least-negative-float -2e-323 "The float next below zero.")
(defconstant short-float-epsilon 4.76837158203125e-7 "A customary tolerance, 2^-21. Floats resolve 2^-50.")
(defconstant single-float-epsilon short-float-epsilon "The same as `short-float-epsilon`.")
(defconstant long-float-epsilon short-float-epsilon "The same as `short-float-epsilon`.")

(defconstant pi 3.141592653589793 "Half a turn, in radians.")
(defconstant 2pi 6.283185307179586 "A whole turn, in radians.")
(defconstant pi/2 1.5707963267948966 "A quarter turn, in radians.")
(defconstant -pi -3.141592653589793 "The negative of `pi`.")
(defconstant -2pi -6.283185307179586 "The negative of `2pi`.")
(defconstant -pi/2 -1.5707963267948966 "The negative of `pi/2`.")

(defvar *random-state* #i(123456 789012)
  "The state that `random` uses by default. It starts the same in every run: see `make-random-state`.")

(defmethod ratio
  (:init (new-numerator new-denominator)
    "Sets the two parts, without reducing them."
    (setq numerator new-numerator denominator new-denominator)
    self))

(defmethod complex
  (:init (new-real new-imaginary)
    "Sets the two parts. Arithmetic does not take complex numbers."
    (setq real new-real imaginary new-imaginary)
    self))
