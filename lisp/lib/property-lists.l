;;; `getf` as a place.

(needs "places.l")

(defsetf getf (place key &optional default) (value)
  (let ((name (temporary)) (new (temporary)))
    (with-steady-place place
      #'(lambda (place)
          `(let ((,name ,key) (,new ,value))
             ,(expand-store place `(store-in-plist ,place ,name ,new))
             ,new))
      value)))
