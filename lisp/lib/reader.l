;;; Readtables.

(defvar *features* '(:reus :word-size=64 :pthread :thread :linux :unix :eus :common :ieee-floating-point)
  "The symbols that `#+` and `#-` test for.")
