;;; A chapter that version 0.1.0 did not have.

(needs "coordinates.l")

(in-package "GEOMETRY")

(export '(side))

(defvar *tolerance* 0.005 "A tolerance.")
(defconstant corner-count 8 "A constant.")

(defclass cube :super cascaded-coords :slots (side) :documentation "A class.")

(defmethod cube
  (:init (length) (send-super :init) (setq side length) self)
  (:side () side))

(defun new-cube (length) "Makes one." (instance cube :init length))
(defun sketch (thing) "A function." (list :sketch thing))
(defmacro sketching (thing) "A macro." `(list :macro ,thing))
(defun cube-size (cube) "A place." (cube-side cube))
(defun set-cube-size (cube size) (setf (cube-side cube) size))
(defsetf cube-size set-cube-size)

(defun own-view ()
  "Returns what the library sees."
  (list (sketch 1) *tolerance* corner-count (send (new-cube 2) :side) (pic:shade 3) (let ((*tolerance* 7)) (tolerance))))

(defun tolerance () *tolerance*)
(defun lisp::everywhere () "Is exported from LISP." :library)
